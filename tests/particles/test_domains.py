"""Migration, ghosts and balance, against a search through all particles."""

import numpy as np
import pytest

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._particles.domains import balanced_domains, even_domains
from pylpt_mpi._particles.migration import by_site, ghosts, migrate
from pylpt_mpi._particles.sites import at_positions, coordinates
from support.particles import KINDS, SIDE, SITES, columns, own_particles

pytestmark = pytest.mark.any_ranks


@pytest.fixture(params=["slab", "pencil"])
def lattice(world, request):
    return PeriodicBox(50.0, SIDE, world, request.param)


def balanced(lattice, particles, **options):
    even = even_domains(lattice.world, lattice.ranks, SIDE)
    return migrate(particles, balanced_domains(even, particles, **options), tiles=4)


def positions(kind):
    """Of all particles, in the order of their IDs."""
    return (SITES + columns(kind)["displacement"]).reshape(3, -1) % SIDE


@pytest.mark.parametrize("kind", KINDS)
def test_each_particle_reaches_its_domain_and_its_tile_with_all_columns(lattice, kind):
    particles = own_particles(lattice, kind)
    tags = {"large": particles["id"] + 2**60, "flag": particles["id"] % 3 == 0}
    tiled = balanced(lattice, particles.with_columns(**tags))
    own, (low, high) = tiled.particles, tiled.domains.bounds(lattice.world.rank).T[..., None]
    xy = positions(kind)[:2]
    assert sorted(own["id"] - 1) == np.flatnonzero(((low <= xy) & (xy < high)).all(0)).tolist()
    assert (own["large"] == own["id"] + 2**60).all() and (own["flag"] == (own["id"] % 3 == 0)).all()
    colours = [[slice(*rows) for rows in tiles] for tiles in tiled.colours()]
    assert sum(x.stop - x.start for tiles in colours for x in tiles) == own.held
    for tiles in colours:
        # Just below a tile's edge counts as on it.
        found = [
            np.unique(coordinates(own, x)[:2] % SIDE * (0.4 - 1e-13) // 1, axis=1) for x in tiles
        ]
        assert all(x.shape == (2, 1) and (x % 2 == found[0] % 2).all() for x in found)
    expected = [x[..., *lattice.block].reshape(-1, *lattice.shape) for x in columns(kind).values()]
    np.testing.assert_array_equal(by_site(lattice, own, [*columns(kind)]), np.vstack(expected))


@pytest.mark.parametrize("reach", [0.0, 0.3, 2.0, 30.0])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_ghosts_are_the_others_within_reach(lattice, kind, reach):
    tiled = balanced(lattice, own_particles(lattice, kind))
    low, high = tiled.domains.bounds(lattice.world.rank).T[..., None]
    images = positions(kind)[:2] + np.reshape([-SIDE, 0, SIDE], (3, 1, 1))
    distance = np.hypot(*np.abs(images - images.clip(low, high)).min(axis=0))
    expected = {*np.flatnonzero(distance <= reach) + 1} - {*tiled.particles["id"]}
    found = ghosts(tiled, reach)
    assert sorted(found["id"]) == sorted(expected)
    np.testing.assert_array_equal(found["mass"], columns(kind)["mass"].ravel()[found["id"] - 1])


@pytest.mark.parametrize("kind", KINDS[:2])
def test_domains_share_a_weight_evenly(lattice, kind):
    def work(particles):
        return np.exp(coordinates(particles)[:2].sum(0) % SIDE / 5) * particles["mass"]

    particles, world = own_particles(lattice, kind), lattice.world
    own = work(balanced(lattice, particles, weights=work(particles)).particles).sum()
    assert world.max(own) <= 1.05 * world.sum(own) / world.size


def test_a_cut_keeps_within_its_leeway(lattice):
    even = even_domains(lattice.world, lattice.ranks, SIDE)
    found = balanced_domains(even, own_particles(lattice, "in one clump"), leeway=0.25)
    assert np.abs(found.x_cuts - even.x_cuts).max() <= 0.25 * SIDE / lattice.ranks[0] + 1e-12


@pytest.mark.parametrize("count", [0, 40])
def test_ranks_may_have_no_particles_and_particles_may_be_anywhere(lattice, count):
    world = lattice.world
    places = np.resize([-1e-30, 50.0, 1e18, -7.5, 49.99999999999999], (3, count * world.is_root))
    tiled = balanced(lattice, at_positions(world, 50.0, SIDE, places, np.ones(places.shape[1])))
    assert world.sum(tiled.particles.held) == count
    assert world.sum(ghosts(tiled, SIDE).held) == count * (world.size - 1)
