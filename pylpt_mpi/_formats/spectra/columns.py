"""Which columns of a table hold k and the spectrum, and what quantity that is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.shapes import GOOD_FIT, Quantity, fit, is_power_law, looks_like
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.redshift import redshift_in_name
from pylpt_mpi._formats.text_table import TextTable

# Names are matched in lower case. Each may follow the name of a logarithm.
_LOG = r"(?:(log_?10|lg|ln|log)[\s_({]*)?"
_WAVENUMBER = r"(?:kh?|wave_?number)(?![a-z])"
_QUANTITIES: dict[Quantity, str] = {  # in order of preference: the first two have an amplitude
    "Δ²(k)": r"\\?(?:delta|δ|d)_?(?:\^?2|²|\*\*2|sq)|k\^?[3³]\s*\*?\s*p.*2\s*\*?\s*(?:pi|π)",
    "P(k)": r"(?:(?:non-?)?lin(?:ear)?|nl|matter|total|[\s_])*"
    r"p(?:ower|_?of_?k|k)?(?:lin(?:ear)?|nonlin|nl|tot|cb|mm?|l|s)?(?![a-z])",
    "δ(k)": r"(?:d|delta)_(?:m|tot|cb|cdm|b)\b",
    "T(k)": r"(?:total|cdm|baryon|no_nu)\b(?!_)|-?t_\w+/k2|t(?:k|f|ransfer)?(?![a-z_])"
    r"|(?:t|tk|transfer)_(?:m|matter|total|cb|c)\b",
}
_NONLINEAR = r"non[\s_-]?lin|(?:\b|_|pk?)nl(?![a-z])|halofit|hmcode|mead|loop"
_LINEAR = r"lin(?:ear)?(?![a-z])|pk?_?l(?![a-z])|_11\b"
_TOTAL = r"tot|matter|(?:_|pk?)mm?(?![a-z])"
# A species, or something else that is not the spectrum itself.
_OTHER = (
    r"cdm|baryon|ratio|err|sig|shot|noise|smooth|wiggle|theta|vel|gal|halo|prim|/p"
    r"|(?:_|pk?)(?:cb|bc|c|b|g|gg|nu|nw|ur|ncdm|idm|idr|22|13|[24])(?![a-z\d])"
)
# A space parts names unless it follows a logarithm, or comes before a unit.
_SPACES = r"(?<!log)(?<!log10)(?<!ln)(?<!lg)(?<! in)\s+(?![\s(\[]|in )(?![^(\[]*[)\]])"
_COMMAS = r"(?<!\\)[,;\t|](?![^(\[]*[)\]])"
_NUMBERED = r"(?:^|(?<=[\s,;]))(?:col(?:umn)?\.?\s*)?(\d+)\s*:"
# In h/Mpc. Warm dark matter, or non-linear growth, leaves the usual shape only up to the second.
_SHAPE_ENDS = (np.inf, 0.15)
# In h/Mpc. Whatever its tilt, its features or its noise, a spectrum is highest between these.
_PEAK = (0.003, 0.3)


@dataclass(frozen=True)
class Layout:
    """`k` and `column` count from 0. `names` has one for each column, or is empty.

    `prose` is the header without those names, and `kind` says all this in words.
    `is_camb_transfer` says that unnamed columns are in the order of CAMB's transfer functions.
    """

    quantity: Quantity
    k: int
    column: int
    names: list[str]
    prose: tuple[str, ...]
    kind: str
    is_camb_transfer: bool = False

    @property
    def used_names(self) -> tuple[str, str]:
        return (self.names[self.k], self.names[self.column]) if self.names else ("", "")


def find_layout(table: TextTable, chosen: str | int | None, redshift: float | None) -> Layout:
    """The linear spectrum of the total matter, unless the user has `chosen` a column."""
    names, prose = _column_names(table)
    if not names:
        return _unnamed_layout(table, chosen)
    quantities = [_quantity(name) for name in names]
    k = next(i for i in _matching(names, _WAVENUMBER) if quantities[i] is None)
    if chosen is None:
        column = _best_column(table, names, k, redshift)
    else:
        column = _chosen_column(table, names, k, chosen)
    quantity = quantities[column] or _shape(table, k, column) or "P(k)"
    kind = str(quantity)
    if any("number of wavenumbers" in line.lower() for line in prose):
        kind = f"CLASS's {kind}"
    elif names[k] == "k/h":
        kind = f"CAMB's {kind}"
    if len(names) > 2 or chosen is not None:
        kind += f" (column {column + 1} of {len(names)}, {names[column]})"
    if logarithm(names[k]) or logarithm(names[column]):
        kind += " in logarithms"
    return Layout(quantity, k, column, names, prose, kind)


def logarithm(name: str) -> str | None:
    match = re.match(_LOG, name)
    return match[1] if match else None


def is_nonlinear(layout: Layout, file: str) -> bool:
    """By the column's name, or else by a title or by CLASS's name for the file."""
    name = layout.used_names[1]
    if re.search(f"{_NONLINEAR}|{_LINEAR}", name):
        return bool(re.search(_NONLINEAR, name))
    text = " ".join(layout.prose).lower()
    titled = re.search(r"(?<!no )(?<!not )non[ -]?linear (matter )?(power|spectrum|pk?\b)", text)
    says_linear = re.search(r"(?<!non)(?<!non[ -])linear", text)
    return bool((titled or re.search(r"pk(_cb)?_nl\.\w+$", file)) and not says_linear)


def seems_a_spectrum(layout: Layout, k: Array, power: Array) -> bool:
    """By the columns' names, or else by the curve. Any two columns of numbers can be read."""
    if layout.names or layout.is_camb_transfer:
        return True
    if any(fit("P(k)", k, power, k_max).residual < GOOD_FIT for k_max in _SHAPE_ENDS):
        return True
    if max(k[0], _PEAK[0]) < k[power.argmax()] < min(k[-1], _PEAK[1]):
        return True
    # A scale-free spectrum has no shape to be known by. A count, a radius or a mass starts higher.
    header = " ".join(layout.prose).lower()
    fits_the_header = not header or re.search(r"\b(k|pk?)\b|spectr|power|scale.free", header)
    return bool(fits_the_header and k[0] < 1 and is_power_law(k, power))


def sibling_columns(layout: Layout) -> Iterator[tuple[int, bool]]:
    """Other linear columns of the same quantity and time, and whether each is of all matter."""
    own = layout.used_names[1]
    for column, name in enumerate(layout.names):
        is_alike = _quantity(name) == layout.quantity and not re.search(_NONLINEAR, name)
        if is_alike and name != own and redshift_in_name(name) == redshift_in_name(own):
            yield column, not re.search(_OTHER, name)


def _column_names(table: TextTable) -> tuple[list[str], tuple[str, ...]]:
    """The lowest names in the header that fit the columns, one of them k; and the other lines."""
    header, width = table.header, table.values.shape[1]
    lines = [re.sub(r"^columns?\s*:|[\"'$]", "", line.lower()).strip() for line in header]
    for last in reversed(range(len(lines))):
        for first, names in _readings(lines, last, width):
            # R and pandas leave the column of row numbers without a name.
            names = [""] * (len(names) == width - 1 and _has_index(table)) + names
            wavenumbers = [i for i in _matching(names, _WAVENUMBER) if not _quantity(names[i])]
            if len(names) == width and wavenumbers:
                # Without a known quantity, the line may as well be a sentence about k.
                is_certain = any(map(_quantity, names)) or width > 2
                return names, header[:first] + header[last + 1 :] if is_certain else header
    return [], header


def _readings(lines: list[str], last: int, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each way to split the header into names that end on line `last`, and their first line."""
    first = last
    while first > 0 and re.match(_NUMBERED, lines[first]) and re.match(_NUMBERED, lines[first - 1]):
        first -= 1
    _, *numbered = re.split(_NUMBERED, " ".join(lines[first : last + 1]))
    yield first, [name.strip(" \t,;") for name in numbered[1::2]]
    for separator in (_COMMAS, r"\s--\s", r"\s{2,}", _SPACES):
        cells = [name.strip(" \t,;") for name in re.split(separator, lines[last])]
        if cells[0] or not cells[1:]:
            yield last, [name for name in cells if name]
        if separator == _COMMAS and cells[1:]:
            yield last, cells[:width]  # a column may lack its name, or a name its column


def _matching(names: list[str], pattern: str) -> list[int]:
    return [i for i, name in enumerate(names) if re.match(f"{_LOG}(?:{pattern})", name)]


def _quantity(name: str) -> Quantity | None:
    return next((each for each, pattern in _QUANTITIES.items() if _matching([name], pattern)), None)


def _has_index(table: TextTable) -> bool:
    first = table.values[:, 0]
    return table.values.shape[1] > 2 and first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))


def _shape(table: TextTable, k: int, column: int) -> Quantity | None:
    rows = table.values[table.values[:, k].argsort()]
    return looks_like(rows[:, k], np.abs(rows[:, column]))


def _best_column(table: TextTable, names: list[str], k: int, redshift: float | None) -> int:
    def merit(column: int) -> tuple[object, ...]:
        name, quantity = names[column], _quantity(names[column])

        def says(pattern: str) -> bool:
            return bool(re.search(pattern, name))

        return (
            not says(_NONLINEAR),
            not says(_OTHER),
            quantity in ("P(k)", "Δ²(k)"),
            says(_LINEAR),
            says(_TOTAL),
            says(r"^(d|delta)_m\b"),  # CLASS's d_tot counts radiation too
            redshift is not None and redshift_in_name(name) == redshift,
            quantity == "P(k)",
        )

    known = [column for column, name in enumerate(names) if _quantity(name)]
    known = known or [i for i in range(len(names)) if i != k and _shape(table, k, i) == "P(k)"]
    if not known:
        _refuse(table, k, f"names no column that is known ({', '.join(names)})")
    best = [column for column in known if merit(column) == max(map(merit, known))]
    columns = table.values[:, best]
    if best[1:] and not np.all(columns == columns[:, :1]):
        raise InputError(
            f"{table.name} has several columns that could be the spectrum: "
            f"{' and '.join(names[i] for i in best)}. Choose one, as in "
            f"initial.spectrum_column = {best[0] + 1}."
        )
    return best[0]


def _chosen_column(table: TextTable, names: list[str], k: int, chosen: str | int) -> int:
    width = table.values.shape[1]
    if isinstance(chosen, str):
        wanted = chosen.strip().lower()
        # With its units, or without them.
        found = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(names) if re.match(rf"{re.escape(wanted)}(\s|[(\[])", name)
        ]
    else:
        found = [chosen - 1] * (1 <= chosen <= width)
    if len(found) != 1 or found[0] == k:
        named = f", named {', '.join(names)}" if names else ", without names"
        raise InputError(
            f"{table.name} has {width} columns{named}, and k is column {k + 1}. {chosen!r} is not "
            "one of the others. Give a name, or a number from 1, as initial.spectrum_column."
        )
    return found[0]


def _unnamed_layout(table: TextTable, chosen: str | int | None) -> Layout:
    k = int(_has_index(table))
    others = [i for i, x in enumerate(table.values.T) if i > k and np.isfinite(x).any()]
    first = table.values[table.values[:, k].argmin(), others]
    # On the largest scales, CAMB's second column (dark matter) equals its seventh (total).
    is_camb = len(others) in (6, 12) and abs(first[0] - first[5]) < 0.1 * first[5]
    if chosen is not None:
        column = _chosen_column(table, [], k, chosen)
        quantity = "T(k)" if is_camb else _shape(table, k, column) or "P(k)"
        kind = f"{quantity} (column {column + 1})"
        return Layout(quantity, k, column, [], table.header, kind, is_camb)
    if is_camb:
        kind = f"the total of CAMB's {len(others) + 1} transfer columns"
        return Layout("T(k)", k, others[5], [], table.header, kind, is_camb)
    if len(others) != 1:
        _refuse(table, k, f"has {table.values.shape[1]} column(s), and no name for each")
    # From 0.01 h/Mpc on, a non-linear P(k) falls much as T(k) does.
    if table.values[:, k].min() < 0.01 and _shape(table, k, others[0]) not in (None, "P(k)"):
        _refuse(table, k, "does not name its columns, and the second is not like P(k)")
    return Layout("P(k)", k, others[0], [], table.header, "two columns, k and P(k),")


def _refuse(table: TextTable, k: int, fault: str) -> NoReturn:
    """With all that must be set, if any column has a known shape."""
    shapes = {i: _shape(table, k, i) for i in range(table.values.shape[1]) if i != k}
    found = {i + 1: shape for i, shape in shapes.items() if shape}
    if not found:
        raise InputError(
            f"{table.name} {fault}. Name them on a line above the rows, such as '# k P', or give "
            "the number of P(k)'s as initial.spectrum_column."
        )
    column, shape = next(iter(found.items()))
    needs = "cosmology.n_s, cosmology.sigma8, " * (shape in ("T(k)", "δ(k)"))
    needs += 'initial.spectrum_units = "1/Mpc" if k has no h, and'
    if len(alike := [str(i) for i in found if found[i] == shape]) > 1:
        raise InputError(
            f"{table.name} {fault}. Columns {', '.join(alike)} have the shape of {shape}. Set "
            f"{needs} the number of the total matter's as initial.spectrum_column."
        )
    raise InputError(
        f"{table.name} {fault}. Column {column} has the shape of {shape}. To read it so, set "
        f"{needs} initial.spectrum_column = {column}."
    )
