"""Particles to modes, against their direct Fourier sum."""

import numpy as np
import pytest

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.domain import Domain
from pylpt_mpi._particles.patches import COLUMNS, DISPLACEMENT, MASS, RATE
from pylpt_mpi._particles.spreading import exact_domain, particle_modes
from pylpt_mpi._particles.table import by_label, new_table, set_columns

pytestmark = pytest.mark.any_ranks

SIDE = 10
LABELS = np.indices((SIDE,) * 3)


def columns(kind):
    """Every column but the labels, of all particles."""
    random = np.random.default_rng(5)
    values = random.normal(size=(COLUMNS - DISPLACEMENT, *LABELS.shape[1:]))
    values[-1] = random.uniform(0.5, 1.5, LABELS.shape[1:])
    values[:3] = {
        "scattered": 30 * values[:3],  # several boxes away
        "in one clump": 9.9 - LABELS + 0.05 * values[:3],  # on a corner, and on one rank
        "on the edges of cells": np.round(values[:3]) - 1e-9,
    }[kind]
    return values.astype(np.float32)


def table_of(lattice, values):
    table = new_table(lattice)
    set_columns(table, DISPLACEMENT, values[:, *lattice.block])
    return table.reshape(-1, COLUMNS)


def direct_sum(box, positions, weights):
    x, y, z = (
        np.exp(-2j * np.pi / SIDE * np.outer(n, q.ravel())) * (np.abs(n) < box.grid // 2)[:, None]
        for n, q in zip(box.waves, positions, strict=True)
    )
    return np.einsum("ip,jp,kp->ijk", x * weights.ravel(), y, z) / SIDE**3


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("kind", ["scattered", "in one clump", "on the edges of cells"])
def test_modes_have_no_window_and_no_alias(world, decomposition, kind):
    box, values = PeriodicBox(50.0, 12, world, decomposition), columns(kind)
    lattice, domain = box.with_grid(SIDE), exact_domain(box, SIDE)
    drift = np.array([0.0, 0.5, 1.0])
    tiled = domain.tiled(table_of(lattice, values), tuple(drift))
    positions = LABELS + values[:3] + drift[:, None, None, None] * values[3:6]
    for column, weights in ((MASS, values[6]), (RATE + 1, values[6] * values[4])):
        expected = direct_sum(box, positions, weights)
        scale = world.max(np.abs(expected).max(initial=0))
        found = particle_modes(domain, tiled, column)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * scale)


def test_the_cubic_spline_has_the_transform_that_it_claims(world):
    box, values = PeriodicBox(50.0, 8, world), columns("scattered")
    domain = Domain(box, cubic_spline(48, 8), SIDE)
    found = particle_modes(domain, domain.tiled(table_of(box.with_grid(SIDE), values)))
    np.testing.assert_allclose(found, direct_sum(box, LABELS + values[:3], values[6]), atol=1e-5)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("kind", ["scattered", "in one clump"])
def test_particles_find_their_way_home(world, decomposition, kind):
    lattice, values = PeriodicBox(50.0, SIDE, world, decomposition), columns(kind)
    tiled = Domain(lattice, cubic_spline(40, SIDE), SIDE).tiled(table_of(lattice, values))
    np.testing.assert_array_equal(by_label(lattice, tiled.table), values[:, *lattice.block])


def test_threads_change_no_bit():
    def modes(threads):
        box = PeriodicBox(50.0, 48, World(threads=threads))
        domain, table = (
            exact_domain(box, SIDE),
            table_of(box.with_grid(SIDE), columns("scattered")),
        )
        return particle_modes(domain, domain.tiled(table))

    np.testing.assert_array_equal(modes(1), modes(3))
