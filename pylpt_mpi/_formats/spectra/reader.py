"""Power spectra and transfer functions, as CAMB, CLASS and people write them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology import plausibility
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.species import maybe_with_neutrinos, with_baryons, without_neutrinos
from pylpt_mpi._cosmology.spectrum import (
    Spectrum,
    require_parameters,
    tabulated_spectrum,
    whole_sigma8,
)
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra import redshift as spectrum_redshift
from pylpt_mpi._formats.spectra.columns import (
    Layout,
    find_layout,
    is_nonlinear,
    logarithm,
    seems_a_spectrum,
)
from pylpt_mpi._formats.spectra.redshift import Mention, redshift_in_name
from pylpt_mpi._formats.spectra.species import SpeciesColumns, find_species, names_cb
from pylpt_mpi._formats.spectra.units import Length, Units, find_units
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._formats.text_table import TextTable, parse_table

MAX_BYTES = 64 * 2**20

_GIVE_CB = (
    "Give CAMB's transfer functions, CLASS's with cosmology.omega_b, or CLASS's pk_cb file. If it "
    "is the right one, name its column P_cb."
)
_NO_SPECTRUM = (
    "{} does not look like a power spectrum: no columns are named k and P, and its curve does not "
    "have the shape of one in h/Mpc. Check initial.path. If it is one, name its columns and their "
    "units on a line above the rows, as in '# k [h/Mpc]  P [(Mpc/h)^3]'."
)
_CHOOSE_CB = "Choose their column with initial.spectrum_column, or leave that out."

# The other Fourier convention, in which σ² = 4π ∫ P k² dk.
_OVER_8_PI_CUBED = re.compile(
    r"(?:/|over|divided by)\W*(?:2\W*(?:pi|π)\)|8\W*(?:pi|π))\s*(?:\^|\*\*)?\{?[3³]", re.IGNORECASE
)


def read_spectrum(
    path: str | Path,
    cosmology: Cosmology,
    redshift: float | None = None,
    column: str | int | None = None,
    units: Units | None = None,
) -> Spectrum:
    """The spectrum in a file. The last three settle what its header leaves open."""
    text = read_text(path, "spectrum", MAX_BYTES)
    return parse_spectrum(text, path, cosmology, redshift, column, units)


def parse_spectrum(
    text: str,
    path: str | Path,
    cosmology: Cosmology,
    redshift: float | None = None,
    column: str | int | None = None,
    units: Units | None = None,
) -> Spectrum:
    """The same, from the file's text."""
    file, name = str(path), Path(path).name
    table = parse_table(text, file)
    layout = find_layout(table, column, redshift)
    rows, own_redshift = _rows_of_one_time(table, layout, redshift)
    k, values = _in_order(*_columns(table, layout, rows), file)
    stated_units = find_units(layout.used_names, layout.prose, units, file)
    k_unit, power_unit = stated_units or (Length(), Length())
    k = k / k_unit.in_mpc_over_h(cosmology, file)
    origin = f"{name}, read as {layout.kind} with k in {k_unit.of_k()}"
    warnings: list[str] = []

    if layout.quantity == "P(k)":
        power = values * power_unit.in_mpc_over_h(cosmology, file) ** 3
        origin += f" and P in {power_unit.of_power()}"
        if _is_over_8_pi_cubed(layout, k, power):
            power, origin = power * (2 * np.pi) ** 3, f"{origin}, times (2π)³"
    elif layout.quantity == "Δ²(k)":
        power = 2 * np.pi**2 * values / k**3
    else:
        n_s, _ = require_parameters(cosmology, f"{file}, a transfer function,", "n_s", "sigma8")
        transfer = values / k**2 if layout.quantity == "δ(k)" else values
        power = k**n_s * transfer**2
        if not cosmology.omega_k:  # curvature bends T(k) at the lowest k
            warnings += plausibility.about_transfer(k, transfer)
    if is_nonlinear(layout, name):
        warnings.append(
            f"{name} says that it is a non-linear spectrum. The run needs the linear one."
        )

    doubt = "" if seems_a_spectrum(layout, k, power) else _NO_SPECTRUM.format(name)

    found = list(spectrum_redshift.mentions(layout.prose))
    if own_redshift is not None:
        found = [Mention(own_redshift, "", is_plain=True)]
    redshift = spectrum_redshift.stated_redshift(found, redshift, file)
    if redshift is None and cosmology.sigma8 is None:
        redshift, doubts = _unstated_redshift(found, tabulated_spectrum(k, power, cosmology), path)
        warnings += doubts
    try:
        spectrum = tabulated_spectrum(k, power, cosmology, redshift, origin=origin)
    except InputError as error:
        # The warnings may be its cause.
        raise InputError(doubt or " ".join([*warnings, str(error)])) from None
    spectrum = replace(spectrum, warnings=(doubt,) * bool(doubt) + spectrum.warnings)
    warnings += plausibility.about_spectrum(spectrum, is_in_known_units=bool(stated_units))

    def read(other: int) -> Array:
        signed = replace(layout, column=other, quantity="T(k)")
        return _in_order(*_columns(table, signed, rows), file)[1]

    species = find_species(table, layout, cosmology, read)
    if names_cb(name) and species.cb_over_total is None:
        species = replace(species, is_cb=True)
    spectrum = _with_species(
        spectrum.with_warnings(warnings), k, power, species, column is not None
    )
    return replace(spectrum, doubt=doubt)


def _with_species(
    spectrum: Spectrum, k: Array, power: Array, species: SpeciesColumns, is_chosen: bool
) -> Spectrum:
    """With neutrinos, the spectrum is of baryons and dark matter, unless the user chose another."""
    cosmology, ratio, drawn = spectrum.cosmology, species.cb_over_total, species.own

    def of(power: Array) -> Spectrum:
        scaled = tabulated_spectrum(k, power, cosmology, spectrum.redshift)
        return replace(scaled, description=spectrum.description, warnings=spectrum.warnings)

    if cosmology.m_nu and species.is_cb:
        spectrum = spectrum if ratio is None else without_neutrinos(of(power / ratio), spectrum)
    elif cosmology.m_nu and ratio is not None and not is_chosen:
        spectrum = without_neutrinos(spectrum, of(power * ratio))
        drawn = drawn if species.cb is None else species.cb
    else:
        spectrum = maybe_with_neutrinos(spectrum, _CHOOSE_CB if is_chosen else _GIVE_CB)
    if species.difference is None or drawn is None:
        return spectrum
    return with_baryons(spectrum, k, species.difference, drawn)


def _unstated_redshift(
    found: list[Mention], as_today: Spectrum, path: str | Path
) -> tuple[float | None, list[str]]:
    """With its warnings. The file's name decides nothing, or to rename it would change a run."""
    sigma8, name = whole_sigma8(as_today), Path(path).name

    def sigma8_from(redshift: float) -> float:
        return sigma8 / linear_growth(as_today.cosmology, 1 / (1 + redshift))[0]

    redshift, warnings = spectrum_redshift.likely_redshift(found, sigma8_from, str(path))
    in_name = redshift_in_name(name)
    if redshift is None and in_name and in_name < 1e3:
        least, most = plausibility.PLAUSIBLE_SIGMA8
        if least < sigma8_from(in_name) < most:
            warnings.append(
                f"{name} does not state its redshift, and is taken to be at z = 0. If its name "
                f"gives it, set initial.spectrum_redshift = {in_name:g}."
            )
    return redshift, warnings


def _is_over_8_pi_cubed(layout: Layout, k: Array, power: Array) -> bool:
    """A header may also write that in an integral over k, so there the amplitude must agree."""
    if _OVER_8_PI_CUBED.search(layout.used_names[1]):
        return True
    if not any(
        re.search(rf"(?i)\bp(?:k|ower)?\b[^,;=]*{_OVER_8_PI_CUBED.pattern}", x)
        for x in layout.prose
    ):
        return False
    sigma8 = whole_sigma8(tabulated_spectrum(k, power * (2 * np.pi) ** 3, Cosmology(1.0)))
    return plausibility.PLAUSIBLE_SIGMA8[0] < sigma8 < plausibility.PLAUSIBLE_SIGMA8[1]


def _rows_of_one_time(
    table: TextTable, layout: Layout, wanted: float | None
) -> tuple[Array, float | None]:
    """The rows to use, and their redshift if a column or its name gives it."""
    times = [i for i, name in enumerate(layout.names) if name in ("z", "redshift", "a")]
    if not times:
        return np.ones(len(table.values), bool), redshift_in_name(layout.used_names[1])
    redshifts = table.column(times[0])
    if layout.names[times[0]] == "a":
        redshifts = 1 / np.maximum(redshifts, 1e-300) - 1
    distinct = np.unique(redshifts)
    rows = np.isclose(redshifts, distinct[0] if distinct.size == 1 else wanted or 0, 1e-4, 1e-4)
    if not rows.any():
        listed = ", ".join(f"{z:g}" for z in distinct[:12]) + ", ..." * (distinct.size > 12)
        raise InputError(
            f"{table.name} has rows for z = {listed}. Choose one with initial.spectrum_redshift."
        )
    return rows, float(redshifts[rows][0])


def _columns(table: TextTable, layout: Layout, rows: Array) -> tuple[Array, Array, Array]:
    """k, the quantity, and their lines, with no logarithms and no row for k = 0."""
    k, values = (table.column(column)[rows] for column in (layout.k, layout.column))
    file, lines = table.name, table.lines[rows]
    bases = [logarithm(name) for name in layout.used_names]
    if "log" in bases or (not bases[0] and np.count_nonzero(k < 0) > 1):
        raise InputError(
            f"{file} seems to hold logarithms, but does not say which. If its amplitude is "
            "arbitrary, set cosmology.sigma8. Name the columns on a line above the rows: "
            "'# ln(k) ln(P)', '# log10(k) log10(P)', or for N-GenIC's form "
            "'# log10(k) log10(Delta^2)'."
        )
    with np.errstate(over="ignore"):
        k, values = (
            np.exp(column) if base == "ln" else 10**column if base else column
            for column, base in zip((k, values), bases, strict=True)
        )
    signed = layout.quantity in ("T(k)", "δ(k)")
    for label, column, allowed in (("k", k, False), ("power", values, signed)):
        for row in np.flatnonzero((column < 0) & (not allowed))[:1]:
            raise InputError(
                f"{file}, line {lines[row]}: negative {label}, {column[row]:g}. Mend the "
                "row, or if these are logarithms name the columns, as in '# k log10(P)'."
            )
    return k[k > 0], values[k > 0], lines[k > 0]


def _in_order(k: Array, values: Array, lines: Array, file: str) -> tuple[Array, Array]:
    """Ascending k without repeats. Any other disorder may mean that two tables were joined."""
    ascending, first, which = np.unique(k, return_index=True, return_inverse=True)
    for row in np.flatnonzero(~np.isclose(values, values[first][which], rtol=1e-4, atol=0))[:1]:
        raise InputError(
            f"{file}, line {lines[row]}: k = {k[row]:g} has another value on line "
            f"{lines[first[which[row]]]}. Keep one table, for one redshift, with k first; or mend "
            f"line {lines[row]}."
        )
    if ascending.size < 2:
        raise InputError(f"{file} needs rows for at least two k above 0. Check initial.path.")
    as_written = np.sort(first)
    rising = np.diff(k[as_written]) > 0
    for row in as_written[1:][rising != (rising.mean() > 0.5)][:1]:
        raise InputError(
            f"{file}, line {lines[row]}: k = {k[row]:g} is out of order. Keep one table, with k "
            f"first and sorted; or mend line {lines[row]}."
        )
    return ascending, values[first]
