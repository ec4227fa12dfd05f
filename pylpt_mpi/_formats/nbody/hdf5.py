"""Reading the HDF5 layout that Gadget, AREPO and SWIFT share: /Header, and /PartType0 and on."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.hdf5_filters import filters_of, require_filters
from pylpt_mpi._formats.nbody.names import with_usual_names
from pylpt_mpi._formats.nbody.part import RowReader, StoredType, Subfile
from pylpt_mpi._formats.provenance import PROGRAM

# Where two groups have the same attribute, the later one's holds.
_GROUPS = ("Config", "RuntimePars", "Parameters", "Units", "Header", "Cosmology", PROGRAM)
# Each column's shape after its rows, and its names. The later ones are Gadget-4's, EAGLE's, and
# those of SWIFT's black holes.
_COLUMNS = (
    ((3,), ("Coordinates", "IntCoordinates")),
    ((3,), ("Velocities", "Velocity")),
    ((), ("Masses", "Mass", "DynamicalMasses")),
)


def has_header(path: Path) -> bool:
    with open_hdf5(path) as file:
        return "Header" in file


def hdf5_part(path: Path) -> Subfile:
    """The attributes, and where the datasets are. Shapes are checked, but no particle is read.

    A dataset's attributes are stated under names such as "Velocities/to_cgs".
    """
    with open_hdf5(path) as file:
        if "Header" not in file:
            raise InputError(f"{path} is not a file of Gadget's or SWIFT's: it has no /Header.")
        stated: dict[str, Any] = {}
        for group in (file[name] for name in _GROUPS if name in file):
            stated |= group.attrs
        stated["groups"], types = tuple(file), {}
        for name in file:
            if match := re.fullmatch(r"PartType(\d+)", name):
                group = _linked(path, file, name)
                if "TracerID" in group:  # AREPO's tracers have neither place nor gravity
                    stated["tracers"] = int(match[1])
                elif stored := _stored(path, name, group, stated):
                    types[int(match[1])] = stored
        return Subfile(path, with_usual_names(stated), types)


def _stored(path: Path, place: str, group: h5py.Group, stated: dict[str, Any]) -> StoredType | None:
    count = 0
    columns: list[RowReader | None] = []
    for row, names in _COLUMNS:
        if (name := next((x for x in names if x in group), None)) is None:
            columns.append(None)
            continue
        dataset, is_integer = _linked(path, group, name), name == "IntCoordinates"
        count = count or len(dataset)
        if dataset.shape != (count, *row) or dataset.dtype.kind != ("u" if is_integer else "f"):
            raise InputError(
                f"In {path}, {dataset.name} must have {'3 columns' if row else 'one column'} of "
                f"{'unsigned integers' if is_integer else 'floats'} and a row for each particle, "
                f"but it has the shape {dataset.shape} and the type {dataset.dtype}."
            )
        usual = name if is_integer else names[0]
        stated |= {f"{usual}/{key}": x for key, x in with_usual_names(dataset.attrs).items()}
        columns.append(partial(_rows, path, f"{place}/{name}", _filters(path, dataset)))
    return StoredType(count, *columns) if count else None


def _linked(path: Path, group: h5py.Group, name: str) -> Any:
    link = group.get(name, getlink=True)
    if isinstance(link, h5py.ExternalLink) and group.get(name) is None:
        raise InputError(f"{path} points to {link.path} in {link.filename}, which is missing.")
    return group[name]


def _filters(path: Path, dataset: h5py.Dataset) -> dict[int, str]:
    """With those of a virtual dataset's sources. HDF5 would read zeros for one that is missing."""
    filters = filters_of(dataset)
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        other = path if source.file_name == "." else path.parent / source.file_name
        if not other.is_file():
            raise InputError(f"{path} only points to other files, and {other} is missing.")
        with open_hdf5(other) as file:
            if source.dset_name not in file:
                raise InputError(f"{path} points to {source.dset_name} in {other}, which lacks it.")
            filters |= filters_of(file[source.dset_name])
    return filters


def _rows(path: Path, name: str, filters: dict[int, str], rows: slice) -> Array:
    require_filters(path, filters)
    with open_hdf5(path) as file:
        return np.asarray(file[name][rows])
