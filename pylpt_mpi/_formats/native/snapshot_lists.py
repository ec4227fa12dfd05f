"""The particles of a snapshot that are not one simple lattice: a flat list for each species."""

from functools import partial
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.distributed import Rows
from pylpt_mpi._formats.particle_rows import masses, rows_of, vectors
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Species, SpeciesName, in_list

_UNITS = {"start": "Mpc/h", "displacement": "Mpc/h", "velocity": "km/s"}
_MASS = "mass"


def list_datasets(every: tuple[Species, ...], real: np.dtype[Any]) -> dict[str, Rows]:
    """By their paths."""
    found = {}
    for species in every:
        column, group = partial(rows_of, species, slice(0, species.count)), _group(species.name)
        for name in _UNITS:
            found[f"{group}/{name}"] = column(partial(vectors, name, 1.0, real), real, 3)
        if species.has_unequal_masses:
            found[f"{group}/{_MASS}"] = column(partial(masses, 1.0), real)
    return found


def describe_lists(file: h5py.File, every: tuple[Species, ...]) -> None:
    for species in every:
        group = file[_group(species.name)]
        group.attrs["share"] = species.share
        for name, dataset in group.items():
            dataset.attrs["units"] = _UNITS.get(name, "1")


def listed_species(file: h5py.File, path: Path) -> tuple[SpeciesName, ...]:
    """Those that the file has, once their shapes are checked."""
    names = tuple(name for name in get_args(SpeciesName) if _group(name) in file)
    for group in (file[_group(name)] for name in names):
        count = len(group["start"])
        shapes = dict.fromkeys(_UNITS, (count, 3)) | ({_MASS: (count,)} if _MASS in group else {})
        for name, shape in shapes.items():
            if group[name].shape != shape:
                raise InputError(f"In {path}, {group[name].name} must have the shape {shape}.")
    return names


def read_list(file: h5py.File, name: SpeciesName, world: World) -> Species:
    """This rank's even part of the rows, in float64."""
    group = file[_group(name)]
    count = len(group["start"])
    rows = share(count, world.size, world.rank)
    start, displacement, velocity = (group[x].astype(np.float64)[rows].T for x in _UNITS)
    mass = group[_MASS].astype(np.float64)[rows] if _MASS in group else None
    batch = in_list(count, rows, start, displacement, velocity, mass)
    return Species(name, float(group.attrs["share"]), (batch,))


def _group(name: str) -> str:
    return f"particles/{name}"
