"""The names of a spectrum table's columns: where the header has them, and what each one says.

Names are in lower case, and keep their units, as in "p_lin [(mpc/h)^3]".
"""

import re
from collections.abc import Iterator

import numpy as np

from pylpt_mpi._cosmology.shapes import Quantity
from pylpt_mpi._formats.text_table import TextTable

# A name may follow the name of a logarithm.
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
NONLINEAR = r"non[\s_-]?lin|(?:\b|_|pk?)nl(?![a-z])|halofit|hmcode|mead|loop"
LINEAR = r"lin(?:ear)?(?![a-z])|pk?_?l(?![a-z])|_11\b"
TOTAL = r"tot|matter|(?:_|pk?)mm?(?![a-z])"
# A species, or something else that is not the spectrum itself.
NOT_TOTAL = (
    r"cdm|baryon|ratio|err|sig|shot|noise|smooth|wiggle|theta|vel|gal|halo|prim|/p"
    r"|(?:_|pk?)(?:cb|bc|c|b|g|gg|nu|nw|ur|ncdm|idm|idr|22|13|[24])(?![a-z\d])"
)
# A space parts names unless it follows a logarithm, or comes before a unit.
_SPACES = r"(?<!log)(?<!log10)(?<!ln)(?<!lg)(?<! in)\s+(?![\s(\[]|in )(?![^(\[]*[)\]])"
_COMMAS = r"(?<!\\)[,;\t|](?![^(\[]*[)\]])"
_NUMBERED = r"(?:^|(?<=[\s,;]))(?:col(?:umn)?\.?\s*)?(\d+)\s*:"
#: The name that is given to a transfer function of CAMB's that no run needs.
CAMB_OTHER = "t (other)"
# The columns after k in CAMB's transfer functions.
_CAMB_TRANSFER = ("cdm", "baryon", *[CAMB_OTHER] * 3, "total", "no_nu", *[CAMB_OTHER] * 5)


def column_names(table: TextTable) -> tuple[list[str], tuple[str, ...]]:
    """A name for each column, which may be "", and the header's other lines.

    The names are the lowest in the header that fit the columns and include k.
    """
    header, width = table.header, table.values.shape[1]
    lines = [re.sub(r"^columns?\s*:|[\"'$]", "", line.lower()).strip() for line in header]
    for last in reversed(range(len(lines))):
        for first, names in _readings(lines, last, width):
            # R and pandas leave the column of row numbers without a name.
            names = [""] * (len(names) == width - 1 and has_row_numbers(table)) + names
            if len(names) == width and any(map(is_wavenumber, names)):
                # Without a known quantity, the line may as well be a sentence about k.
                is_certain = any(map(quantity_in, names)) or width > 2
                return names, header[:first] + header[last + 1 :] if is_certain else header
    return _names_by_position(table), header


def is_wavenumber(name: str) -> bool:
    return bool(re.match(_LOG + _WAVENUMBER, name)) and not quantity_in(name)


def quantity_in(name: str) -> Quantity | None:
    """What a column holds, if its name tells."""
    return next((x for x, form in _QUANTITIES.items() if re.match(f"{_LOG}(?:{form})", name)), None)


def logarithm_in(name: str) -> str | None:
    """The name's logarithm, such as "ln" or "log10"."""
    return match[1] if (match := re.match(_LOG, name)) else None


def redshift_in(name: str) -> float | None:
    """The redshift in the name of a column or a file, as in P(z=1), P_z0.5 or pk_z0p5.dat."""
    match = re.search(r"(?<![a-z])z\s*[=_]?\s*(\d+(?:[.p]\d+)?)", name.lower())
    return float(match[1].replace("p", ".")) if match else None


def has_row_numbers(table: TextTable) -> bool:
    """Whether the first column only counts the rows."""
    first = table.values[:, 0]
    return table.values.shape[1] > 2 and first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))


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


def _names_by_position(table: TextTable) -> list[str]:
    """CAMB's names for its 7 or 13 columns of transfer functions. Other tables get none."""
    k, columns = int(has_row_numbers(table)), table.values.T
    others = [i for i, x in enumerate(columns) if i > k and np.isfinite(x).any()]
    first = columns[others, columns[k].argmin()]
    names = {}
    # On the largest scales, dark matter equals the total.
    if len(others) in (6, 12) and abs(first[0] - first[5]) < 0.1 * first[5]:
        names = {k: "k", **dict(zip(others, _CAMB_TRANSFER, strict=False))}
    return [names.get(i, "") for i in range(len(columns))]
