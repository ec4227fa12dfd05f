"""A plain table of objects in a file: HDF5, .npy or text. Each rank gets a share of the rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import open_hdf5, reading
from pylpt_mpi._formats.hdf5_filters import filters_of, require_filters
from pylpt_mpi._formats.nbody.files import is_nbody_file
from pylpt_mpi._formats.objects.arrays import astropy_units, require_unit
from pylpt_mpi._formats.objects.comments import statements
from pylpt_mpi._formats.objects.names import (
    UNITS,
    ObjectTable,
    about_unused,
    columns_among,
    require_positions,
    stated_in,
)
from pylpt_mpi._formats.objects.text import read_text_table
from pylpt_mpi._formats.provenance import require_no_cone
from pylpt_mpi._parallel.layout import edges, share
from pylpt_mpi._parallel.world import World

_NPY = np.lib.format.MAGIC_PREFIX
# A file with one of these endings is meant to be HDF5, and is reported as such if it is not.
_HDF5_SUFFIXES = ".h5", ".hdf5", ".hdf"
_TEXT_SUFFIXES = ".txt", ".dat", ".csv", ".tsv", ".ecsv", ".ascii", ".list", ".cat"
# The columns of an array that has no names, by their number.
_UNNAMED = {3: "x y z", 4: "x y z weight", 6: "x y z vx vy vz", 7: "x y z vx vy vz weight"}


def is_object_table(path: Path) -> bool:
    """Whether a file is one, and not a snapshot of any code's. For one rank."""
    with suppress(OSError, InputError):
        if is_nbody_file(path):
            return False
        if not h5py.is_hdf5(path):
            start = _start(path)
            is_text = path.suffix.lower() in _TEXT_SUFFIXES or start.startswith(b"#")
            return start == _NPY or (is_text and path.suffix not in _HDF5_SUFFIXES)
        with open_hdf5(path) as file:
            is_ours = "format_version" in file.attrs or "delta" in file
            return not is_ours and bool(_tables(file, path))
    return False


def read_object_table(path: Path, world: World) -> ObjectTable:
    """Collective."""
    with world.together(), reading(path):
        is_npy, is_hdf5 = _start(path) == _NPY, h5py.is_hdf5(path) or path.suffix in _HDF5_SUFFIXES
    if is_npy or is_hdf5:
        with world.together(), reading(path):
            return _from_npy(path, world) if is_npy else _from_hdf5(path, world)
    with world.together():
        table = read_text_table(path) if world.is_root else ObjectTable({})
    empty = world.broadcast(replace(table, columns={n: x[:0] for n, x in table.columns.items()}))
    counts = np.diff(edges(len(table.columns.get("positions", ())), world.size))
    whole = empty.columns | table.columns
    return replace(empty, columns={n: world.exchange(x, counts)[0] for n, x in whole.items()})


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(_NPY))


def _from_npy(path: Path, world: World) -> ObjectTable:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        fields = {x: array[x] for x in array.dtype.names}
        return ObjectTable(_own_rows(fields, path, world), warnings=(*about_unused(fields, path),))
    if array.ndim != 2 or array.shape[1] not in _UNNAMED:
        raise InputError(
            f"The shape of {path} is {array.shape}, but a table of objects has a row for each, "
            f"with the columns {', or '.join(_UNNAMED.values())}."
        )
    names = _UNNAMED[array.shape[1]]
    warning = f"The columns of {path.name} have no names, and are taken to be {names}."
    columns = _own_rows(dict(zip(names.split(), array.T, strict=True)), path, world)
    return ObjectTable(columns, warnings=(warning,) * ("weights" in columns))


def _from_hdf5(path: Path, world: World) -> ObjectTable:
    with open_hdf5(path) as file:
        require_no_cone(path, file.attrs)
        if len(holders := _tables(file, path)) > 1:
            raise InputError(
                f"{path} has several tables, {holders[0].name} and {holders[1].name}. Read the "
                "one that you want with h5py, and make a Catalogue of it."
            )
        holder = holders[0] if holders else file
        is_group = isinstance(holder, h5py.Group)
        columns = {x: holder[x] if is_group else holder.fields(x) for x in _names(holder)}
        described = file.get(f"{holder.name}.__table_column_meta__", ())
        units = astropy_units(comments := [line.decode() for line in described])
        believed, doubts = statements(comments, path)
        for quantity, names in columns_among(columns, path).items():
            for name in names:
                require_filters(path, filters_of(dataset := columns[name] if is_group else holder))
                own = dataset.attrs if is_group else {}
                unit = own.get("units", own.get("unit", units.get(name)))
                unit = unit.decode() if isinstance(unit, bytes) else unit
                require_unit(f"{name} in {path}", unit, UNITS[quantity])
        stated = stated_in([*{**holder.attrs, **file.attrs}.items(), *believed], path)
        warnings = *about_unused(columns, path), *doubts
        return ObjectTable(_own_rows(columns, path, world), stated, warnings)


def _tables(file: h5py.File, path: Path) -> list[Any]:
    """Those that have positions, of the file itself, its groups and its datasets of records."""
    return [x for x in (file, *file.values()) if "positions" in columns_among(_names(x), path)]


def _names(holder: Any) -> list[str]:
    if isinstance(holder, h5py.Group):
        return [name for name, x in holder.items() if isinstance(x, h5py.Dataset) and x.shape]
    return [*(holder.dtype.names or ())] if isinstance(holder, h5py.Dataset) else []


def _own_rows(columns: Mapping[str, Any], path: Path, world: World) -> dict[str, Any]:
    require_positions(found := columns_among(columns, path), columns, path)
    lengths = {name: len(columns[name]) for names in found.values() for name in names}
    if len({*lengths.values()}) > 1:
        raise InputError(f"The columns of {path} differ in length: {lengths}.")
    rows = share(max(lengths.values()), world.size, world.rank)
    parts = {quantity: [columns[x][rows] for x in names] for quantity, names in found.items()}
    return {quantity: np.stack(x, -1) if x[1:] else x[0] for quantity, x in parts.items()}
