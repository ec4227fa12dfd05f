"""A table of objects in text. One rank reads it, as tolerantly as a spectrum's table."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.arrays import about_units, astropy_units, require_unit
from pylpt_mpi._formats.objects.comments import statements
from pylpt_mpi._formats.objects.names import (
    UNITS,
    ObjectTable,
    about_unused,
    columns_among,
    has_axes,
    stated_in,
)
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._formats.text_table import TextTable, parse_table

# About ten million rows. A larger catalogue belongs in HDF5, which all ranks read at once.
_MAX_BYTES = 2**30
# So many lines at each end of a long file show its header, and whether it was cut off.
_ENDS = 500
# A name, and its unit or its number in brackets: "x", "x[Mpc/h]", "2:x (Mpc/h)" or "x(17)".
_NAME = re.compile(r"([^\W\d][\w./]*)(?:\s*[\[(]([^\])]*)[\])])*")
_ROW = re.compile(r"[\s,;]*[-+.\d]")


def read_text_table(path: Path) -> ObjectTable:
    lines = _filled(read_text(path, "table", _MAX_BYTES).split("\n"))
    if any(re.search(r"^#.*subtype: .*\[\d", line) for line in lines[:_ENDS]):
        raise InputError(f"{path} has columns of vectors. Write it as HDF5, or split them.")
    table, values = _plain(lines, str(path)) or (parse_table("\n".join(lines), str(path)), None)
    names, units = _names(table)
    columns, described = {}, astropy_units(table.header)
    for quantity, places in _places(names, path).items():
        for name, place in ((names[n], n) for n in places):
            require_unit(f"{name} in {path}", described.get(name, units[place]), UNITS[quantity])
        if values is not None and not np.isfinite(values[:, places]).all():
            table, values = parse_table("\n".join(lines), str(path)), None
        found = np.transpose([table.column(n) if values is None else values[:, n] for n in places])
        columns[quantity] = found if places[1:] else found[:, 0]
    header = "\n".join(table.header)
    stated, doubts = statements(table.header, path)
    warnings = *about_unused(names, path), *about_units(header, path.name, "velocities" in columns)
    return ObjectTable(columns, stated_in(stated, path), (*warnings, *doubts))


def _filled(lines: list[str]) -> list[str]:
    """With a word in each empty cell, if one mark parts the title and every row alike.

    pandas leaves a NaN empty, and the name of its index. Skipping those would shift the columns.
    """
    first = next((n for n, line in enumerate(lines[:_ENDS]) if _ROW.match(line)), 0)
    title, rows = re.sub(r"^# ?", "", lines[first - 1]) if first else "", lines[first:]
    mark = next((mark for mark in "\t;," if mark in title), " ")
    marks, empty = title.count(mark), re.compile(rf"(?<![^{mark}])(?![^{mark}])")
    # Spaces may only align the columns, unless the rows begin with an index.
    if mark == " " and not (re.fullmatch(r"( \S+)+", title) and re.match(r"\d+ ", rows[0])):
        return lines
    if not marks or any(row.count(mark) != marks for row in rows if row):
        return lines
    is_full = re.compile(rf"[^{mark}]+({mark}[^{mark}]+)*|").fullmatch
    filled = (row if is_full(row) else empty.sub("nan", row) for row in rows)
    return [*lines[: first - 1], "#" + empty.sub("unnamed", title), *filled]


def _plain(lines: list[str], name: str) -> tuple[TextTable, Array] | None:
    """The ends of a long table, and all its values, if NumPy reads them as we would.

    That is many times faster. Anything else is left to the reader that can name the line.
    """
    if len(lines) <= 2 * _ENDS:
        return None
    with suppress(InputError, ValueError):
        ends = parse_table("\n".join(lines[:_ENDS] + lines[-_ENDS:]), name)
        first = ends.rows[0]
        values = np.loadtxt(lines[first.line - 1 :], delimiter="," if "," in first.text else None)
        if np.array_equal(values[0], ends.values[0], equal_nan=True):
            return ends, values
    return None


def _names(table: TextTable) -> tuple[list[str], list[str]]:
    """Each column's name and unit, from the line of the header that names x, y and z."""
    width, cells, misfit = table.values.shape[1], len(table.rows[0].cells), 0
    fitting: dict[str, tuple[list[str], list[str]]] = {}
    for line in table.header:
        for found in _readings(re.sub(r"(?i)^(columns?|fields?|format)\s*[:=]", "", line)):
            names = [name for name, _ in found]
            if has_axes(names) and len(names) in (width, cells):
                fitting[line] = names, ["" if unit.isdigit() else unit for _, unit in found]
                break
            misfit = len(names) if has_axes(names) else misfit
    places = {line: _places(names, table.name) for line, (names, _) in fitting.items()}
    for first, second in pairwise(places):
        if places[first] != places[second]:
            raise InputError(
                f"In {table.name}, both {first!r} and {second!r} could name the columns. Remove or "
                "reword the one that does not."
            )
    if fitting:
        return [*fitting.values()][-1]
    if misfit:
        raise InputError(
            f"The header of {table.name} names {misfit} columns, but its rows have {cells}. Give "
            "each column one word."
        )
    if width == 3 and not table.header:
        return [*"xyz"], [""] * 3
    raise InputError(
        f"{table.name} does not name its columns x, y and z. Put a line such as "
        "'# x y z vx vy vz weight' above its rows."
    )


def _places(names: list[str], file: object) -> dict[str, list[int]]:
    """The columns of each quantity."""
    return {x: [*map(names.index, own)] for x, own in columns_among(names, file).items()}


def _readings(line: str) -> Iterator[list[tuple[str, str]]]:
    """The names and units in a line: with one in each of its cells, and then one in each word."""
    mark = next((mark for mark in "\t;," if mark in line), None)
    cells = next(csv.reader([line], delimiter=mark)) if mark else line.split()
    named = (_NAME.fullmatch(cell.strip()) for cell in cells)
    yield [(x[1], x[2] or "") if x else ("", "") for x in named]
    # A table's index has an empty name.
    yield [("", "")] * (line[:1] in (",", ";")) + _NAME.findall(line)
