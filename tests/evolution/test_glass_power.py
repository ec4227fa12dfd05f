"""A glass's own power, and the warning for particles that are no glass."""

import re
from functools import cache

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._particles.container import in_block
from pylpt_mpi._particles.glass_power import glass_power
from support import loads
from support.loads import OPTIONS, PLANCK, SIZE, A
from support.released_runs import AT_ONCE

CLUMPED = "too clumped for a glass"


def lattice(side):
    return np.indices((side,) * 3).reshape(3, -1).T / side


def tiled(points, tiles):
    return (points / tiles + lattice(tiles)[:, None]).reshape(-1, 3)


def random_points(count):
    return np.random.default_rng(count).random((count, 3))


@cache
def relaxed(side):
    """Random points that repel each other by softened gravity, summed over its Fourier modes."""
    points, waves = random_points(side**3), np.indices((2 * side + 1,) * 3).reshape(3, -1).T - side
    waves = waves[len(waves) // 2 + 1 :]
    squares = (waves**2).sum(axis=1)
    softened = np.exp(-squares / side**2) / squares
    for _ in range(15):
        phases = np.exp(2j * np.pi * points @ waves.T)
        potential = softened * phases.conj().mean(axis=0)
        points = (points + 0.8 / np.pi * (phases * potential).imag @ waves) % 1
    return points


def evolved(a):
    start = pylpt_mpi.from_spectrum(PLANCK, pylpt_mpi.Box(SIZE, 12), loads.TRANSFER, seed=2)
    found = loads.whole_list(pylpt_mpi.evolve(start, a, particles=True, **OPTIONS))
    return (found["start"] + found["displacement"]) / SIZE % 1


@pytest.fixture
def warnings_of(world, shared_path):
    def warnings(points, grid=None, start=None):
        path = world.on_root(lambda: loads.write_points(shared_path / "glass.hdf5", points))
        load = pylpt_mpi.ParticleLoad(load="glass", glass=path, grid=grid)
        return pylpt_mpi.evolve(start or loads.start(), A, load=load, **OPTIONS).warnings

    return warnings


@pytest.mark.any_ranks
@pytest.mark.parametrize("count", [2, 9, 70, 1100])
def test_the_structure_factor_is_that_of_a_direct_sum(world, count):
    points = random_points(count) ** 1.2
    bands = list(glass_power(in_block([count], (slice(0, count),), position=points.T), world))
    waves = np.indices((7, 13, 13)).reshape(3, -1).T - [0, 6, 6]
    lengths = np.linalg.norm(waves, axis=1)
    direct = np.abs(np.exp(2j * np.pi * points @ waves.T).sum(axis=0)) ** 2 / count
    for band in bands:
        inside = (band.waves.min() <= lengths) & (lengths <= band.waves.max())
        assert band.structure_factor == pytest.approx(direct[inside].mean(), rel=1e-4)
    resolved = (lengths > 0) & (lengths <= count ** (1 / 3) / 2)
    assert sum(band.waves.size for band in bands) == resolved.sum()


def test_a_large_glass_is_sampled_up_to_its_short_waves(world):
    """Points that are moved from a lattice by a Gaussian of width σ have S = 1 - exp(-k² σ²)."""
    side, width = 54, 0.002
    points = lattice(side) + np.random.default_rng(1).normal(0, width, (side**3, 3))
    *_, last = glass_power(in_block([side**3], (slice(0, side**3),), position=points.T), world)
    expected = np.mean(1 - np.exp(-((2 * np.pi * last.waves * width) ** 2)))
    assert last.waves.min() > side / 4
    assert expected / 2 < last.structure_factor < 2 * expected


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("points", "grid"),
    [
        (lambda: relaxed(4), 12),
        (lambda: relaxed(6), 12),
        (lambda: tiled(relaxed(4), 3), 12),
        (lambda: tiled(relaxed(4), 7), 28),
        (lambda: lattice(1), 8),
        (lambda: lattice(10) + 0.013, 10),
        (lambda: np.r_[lattice(5), lattice(5) + 0.1], 12),
    ],
)
def test_a_glass_or_a_lattice_passes(warnings_of, points, grid):
    assert warnings_of(points(), grid) == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    "points",
    [
        lambda: evolved(0.5),
        lambda: evolved(A),
        lambda: random_points(64),
        lambda: tiled(random_points(216), 2),
        lambda: relaxed(6) * [1, 1, 0.9],
    ],
)
def test_other_particles_get_a_warning(warnings_of, points):
    (warning,) = warnings_of(points())
    assert CLUMPED in warning and "times the start's" in warning


def test_the_warning_has_the_two_powers(warnings_of):
    """A wave of displacement of amplitude ε at n = 1 puts N (π ε)² into two of the six modes."""
    points, amplitude = lattice(6), 0.02
    points[:, 1] += amplitude * np.sin(2 * np.pi * points[:, 1])
    (warning,) = warnings_of(points % 1)
    pattern = r"k = (\S+) h/Mpc their own power is (\S+) .* is (\S+) times the start's (\S+) "
    k, own, ratio, start = map(float, re.search(pattern, warning).groups())
    assert k == pytest.approx(4 * np.pi / SIZE, rel=0.05)
    # Two of the five modes in the half of k-space that is summed, in a tile of half the box's side.
    assert own == pytest.approx((SIZE / 2) ** 3 * (np.pi * amplitude) ** 2 * 2 / 5, rel=0.02)
    assert start == pytest.approx(
        loads.start().linear_power(4 * np.pi / SIZE) * (A / 0.785) ** 2, rel=0.02
    )
    assert ratio == pytest.approx(own / start, rel=0.01)


def test_without_a_spectrum_the_measure_is_that_of_random_points(warnings_of):
    drawn = loads.start()
    start = pylpt_mpi.from_linear_field(PLANCK, drawn.box, drawn.delta)
    assert warnings_of(relaxed(6), start=start) == ()
    assert "times that of random points" in warnings_of(random_points(216), start=start)[0]


def test_the_warning_reaches_the_summary_and_the_snapshot_of_a_restarted_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loads.write_points("glass.hdf5", random_points(512))
    (tmp_path / "run.toml").write_text("""
        cosmology = {omega_m = 0.31, h = 0.68, omega_b = 0.049, n_s = 0.96, sigma8 = 0.8}
        box = {size = 100, grid = 8}
        particles = {load = "glass", glass = "glass.hdf5"}
        evolution = {order = 2, at_caustic = "extrapolate"}
        output = {z = 49, directory = "out", write = "particles"}
    """)
    assert pylpt_mpi.run("run.toml", AT_ONCE)["status"] == "interrupted"
    summary = pylpt_mpi.run("run.toml", restart=True)
    (warning,) = summary["warnings"]
    assert CLUMPED in warning
    assert pylpt_mpi.load(tmp_path / "out" / summary["snapshots"][0]["files"][0]).warnings == (
        warning,
    )
