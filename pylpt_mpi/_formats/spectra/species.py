"""The columns beside a table's spectrum: those of baryons, of dark matter, and of their sum."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, clustering_matter
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import Layout, sibling_columns
from pylpt_mpi._formats.text_table import TextTable

_CB = r"cb|no_?nu"
_SPECIES = {"baryon": "b|baryons?", "cdm": "c|cdm", "cb": _CB, "total": "m|matter|total|tot"}
# Each code's way to name a species. CLASS's t_b is a velocity, so its files lack the last form.
_FORMS = ("(?:d|delta)_(?:{})", "-?t_(?:{})/k2", "(?:{})", "(?:t|tk|transfer)_(?:{})")
_CAMB_ORDER = {"cdm": 1, "baryon": 2, "total": 6, "cb": 7}  # counted from k


@dataclass(frozen=True)
class SpeciesColumns:
    """All that the table has, in step with its spectrum's k.

    `is_cb` says that the spectrum's own column is of baryons and dark matter. `cb_over_total` is
    a ratio of powers. `difference` is T_b - T_c, in the units of the transfer functions `own`, of
    that column, and `cb`.
    """

    is_cb: bool
    cb_over_total: Array | None
    difference: Array | None
    own: Array | None
    cb: Array | None


def find_species(
    table: TextTable, layout: Layout, cosmology: Cosmology, read: Callable[[int], Array]
) -> SpeciesColumns:
    """`read` gives a column's values. One that is damaged counts as missing."""
    columns = _transfer_columns(table, layout)
    transfers = _readable(columns, read)
    is_cb = layout.column == columns.get("cb") or names_cb(layout.used_names[1])
    baryon, cdm, cb, total = (transfers.get(name) for name in _SPECIES)
    difference = None if baryon is None or cdm is None else baryon - cdm
    if cb is None and cdm is not None and difference is not None and cosmology.omega_b is not None:
        cb = cdm + cosmology.omega_b / clustering_matter(cosmology) * difference
    own = next((x for name, x in transfers.items() if columns[name] == layout.column), None)
    if own is None:
        own = cb if is_cb or total is None else total
    ratio = _ratio_of_spectra(layout, is_cb, read)
    if ratio is None and (amplitudes := _ratio(cb, total)) is not None:
        ratio = amplitudes**2
    return SpeciesColumns(is_cb, ratio, difference, own, cb)


def names_cb(name: str) -> bool:
    """As P_cb and no_nu do, and CLASS's pk_cb.dat."""
    return bool(re.search(rf"(?:^|[\W_]|pk?)(?:{_CB})(?![a-z])", name.lower()))


def _transfer_columns(table: TextTable, layout: Layout) -> dict[str, int]:
    if not layout.names:
        places = {name: layout.k + place for name, place in _CAMB_ORDER.items()}
        width = table.values.shape[1] if layout.is_camb_transfer else 0
        return {name: column for name, column in places.items() if column < width}
    families = [
        {
            species: column
            for species, words in _SPECIES.items()
            # The first word wins: CLASS's d_tot counts radiation too, and its d_m does not.
            for word in reversed(words.split("|"))
            for column, name in enumerate(layout.names)
            if re.match(form.format(word) + r"(?![\w/])", name)
        }
        for form in _FORMS[: -1 if layout.kind.startswith("CLASS") else None]
    ]
    return max(families, key=lambda found: (layout.column in found.values(), len(found)))


def _ratio_of_spectra(layout: Layout, is_cb: bool, read: Callable[[int], Array]) -> Array | None:
    """P_cb / P_total, from the spectrum's own column and its counterpart."""
    if layout.quantity not in ("P(k)", "Δ²(k)"):
        return None
    for column, is_total in sibling_columns(layout):
        if is_total if is_cb else names_cb(layout.names[column]):
            found = _readable({"own": layout.column, "other": column}, read)
            own, other = found.get("own"), found.get("other")
            return _ratio(own, other) if is_cb else _ratio(other, own)
    return None


def _readable(columns: dict[str, int], read: Callable[[int], Array]) -> dict[str, Array]:
    found = {}
    for name, column in columns.items():
        try:
            found[name] = read(column)
        except InputError:
            continue
    return found


def _ratio(above: Array | None, below: Array | None) -> Array | None:
    if above is None or below is None or not np.all(above * below > 0):
        return None
    return np.asarray(above / below)
