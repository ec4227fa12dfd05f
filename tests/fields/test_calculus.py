"""Derivatives, means and the measure of resolution, against their values by hand."""

import numpy as np
import pytest

from pylpt_mpi._fields import calculus, resolution
from pylpt_mpi._fields.box import PeriodicBox
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(2 * np.pi, 14, world, request.param)


def test_derivatives_of_an_oblique_wave(box):
    k, direction = np.array([2.0, -5.0, 3.0]), np.array([0.3, 1.0, -2.0])
    phase = 0.4 + sum(n * x for n, x in zip(k, box.coordinates(), strict=True))
    scalar, slope = box.forward(np.sin(phase)), np.cos(phase)
    vector = np.multiply.outer(direction, scalar)
    for modes, expected in (
        (calculus.gradient(box, scalar), np.multiply.outer(k, slope)),
        (calculus.divergence(box, vector), k @ direction * slope),
        (calculus.curl(box, vector), np.multiply.outer(np.cross(k, direction), slope)),
        (calculus.inverse_laplacian(box, scalar), -np.sin(phase) / (k @ k)),
    ):
        np.testing.assert_allclose(box.inverse(modes), expected, atol=1e-12)


def test_means_are_those_over_the_points(box):
    scalar, vector = band_limited(14, 6, seed=1) + 2, band_limited(14, 6, 2, (3,)) - 1
    first, second = (box.forward(field[..., *box.block]) for field in (scalar, vector))
    product = (scalar * vector).mean(axis=(1, 2, 3))
    np.testing.assert_allclose(calculus.mean_product(box, first, second), product, atol=1e-13)
    np.testing.assert_allclose(calculus.mean_value(box, second), -1, atol=1e-13)
    calculus.remove_mean(box, first)
    np.testing.assert_allclose(box.inverse(first), scalar[box.block] - 2, atol=1e-13)


def test_power_is_shared_among_a_waves_three_frequencies(box):
    x, y, z = box.coordinates()
    power = resolution.power_by_frequency(box, box.forward(np.cos(x - 6 * y + 2 * z)))
    np.testing.assert_allclose(power, np.array([0, 1, 1, 0, 0, 0, 1]) / 6, atol=1e-15)
    assert resolution.of_gradient(box, power).sum() == pytest.approx(41 / 2)
    assert resolution.aliasing_share(power) == pytest.approx(3**-0.5)


@pytest.mark.parametrize("grid", [12, 16, 24])
@pytest.mark.parametrize("sharpness", [0.15, 0.3])
def test_unresolved_power_is_near_the_error_of_sampling(world, grid, sharpness):
    whole = 1 / (1 + sharpness * band_limited(2 * grid, 1, seed=4))
    box = PeriodicBox(1.0, grid, world)
    modes = box.forward(whole[::2, ::2, ::2][box.block])
    held = np.zeros((2 * grid,) * 3, complex)
    low = np.arange(1 - grid // 2, grid // 2)
    held[np.ix_(low, low, low)] = np.fft.fftn(whole[::2, ::2, ::2], norm="forward")[
        np.ix_(low, low, low)
    ]
    error = np.std(np.fft.ifftn(held, norm="forward").real - whole)
    assert error / 2 < resolution.unresolved(resolution.power_by_frequency(box, modes)) < 10 * error
