"""A table of objects in text. One rank reads it, as tolerantly as a spectrum's table."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.arrays import require_unit
from pylpt_mpi._formats.objects.names import UNITS, ObjectTable, columns_among, stated_in
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._formats.text_table import TextTable, parse_table

# About ten million rows. A larger catalogue belongs in HDF5, which all ranks read at once.
_MAX_BYTES = 2**30
# So many lines at each end of a long file show its header, and whether it was cut off.
_ENDS = 500
# A name, and its unit or its number in brackets: "x", "x[Mpc/h]", "2:x (Mpc/h)" or "x(17)".
_NAME = re.compile(r"([^\W\d][\w./]*)(?:\s*[\[(]([^\])]*)[\])])*")
_KEY = re.compile(r"([A-Za-z][\w ]*?)\s*[=:]\s*([-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?|true)", re.I)


def read_text_table(path: Path) -> ObjectTable:
    lines = read_text(path, "table", _MAX_BYTES).split("\n")
    table, values = _plain(lines, str(path)) or (parse_table("\n".join(lines), str(path)), None)
    names, units = _names(table)
    columns = {}
    for quantity, chosen in columns_among(names, path).items():
        places = [*map(names.index, chosen)]
        for place in places:
            require_unit(f"{names[place]} in {path}", units[place], UNITS[quantity])
        found = np.transpose([table.column(n) if values is None else values[:, n] for n in places])
        columns[quantity] = found if places[1:] else found[:, 0]
    stated = {
        last_words: value
        for key, value in _KEY.findall("\n".join(table.header))
        for last_words in (key, key.split()[-1])
    }
    return ObjectTable(columns, stated_in(stated))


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
        if np.isfinite(values).all() and np.array_equal(values[0], ends.values[0]):
            return ends, values
    return None


def _names(table: TextTable) -> tuple[list[str], list[str]]:
    """Each column's name and unit, from the last line of the header that names x, y and z."""
    width, cells = table.values.shape[1], len(table.rows[0].cells)
    for line in reversed(table.header):
        line = re.sub(r"(?i)^(columns?|fields?|format)\s*[:=]", "", line)
        # A table's index has an empty name.
        found = [("", "")] * (line[:1] in (",", ";")) + _NAME.findall(line)
        names = [name for name, _ in found]
        if "positions" in columns_among({*names}, table.name):
            if len(names) not in (width, cells):
                raise InputError(
                    f"The header of {table.name} names {len(names)} columns, but its rows have "
                    f"{cells}. Give each column one word."
                )
            columns_among(names, table.name)
            return names, ["" if unit.isdigit() else unit for _, unit in found]
    if width == 3 and not table.header:
        return [*"xyz"], [""] * 3
    raise InputError(
        f"{table.name} does not name its columns x, y and z. Put a line such as "
        "'# x y z vx vy vz weight' above its rows."
    )
