"""From the text of a table to the linear spectrum at a = 1.

1. `text_table` finds the rows of numbers, and `names` the columns' names.
2. `columns` picks k and the spectrum, which may be P, Δ² = k³P / 2π², T or δ = k²T.
3. `units` and `redshift` read the header, which may also speak of other things.
4. `species` adds what other columns say of neutrinos and baryons.

Nothing is guessed in silence. What is in doubt draws a warning, or an error that names the key that
settles it.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology import plausibility, shapes
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.baryon_history import history_in
from pylpt_mpi._cosmology.spectrum import (
    Spectrum,
    require_parameters,
    tabulated_spectrum,
    whole_sigma8,
)
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import SpectrumTable
from pylpt_mpi._formats.spectra.names import LINEAR, NONLINEAR
from pylpt_mpi._formats.spectra.redshift import likely_redshift, stated_redshift
from pylpt_mpi._formats.spectra.species import with_species
from pylpt_mpi._formats.spectra.units import Length, Units, find_units
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._formats.text_table import parse_table

MAX_BYTES = 64 * 2**20

_NO_SPECTRUM = (
    "{} does not look like a power spectrum: no columns are named k and P, and its curve does not "
    "have the shape of one in h/Mpc. Check initial.path. If it is one, name its columns and their "
    "units on a line above the rows, as in '# k [h/Mpc]  P [(Mpc/h)^3]'."
)
# The other Fourier convention, in which σ² = 4π ∫ P k² dk.
_OVER_8_PI_CUBED = r"(?:/|over|divided by)\W*(?:2\W*(?:pi|π)\)|8\W*(?:pi|π))\s*(?:\^|\*\*)?\{?[3³]"


def read_spectrum(
    path: str | Path,
    cosmology: Cosmology,
    redshift: float | None = None,
    column: str | int | None = None,
    units: Units | None = None,
    *,
    text: str | None = None,
) -> Spectrum:
    """The spectrum in a file, or in its `text` if that is at hand.

    `redshift`, `column` and `units` are the user's keys, which settle what the header leaves open.
    """
    text = read_text(path, "spectrum", MAX_BYTES) if text is None else text
    table, name = SpectrumTable(parse_table(text, str(path)), column, redshift), Path(path).name
    k, values = table.curve(table.column, is_signed=table.quantity in ("T(k)", "δ(k)"))
    stated_units = find_units(table, units)
    k_unit, power_unit = stated_units or (Length(), Length())
    k = k / k_unit.in_mpc_over_h(cosmology, table.file)
    origin = f"{name}, read as {table} with k in {k_unit.of_k()}"
    warnings: list[str] = []

    if table.quantity == "P(k)":
        power = values * power_unit.in_mpc_over_h(cosmology, table.file) ** 3
        origin += f" and P in {power_unit.of_power()}"
        if _is_over_8_pi_cubed(table, k, power):
            power, origin = power * (2 * np.pi) ** 3, f"{origin}, times (2π)³"
    elif table.quantity == "Δ²(k)":
        power = 2 * np.pi**2 * values / k**3
    else:
        n_s, _ = require_parameters(cosmology, f"{path}, a transfer function,", "n_s", "sigma8")
        transfer = values / k**2 if table.quantity == "δ(k)" else values
        power = k**n_s * transfer**2
        if not cosmology.omega_k:  # curvature bends T(k) at the lowest k
            warnings += plausibility.about_transfer(k, transfer)
    if _says_nonlinear(table):
        warnings.append(
            f"{name} says that it is a non-linear spectrum. The run needs the linear one."
        )

    redshift = stated_redshift(table, redshift)
    if redshift is None and cosmology.sigma8 is None:
        redshift, doubts = likely_redshift(table, tabulated_spectrum(k, power, cosmology))
        warnings += doubts
    doubt = "" if _seems_a_spectrum(table, k, power) else _NO_SPECTRUM.format(name)
    try:
        spectrum = tabulated_spectrum(k, power, cosmology, redshift, origin=origin)
    except InputError as error:
        # The warnings may be its cause.
        raise InputError(doubt or " ".join([*warnings, str(error)])) from None
    warnings += plausibility.about_spectrum(spectrum, is_in_known_units=bool(stated_units))
    spectrum = with_species(
        spectrum.with_warnings(warnings), k, power, table, is_chosen=column is not None
    )
    spectrum = replace(spectrum, baryon_history=history_in(text, k))
    return replace(spectrum, doubt=doubt, warnings=(doubt,) * bool(doubt) + spectrum.warnings)


def _is_over_8_pi_cubed(table: SpectrumTable, k: Array, power: Array) -> bool:
    """A header may also write that in an integral over k, so there the amplitude must agree."""
    if re.search(_OVER_8_PI_CUBED, table.name):
        return True
    about_power = rf"(?i)\bp(?:k|ower)?\b[^,;=]*{_OVER_8_PI_CUBED}"
    if not any(re.search(about_power, line) for line in table.prose):
        return False
    multiplied = tabulated_spectrum(k, power * (2 * np.pi) ** 3, Cosmology(1.0))
    return plausibility.is_plausible(whole_sigma8(multiplied))


def _says_nonlinear(table: SpectrumTable) -> bool:
    """By the column's name, or else by a title or by CLASS's name for the file."""
    if re.search(f"{NONLINEAR}|{LINEAR}", table.name):
        return bool(re.search(NONLINEAR, table.name))
    text = " ".join(table.prose).lower()
    titled = re.search(r"(?<!no )(?<!not )non[ -]?linear (matter )?(power|spectrum|pk?\b)", text)
    says_linear = re.search(r"(?<!non)(?<!non[ -])linear", text)
    return bool((titled or re.search(r"pk(_cb)?_nl\.\w+$", table.file)) and not says_linear)


def _seems_a_spectrum(table: SpectrumTable, k: Array, power: Array) -> bool:
    """Any two columns of numbers can be read, so those without names must have the shape."""
    if any(table.names) or shapes.is_like_a_spectrum(k, power):
        return True
    # A scale-free spectrum has no shape to be known by. A count, a radius or a mass starts higher.
    header = " ".join(table.prose).lower()
    fits_the_header = not header or re.search(r"\b(k|pk?)\b|spectr|power|scale.free", header)
    return bool(fits_the_header and k[0] < 1 and shapes.is_power_law(k, power))
