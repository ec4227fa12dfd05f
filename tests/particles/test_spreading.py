"""Particles to modes, against their direct Fourier sum."""

import numpy as np
import pytest

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.motion import drifted
from pylpt_mpi._particles.spreading import Mesh, exact_mesh
from support.particles import KINDS, SIDE, SITES, columns, own_particles

pytestmark = pytest.mark.any_ranks


def direct_sum(box, positions, weights):
    x, y, z = (
        np.exp(-2j * np.pi / SIDE * np.outer(n, q.ravel())) * (np.abs(n) < box.grid // 2)[:, None]
        for n, q in zip(box.waves, positions, strict=True)
    )
    return np.einsum("ip,jp,kp->ijk", x * weights.ravel(), y, z) / SIDE**3


def density(mesh, particles):
    tiled = mesh.tiled(particles, SIDE)
    return mesh.modes(tiled, tiled.particles["mass"])


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("kind", KINDS)
def test_modes_have_no_window_and_no_alias(world, decomposition, kind):
    box, (moved, rate, mass) = PeriodicBox(50.0, 12, world, decomposition), columns(kind).values()
    drift = 0.0, 0.5, 1.0
    found = density(exact_mesh(box), drifted(world, own_particles(box, kind), drift))
    expected = direct_sum(box, SITES + moved + np.reshape(drift, (3, 1, 1, 1)) * rate, mass)
    scale = world.max(np.abs(expected).max(initial=0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * scale)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_cubic_spline_has_the_transform_that_it_claims(world, decomposition, kind):
    box, (moved, _, mass) = PeriodicBox(50.0, 8, world, decomposition), columns(kind).values()
    found = density(Mesh(box, cubic_spline(96, 8)), own_particles(box, kind))
    np.testing.assert_allclose(found, direct_sum(box, SITES + moved, mass), atol=2e-5)


def test_threads_change_no_bit():
    def modes(threads):
        box = PeriodicBox(50.0, 48, World(threads=threads))
        return density(exact_mesh(box), own_particles(box, "scattered"))

    np.testing.assert_array_equal(modes(1), modes(3))


def test_tiles_that_a_stencil_would_reach_across_are_refused(world):
    box = PeriodicBox(50.0, 8, world)
    tiled = Mesh(box, cubic_spline(128, 8)).tiled(own_particles(box, "scattered"), SIDE)
    with pytest.raises(ValueError, match="narrower than the stencil"):
        exact_mesh(box).modes(tiled, tiled.particles["mass"])
