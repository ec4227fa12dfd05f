"""The public statistics in real space, against closed forms and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc

import pylpt_mpi
from pylpt_mpi import statistics
from pylpt_mpi._state.state import State
from support import estimators
from support.fields import band_limited

pytestmark = [
    pytest.mark.any_ranks,
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.parametrize("decomposition", ["slab", "pencil"]),
]

SIZE = 2 * np.pi
EINSTEIN_DE_SITTER = pylpt_mpi.Cosmology(1.0)
EDGES = np.array([0, 0.01, 0.06, 0.5, 0.52, 1.7, np.pi])
RULES = [estimators.shell_rule(*pair) for pair in pairwise(EDGES)]
WAVES = np.array([[1, 0, 0], [0, -2, 1], [1, 1, 2], [0, 0, 3]])
AMPLITUDES, PHASES = np.array([0.2, 0.1, 0.15, 0.05]), np.arange(4.0)


def density(x):
    return np.cos(np.moveaxis(x, 0, -1) @ WAVES.T + PHASES) @ AMPLITUDES


def velocity(x):
    return np.array([30 + 50 * np.sin(x[0] + x[2]), 20 * np.cos(x[0]), 40 * np.cos(x[2] - x[1])])


def snapshot_of(delta, flow, decomposition):
    box = pylpt_mpi.Box(SIZE, len(delta), decomposition=decomposition)
    blocks = delta[box.block], flow[:, *box.block]
    return pylpt_mpi.Snapshot(State(box._box, EINSTEIN_DE_SITTER, 1.0, *blocks))


def grid_points(grid):
    return np.indices((grid,) * 3) * SIZE / grid


def test_the_correlations_of_waves_are_their_means_over_shells(decomposition):
    box = pylpt_mpi.Box(SIZE, 10, decomposition=decomposition)
    start = pylpt_mpi.from_linear_field(EINSTEIN_DE_SITTER, box, density(grid_points(10)))
    squared = (WAVES**2).sum(axis=1)

    def expected(amplitudes, order):
        legendre = (2 * order + 1) * np.polynomial.Legendre.basis(order)
        return [
            (weights * legendre(r[2] / np.linalg.norm(r, axis=0)))
            @ np.cos(r.T @ WAVES.T)
            @ (amplitudes**2 / 2)
            for r, weights in RULES
        ]

    found = statistics.correlation_function(start, bins=EDGES, smoothing=0.5)
    assert_allclose(found["xi"], expected(AMPLITUDES * np.exp(-squared / 8), 0), atol=1e-12)
    assert_allclose(found["r"], [np.linalg.norm(r, axis=0) @ weights for r, weights in RULES])
    poles = statistics.correlation_multipoles(start, bins=EDGES)
    kaiser = AMPLITUDES * (1 + WAVES[:, 2] ** 2 / squared)
    for order in (0, 2, 4):
        assert_allclose(poles[f"xi_{order}"], expected(kaiser, order), atol=1e-10)


def test_profiles_of_waves_are_their_means_over_shells(decomposition, monkeypatch):
    monkeypatch.setattr("pylpt_mpi._analysis.radial._CENTRES_AT_ONCE", 2)
    points, centres = grid_points(12), np.array([[0.3, 6.2, -1], [1, 2, 3], [9.0, 0.1, 4]]).T
    snapshot = snapshot_of(density(points), velocity(points), decomposition)

    def means(centre, r, weights):
        delta, flow = density(r + centre[:, None]), velocity(r + centre[:, None])
        outward = (flow * r).sum(axis=0) / np.linalg.norm(r, axis=0)
        return np.array([delta, outward, (1 + delta) * outward]) @ weights

    each = np.array([[means(centre, *rule) for rule in RULES] for centre in centres.T])
    for stack, expected in ((False, each.reshape(-1, 3)), (True, each.mean(axis=0))):
        found = statistics.profiles(snapshot, centres, bins=EDGES, stack=stack)
        delta, outward, flux = expected.T
        assert_allclose(found["delta"], delta, atol=1e-10)
        assert_allclose(found["velocity"], outward, atol=1e-8)
        assert_allclose(found["mass_weighted_velocity"], flux / (1 + delta), atol=1e-8)
        assert stack or list(found["centre"]) == [0] * 6 + [1] * 6 + [2] * 6


def test_a_linear_void_has_its_enclosed_density_and_outflow(decomposition):
    """δ = ∇² of a Gaussian has no mass, so its periodic images do not pull."""
    box, width, centre = pylpt_mpi.Box(SIZE, 32, decomposition=decomposition), 0.42, 3.03
    x = ((grid_points(32) - centre) ** 2).sum(axis=0) / (2 * width**2)
    start = pylpt_mpi.from_linear_field(EINSTEIN_DE_SITTER, box, (x / 1.5 - 1) * np.exp(-x))
    edges = np.linspace(0, 2, 9)
    found, x = statistics.profiles(start, [centre] * 3, bins=edges), edges**2 / (2 * width**2)
    assert_allclose(found["enclosed_delta"], -np.exp(-x[1:]), atol=1e-7)
    # v = -aHf r Δ(r) / 3, where Δ is the enclosed δ.
    outflow = 100 * 2 * width**4 * np.diff(gammainc(2, x)) / np.diff(edges**3)
    assert_allclose(found["velocity"], outflow, atol=1e-6)


@pytest.mark.parametrize("window", ["gaussian", "top_hat"])
def test_smoothed_one_point_statistics_match_numpy(decomposition, window):
    delta = band_limited(12, 4, seed=1, rms=0.3) + density(grid_points(12)) ** 2
    flow, radius = band_limited(12, 4, seed=2, components=(3,), rms=100.0), 0.7
    snapshot = snapshot_of(delta, flow, decomposition)
    k = np.array(np.meshgrid(*[np.fft.fftfreq(12, 1 / 12)] * 3, indexing="ij"))
    x = np.maximum(radius * np.linalg.norm(k, axis=0), 1e-300)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    ball = np.cos(x[..., None] * nodes) @ (0.75 * weights * (1 - nodes**2))
    factor = (ball if window == "top_hat" else np.exp(-(x**2) / 2)) * (k.min(axis=0) > -6)
    delta = np.fft.ifftn(factor * np.fft.fftn(delta)).real
    theta = np.fft.ifftn(factor * (0.01j * k * np.fft.fftn(flow, axes=(1, 2, 3))).sum(axis=0)).real

    found = statistics.moments(snapshot, smoothing=[0.1, radius], window=window)
    second, third, fourth = (np.mean((delta - delta.mean()) ** n) for n in (2, 3, 4))
    expected = second, third / second**2, (fourth - 3 * second**2) / second**3
    assert_allclose([found[name][1] for name in ("variance", "S3", "S4")], expected)
    assert ["smoothing of 0.1" in warning for warning in found.warnings] == [True]

    edges = np.array([-0.02, 0.03, 0.1, 5, 6])  # which leave points out, and end with none
    options = {"smoothing": radius, "window": window, "bins": edges}
    count, _ = np.histogram(delta, edges)
    assert 0 < count.sum() < 12**3
    assert_allclose(statistics.pdf(snapshot, **options)["pdf"], count / 12**3 / np.diff(edges))
    found = statistics.delta_theta(snapshot, **options)
    means = np.histogram(delta, edges, weights=theta)[0][:-1] / count[:-1]
    assert_allclose(found["theta"], [*means, np.nan])
    assert list(found["points"]) == list(count)
    assert statistics.pdf(snapshot, **options | {"bins": 7})["points"].sum() == 12**3
