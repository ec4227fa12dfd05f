"""A table of numbers in text, whichever program, spreadsheet or person wrote it.

Each line is split into cells by itself, at spaces, commas or semicolons. The lines above the first
row of numbers are the header. A row that cannot be read is never skipped: it is an error that
gives the line, since a lost row would change the spectrum without a trace.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError

_COMMENT = re.compile(r"""^\s*"?(?:[%!]|//)|#(?!N/A|NAME\?|[A-Z/0]+!)""")  # #N/A is a cell
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")


@dataclass(frozen=True)
class Row:
    """A line of a file, without its comment. `parsed` has each cell's number, or None."""

    file: str
    line: int
    text: str
    cells: list[str]
    parsed: list[float | None]

    @property
    def numbers(self) -> list[float]:
        return [x for x in self.parsed if x is not None]

    def error(self, fault: str, remedy: str = "Mend or remove") -> InputError:
        """The error to raise for this line. The line's number completes the `remedy`."""
        return InputError(f"{self.file}, line {self.line}: {fault}. {remedy} line {self.line}.")


@dataclass(frozen=True, eq=False)
class TextTable:
    """The rows of the file `name`, and the lines of text above them.

    `values` is [row, column], with NaN for a note or an empty cell.
    """

    name: str
    header: tuple[str, ...]
    values: Array
    rows: list[Row]

    def column(self, index: int) -> Array:
        """A column that must be finite in every row. The others may hold anything."""
        for place in np.flatnonzero(~np.isfinite(self.values[:, index]))[:1]:
            row = self.rows[place]
            cell = "".join(row.cells[index : index + 1])[:40] or "empty"
            raise row.error(f"column {index + 1} is {cell}, and not a finite number")
        return self.values[:, index]


def parse_table(text: str, name: str) -> TextTable:
    """The table in the text of the file `name`."""
    header, rows = _header_and_rows(text, name)
    if not rows:
        raise InputError(f"{name} has no rows of numbers. Check that it is the right file.")
    if rows[1:] and _is_count(rows[0], rows[1:]):
        rows = rows[1:]
    width = _common_width(rows)
    _require_one_decimal_mark(rows)
    if not text[-1].isspace():
        _require_whole_last_number(rows)
    # Notes that follow the numbers count as one column, however many words they have.
    has_notes = any(len(row.cells) > width for row in rows)
    values = np.array([row.parsed[:width] + [None] * has_notes for row in rows], float)
    return TextTable(name, tuple(header), values, rows)


def _header_and_rows(text: str, name: str) -> tuple[list[str], list[Row]]:
    """The lines above the numbers, and the rows, of which the first may be a count."""
    header: list[str] = []
    rows: list[Row] = []
    title = None  # the latest line of the header that is no comment
    contents = text.split("\n")
    lines = [_row(name, line, content) for line, content in enumerate(contents, start=1)]
    numeric = _numeric_columns(lines)
    for row, content in zip(lines, contents, strict=True):
        begun = len(rows) > 1 or any(len(above.cells) > 1 for above in rows)
        is_whole = bool(row.cells) and None not in row.parsed
        if is_whole or (header and _has_notes(row, numeric, begun)):
            if not begun and title and _is_damaged_row(title, len(row.cells)):
                raise _not_a_number(title)
            rows.append(row)
        elif row.cells and begun:
            raise _not_a_number(row)
        elif not begun and content.strip(" \t,;#"):
            header.append(content.strip().lstrip("#%!/ \t"))
            title = row if row.cells else title
    if not rows and title and title.numbers:
        raise _not_a_number(title)
    return header, rows


def _row(file: str, line: int, content: str) -> Row:
    bare = _COMMENT.split(content, maxsplit=1)[0]
    cells = _cells(bare)
    return Row(file, line, bare, cells, [_number(cell) for cell in cells])


def _numeric_columns(lines: list[Row]) -> list[int]:
    """The columns that hold a number on most of the lines that have two or more."""
    rows = [row for row in lines if len(row.numbers) > 1]
    counts = Counter(i for row in rows for i, x in enumerate(row.parsed) if x is not None)
    return sorted(column for column, count in counts.items() if 2 * count > len(rows))


def _has_notes(row: Row, numeric: list[int], begun: bool) -> bool:
    """Whether a line is a row with words beside its numbers, and not a title that counts things."""
    is_full = all(i < len(row.parsed) and row.parsed[i] is not None for i in numeric)
    return len(numeric) > 1 and is_full and (begun or not all(map(float.is_integer, row.numbers)))


def _not_a_number(row: Row) -> InputError:
    bad = row.cells[row.parsed.index(None)]
    remedy = "Write plain numbers with no separator of thousands, and # before a comment, on"
    return row.error(f"{bad[:40]!r} is not a number", remedy)


def _cells(content: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    words = content.split()
    if words[1:]:  # perhaps a line that a spreadsheet held as one cell
        content = content.strip().rstrip(",;")
        is_quoted = content.count('"') == 2 and content[0] == content[-1] == '"'
        content = content.strip('"') if is_quoted else content
        words = content.split()
    if ";" in content:
        cells = content.split(";")
    elif "," not in content:
        cells = words
    elif words[1:] and not any(map(_is_parted_by_commas, words)):
        cells = words  # the commas are inside the numbers
    else:
        try:
            cells = next(csv.reader([content], skipinitialspace=True))
        except csv.Error:
            cells = [content]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_parted_by_commas(word: str) -> bool:
    """A decimal comma stands between digits, and a number has one at most."""
    return "," in (word[0], word[-1]) or '","' in word or bool(re.search(r"\d,.*\d,[^\d]", word))


def _number(cell: str) -> float | None:
    if "_" in cell:  # which `float` would skip
        return None
    try:
        return float(cell)
    except ValueError:
        cell = _FORTRAN_EXPONENT.sub("e", cell.replace(",", ".").replace("−", "-"))
    try:
        return float(cell)
    except ValueError:
        return None


def _is_damaged_row(title: Row, width: int) -> bool:
    """Whether the line above the first row is data with a fault, and not a title."""
    after_a_word = [_number(cell) for cell in _cells(title.text.split(maxsplit=1)[-1])]
    numbers = max(title.numbers, [x for x in after_a_word if x is not None], key=len)
    if all(number.is_integer() for number in numbers) or re.search("[=:]", title.text):
        return False
    one_bad_cell = len(title.cells) == width == len(numbers) + 1
    return (
        title.cells[0][:1].isdigit() or one_bad_cell or len(numbers) == width == len(after_a_word)
    )


def _is_count(top: Row, below: list[Row]) -> bool:
    """Whether the first row counts the others, or them and their columns."""
    shape = [len(below), len(below[0].cells)]
    if top.numbers == shape and all(cell.isdigit() for cell in top.cells):
        return True
    if len(top.cells) > 1 or shape[1] == 1 or not top.numbers[0].is_integer():
        return False
    if not len({tuple(row.numbers) for row in below}) <= top.numbers[0] <= len(below):
        remedy = "Check that the file is whole, then mend or remove"
        raise top.error(f"this counts {top.cells[0]} rows, but {len(below)} follow", remedy)
    return True


def _common_width(rows: list[Row]) -> int:
    """The columns up to the last that holds numbers. Only a note may follow them."""
    ends = [max(i for i, x in enumerate(row.parsed, 1) if x is not None) for row in rows]
    usual = int(np.bincount(ends).argmax())
    for row in rows:
        if len(row.cells) < usual or any(x is not None for x in row.parsed[usual : usual + 1]):
            raise row.error(f"{len(row.cells)} columns, where other rows have {usual}")
    return usual


def _require_one_decimal_mark(rows: list[Row]) -> None:
    """With both marks about, 1,234 or 1.234 could mean thousands."""

    def digits(row: Row) -> str:
        return "".join(cell for cell, x in zip(row.cells, row.parsed, strict=True) if x is not None)

    comma, point = (next((row for row in rows if mark in digits(row)), None) for mark in ",.")
    if comma and point:
        remedy = "Use one decimal mark, and no separator of thousands, on"
        raise comma.error(f"a number has a comma, and one on line {point.line} a point", remedy)
    for row in rows if comma else []:
        if row.text.strip() == ",".join(row.cells):  # one number, which was split at its comma
            raise row.error("a column is missing")


def _require_whole_last_number(rows: list[Row]) -> None:
    """A file cut inside its last number would lose the exponent without a trace."""
    *above, last = (row.cells[-1].lstrip("+-").lower() for row in rows[-10:])
    fixed_form = len(above) > 2 and all("e" in c and len(c) == len(above[0]) for c in above)
    if fixed_form and len(last) < len(above[0]) and rows[-1].numbers[-1] != 0:
        remedy = "Copy it again or, if it is whole, put a line break after"
        raise rows[-1].error("the file seems cut off inside its last number", remedy)
