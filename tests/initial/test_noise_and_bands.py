import math

import numpy as np
import pytest

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.spectrum import tabulated_spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.sampled import array_field
from pylpt_mpi._initial.starts import from_spectrum

pytestmark = pytest.mark.any_ranks

SIZE, GRID = 100.0, 12
FUNDAMENTAL = 2 * math.pi / SIZE
EDS = Cosmology(1.0, n_s=1.0)
SPECTRUM = function_spectrum(lambda k: 50 / k, EDS)


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(SIZE, GRID, world, request.param)


def white(grid):
    return np.random.default_rng(grid).normal(size=(grid,) * 3)


def from_noise(box, samples, spectrum=SPECTRUM, **options):
    noise = array_field(box, "noise.npy", samples)
    return from_spectrum(box, EDS, spectrum, noise=noise, **options)


@pytest.mark.parametrize("grid", [12, 8, 7])
@pytest.mark.parametrize("fixed", [False, True])
def test_noise_is_given_the_spectrum(box, grid, fixed):
    start = from_noise(box, white(grid) + 3, smoothing=2.0, fixed_amplitude=fixed)
    x, y, z = np.ix_(*box.waves)
    modes = np.fft.fftn(white(grid), norm="ortho")[x % grid, y % grid, z % grid]
    modes /= abs(modes) if fixed else 1
    modes *= 2 * np.maximum(np.maximum(abs(x), abs(y)), z) < grid
    modes *= box.isotropic(lambda k: np.sqrt(50 / k / SIZE**3) * np.exp(-2 * k**2))
    np.testing.assert_allclose(start.delta, modes, atol=1e-14)
    assert start.lost == 0


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (white(12) * 2**0.5 * 1.1, "variance of 2"),
        (np.random.default_rng(0).uniform(size=(8, 8, 8)), "variance of 0.08"),
        (np.where(white(12) > 3, np.nan, white(12)), "NaN"),
        (white(16), "finer than box.grid"),
    ],
)
def test_bad_noise_is_refused(box, samples, message):
    with pytest.raises(InputError, match=message):
        from_noise(box, samples)


@pytest.mark.parametrize("source", ["pylpt", "ngenic", "gadget4", "noise"])
@pytest.mark.parametrize(
    ("shape", "limit"),
    [("cube", 3), ("cube", 2.5), ("cube", 6), ("sphere", 5), ("sphere", 3**0.5), ("sphere", 7.5)],
)
def test_a_band_limit_is_inclusive(box, source, shape, limit):
    def delta(**band):
        if source == "noise":
            return from_noise(box, white(GRID), **band).delta
        return from_spectrum(box, EDS, SPECTRUM, 2, generator=source, **band).delta

    n = np.array(np.broadcast_arrays(*np.ix_(*box.waves)))
    inside = np.linalg.norm(n, 2 if shape == "sphere" else np.inf, axis=0) < limit + 1e-9
    np.testing.assert_array_equal(delta(band_limit=limit, band_shape=shape), delta() * inside)


def test_a_non_gaussian_band_is_the_same_on_any_grid(box):
    fine = box.with_grid(24)
    options = {"band_limit": 4, "band_shape": "sphere", "invert_phases": True, "smoothing": 3.0}
    options["spectrum"] = function_spectrum(lambda k: 4e5 * k, EDS)
    small, large = (from_noise(m, white(10), f_nl=1e4, **options).delta for m in (box, fine))
    np.testing.assert_allclose(fine.inverse(large), box.inverse(small, 24), atol=1e-12)
    assert box.rms(box.inverse(small - from_noise(box, white(10), **options).delta)) > 1e-4


@pytest.mark.parametrize("shape", ["cube", "sphere"])
@pytest.mark.parametrize("limit", [5.9, 8, 1e9])
def test_only_the_part_of_a_band_beyond_the_grid_is_lost(world, shape, limit):
    smoothing, n = 2.0, np.mgrid[-30:31, -30:31, -30:31]
    radius, reach = np.linalg.norm(n, axis=0), abs(n).max(axis=0)
    k = FUNDAMENTAL * radius
    power = SPECTRUM.power(k) * np.exp(-((k * smoothing) ** 2))
    power *= (radius if shape == "sphere" else reach) <= limit
    expected = math.sqrt(power[reach >= GRID // 2].sum() / power.sum())
    band = {"band_limit": limit, "band_shape": shape}
    start = from_spectrum(PeriodicBox(SIZE, GRID, world), EDS, SPECTRUM, 1, smoothing, **band)
    assert start.lost == pytest.approx(expected, rel=0.05)


def test_a_table_need_only_cover_the_band(box):
    k = FUNDAMENTAL * np.geomspace(0.5, 3.01 * math.sqrt(3), 30)
    short = tabulated_spectrum(k, 50 / k, EDS)
    start = from_spectrum(box, EDS, short, 1, band_limit=3)
    np.testing.assert_allclose(
        start.delta, from_spectrum(box, EDS, SPECTRUM, 1, band_limit=3).delta
    )
    with pytest.raises(InputError, match="never extrapolated"):
        from_spectrum(box, EDS, short, 1, band_limit=4)
