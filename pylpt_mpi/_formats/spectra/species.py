"""The columns beside a table's spectrum: those of baryons, of dark matter, and of their sum, cb.

A run with massive neutrinos draws its field from P_cb. A run with gas needs T_b - T_c. A run
needs neither otherwise, so a damaged column of these counts as missing.
"""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import clustering_matter
from pylpt_mpi._cosmology.species import maybe_with_neutrinos, with_baryons, without_neutrinos
from pylpt_mpi._cosmology.spectrum import Spectrum, tabulated_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import SpectrumTable
from pylpt_mpi._formats.spectra.names import NONLINEAR, NOT_TOTAL, quantity_in, redshift_in

_SPECIES = {
    "baryon": "b|baryons?",
    "cdm": "c|cdm",
    "cb": "cb|no_?nu",
    "total": "m|matter|total|tot",
}
# Each code's way to name a species. CLASS's t_b is a velocity, so its files lack the last form.
_FORMS = ("(?:d|delta)_(?:{})", "-?t_(?:{})/k2", "(?:{})", "(?:t|tk|transfer)_(?:{})")
# As in P_cb, no_nu, and CLASS's pk_cb.dat.
_NAMES_CB = re.compile(rf"(?:^|[\W_]|pk?)(?:{_SPECIES['cb']})(?![a-z])", re.IGNORECASE)
_GIVE_CB = (
    "Give CAMB's transfer functions, CLASS's with cosmology.omega_b, or CLASS's pk_cb file. If it "
    "is the right one, name its column P_cb."
)
_CHOOSE_CB = "Choose their column with initial.spectrum_column, or leave that out."


def with_species(
    spectrum: Spectrum, k: Array, power: Array, table: SpectrumTable, *, is_chosen: bool
) -> Spectrum:
    """The spectrum through (k, power), with what the table's other columns add to it.

    With neutrinos it becomes that of cb, unless the user has chosen another column.
    """
    cosmology, columns = spectrum.cosmology, _transfer_columns(table)
    baryon, cdm, cb, total = (_read(table, columns.get(name)) for name in _SPECIES)
    difference = None if baryon is None or cdm is None else baryon - cdm
    if cb is None and difference is not None and cosmology.omega_b is not None:
        cb = cdm + cosmology.omega_b / clustering_matter(cosmology) * difference
    is_cb = table.column == columns.get("cb") or bool(_NAMES_CB.search(table.name))
    # The transfer function of the species that the spectrum is of.
    drawn = cb if is_cb or total is None else total
    if table.column in columns.values():
        drawn = _read(table, table.column)
    ratio = _cb_over_total(table, is_cb, cb, total)
    if ratio is None:
        is_cb |= bool(_NAMES_CB.search(Path(table.file).name))

    def through(power: Array) -> Spectrum:
        scaled = tabulated_spectrum(k, power, cosmology, spectrum.redshift)
        return replace(scaled, description=spectrum.description, warnings=spectrum.warnings)

    if cosmology.m_nu and ratio is not None and is_cb:
        spectrum = without_neutrinos(through(power / ratio), spectrum)
    elif cosmology.m_nu and ratio is not None and not is_chosen:
        spectrum = without_neutrinos(spectrum, through(power * ratio))
        drawn = drawn if cb is None else cb
    elif not is_cb:
        spectrum = maybe_with_neutrinos(spectrum, _CHOOSE_CB if is_chosen else _GIVE_CB)
    if difference is None or drawn is None:
        return spectrum
    return with_baryons(spectrum, k, difference, drawn)


def _transfer_columns(table: SpectrumTable) -> dict[str, int]:
    """Each species' column, all named in one form: the spectrum's own, or else the fullest."""
    families = [
        {
            species: column
            for species, words in _SPECIES.items()
            # The first word wins: CLASS's d_tot counts radiation too, and its d_m does not.
            for word in reversed(words.split("|"))
            for column, name in enumerate(table.names)
            if re.match(form.format(word) + r"(?![\w/])", name)
        }
        for form in _FORMS[: -1 if table.is_of_class else None]
    ]
    return max(families, key=lambda found: (table.column in found.values(), len(found)))


def _cb_over_total(
    table: SpectrumTable, is_cb: bool, cb: Array | None, total: Array | None
) -> Array | None:
    """P_cb / P_total: from two columns of power, or else from the transfer functions."""
    own, other = _read(table, table.column), _read(table, _counterpart(table, is_cb))
    spectra = (own, other) if is_cb else (other, own)
    for (above, below), exponent in ((spectra, 1), ((cb, total), 2)):
        if above is not None and below is not None and np.all(above * below > 0):
            return np.asarray((above / below) ** exponent)
    return None


def _counterpart(table: SpectrumTable, is_cb: bool) -> int | None:
    """The column of linear power that is of all matter if the spectrum is of cb, or the reverse."""
    for column, name in enumerate(table.names):
        if (
            quantity_in(name) == table.quantity in ("P(k)", "Δ²(k)")
            and name != table.name
            and redshift_in(name) == redshift_in(table.name)
            and not re.search(NONLINEAR, name)
            and (not re.search(NOT_TOTAL, name) if is_cb else _NAMES_CB.search(name))
        ):
            return column
    return None


def _read(table: SpectrumTable, column: int | None) -> Array | None:
    with suppress(InputError):
        return None if column is None else table.curve(column, is_signed=True)[1]
    return None
