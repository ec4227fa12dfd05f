"""Interpolation against direct Fourier sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from pylpt_mpi._evolution.regrid import reach_of, regrid, resample
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient
from pylpt_mpi._fields.resolution import power_by_frequency
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.kernel_shapes import _b_spline, distances
from pylpt_mpi._interpolation.lean_interpolation import interpolate
from pylpt_mpi._interpolation.stencil import MAX_WIDTH, _best_shape, choose_stencil
from support.fields import band_limited, relative_error

pytestmark = pytest.mark.any_ranks

SIZE = 7.0
DECOMPOSITIONS = ["slab", "pencil"]


def fourier_sum(fields, points, derivative=None):
    """[field, point], from every mode."""
    grid = fields.shape[-1]
    k = 2 * np.pi / SIZE * np.fft.fftfreq(grid, 1 / grid)
    waves = [np.exp(1j * np.outer(x, k)) for x in points]
    if derivative is not None:
        waves[derivative] *= 1j * k
    modes = np.fft.fftn(fields, axes=(1, 2, 3), norm="forward")
    planes = np.einsum("fijp,pj->fip", np.einsum("fijk,pk->fijp", modes, waves[2]), waves[1])
    return np.einsum("fip,pi->fp", planes, waves[0]).real


def prepared(box, fields):
    modes = box.forward(fields[..., *box.block])
    power = power_by_frequency(box, modes)
    return modes, power / power.sum()


def scattered(world, count):
    return np.random.default_rng(world.rank).uniform(-3 * SIZE, 3 * SIZE, (3, count))


@given(
    grid=st.sampled_from([8, 10, 14, 16]),
    fill=st.floats(0.25, 0.7),
    digits=st.integers(3, 12),
    count=st.integers(1, 8),
    decomposition=st.sampled_from(DECOMPOSITIONS),
    shift=st.tuples(*[st.floats(-40, 40)] * 3),
)
def test_values_are_as_accurate_as_asked(world, grid, fill, digits, count, decomposition, shift):
    box = PeriodicBox(SIZE, grid, world, decomposition)
    fields = band_limited(grid, int(fill * grid / 2), seed=digits, components=(count,))
    modes, power = prepared(box, fields)
    stencil = choose_stencil(power, 10.0**-digits)
    points, shift = scattered(world, 200), np.array(shift)
    found = Interpolant(box, modes, stencil, shift).at(points)[0]
    assert stencil.error(power) <= 10.0**-digits
    assert relative_error(found, fourier_sum(fields, points - shift[:, None])) < 2 * 10.0**-digits


@pytest.mark.parametrize("width", range(4, MAX_WIDTH + 1))
def test_each_width_knows_its_error_and_its_derivatives(world, width):
    box = PeriodicBox(SIZE, 12, world, DECOMPOSITIONS[width % 2])
    fields = band_limited(12, 4, seed=width, components=(2,))
    modes, power = prepared(box, fields)
    stencil, points = _best_shape(power, 12 + 3 * (width % 3), width), scattered(world, 300)
    values, *derivatives = Interpolant(box, modes, stencil).at(points, gradients=True)
    assert relative_error(values, fourier_sum(fields, points)) < 2 * stencil.error(power) + 1e-14
    # The error is made of short waves, so a derivative magnifies it.
    for axis, found in enumerate(derivatives):
        assert (
            relative_error(found, fourier_sum(fields, points, axis))
            < 100 * stencil.error(power) + 1e-13
        )


@pytest.mark.parametrize("kind", ["scalar", "vector", "potential"])
@pytest.mark.parametrize("width", [4, 7, 8, 11, MAX_WIDTH])
def test_the_lean_way_gives_the_same_values(world, kind, width):
    box = PeriodicBox(SIZE, 12, world, DECOMPOSITIONS[width % 2])
    fields = band_limited(12, 4, seed=width, components=(3 if kind == "vector" else 1,))
    modes, power = prepared(box, fields)
    stencil, points = _best_shape(power, 15 + width % 3, width), scattered(world, 99 * world.rank)
    points = np.c_[points, np.linspace(0, SIZE, 40) * np.ones((3, 1))]
    found = np.empty((1 if kind == "scalar" else 3, points.shape[1]))
    interpolate(box, modes, stencil, lambda part: points[:, part], found)
    if kind == "potential":
        expected = np.concatenate([fourier_sum(fields, points, axis) for axis in range(3)])
        modes = gradient(box, modes[0])
    else:
        expected = fourier_sum(fields, points)
    np.testing.assert_allclose(found, Interpolant(box, modes, stencil).at(points)[0], atol=1e-11)
    assert relative_error(found, expected) < 4 * stencil.error(power) + 1e-13


@pytest.mark.parametrize(("width", "derivative"), [(4, 0), (4, 2), (7, 2), (6, 4), (16, 4)])
def test_b_splines_are_scipys(width, derivative):
    offsets = np.array([0.1, 0.5, 0.93])
    spline = BSpline.basis_element(np.arange(width + 1) - width / 2)
    expected = spline(distances(width, offsets), derivative)
    np.testing.assert_allclose(_b_spline(width, offsets, derivative), expected, atol=1e-13)


def test_a_steep_spectrum_is_interpolated_as_well_as_its_stencil_says(world):
    box = PeriodicBox(SIZE, 24, world)
    white = box.forward(band_limited(24, 11, seed=3, components=(1,))[..., *box.block])
    fields = box.gather(box.inverse(white * box.isotropic(lambda k: np.exp(-1.3 * k))))
    modes, power = prepared(box, fields)
    stencil, points = _best_shape(power, 36, 6), scattered(world, 500)
    found = Interpolant(box, modes, stencil).at(points)[0]
    # The semicircle's shapes, this wide, are no better than 1e-6 on any spectrum.
    assert relative_error(found, fourier_sum(fields, points)) < stencil.error(power) < 1e-6


@pytest.mark.parametrize("decomposition", DECOMPOSITIONS)
def test_points_on_edges_from_one_rank_while_the_others_ask_for_none(world, decomposition):
    box = PeriodicBox(SIZE, 10, world, decomposition)
    fields = band_limited(10, 3, seed=1, components=(3,))
    modes, power = prepared(box, fields)
    interpolant = Interpolant(box, modes, choose_stencil(power, 1e-10))
    edges = np.r_[np.arange(31) * SIZE / 30, -1e-17, np.nextafter(SIZE, 0)]
    points = np.array([edges, edges[::-1], edges])[:, : None if world.rank == world.size - 1 else 0]
    np.testing.assert_allclose(interpolant.at(points)[0], fourier_sum(fields, points), atol=2e-9)
    assert interpolant.at(points[:, :0]).shape == (1, 3, 0)


@pytest.mark.parametrize("decomposition", DECOMPOSITIONS)
@pytest.mark.parametrize("offset", [0.0, 0.3, 0.6, 2.4], ids=lambda x: f"{x} boxes")
def test_regrid_inverts_the_map_however_wide_the_ghost(world, decomposition, offset):
    box = PeriodicBox(SIZE, 14, world, decomposition)
    # Ψ, u, J - 1 and δ0. A uniform part of Ψ puts each element far from its label.
    coarse, fields = (band_limited(grid, 1, seed=5, components=(8,), rms=0.06) for grid in (4, 14))
    for each in (coarse, fields):
        each[:3] += SIZE * offset * np.reshape([1, -1, 1], (3, 1, 1, 1))
    positions = np.array(np.broadcast_arrays(*box.coordinates())).reshape(3, -1)
    labels = positions
    for _ in range(25):
        labels = positions - fourier_sum(coarse[:3], labels)
    there = fourier_sum(coarse, labels)
    expected = np.array([(1 + there[7]) / (1 + there[6]) - 1, *there[3:6]])

    modes, _ = prepared(box, fields)
    reach = reach_of(box, modes[:3])
    flow = Interpolant(box, modes, choose_stencil(prepared(box, fields[3:])[1], 1e-12), reach=reach)
    for delta, rate, *_ in (regrid(flow, reach, 1e-6), resample(flow, positions, 1e-6)):
        assert relative_error(np.array([delta, *rate]).reshape(4, -1), expected) < 1e-9
