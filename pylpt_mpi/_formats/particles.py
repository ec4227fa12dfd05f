"""The table of particles that Gadget and SWIFT share, made a piece at a time from a state.

Row (i N + j) N + k is the particle that began at lattice point [i, j, k], and its ID is one more.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.hdf5 import HEADER_BYTES, Block, Distributed, real_type

# The units of both formats, in cgs, but for factors of h and a.
MEGAPARSEC = 3.0856775814913673e24
KILOMETRE_PER_SECOND = 1e5
MASS_UNIT = 1.98841e43  # 10¹⁰ suns

GROUP = "PartType1"

_NEWTON = 6.6743e-8
#: In (10¹⁰ suns / h) / (Mpc/h)³.
_CRITICAL_DENSITY = (
    3 * (HUBBLE * KILOMETRE_PER_SECOND) ** 2 * MEGAPARSEC / (8 * math.pi * _NEWTON * MASS_UNIT)
)


@dataclass(frozen=True)
class Convention:
    """What multiplies Mpc/h, km/s and 10¹⁰ suns / h in a file, and if it lists equal masses."""

    length: float
    velocity: float
    mass: float
    lists_equal_masses: bool


def mean_mass(state: State) -> float:
    """A particle's share of all the matter, in 10¹⁰ suns / h."""
    return state.cosmology.omega_m * _CRITICAL_DENSITY * state.lattice.spacing**3


def particle_table(
    state: State, convention: Convention, single_precision: bool
) -> dict[str, Distributed]:
    """The datasets of dark matter, by their paths in the file."""
    mesh, real, moved = state.lattice, real_type(single_precision), state.particles
    if moved is None or moved.displacement is None or moved.velocity is None:
        raise InputError('A file for an N-body code needs particles. Ask the run for "particles".')
    positions = partial(_positions, mesh, moved.displacement, convention.length, real)
    velocities = partial(_velocities, moved.velocity, convention.velocity, real)
    cube, count = (mesh.grid,) * 3, mesh.grid**3
    vectors = (*cube, 3), (*mesh.block, slice(0, 3))
    table = {
        "Coordinates": Distributed(*vectors, positions, real, (count, 3)),
        "Velocities": Distributed(*vectors, velocities, real, (count, 3)),
        "ParticleIDs": Distributed(
            cube, mesh.block, partial(_ids, mesh), _id_type(mesh.grid), (count,)
        ),
    }
    if moved.mass is not None or convention.lists_equal_masses:
        relative = np.broadcast_to(1.0, mesh.shape) if moved.mass is None else moved.mass
        mean = convention.mass * mean_mass(state)
        table["Masses"] = Distributed(
            cube, mesh.block, lambda part: mean * relative[part], real, (count,)
        )
    return {f"{GROUP}/{name}": array for name, array in table.items()}


def table_bytes(contents: Contents, *, lists_equal_masses: bool = False) -> int:
    """A close upper bound on the size of a file that holds the table."""
    numbers = 6 + (contents.has_unequal_masses or lists_equal_masses)
    row = (
        numbers * real_type(contents.single_precision).itemsize
        + _id_type(contents.lattice).itemsize
    )
    return row * contents.lattice**3 + HEADER_BYTES


def counts_header(grid: int, table_mass: float) -> dict[str, Any]:
    """The attributes of /Header that count the six types of particle.

    Counts stand whole, in 64 bits, with a high word of zero. That is right both for readers that
    add the high word (SWIFT) and for those that ignore it (Gadget-4).
    """
    counts = np.array([0, grid**3, 0, 0, 0, 0], np.uint64)
    return {
        "NumPart_ThisFile": counts,
        "NumPart_Total": counts,
        "NumPart_Total_HighWord": np.zeros(6, np.uint32),
        "MassTable": np.array([0, table_mass, 0, 0, 0, 0], float),
    }


def _id_type(grid: int) -> np.dtype[Any]:
    return np.dtype(np.uint32 if grid**3 < 2**32 else np.uint64)


def _indices(mesh: Mesh, part: Block, dtype: np.dtype[Any]) -> tuple[Array, ...]:
    """i, j and k in the whole grid of a part of this rank's block, shaped to broadcast."""
    pairs = zip(mesh.block, part[:3], strict=True)
    return np.ix_(*(np.arange(held.start, held.stop, dtype=dtype)[cut] for held, cut in pairs))


def _ids(mesh: Mesh, part: Block) -> Array:
    i, j, k = _indices(mesh, part, _id_type(mesh.grid))
    return np.asarray((i * mesh.grid + j) * mesh.grid + (k + 1))


def _positions(
    mesh: Mesh, displacement: Array, unit: float, real: np.dtype[Any], part: Block
) -> Array:
    box, moved = unit * mesh.size, displacement[:, *part[:3]]
    positions = np.empty((*moved.shape[1:], 3), real)
    for axis, index in enumerate(_indices(mesh, part, np.dtype(float))):
        x = moved[axis] + mesh.spacing * index
        x *= unit
        outside = (x < 0) | (x >= box)
        x[outside] %= box
        positions[..., axis] = x
    # Rounding can carry a particle onto the far face, which is the near one.
    positions[positions >= real.type(box)] = 0
    return positions


def _velocities(velocity: Array, unit: float, real: np.dtype[Any], part: Block) -> Array:
    components = velocity[:, *part[:3]]
    velocities = np.empty((*components.shape[1:], 3), real)
    for axis, component in enumerate(components):
        np.multiply(component, unit, out=velocities[..., axis])
    return velocities
