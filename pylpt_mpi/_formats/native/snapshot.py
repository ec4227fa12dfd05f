"""Snapshots: the project's own HDF5 files, which xarray and ParaView also open."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox, check_box
from pylpt_mpi._formats.distributed import distributed, real_type
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.hdf5 import HEADER_BYTES, open_hdf5, write_hdf5
from pylpt_mpi._formats.native import xdmf
from pylpt_mpi._formats.native.snapshot_particles import (
    describe_lists,
    list_datasets,
    listed_species,
    open_species,
)
from pylpt_mpi._formats.provenance import (
    accuracy_in,
    holds_haloes,
    provenance,
    require_known_version,
)
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.layout import Decomposition, share
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Lattice
from pylpt_mpi._particles.species import SpeciesName
from pylpt_mpi._particles.stream import ParticleStream, populations_of
from pylpt_mpi._state.state import State

#: Version 2 adds multi-stream snapshots, and version 3 other loads of particles, curvature and
#: neutrinos. A file has the lowest that holds it, so that an older program refuses only what it
#: would misread.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class _Field:
    path: str
    indices: int  # 0 for a scalar, and 1 for a vector
    units: str
    long_name: str

    def shape(self, grid: int) -> tuple[int, ...]:
        return (3,) * self.indices + (grid,) * 3


# By their names in a `State`.
_ON_THE_GRID = {
    "delta": _Field("delta", 0, "1", "density contrast"),
    "velocity": _Field("velocity", 1, "km/s", "peculiar velocity"),
    "momentum": _Field("momentum", 1, "km/s", "momentum density over the mean density"),
    "redshift_space": _Field("redshift_space/delta", 0, "1", "density contrast seen along z"),
    "deformation": _Field("deformation", 2, "1", "dx_i / dq_j, of the particle from each point q"),
}
_COLUMNS = "displacement", "velocity", "mass"
# In the order of those columns.
_OF_PARTICLES = {
    "displacement": _Field("particles/displacement", 1, "Mpc/h", "displacement"),
    "particle_velocity": _Field("particles/velocity", 1, "km/s", "peculiar velocity"),
    "mass": _Field("particles/mass", 0, "1", "mass over the mean mass"),
}
_FIELDS = _ON_THE_GRID | _OF_PARTICLES


@dataclass(frozen=True)
class Header:
    """What a snapshot says of its data. `fields` has their names in XDMF.

    `lattice` is the particles a side. A file of particles alone has that for its `grid` too.
    `species` are those that it has as lists.
    """

    a: float
    box_size: float
    grid: int
    lattice: int
    cosmology: Cosmology
    fields: tuple[str, ...]
    accuracy: dict[str, Any]
    species: tuple[SpeciesName, ...] = ()

    @property
    def has_particles(self) -> bool:
        return bool(self.species) or "displacement" in self.fields


def write_snapshot(
    path: Path, state: State, *, configuration: str, single_precision: bool = False
) -> list[Path]:
    """Write the fields that the state has; return the snapshot and its XDMF file. Collective."""
    path, box = Path(path), state.box
    companion = path.with_suffix(".xdmf")
    if companion == path:
        raise InputError(f"{path} is the name of a snapshot's XDMF file. End it with .h5 instead.")
    moved, listed = state.on_lattice, () if state.on_lattice else state.species
    blocks = [getattr(state, name) for name in _ON_THE_GRID]
    blocks += [moved.get(name) if moved else None for name in _COLUMNS]
    boxes = dict.fromkeys(_ON_THE_GRID, box) | dict.fromkeys(_OF_PARTICLES, state.lattice)
    real = real_type(single_precision)
    with box.world.together():
        arrays = {
            name: distributed(values, (boxes[name].grid,) * 3, boxes[name].block, real)
            for name, values in zip(_FIELDS, blocks, strict=True)
            if values is not None
        }
    lists = list_datasets(listed, real)
    if not (arrays or lists):
        raise InputError(f"The state has no field to write to {path}.")
    # ParaView is shown one grid: the fields', with the particles if they began on it.
    viewed = boxes[next(iter(arrays), "delta")]
    on_viewed = [name for name in arrays if boxes[name].grid == viewed.grid]
    shown = [name for name in on_viewed if _FIELDS[name].indices < 2]

    def describe(file: h5py.File) -> None:
        has_load = lists or (len(on_viewed) < len(arrays) and not state.multistream)
        is_new = has_load or state.cosmology.omega_k or state.cosmology.m_nu
        version = 3 if is_new else 2 if state.multistream else 1
        file.attrs.update(format_version=version, a=float(state.a), box_size=box.size)
        file.attrs.update(background_of(state.cosmology) | provenance(state, configuration))
        for group, points in (
            ("/", viewed),
            ("particles", state.lattice),
            ("redshift_space", box),
        ):
            if group in file and not (lists and group == "particles"):
                _add_coordinates(file[group], points)
        for name in arrays:
            _label(file[_FIELDS[name].path], _FIELDS[name])
        describe_lists(file, listed)
        xdmf.add_views(file, {name: _FIELDS[name].path for name in shown})

    stored = {name: (_FIELDS[name].path, array) for name, array in arrays.items()}
    with box.world.stopwatch.timing("output"):
        write_hdf5(path, box.world, {**dict(stored.values()), **lists}, describe)
        text = xdmf.xdmf_text(path.name, viewed.grid, state.a, {x: stored[x] for x in shown})
        box.world.on_root(lambda: write_atomically(companion, text))
    return [path, companion]


def background_of(cosmology: Cosmology) -> dict[str, Any]:
    """Those of its keys that are set."""
    given = {
        k: np.asarray(v, float)[()] for k, v in asdict(cosmology).items() if v not in (None, ())
    }
    return {key: x for key, x in given.items() if key != "omega_k" or x}


def _size(contents: Contents) -> int:
    load = contents.particles
    columns = (6 if load.grid else 9) + (contents.has_unequal_masses or load.has_gas)
    of_particles = columns * ("particles" in contents.words)
    on_grid = (1 + 6 * contents.mesh_has_velocity if contents.multistream else 4) * (
        "grid" in contents.words
    )
    on_grid += "redshift_space" in contents.words
    numbers = on_grid * contents.grid**3 + of_particles * contents.rows
    views = xdmf.views_bytes(contents.grid if on_grid else load.grid or contents.grid)
    return numbers * real_type(contents.single_precision).itemsize + views + HEADER_BYTES


_WORDS = ("grid", "particles", "redshift_space")
FORMAT = Format("snapshot", _WORDS, (".h5", ".xdmf"), write_snapshot, _size)


def read_header(path: Path) -> Header:
    """Check a snapshot, and say what it holds. For one process; it reads no data."""
    with open_hdf5(path) as file:
        _check_format(file, path)
        present = {name: field for name, field in _FIELDS.items() if field.path in file}
        attributes, every = dict(file.attrs), [*present.values()]
        # In version 1, the particles began at the grid points.
        has_lattice, species = attributes["format_version"] > 1, listed_species(file, path)
        on_grid = [x for x in every if not (x in _OF_PARTICLES.values() and has_lattice)]
        others = [field for field in every if field not in on_grid]
        grid = (
            len(file["x"]) if species and not every else _common_grid(file, on_grid or others, path)
        )
        lattice = _common_grid(file, others, path) if others else grid
        a, box_size, cosmology = setting_in(attributes, path, grid, lattice)
        return Header(
            a, box_size, grid, lattice, cosmology, tuple(present), accuracy_in(attributes), species
        )


def setting_in(
    attributes: dict[str, Any], path: Path, *grids: int
) -> tuple[float, float, Cosmology]:
    """A file's scale factor, box and background, once they are checked with its `grids`."""
    names = (field.name for field in fields(Cosmology) if field.name != "m_nu")
    numbers: Any = {name: float(attributes[name]) for name in names if name in attributes}
    numbers["m_nu"] = np.ravel(attributes.get("m_nu", [])).astype(float).tolist()
    a, box_size = float(attributes["a"]), float(attributes["box_size"])
    try:
        if not 0 < a < math.inf:
            raise InputError(f"a must be positive, not {a}.")
        for grid in grids:
            check_box(box_size, grid)
        return a, box_size, Cosmology(**numbers)
    except InputError as error:
        raise InputError(f"In {path}, {error}") from error


def read_snapshot(
    path: Path, world: World, decomposition: Decomposition = "auto", *, particles: bool = True
) -> State:
    """This rank's blocks, in float64, of the fields that the file has. Collective."""
    header = world.on_root(lambda: read_header(path))
    box = PeriodicBox(header.box_size, header.grid, world, decomposition)
    lattice = Lattice(
        box.size / header.lattice, header.lattice, box.with_grid(header.lattice).block
    )
    with world.together(), open_hdf5(path) as file:
        on_grid: dict[str, Any] = {
            name: file[field.path].astype(np.float64)[..., *box.block]
            for name, field in _ON_THE_GRID.items()
            if name in header.fields
        }
        stored = ("start", *_COLUMNS) if header.species else _COLUMNS
        species = tuple(
            replace(each, batches=(each.batches[0].loaded(*stored),))
            for each in (open_species(path, world, header.species, lattice) if particles else ())
        )
    return State(box, header.cosmology, header.a, species=species, **on_grid, **header.accuracy)


def open_snapshot(path: Path, world: World) -> tuple[ParticleStream, int]:
    """Its particles, left in the file until a piece is wanted; and its grid. Collective."""
    header = world.on_root(lambda: read_header(path))
    if not (header.species or {"displacement", "particle_velocity"} <= {*header.fields}):
        raise InputError(f'{path} has no particles. Add "particles" to output.write.')
    side, origin = header.lattice, str(path)
    slab = share(side, world.size, world.rank), slice(0, side), slice(0, side)
    with world.together():
        every = open_species(
            path, world, header.species, Lattice(header.box_size / side, side, slab)
        )
    setting, populations = (
        (header.box_size, header.cosmology, header.a),
        populations_of(world, origin, every),
    )
    stated = header.accuracy["warnings"], header.accuracy["trusted_k"]
    return ParticleStream(origin, *setting, populations, *stated), header.grid


def is_snapshot(path: Path) -> bool:
    """False also for a file that cannot be opened."""
    with suppress(InputError), open_hdf5(path) as file:
        return "format_version" in file.attrs and not holds_haloes(file.attrs)
    return False


def _add_coordinates(group: h5py.Group, box: PeriodicBox) -> None:
    """Dimension scales, which netCDF's readers take for named dimensions with coordinates."""
    group.create_dataset("component", data=list("xyz"), dtype=h5py.string_dtype())
    group["component"].make_scale("component")
    for axis in "xyz":
        scale = group.create_dataset(axis, data=box.spacing * np.arange(box.grid))
        scale.make_scale(axis)
        scale.attrs["units"] = "Mpc/h"


def _label(dataset: h5py.Dataset, field: _Field) -> None:
    dataset.attrs.update(units=field.units, long_name=field.long_name)
    if field.indices == 2:
        dataset.parent.create_dataset("by", data=list("xyz"), dtype=h5py.string_dtype())
        dataset.parent["by"].make_scale("by")
    names = *("component", "by")[: field.indices], *"xyz"
    for dimension, name in zip(dataset.dims, names, strict=True):
        dimension.attach_scale(dataset.parent[name])


def _check_format(file: h5py.File, path: Path) -> None:
    if holds_haloes(file.attrs):
        raise InputError(f"{path} holds haloes, and is not a snapshot. load_haloes reads it.")
    for name in ("format_version", "a", "box_size", "omega_m"):
        if name not in file.attrs:
            raise InputError(f"{path} is not a pylpt_mpi snapshot: it has no attribute {name!r}.")
    version = file.attrs["format_version"]
    if not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{path} is not a pylpt_mpi snapshot: its format_version is {version}.")
    require_known_version(path, int(version), FORMAT_VERSION)


def _common_grid(file: h5py.File, present: list[_Field], path: Path) -> int:
    if not present:
        raise InputError(f"{path} is not a pylpt_mpi snapshot: it holds no field.")
    grid = max(getattr(file[present[0].path], "shape", None) or (0,))
    for field in present:
        dataset = file[field.path]
        if getattr(dataset, "shape", None) != field.shape(grid) or dataset.dtype.kind != "f":
            raise InputError(
                f"In {path}, /{field.path} must be real numbers of shape {field.shape(grid)}, "
                f"not {dataset}."
            )
    return int(grid)
