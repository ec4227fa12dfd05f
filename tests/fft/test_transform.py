import numpy as np
import pytest
from scipy.signal import resample

from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.world import World
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks


@pytest.fixture(params=["slab", "pencil"])
def decomposition(request):
    return request.param


@pytest.mark.parametrize(("grid", "threads"), [(8, 1), (14, 1), (50, 3), (132, 2)])
def test_modes_match_numpy(decomposition, grid, threads):
    box = PeriodicBox(1.0, grid, World(threads=threads), decomposition)
    whole = band_limited(grid, grid // 2 - 1, seed=grid)
    modes = box.forward(whole[box.block])
    expected = np.fft.rfftn(whole, norm="forward")[box.modes_block]
    np.testing.assert_allclose(modes, expected, atol=1e-14)
    np.testing.assert_allclose(box.gather(box.inverse(modes)), whole, atol=1e-13)


def test_nyquist_modes_are_dropped(world, decomposition):
    box = PeriodicBox(8.0, 8, world, decomposition)
    x, y, z = box.coordinates()
    assert np.abs(box.forward(sum(np.cos(np.pi * q) for q in (x, y, z)))).max() < 1e-15


@pytest.mark.parametrize("size", [15, 20])
def test_finer_points_match_fourier_resampling(world, decomposition, size):
    box = PeriodicBox(1.0, 10, world, decomposition)
    whole = band_limited(10, 4, seed=1)
    fine = box.finer(size, size)
    points = np.empty((1, *fine.shape))
    fine.to_points([Component(fine.to_planes(box.forward(whole[box.block])))], points)
    for axis in range(3):
        whole = resample(whole, size, axis=axis)
    np.testing.assert_allclose(points[0], whole[fine.x, fine.y], atol=1e-13)


def whole_modes(grid):
    modes = np.fft.rfftn(band_limited(grid, grid // 2 - 1, seed=grid), norm="forward")
    return modes[..., : grid // 2]


# Every kind of pass, at the start and after others; rows of odd length; and a large prime.
@pytest.mark.parametrize("size", [12, 18, 27, 32, 35, 49, 50, 64, 66, 74])
@pytest.mark.parametrize(("dtype", "bound"), [("D", 2e-15), ("F", 5e-7)])
def test_any_length_goes_there_and_back(world, decomposition, size, dtype, bound):
    box, modes = PeriodicBox(1.0, 12, world, decomposition), whole_modes(12)
    padded = np.zeros((size, size, size // 2 + 1), complex)
    padded[np.ix_(box.frequencies, box.frequencies, range(6))] = modes
    expected = np.fft.irfftn(padded, (size,) * 3, (0, 1, 2), norm="forward")
    fine, own = box.finer(size, size), modes[box.modes_block]
    # A view whose points are not neighbours.
    points = np.empty((*fine.shape, 2), dtype.lower()).transpose(3, 0, 1, 2)[:1]
    for out in (points, np.empty(points.shape, points.dtype)):
        fine.to_points([Component(fine.to_planes(own, None, dtype))], out)
        np.testing.assert_allclose(out[0], expected[fine.x, fine.y], 0, 5 * bound * expected.std())
        back = fine.to_modes(fine.from_points(out[0]), np.array(own, order="C"), add=True)
        np.testing.assert_allclose(back, 2 * own, 0, bound * np.abs(modes).max())


def test_a_sweep_multiplies_fields_with_factors_along_each_axis(world, decomposition):
    box, modes = PeriodicBox(1.0, 10, world, decomposition), whole_modes(10)
    x, y, z = (np.exp(1j * shift * box.frequencies) for shift in (0.3, -0.2, 0.7))
    fine, own = box.finer(16, 15), modes[box.modes_block]
    plain, moved = Component(fine.to_planes(own)), Component(fine.to_planes(own, x), y, z[:5])
    (planes,), _ = fine.sweep(
        [plain, moved], lambda _, points, out: np.prod(points, 2, out=out[:, :, 0]), 1
    )
    factors, kept = [], np.ix_(box.frequencies, box.frequencies, range(5))
    for each in (modes, modes * x[:, None, None] * y[:, None] * z[:5]):
        padded = np.zeros((20, 20, 11), complex)
        padded[kept] = each
        factors.append(np.fft.irfftn(padded, norm="forward"))
    expected = np.fft.rfftn(np.prod(factors, axis=0), norm="forward")[kept]
    expected[5] = expected[:, 5] = 0
    found = fine.to_modes(planes, np.empty(box.modes_shape, complex))
    np.testing.assert_allclose(found, expected[box.modes_block], atol=1e-14)


def test_single_precision_rounds_alike_on_any_decomposition(world, decomposition):
    modes, own = whole_modes(20), World(world.comm and world.comm.Split(world.rank), threads=2)
    boxes = PeriodicBox(1.0, 20, world, decomposition), PeriodicBox(1.0, 20, own)
    shared, alone = (x.gather(x.inverse(modes[x.modes_block], dtype=np.float32)) for x in boxes)
    np.testing.assert_array_equal(shared, alone)
