"""An output's files, read one plane of constant x at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import h5py
import msgspec
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats import particle_rows
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.native import haloes
from pylpt_mpi._formats.native.snapshot import read_header
from pylpt_mpi._formats.native.summary import OutputRecord, Summary
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._state.state import NO_VELOCITY

_NO_LATTICE = 'Particles are drawn only from one simple lattice in one file. Write "grid" too.'


@dataclass(frozen=True)
class Plane:
    """Fields [..., y, z]: δ, and the flow v / aH in Mpc/h.

    With a `displacement` they belong to the particles that began there, and δ is their start's.
    """

    delta: Array
    flow: Array
    displacement: Array | None = None


@dataclass(frozen=True)
class OutputFile:
    """An open file. `plane` takes the index of x, as does `redshift_space` for its δ.

    A file that has both fields and a lattice of particles gives the latter as its `particles`.
    """

    name: str
    cosmology: Cosmology
    a: float
    size: float
    grid: int
    lagrangian: bool
    plane: Callable[[int], Plane]
    multistream: bool = False
    redshift_space: Callable[[int], Array] | None = None
    particles: "OutputFile | None" = None


@contextmanager
def open_source(directory: Path, output: OutputRecord, summary: Summary) -> Iterator[OutputFile]:
    """The best of an output's files: a snapshot, or failing that one for an N-body code."""
    paths = [directory / name for name in output.files if name.endswith((".h5", ".hdf5"))]
    paths = [path for path in paths if not path.name.startswith(haloes.FORMAT.name)]
    if not paths:
        raise InputError("It has no HDF5 file of fields or particles.")
    path = min(paths, key=lambda path: (not path.is_file(), path.suffix != ".h5"))
    with open_hdf5(path) as file:
        listed = particle_rows.GROUP in file
        yield _particle_list(file, path, summary) if listed else _snapshot(file, path)


def _snapshot(file: h5py.File, path: Path) -> OutputFile:
    header = read_header(path)
    unit = velocity_unit(header.cosmology, header.a)
    lagrangian = not {"delta", "velocity"} <= set(header.fields)
    if lagrangian and header.species:
        raise InputError(_NO_LATTICE)
    if lagrangian and "displacement" not in header.fields:
        neither = 'It has neither the "grid" nor the "particles" of output.write.'
        raise InputError(NO_VELOCITY if "delta" in header.fields else neither)

    def read(name: str, x: int) -> Array:
        return np.asarray(file[name][..., x, :, :], float)

    def of_fields(x: int) -> Plane:
        return Plane(read("delta", x), read("velocity", x) / unit)

    def of_particles(x: int) -> Plane:
        flow, displacement = read("particles/velocity", x) / unit, read("particles/displacement", x)
        delta = read("particles/mass", x) - 1 if "mass" in header.fields else 0 * flow[0]
        return Plane(delta, flow, displacement)

    seen = partial(read, "redshift_space/delta") if "redshift_space" in header.fields else None
    opened = partial(OutputFile, path.name, header.cosmology, header.a, header.box_size)
    multistream, particles = header.accuracy["multistream"], None
    if "displacement" in header.fields:
        particles = opened(header.lattice, True, of_particles, multistream, seen)
        if lagrangian:
            return particles
    return opened(header.grid, False, of_fields, multistream, seen, particles)


def _particle_list(file: h5py.File, path: Path, summary: Summary) -> OutputFile:
    """A file for Gadget or SWIFT, whose rows are in the order of the grid."""
    header, table = file["Header"].attrs, file[particle_rows.GROUP]
    if "cosmology" not in summary.configuration:  # Gadget's header has no room for w
        raise InputError("summary.json lacks the cosmology, which its file does not hold.")
    load = summary.configuration.get("particles", {})
    if load.get("load", "sc") != "sc" or load.get("baryons") or header["NumFilesPerSnapshot"] > 1:
        raise InputError(_NO_LATTICE)
    cosmology = msgspec.convert(summary.configuration["cosmology"], Cosmology)
    a = float(np.ravel(header["Time"])[0])
    is_swift = "Cosmology" in file
    length = float(file["Cosmology"].attrs["h"][0]) if is_swift else 1.0
    speed = (1.0 if is_swift else math.sqrt(a)) / velocity_unit(cosmology, a)
    size = length * float(np.ravel(header["BoxSize"])[0])
    grid = round(len(table["Coordinates"]) ** (1 / 3))
    q = np.arange(grid) * size / grid
    # Positions are wrapped into the box, so each is unwrapped from its neighbour's.
    corners = np.unwrap(length * table["Coordinates"][:: grid**2].astype(float).T, period=size)

    def read(name: str, x: int) -> Array:
        rows = table[name][x * grid**2 : (x + 1) * grid**2]
        return np.asarray(rows, float).T.reshape(*rows.shape[1:], grid, grid)

    masses = "Masses" in table
    mean_mass = np.mean([read("Masses", x).mean() for x in range(grid)]) if masses else 1.0

    def plane(x: int) -> Plane:
        if np.any(read("ParticleIDs", x).ravel() != x * grid**2 + 1 + np.arange(grid**2)):
            raise InputError(f"The particles of {path.name} are no longer in their first order.")
        place = length * read("Coordinates", x)
        place[:, 0, 0] = corners[:, x]
        place[..., 0] = np.unwrap(place[..., 0], period=size)
        start = np.array(np.broadcast_arrays(q[x], q[:, None], q))
        delta = read("Masses", x) / mean_mass - 1 if masses else np.zeros((grid, grid))
        return Plane(delta, speed * read("Velocities", x), np.unwrap(place, period=size) - start)

    return OutputFile(
        path.name, cosmology, a, size, grid, True, plane, "multistream" in file[PROGRAM].attrs
    )
