"""States of random numbers, for tests of files."""

from dataclasses import replace

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._particles.container import on_lattice
from pylpt_mpi._particles.species import all_matter
from pylpt_mpi._state.state import State

COSMOLOGY = Cosmology(0.31, -0.9, 0.1, 8e-5, h=0.68, omega_b=0.049, n_s=0.96, sigma8=0.8)
BOX, A = 100.0, 0.25


def whole_fields(grid):
    random = np.random.default_rng(grid)
    cube = (grid,) * 3
    contrast = random.uniform(-0.4, 0.4, cube)
    return {
        "delta": random.normal(size=cube),
        "velocity": random.normal(0, 300, (3, *cube)),
        "displacement": random.normal(0, BOX, (3, *cube)),
        "particle_velocity": random.normal(0, 300, (3, *cube)),
        "mass": 1 + contrast - contrast.mean(),
    }


def moved(box, displacement, velocity, mass=None):
    """The species of a state whose particles began at the grid points."""
    return all_matter(on_lattice(box, displacement=displacement, velocity=velocity, mass=mass))


def random_state(world, grid=10, decomposition="auto"):
    """This rank's blocks of `whole_fields`."""
    box = PeriodicBox(BOX, grid, world, decomposition)
    blocks = {name: whole[..., *box.block] for name, whole in whole_fields(grid).items()}
    delta, velocity, *of_particles = blocks.values()
    return State(box, COSMOLOGY, A, delta, velocity, moved(box, *of_particles), 1e-7, 2e-6)


def blocks_of(state):
    """By the names of `whole_fields`."""
    columns = map((state.on_lattice or {}).get, ("displacement", "velocity", "mass"))
    blocks = state.delta, state.velocity, *columns
    return dict(zip(whole_fields(2), blocks, strict=True))


def with_equal_masses(state):
    return replace(state, species=all_matter(state.on_lattice.with_columns(mass=None)))
