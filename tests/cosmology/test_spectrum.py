"""Spectra from arrays, functions and the Eisenstein-Hu fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.special import gamma

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.eisenstein_hu import eisenstein_hu_spectrum
from pylpt_mpi._cosmology.spectrum import check_coverage, tabulated_spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError

PLANCK = Cosmology(0.3096, h=0.6766, omega_b=0.049, n_s=0.9665)
K, POWER = np.loadtxt(Path(__file__).parents[2] / "examples/camb_matterpower.dat", unpack=True)


def camb(low=0.0, high=np.inf, cosmology=PLANCK):
    kept = (low <= K) & (high >= K)
    return tabulated_spectrum(K[kept], POWER[kept], cosmology)


@pytest.mark.parametrize("n", [-2.0, -1.5, -0.5])
def test_sigma8_of_a_power_law(n):
    # The Weber-Schafheitlin integral of x^(n-1) J_{3/2}(x)².
    integral = gamma(1 - n) * gamma((3 + n) / 2) / gamma(1 - n / 2) ** 2 / gamma((5 - n) / 2)
    exact = np.sqrt(9 / (4 * np.pi) * 2 ** (n - 1) * integral / 8 ** (n + 3))
    k = np.array([1e-7, 1e4])
    assert tabulated_spectrum(k, k**n, PLANCK).sigma8 == pytest.approx(exact, rel=1e-5)
    assert function_spectrum(lambda k: k**n, PLANCK).sigma8 == pytest.approx(exact, rel=1e-5)


def test_redshift_and_sigma8_set_the_amplitude():
    early = tabulated_spectrum(K, POWER / 16, Cosmology(1.0), redshift=3)
    np.testing.assert_allclose(early.power(K), POWER, rtol=1e-11)
    assert "z = 3" in early.description
    doubled = tabulated_spectrum(K, POWER, Cosmology(1.0, sigma8=2 * early.sigma8), redshift=3)
    np.testing.assert_allclose(doubled.power(K), 4 * POWER, rtol=1e-11)


def test_power_is_zero_outside_the_table():
    k = np.array([[0, 0.999 * K[0]], [K[-1], 1.001 * K[-1]]])
    np.testing.assert_allclose(camb().power(k), [[0, 0], [POWER[-1], 0]])
    assert function_spectrum(lambda k: 1 / k, PLANCK).power(0.0) == 0


@pytest.mark.parametrize("stride", [2, 3, 5])
def test_a_thinned_table_gives_back_its_rows_better_than_a_monotone_cubic(stride):
    k, power, x, y = K[::stride], POWER[::stride], np.log(K[:-stride]), np.log(POWER[:-stride])
    ours = np.log(tabulated_spectrum(k, power, PLANCK).power(K[:-stride]))
    peer = PchipInterpolator(np.log(k), np.log(power))(x)
    assert np.abs(ours - y).max() < np.abs(peer - y).max()


@pytest.mark.parametrize("seed", range(20))
def test_uneven_tables_do_not_ring(seed):
    gaps = 10 ** np.random.default_rng(seed).uniform(-6, 0.3, 24)
    k = 1e-3 * np.exp(np.cumsum(gaps))
    between = np.geomspace(k[:-1], k[1:], 9)

    def kink(x):
        return np.minimum(x / k[12], (x / k[12]) ** -3)

    found = tabulated_spectrum(k, kink(k), PLANCK).power(between)
    np.testing.assert_allclose(found, kink(between), rtol=1e-7)
    for floor in (1e-20, 0):
        step = tabulated_spectrum(k, np.where(k < k[12], 1, floor), PLANCK).power(between)
        assert np.all((step >= floor * (1 - 1e-9)) & (step <= 1 + 1e-9))
        np.testing.assert_allclose(step[1:, 12:], floor, rtol=1e-9)


@pytest.mark.parametrize("high", np.geomspace(0.1, 10, 12))
def test_sigma8_of_a_short_table_is_right_or_flagged(high):
    short = camb(high=high)
    if short.warnings:
        assert high < 1.5
        with pytest.raises(InputError, match=r"cannot be scaled to cosmology\.sigma8"):
            camb(high=high, cosmology=replace(PLANCK, sigma8=0.8))
    else:
        assert short.sigma8 == pytest.approx(0.8219, rel=1.1e-3)


def test_coverage():
    short, size = camb(0.01, 0.3), 2 * np.pi / 0.02
    for grid, smoothing, tolerance in [(18, 0.0, 1e-6), (118, 20.0, 1e-6), (118, 12.0, 1e-2)]:
        assert check_coverage(short, size, grid, smoothing, tolerance) == []
    for length, smoothing in [(size, 0.0), (size, 12.0), (4 * size, 20.0)]:
        with pytest.raises(InputError, match=r"0\.01\d* to 0\.29.*box needs k = 0\.0"):
            check_coverage(short, length, 118, smoothing, 1e-6)


@pytest.mark.parametrize("omega_r", [0.0, 9.1e-5])
def test_primordial_transfer_gives_back_cambs_primordial_spectrum(omega_r):
    spectrum = camb(cosmology=replace(PLANCK, omega_r=omega_r))
    curvature = (5 / 3) ** 2 * POWER / spectrum.primordial_transfer(K) ** 2 * K**3 / (2 * np.pi**2)
    np.testing.assert_allclose(curvature, 2.105e-9 * (K * 0.6766 / 0.05) ** -0.0335, rtol=3e-3)
    assert spectrum.primordial_transfer(0.0) == 0


def test_primordial_transfer_needs_n_s_and_large_scales():
    with pytest.raises(InputError, match=r"cosmology\.n_s"):
        camb(cosmology=Cosmology(0.3)).primordial_transfer(K)
    with pytest.raises(InputError, match="large scales"):
        camb(low=2e-3).primordial_transfer(K)


def test_eisenstein_hu_follows_camb():
    fit = eisenstein_hu_spectrum(replace(PLANCK, sigma8=0.8219))
    np.testing.assert_allclose(fit.power(K[K < 5]), POWER[K < 5], rtol=0.04)
    k = K[(K > 0.04) & (K < 0.3)]
    wiggles = [np.diff(np.log(spectrum.power(k)), 2) for spectrum in (fit, camb())]
    assert np.corrcoef(wiggles)[0, 1] > 0.95


def test_eisenstein_hu_is_continuous_at_no_baryons():
    none, few = (
        eisenstein_hu_spectrum(replace(PLANCK, omega_b=b, sigma8=0.8)).power(K) for b in (0, 1e-7)
    )
    np.testing.assert_allclose(none, few, rtol=1e-4)


def test_eisenstein_hu_names_what_it_lacks():
    with pytest.raises(InputError, match=r"needs cosmology\.omega_b and cosmology\.sigma8"):
        eisenstein_hu_spectrum(replace(PLANCK, omega_b=None))


@pytest.mark.parametrize(
    ("k", "power", "redshift", "message"),
    [
        ([1, 2], [1], None, "same length"),
        ([1, 3, 2], [1, 1, 1], None, "in order"),
        ([0, 1], [1, 1], None, "positive"),
        ([1, 2], [1, -1], None, "-1 at k = 2"),
        ([1, 2], [np.nan, 1], None, "nan at k = 1"),
        ([1, 2], [0, 0], None, "no power"),
        ([1, 2], [1, 1], -1, "redshift"),
    ],
)
def test_bad_arrays_are_refused(k, power, redshift, message):
    with pytest.raises(InputError, match=message):
        tabulated_spectrum(k, power, PLANCK, redshift)


@pytest.mark.parametrize(("function", "message"), [(np.sin, "negative"), (np.diff, "shape")])
def test_bad_functions_are_refused(function, message):
    with pytest.raises(InputError, match=message):
        function_spectrum(function, PLANCK)
