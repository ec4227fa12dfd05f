"""The public spectra and bispectrum, against sums over particles, modes and triangles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pylpt_mpi
from pylpt_mpi import statistics
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._state.state import State
from support import estimators
from support.fields import band_limited
from support.states import moved

pytestmark = [pytest.mark.any_ranks, pytest.mark.filterwarnings("error::RuntimeWarning")]

SIZE, GRID = 100.0, 12
FUNDAMENTAL = 2 * np.pi / SIZE
EINSTEIN_DE_SITTER = pylpt_mpi.Cosmology(1.0)
WAVES = estimators.wavevectors(GRID)
# The first shell is empty, and the last ends at the Nyquist frequency, where triangles could alias.
EDGES = FUNDAMENTAL * np.array([0, 0.7, 1.9, 3.1, 4.4, GRID / 2])
SHELLS = estimators.in_shells(WAVES, EDGES, SIZE)
# That of the spreading, with room to spare.
SPREADING = 1e-4


def particles(world, decomposition="auto", masses=None):
    """A snapshot of clustered particles alone, and their modes in real and in redshift space."""
    displacement, velocity = band_limited(GRID, 3, seed=4, components=(2, 3), rms=6.0)
    box, weights = PeriodicBox(SIZE, GRID, world, decomposition), np.ones(GRID**3)
    own = [x[..., *box.block] for x in (displacement, 100 * velocity, masses) if x is not None]
    state = State(box, EINSTEIN_DE_SITTER, 1.0, species=moved(box, *own), crossed_fraction=0.1)
    real = np.indices((GRID,) * 3) * SIZE / GRID + displacement
    seen = real + np.array([0, 0, 1])[:, None, None, None] * velocity
    modes = [
        estimators.fourier_sum(WAVES, x.reshape(3, -1), weights, SIZE)
        for x in ((real, seen) if masses is None else ())
    ]
    return pylpt_mpi.Snapshot(state), *modes


def linear_start(delta, grid=None, **options):
    box = pylpt_mpi.Box(SIZE, grid or len(delta), **options)
    return pylpt_mpi.from_linear_field(EINSTEIN_DE_SITTER, box, delta)


def power(first, second):
    return SIZE**3 * estimators.shell_means((first * second.conj()).real, SHELLS)


def triangles_of(table, shells=SHELLS):
    rows = zip(table["shell1"], table["shell2"], table["shell3"], strict=True)
    return [estimators.triangles(WAVES, *shells[[*row]]) for row in rows]


@pytest.fixture(scope="module", params=["slab", "pencil"])
def clustered(world, request):
    snapshot, real, seen = particles(world, request.param)
    return statistics.spread(snapshot), real, seen


def test_the_spectra_of_particles_match_direct_sums(clustered):
    spread, real, seen = clustered
    found = statistics.power_spectrum(spread, bins=EDGES)
    assert list(found["modes"]) == list(SHELLS.sum(axis=1))
    assert found["modes"][0] == 0 and np.isnan(found["k"][0])
    lengths = FUNDAMENTAL * np.linalg.norm(WAVES, axis=0)
    assert_allclose(found["k"], estimators.shell_means(lengths, SHELLS))
    assert_allclose(found["P"], power(real, real), SPREADING)

    cross = statistics.cross_spectrum(spread, fields=("delta", "redshift_space"), bins=EDGES)
    assert_allclose(cross["P_cross"], power(real, seen), SPREADING)
    expected = power(real, seen) / np.sqrt(power(real, real) * power(seen, seen))
    assert_allclose(cross["r"], expected, SPREADING)

    poles, mu = statistics.multipoles(spread, bins=EDGES), FUNDAMENTAL * WAVES[2] / lengths
    for n in (0, 2, 4):
        expected = power((2 * n + 1) * np.polynomial.Legendre.basis(n)(mu) * seen, seen)
        monopole = power(seen, seen)
        assert_allclose(poles[f"plain_P_{n}"] / monopole, expected / monopole, atol=SPREADING)


def test_the_bispectrum_of_particles_matches_a_sum_over_triangles(clustered):
    spread, real, _ = clustered
    found = statistics.bispectrum(spread, bins=EDGES)
    sides = triangles_of(found)
    assert list(found["triangles"]) == [each.shape[1] for each in sides]
    expected = np.array([real[x].prod(axis=0).real.mean() if x.size else np.nan for x in sides])
    a, b, c = (power(real, real)[found[f"shell{n}"]] for n in (1, 2, 3))
    assert_allclose(found["Q"], SIZE**6 * expected / (a * b + b * c + c * a), atol=SPREADING)
    assert_allclose(found["B"], SIZE**6 * expected, 10 * SPREADING)
    # Every triangle has its row, once for each order of its sides.
    rows = np.array([found[f"shell{n}"] for n in (1, 2, 3)]).T
    orders = np.array([{1: 1, 2: 3, 3: 6}[len(set(row))] for row in rows])
    everywhere = [SHELLS.any(axis=0)] * 3
    assert orders @ found["triangles"] == estimators.triangles(WAVES, *everywhere).shape[1]


def test_chosen_triangles_and_few_fields_at_once_change_nothing(clustered, monkeypatch):
    whole = statistics.bispectrum(clustered[0], bins=EDGES[1:])
    rows = np.array([whole[f"shell{n}"] for n in (3, 1, 2)]).T
    monkeypatch.setattr("pylpt_mpi._analysis.bispectrum._FIELDS_HELD", 1)
    chosen = statistics.bispectrum(clustered[0], bins=EDGES[1:], triangles=rows[::-1])
    assert_allclose(chosen["B"][::-1], whole["B"], 1e-9)
    equal = statistics.bispectrum(clustered[0], bins=EDGES[1:], triangles="equilateral")
    assert_allclose(equal["B"], whole["B"][whole["k1"] == whole["k3"]], 1e-9)


def test_the_bispectrum_of_a_weak_field_is_the_tree_level_one():
    """B of δ₁ + δ₂ has the terms δ₁δ₁δ₂, and δ₁δ₁δ₁, which inverted phases cancel."""
    linear, edges = band_limited(GRID, 2, seed=5, rms=1e-3), FUNDAMENTAL * np.arange(0.5, 5)
    pair = [
        statistics.bispectrum(pylpt_mpi.evolve(linear_start(x, 16), 1.0), bins=edges)
        for x in (linear, -linear)
    ]
    first = np.fft.fftn(linear, norm="forward")[*WAVES] * (np.abs(WAVES).max(axis=0) <= 2)
    second = estimators.second_order(WAVES, first)
    expected = [
        sum(np.mean(second[x[n]] * first[x[n - 1]] * first[x[n - 2]]).real for n in range(3))
        for x in triangles_of(pair[0], estimators.in_shells(WAVES, edges, SIZE))
    ]
    found = (pair[0]["B"] + pair[1]["B"]) / 2 / SIZE**6
    assert_allclose(found, expected, 1e-3, 1e-5 * np.abs(expected).max())


def test_shot_noise_is_reported_and_subtracted_only_on_request(world):
    """One particle, of all the mass, is nothing but shot noise."""
    masses = np.zeros((GRID,) * 3)
    masses[1, 2, 3] = GRID**3
    (snapshot,) = particles(world, masses=masses)
    spread, volume = statistics.spread(snapshot), SIZE**3
    for function, column, unit in [
        (statistics.power_spectrum, "P", volume),
        (statistics.cross_spectrum, "P_second", volume),
        (statistics.multipoles, "plain_P_0", volume),
        (statistics.bispectrum, "B", volume**2),
    ]:
        raw, less = (function(spread, subtract_shot_noise=x) for x in (False, True))
        assert_allclose([raw.shot_noise, less.shot_noise], volume)
        assert_allclose(raw[column] / unit, 1, SPREADING)
        assert_allclose(less[column] / unit, 0, atol=SPREADING)
    assert not raw.warnings
    for function in (statistics.correlation_function, statistics.correlation_multipoles):
        raw, less = (function(spread, smoothing=8, subtract_shot_noise=x) for x in (False, True))
        names = [name for name in raw if name.startswith("xi")]
        assert_allclose([less[name] / raw[names[0]][0] for name in names], 0, atol=SPREADING)
    with pytest.raises(pylpt_mpi.InputError, match="Only a density"):
        statistics.power_spectrum(spread, field="theta", subtract_shot_noise=True)


def test_a_start_is_linear_theory_and_crosses_with_any_grid_and_decomposition():
    delta = band_limited(GRID, 5, seed=6)
    start, finer = (
        linear_start(delta, decomposition="slab"),
        linear_start(-2 * delta, 20, decomposition="pencil"),
    )
    own = statistics.power_spectrum(start)["P"]
    for pair in ((start, finer), (finer, start)):
        found = statistics.cross_spectrum(*pair, fields=("delta", "theta"))
        assert_allclose([found["P_cross"], found["r"]], [2 * own, np.ones(5)])
    poles = statistics.multipoles(start)
    for n, kaiser in ((0, 28 / 15), (2, 40 / 21), (4, 8 / 35)):
        assert_allclose(poles[f"P_{n}"], kaiser * own)


def test_a_mode_on_an_edge_is_in_the_shell_above():
    start = linear_start(band_limited(GRID, 5, seed=6))
    squared = (WAVES**2).sum(axis=0)
    expected = [np.count_nonzero((n**2 <= squared) & (squared < (n + 1) ** 2)) for n in range(6)]
    for nudge in (1 - 1e-15, 1 + 1e-15):
        found = statistics.power_spectrum(start, bins=nudge * FUNDAMENTAL * np.arange(7))
        assert list(found["modes"]) == expected
