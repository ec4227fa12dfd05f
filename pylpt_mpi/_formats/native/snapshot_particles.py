"""The particles of a snapshot: blocks of one simple lattice, or else a flat list for each species.

They are opened as columns that stay in the file until a part of them is wanted.
"""

from collections.abc import Iterable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.distributed import Rows
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.particle_rows import rows_of, vectors
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Lattice, Particles, in_list, on_lattice
from pylpt_mpi._particles.species import Species, SpeciesName, all_matter, numbered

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
            found[f"{group}/{_MASS}"] = column(itemgetter(_MASS), real)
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


def open_species(
    path: Path, world: World, listed: Iterable[SpeciesName], lattice: Lattice
) -> tuple[Species, ...]:
    """This rank's even share of each list; or if none is `listed`, its block of the `lattice`."""

    def columns(group: h5py.Group) -> dict[str, Any]:
        return {x: partial(_read, path, group[x].name) for x in (*_UNITS, _MASS) if x in group}

    every = []
    with open_hdf5(path) as file:
        for name in listed:
            group = file[_group(name)]
            rows = share(count := len(group["start"]), world.size, world.rank)
            batch = in_list(count, rows, **columns(group))
            every.append(Species(name, float(group.attrs["share"]), (batch,)))
        if not every and (found := columns(file.get("particles", ()))):
            return all_matter(on_lattice(lattice, **found))
    return numbered(every)


def _read(path: Path, dataset: str, particles: Particles) -> Array:
    """In float64. A list has its components last, and a lattice first."""
    with open_hdf5(path) as file:
        stored, block = file[dataset].astype(np.float64), particles.block
        return np.asarray(stored[block].T if len(block) == 1 else stored[..., *block])


def _group(name: str) -> str:
    return f"particles/{name}"
