"""A table of objects in text. One rank reads it, as tolerantly as a spectrum's table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.arrays import about_units, astropy_units, require_unit
from pylpt_mpi._formats.objects.names import (
    TIMES,
    UNITS,
    ObjectTable,
    about_unused,
    columns_among,
    has_axes,
    key_of,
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
_KEY = re.compile(r"([A-Za-z][\w ]*?)\s*[=:]\s*(\[.*?\]|[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?|\w+)")
# A key that is only the end of "1 + z"; a value that goes on as in "1/2" or "0,5"; and a point.
_IN_A_FORMULA, _GOES_ON = re.compile(r"\w\s*[+*/^]\s*$"), re.compile(r"(,|\s*[/*^]\s*)\d")
_PLACE = re.compile(r"(?i)\by\s*[=:]")
_JOINING_WORDS = "at", "with", "and", "for"
_ROW = re.compile(r"[\s,;]*[-+.\d]")


def read_text_table(path: Path) -> ObjectTable:
    lines = _filled(read_text(path, "table", _MAX_BYTES).split("\n"))
    if any(re.search(r"^#.*subtype: .*\[\d", line) for line in lines[:_ENDS]):
        raise InputError(f"{path} has columns of vectors. Write it as HDF5, or split them.")
    table, values = _plain(lines, str(path)) or (parse_table("\n".join(lines), str(path)), None)
    names, units = _names(table)
    columns, described = {}, astropy_units(table.header)
    for quantity, chosen in columns_among(names, path).items():
        places = [*map(names.index, chosen)]
        for name, place in zip(chosen, places, strict=True):
            require_unit(f"{name} in {path}", described.get(name, units[place]), UNITS[quantity])
        if values is not None and not np.isfinite(values[:, places]).all():
            table, values = parse_table("\n".join(lines), str(path)), None
        found = np.transpose([table.column(n) if values is None else values[:, n] for n in places])
        columns[quantity] = found if places[1:] else found[:, 0]
    header = "\n".join(table.header)
    stated, doubts = _statements(table.header, path)
    warnings = *about_unused(names, path), *about_units(header, path.name, "velocities" in columns)
    return ObjectTable(columns, stated_in(stated, path), (*warnings, *doubts))


def _statements(header: Sequence[str], path: Path) -> tuple[list[tuple[str, Any]], list[str]]:
    """The header's known keys with their values, and a warning for each that is in doubt.

    "Galaxies at z = 1" states the redshift. "Initial z = 49" may too, if nothing else does.
    """
    plain, doubtful = [], {}
    for line in header:
        for found in _KEY.finditer(line):
            words, values = found[1].split(), re.findall(r"[^][,\s]+", found[2])
            name = found[1] if key_of(found[1]) else words[-1]
            is_of_a_place = name.lower() == "z" and _PLACE.search(line)
            if not key_of(name) or is_of_a_place or _IN_A_FORMULA.search(line[: found.start()]):
                continue
            if _GOES_ON.match(line, found.end()):
                raise InputError(
                    f"In {path}, {name} must be one plain number, or a list in brackets: {line!r}."
                )
            if name == found[1] or words[-2].lower() in _JOINING_WORDS:
                plain.append((name, values))
            else:
                doubtful[found[0]] = name, values
    known = {key_of(name) for name, _ in plain}
    known |= TIMES if known & TIMES else set()
    doubtful = {text: x for text, x in doubtful.items() if key_of(x[0]) not in known}
    doubts = [
        f"{path.name} says {text!r}, which is taken for its {x[0]}." for text, x in doubtful.items()
    ]
    return [*plain, *doubtful.values()], doubts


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
    """Each column's name and unit, from the last line of the header that names x, y and z."""
    width, cells, misfit = table.values.shape[1], len(table.rows[0].cells), 0
    for line in reversed(table.header):
        line = re.sub(r"(?i)^(columns?|fields?|format)\s*[:=]", "", line)
        # A table's index has an empty name.
        found = [("", "")] * (line[:1] in (",", ";")) + _NAME.findall(line)
        names = [name for name, _ in found]
        if has_axes(names):
            if len(names) in (width, cells):
                columns_among(names, table.name)
                return names, ["" if unit.isdigit() else unit for _, unit in found]
            misfit = misfit or len(names)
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
