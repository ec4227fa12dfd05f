from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.spectrum import tabulated_spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import curl, divergence, mean_product
from pylpt_mpi._initial.starts import from_spectrum

pytestmark = pytest.mark.any_ranks

PLANCK = Cosmology(0.3096, n_s=0.9665)
K, POWER = np.loadtxt(Path(__file__).parents[2] / "examples/camb_matterpower.dat", unpack=True)
CAMB = tabulated_spectrum(K, POWER, PLANCK)

# With Ωm = 1, n_s = 1 and no transfer function, δ = (2/3) (ck / H0)² Φ and P_Φ = A / k³.
EDS = Cosmology(1.0, n_s=1.0)
POISSON, A = 2 / 3 * 2997.92458**2, 1e-8
PRIMORDIAL = function_spectrum(lambda k: POISSON**2 * A * k, EDS)


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(500.0, 14, world, request.param)


def whole(box, modes):
    return box.gather(box.inverse(modes))


@pytest.mark.parametrize("smoothing", [0.0, 20.0])
def test_every_mode_has_the_tables_power(box, smoothing):
    start = from_spectrum(box, PLANCK, CAMB, seed=1, smoothing=smoothing, fixed_amplitude=True)
    expected = box.isotropic(
        lambda k: np.exp(np.interp(np.log(k), np.log(K), np.log(POWER)) - (k * smoothing) ** 2)
    )
    np.testing.assert_allclose(abs(start.delta) ** 2 * box.size**3, expected, rtol=2e-3)
    assert start.smoothed == (smoothing > 0)


def test_inverted_phases_flip_the_gaussian_part_alone(box):
    def delta(**options):
        return from_spectrum(box, PLANCK, CAMB, seed=4, **options).delta

    np.testing.assert_array_equal(delta(invert_phases=True), -delta())
    difference = delta(f_nl=500) - delta(f_nl=500, invert_phases=True)
    np.testing.assert_allclose(difference, 2 * delta(), atol=1e-16)


def test_f_nl_squares_the_unsmoothed_potential_without_aliasing(box):
    transfer = box.isotropic(lambda k: POISSON * k**2)
    inverse = box.isotropic(lambda k: 1 / (POISSON * k**2))
    phi = whole(box, from_spectrum(box, EDS, PRIMORDIAL, seed=2).delta * inverse)
    for axis in range(3):
        phi = resample(phi, 2 * box.grid, axis=axis)
    expected = np.fft.fftn(phi + 300 * phi**2, norm="forward")[np.ix_(*box.waves)] * transfer
    expected *= box.isotropic(lambda k: np.exp(-((30 * k) ** 2) / 2))
    start = from_spectrum(box, EDS, PRIMORDIAL, seed=2, f_nl=300, smoothing=30)
    np.testing.assert_allclose(start.delta, expected, atol=1e-10 * abs(expected).max())


def test_the_local_bispectrum_has_the_amplitude_f_nl(world):
    """B = 2 f_nl (P1 P2 + P2 P3 + P3 P1), on triangles with two short sides and a long one."""
    box, f_nl = PeriodicBox(1000.0, 32, world), 40.0

    def shell(low, high, power):
        def inside(k):
            return (k > low * box.fundamental) * (k < high * box.fundamental) * k**power

        return box.isotropic(inside)

    measured = 0
    for inverted in (False, True):  # a pair cancels the Gaussian field's own three-point noise
        options = {"f_nl": f_nl, "fixed_amplitude": True, "invert_phases": inverted}
        delta = from_spectrum(box, EDS, PRIMORDIAL, seed=3, **options).delta / POISSON
        long, short = (box.inverse(delta * shell(*band, -2)) for band in ((1.5, 4.5), (7.5, 10.5)))
        measured += box.mean(long * short**2) / 2
    count_long, count_short, power_long, power_short = (
        box.inverse(shell(*band, power).astype(complex))
        for power in (0, -3)
        for band in ((1.5, 4.5), (7.5, 10.5))
    )
    triangles = box.mean(2 * power_long * power_short * count_short + count_long * power_short**2)
    assert measured / (2 * (A / box.size**3) ** 2 * triangles) == pytest.approx(f_nl, rel=0.05)


def test_a_start_at_a_has_the_linear_density_and_velocity(box):
    today = from_spectrum(box, EDS, CAMB, seed=5, smoothing=10)
    fluid = from_spectrum(box, EDS, CAMB, seed=5, smoothing=10, a=0.04)
    np.testing.assert_allclose(fluid.delta, 0.04 * today.delta, rtol=1e-10)
    np.testing.assert_allclose(divergence(box, fluid.velocity), -500 * fluid.delta, rtol=1e-10)
    assert abs(curl(box, fluid.velocity)).max() < 1e-15
    assert (fluid.a, fluid.smoothed, fluid.lost) == (0.04, True, today.lost)


@pytest.mark.parametrize("smoothing", [10.0, 25.0, 40.0])
def test_lost_is_what_a_finer_grid_adds(world, smoothing):
    options = {"seed": 1, "smoothing": smoothing, "fixed_amplitude": True}
    coarse, fine = (
        from_spectrum(PeriodicBox(500, n, world), PLANCK, CAMB, **options) for n in (16, 64)
    )
    held, total = (mean_product(s.box, s.delta, s.delta) for s in (coarse, fine))
    assert 0.95 < coarse.lost / np.sqrt(1 - held / total) < 1.5


def test_smoothing_excuses_a_short_table(box):
    short = tabulated_spectrum(K[K < 0.1], POWER[K < 0.1], PLANCK)
    with pytest.raises(InputError, match="the box needs"):
        from_spectrum(box, PLANCK, short, seed=1)
    cut, full = (from_spectrum(box, PLANCK, s, seed=1, smoothing=70) for s in (short, CAMB))
    np.testing.assert_allclose(cut.delta, full.delta, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": -1.0}, "smoothing must be 0 or more"),
        ({"smoothing": np.nan}, "smoothing must be a finite"),
        ({"f_nl": np.inf}, "f_nl must be a finite"),
        ({"a": 0.0}, "a must be positive"),
        ({"a": 1.0}, "δ < -1"),
    ],
)
def test_refusals(world, options, message):
    with pytest.raises(InputError, match=message):
        from_spectrum(PeriodicBox(50.0, 8, world), PLANCK, CAMB, seed=1, **options)
