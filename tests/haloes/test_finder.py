"""The finder beside a search of all pairs, on every number of ranks up to those of the test."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from pylpt_mpi import HaloFinder
from pylpt_mpi._haloes.sources import haloes_of_stream
from pylpt_mpi._parallel.world import World
from support.clumps import CRITICAL, clumpy, stream_of

pytestmark = pytest.mark.any_ranks

SIZE = 50.0


def drawn(rng, count, size=SIZE, is_unequal=False):
    mass = rng.uniform(0.5, 2, count) if is_unequal else np.ones(count)
    return clumpy(rng, count, size), rng.normal(0, 300, (3, count)), mass


def catalogue(world, types, size=SIZE, a=1.0, **keys):
    haloes = haloes_of_stream(world, stream_of(world, size, types, a), HaloFinder(**keys))
    rows = {name: np.concatenate(world.allgather(x), -1) for name, x in haloes.rows.arrays.items()}
    return rows, haloes


def nearest(offsets, size=SIZE):
    return (offsets + size / 2) % size - size / 2


def by_brute_force(types, size, length, min_members):
    """The rows of each group, in the catalogue's order, among all the types in turn."""
    x = np.hstack([position for position, *_ in types.values()])
    links = np.concatenate([np.full(len(mass), n == 1) for n, (*_, mass) in types.items()])
    apart = np.linalg.norm(nearest(x[:, :, None] - x[:, None, links], size), axis=0)
    length *= size / links.sum() ** (1 / 3)
    label = connected_components(apart[links] <= length)[1][apart.argmin(axis=1)]
    label[apart.min(axis=1) > length] = -1
    groups = [np.flatnonzero(label == n) for n in range(label.max() + 1)]
    return sorted((x for x in groups if len(x) >= min_members), key=lambda x: (-len(x), x[0]))


@pytest.mark.parametrize("seed", range(6))
def test_the_groups_are_those_of_a_brute_force_search_on_any_ranks(world, seed):
    rng = np.random.default_rng(seed)
    size, length, least = rng.uniform(10, 900), rng.uniform(0.1, 0.45), (1, 2, 5)[seed % 3]
    types = {1: drawn(rng, rng.integers(30, 900), size, is_unequal=seed % 2)}
    if seed % 3 == 1:
        x, v, m = (column[..., ::2] for column in types[1])
        types = {0: (x + rng.normal(0, size / 70, x.shape), -v, m / 6), **types}
    expected = by_brute_force(types, size, length, least)
    x, v, m = (np.hstack(columns) for columns in zip(*types.values(), strict=True))
    m = m * 0.3 * CRITICAL * size**3 / m.sum()
    keys, first = {"linking_length": length, "min_members": least}, None
    for ranks in range(1, world.size + 1):
        if some := world.first(ranks):
            found = catalogue(some, types, size, **keys)[0]
            first = first or found
            assert found["count"].tolist() == [*map(len, expected)]
            for name, column in found.items():
                np.testing.assert_array_equal(column, first[name], name)
    for n, rows in enumerate(expected):
        offset = np.average(nearest(x[:, rows] - found["position"][:, [n]], size), 1, m[rows])
        mean = np.average(v[:, rows], 1, m[rows])
        scatter = np.average((v[:, rows].T - mean) ** 2, 0, m[rows]).mean() ** 0.5
        assert (
            np.abs(offset).max() < 1e-8 * size
            and np.abs(found["velocity"][:, n] - mean).max() < 1e-3
        )
        assert found["mass"][n] == pytest.approx(m[rows].sum(), 1e-5)
        assert found["velocity_dispersion"][n] == pytest.approx(scatter, 1e-5, 1e-4)


def test_the_centre_is_the_deepest_member_and_the_spheres_hold_what_they_should(world):
    types = {1: drawn(np.random.default_rng(7), 1500, is_unequal=True)}
    (x, _, m), found = types[1], catalogue(world, types, a=0.5)[0]
    m, omega = m * 0.3 * CRITICAL * SIZE**3 / m.sum(), 2.4 / 3.1
    groups = by_brute_force(types, SIZE, 0.2, 20)
    assert len(groups) > 3
    for n, rows in enumerate(groups):
        r = np.linalg.norm(nearest(x - found["centre"][:, [n]]), axis=0)
        pairs = np.linalg.norm(nearest(x[:, rows, None] - x[:, None, rows]), axis=0)
        depth = (m[rows] / np.hypot(pairs, SIZE / 1500 ** (1 / 3) / 30) * (pairs > 0)).sum(axis=1)
        assert r[rows].min() < 1e-7 and depth[r[rows].argmin()] > 0.995 * depth.max()
        for name, density in ("200m", 0.3), ("200c", 0.3 / omega):
            mass, radius = found[f"m{name}"][n], found[f"r{name}"][n]
            assert mass == pytest.approx(m[r <= radius].sum(), 1e-5)
            assert mass == pytest.approx(200 * density * CRITICAL * 4 / 3 * np.pi * radius**3, 1e-5)


def test_the_concentration_of_an_nfw_halo(world):
    rng, x = np.random.default_rng(1), np.geomspace(1e-3, 12, 500)
    enclosed = np.log1p(x) - x / (1 + x)
    directions = rng.normal(size=(3, 20000))
    radii = 0.7 * np.interp(enclosed[-1] * rng.random(20000), enclosed, x)
    position = radii * directions / np.linalg.norm(directions, axis=0)
    found = catalogue(world, {1: (position, 0 * position, np.ones(20000))})[0]
    assert found["concentration"][0] == pytest.approx(found["r200m"][0] / 0.7, 0.05)


def chain(length):
    """A winding line of friends along the box's diagonal, through its corner."""
    along = SIZE * np.linspace(0.7, 0.7 + length, 1000)
    position = np.array([along, along + np.sin(along / 2), along])
    return {1: (position, 0 * position, np.ones(1000))}


def test_a_group_may_span_most_of_the_box_and_all_of_the_ranks(world):
    found = catalogue(world, chain(0.85))[0]
    assert found["count"].tolist() == [1000]
    np.testing.assert_allclose(found["position"][:, 0], chain(0.85)[1][0].mean(axis=1) % SIZE, 1e-7)


def test_a_group_that_reaches_round_the_box_is_left_out_and_counted(world):
    found, haloes = catalogue(world, chain(1.0))
    assert (len(found["count"]), haloes.percolating) == (0, 1.0)


def test_particles_on_the_faces_outside_the_box_and_on_one_spot(world):
    spots = np.array([[0.0, SIZE, -1e-30, 2 * SIZE, -SIZE, np.nextafter(SIZE, 0)]] * 3)
    position = np.hstack([np.tile(spots, 50), np.full((3, 90), -20.0)])
    found = catalogue(world, {1: (position, 0 * position, np.ones(390))})[0]
    assert found["count"].tolist() == [300, 90]
    assert np.abs(nearest(found["position"] - [0, 30])).max() < 1e-7
    assert np.all((found["position"] >= 0) & (found["position"] < SIZE))


def test_threads_change_no_bit(world):
    types = {1: drawn(np.random.default_rng(2), 6000)}
    one, three = (catalogue(World(world.comm, n), types, min_members=3)[0] for n in (1, 3))
    assert len(one["count"]) > 10
    for name, column in one.items():
        np.testing.assert_array_equal(column, three[name])
