"""The table of particles that N-body codes' formats share, made a piece at a time from a state.

In a lattice, row (i N + j) N + k is the particle that began at point [i, j, k]. A species' lattices
follow one another. IDs count the rows from 1: those of the dark matter, and then those of the gas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, clustering_matter
from pylpt_mpi._cosmology.neutrinos import T_CMB
from pylpt_mpi._cosmology.units import CRITICAL_DENSITY, KILOMETRE_PER_SECOND
from pylpt_mpi._formats.distributed import Distributed, Rows, real_type
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.hdf5 import HEADER_BYTES
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.species import TYPE_OF, Species
from pylpt_mpi._state.state import State

#: The types of particle that Gadget's files have room for.
TYPES = 6
GROUP = "PartType1"

_BOLTZMANN, _PROTON_MASS = 1.380649e-16, 1.67262192e-24
# The mean mass of a particle, in protons, of neutral gas that is 24.5% helium by mass.
_MOLECULAR_WEIGHT = 4 / (4 - 3 * 0.245)

#: One file's datasets, by Gadget's number for their species and then by their names.
Datasets = dict[int, dict[str, Rows]]


@dataclass(frozen=True)
class Convention:
    """What multiplies Mpc/h, km/s and 10¹⁰ suns / h in a file, and if it lists equal masses."""

    length: float
    velocity: float
    mass: float
    lists_equal_masses: bool


def mean_mass(state: State, species: Species) -> float:
    """In 10¹⁰ suns / h. Smooth neutrinos have no particles."""
    density = species.share * clustering_matter(state.cosmology) * CRITICAL_DENSITY
    return density * state.box.size**3 / species.count


def gas_temperature(cosmology: Cosmology, a: float) -> float:
    """In K: the CMB's until a = 1 / (160 (Ωb h² / 0.022)^0.4), and then falling as 1/a²."""
    decoupling = 1 / (160 * ((cosmology.omega_b or 0) * (cosmology.h or 0) ** 2 / 0.022) ** 0.4)
    return float(T_CMB / a * min(decoupling / a, 1))


def internal_energy(cosmology: Cosmology, a: float) -> float:
    """The gas's physical u = 3kT / (2 μ m_p), in (km/s)²."""
    energy = 1.5 * _BOLTZMANN * gas_temperature(cosmology, a) / (_MOLECULAR_WEIGHT * _PROTON_MASS)
    return energy / KILOMETRE_PER_SECOND**2


def particle_table(
    state: State, convention: Convention, single_precision: bool, file: int = 0, files: int = 1
) -> Datasets:
    """For one of so many files, each of which has an even part of each species."""
    real, every = real_type(single_precision), state.required_species()
    ids, table = id_type(sum(species.count for species in every)), {}
    for species in every:
        column = partial(rows_of, species, share(species.count, files, file))
        columns = {
            "Coordinates": column(
                partial(_positions, state.box.size, convention.length, real), real, 3
            ),
            "Velocities": column(partial(vectors, "velocity", convention.velocity, real), real, 3),
            "ParticleIDs": column(itemgetter("id"), ids),
        }
        if species.has_unequal_masses or convention.lists_equal_masses:
            mass = convention.mass * mean_mass(state, species)
            columns["Masses"] = column(partial(masses, mass), real)
        if species.name == "gas":
            # A first guess: the codes find the length that holds their number of neighbours.
            spacing = convention.length * state.box.size / species.count ** (1 / 3)
            energy = internal_energy(state.cosmology, state.a)
            columns["InternalEnergy"] = column(partial(_uniform, energy), real)
            columns["SmoothingLength"] = column(partial(_uniform, spacing), real)
        table[TYPE_OF[species.name]] = columns
    return dict(sorted(table.items()))


def datasets(table: Datasets) -> dict[str, Rows]:
    """By their paths in an HDF5 file."""
    return {f"PartType{n}/{name}": rows for n, own in table.items() for name, rows in own.items()}


def table_bytes(contents: Contents, *, lists_equal_masses: bool = False) -> int:
    """A close upper bound on the size of the files that hold the table."""
    load, real = contents.particles, real_type(contents.single_precision).itemsize
    numbers = 6 + (contents.has_unequal_masses or load.has_gas or lists_equal_masses)
    row = numbers * real + id_type(contents.rows).itemsize
    return (
        row * contents.rows + 2 * real * load.count * load.has_gas + contents.files * HEADER_BYTES
    )


def counts_header(state: State, table: Datasets) -> dict[str, Any]:
    """The attributes of /Header that count the types of particle, and give their equal masses.

    Counts stand whole, in 64 bits, with a high word of zero. That is right both for readers that
    add the high word (SWIFT) and for those that ignore it (Gadget-4).
    """
    here, total, mass = np.zeros(TYPES, np.uint64), np.zeros(TYPES, np.uint64), np.zeros(TYPES)
    for species in state.required_species():
        columns = table[n := TYPE_OF[species.name]]
        here[n], total[n] = length(columns["Coordinates"].wanted), species.count
        # A zero sends the reader to the dataset of masses.
        mass[n] = 0.0 if "Masses" in columns else mean_mass(state, species)
    return {
        "NumPart_ThisFile": here,
        "NumPart_Total": total,
        "NumPart_Total_HighWord": np.zeros(TYPES, np.uint32),
        "MassTable": mass,
    }


def id_type(count: int) -> np.dtype[Any]:
    """For IDs from 1 to `count`. Gadget-4 keeps an ID's highest bit for a flag of its own."""
    return np.dtype(np.uint32 if count < 2**31 else np.uint64)


def rows_of(
    species: Species,
    wanted: slice,
    values: Callable[[Particles], Array],
    dtype: np.dtype[Any],
    *row_shape: int,
) -> Rows:
    """A column of a species, whose `values` are made for a part of a batch at a time."""
    whole = tuple(slice(0, count) for count in row_shape)

    def of(batch: Particles) -> Distributed:
        shape, block = (*batch.whole, *row_shape), (*batch.block, *whole)
        return Distributed(shape, block, lambda x: values(batch.part(x[: len(batch.shape)])), dtype)

    return Rows([*map(of, species.batches)], wanted, row_shape)


def vectors(name: str, unit: float, real: np.dtype[Any], particles: Particles) -> Array:
    """A column of vectors, with the components last."""
    rows = np.empty((*particles.shape, 3), real)
    for axis, component in enumerate(particles[name]):
        np.multiply(component, unit, out=rows[..., axis])
    return rows


def masses(mean: float, particles: Particles) -> Array:
    return mean * particles["mass"] if "mass" in particles else _uniform(mean, particles)


def _uniform(value: float, particles: Particles) -> Array:
    return np.full(particles.shape, value)


def _positions(size: float, unit: float, real: np.dtype[Any], particles: Particles) -> Array:
    box, positions = unit * size, np.empty((*particles.shape, 3), real)
    for axis, x in enumerate(particles.read("position")):
        x *= unit
        outside = (x < 0) | (x >= box)
        x[outside] %= box
        positions[..., axis] = x.reshape(particles.shape)
    # Rounding can carry a particle onto the far face, which is the near one.
    positions[positions >= real.type(box)] = 0
    return positions
