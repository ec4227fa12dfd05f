"""Spectra from CAMB, from CLASS and from functions, and the warnings that an input draws."""

from dataclasses import replace
from types import SimpleNamespace

import camb
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pylpt_mpi as lpt
from pylpt_mpi._cosmology.eisenstein_hu import eisenstein_hu_spectrum
from support.spectra import H, K, P

COSMOLOGY = lpt.Cosmology(0.3096, h=H, n_s=0.9665)
LOG_POWER = CubicSpline(np.log(K), np.log(P))


def start(spectrum, size=500.0, cosmology=COSMOLOGY, **options):
    return lpt.from_spectrum(cosmology, lpt.Box(size, 16), spectrum, seed=1, **options)


def assert_same_field(found, expected, limit=1e-3):
    assert np.std(found.delta - expected.delta) < limit * np.std(expected.delta)


def smooth(k):
    return np.exp(LOG_POWER(np.log(k)))


def only_between(low, high, *, fails=True):
    def power(k):
        inside = (k >= low) & (k <= high)
        if fails and not inside.all():
            raise ValueError("k is out of bounds")
        return np.where(inside, smooth(np.clip(k, low, high)), np.nan)

    return power


@pytest.fixture(scope="module")
def results():
    """The cosmology of the table in examples/, up to k = 2/Mpc."""
    parameters = camb.set_params(
        H0=100 * H, ombh2=0.049 * H**2, omch2=0.2606 * H**2, mnu=0, ns=0.9665, As=2.105e-9
    )
    parameters.WantCls = False
    parameters.set_matter_power([49.0, 1.0, 0.0], kmax=2, silent=True)
    return camb.get_results(parameters)


@pytest.fixture(params=["results", "interpolator", "function"])
def of_camb(request, results):
    interpolator = results.get_matter_power_interpolator(nonlinear=False)
    forms = {"results": results, "interpolator": interpolator}
    return forms.get(request.param, lambda k: interpolator.P(0.0, k))


@pytest.mark.parametrize("options", [{}, {"f_nl": 1000.0}, {"smoothing": 30.0}], ids=str)
def test_camb_gives_the_field_of_its_table(of_camb, options):
    found = start(of_camb, **options)
    assert_same_field(found, start((K, P), **options))
    assert not found.warnings


def test_a_kmax_that_is_too_low_for_the_box_is_refused(of_camb):
    with pytest.raises(lpt.InputError, match=r"the box needs .* Raise CAMB's kmax"):
        start(of_camb, size=12.0)


def test_camb_at_another_redshift(results):
    assert_same_field(start(results, spectrum_redshift=1), start((K, P)), 2e-3)
    with pytest.raises(lpt.InputError, match=r"z = 49, 1, 0, and not 0\.5"):
        start(results, spectrum_redshift=0.5)
    assert "Ωm = 0.3096" in start(results, cosmology=lpt.Cosmology(0.25)).warnings[0]
    with pytest.raises(lpt.InputError, match="get_results"):
        start(results.Params)


def test_scaling_from_a_high_redshift_warns_by_as_much_as_it_is_off(results):
    early, today = (start(results, spectrum_redshift=z) for z in (49, 0))
    assert "radiation" in early.warnings[0]
    assert "1.0%" in early.warnings[0]
    assert early.delta.std() / today.delta.std() == pytest.approx(1.010, abs=0.005)
    cosmology = replace(COSMOLOGY, omega_r=9.1e-5)
    assert not start(results, cosmology=cosmology, spectrum_redshift=49).warnings


@pytest.mark.parametrize("redshift", [0.0, 1.0])
def test_halofits_spectrum_warns(results, redshift):
    halofit = results.copy().get_matter_power_interpolator(nonlinear=True)
    assert "non-linear" in start(halofit, spectrum_redshift=redshift).warnings[0]


@pytest.mark.parametrize("options", [{}, {"f_nl": 1000.0}, {"smoothing": 30.0}], ids=str)
def test_class_is_asked_one_k_at_a_time_and_without_h(options):
    def pk_lin(k, z):
        assert isinstance(k, float)
        return only_between(1e-4, 10)(np.array(k / H)) / H**3

    solver = SimpleNamespace(pk_lin=pk_lin, h=lambda: H, Omega_m=lambda: 0.3096)
    assert_same_field(start(solver, **options), start((K, P), **options))


@pytest.mark.parametrize("fails", [True, False], ids=["raises", "gives NaN"])
def test_a_function_need_answer_only_for_the_box_and_sigma8(fails):
    power = only_between(2e-4, 10, fails=fails)
    assert_same_field(start(power, 50.0, smoothing=5.0), start((K, P), 50.0, smoothing=5.0))
    with pytest.raises(lpt.InputError, match=r"covers k = 0\.0002 to 10 h/Mpc"):
        start(power, size=5.0)


def test_numpys_interpolation_sticks_at_its_ends():
    with pytest.raises(lpt.InputError, match="sticks"):
        start(lambda k: np.interp(k, K[K < 3], P[K < 3]), size=12.0)


@pytest.mark.parametrize(
    "power",
    [
        lambda k: 10.0,
        lambda k: np.minimum(k, 1.0) ** -2,
        lambda k: 1 + 100 * np.exp(-(k**2)),
        lambda k: smooth(np.clip(k, 1e-4, 40)) * (k < 1),
        lambda k: np.maximum(np.exp(-((3 * k) ** 2)) / k, 1e-30),
    ],
)
def test_a_function_may_be_constant_by_design(power):
    k = np.geomspace(0.1, 20, 3000)
    table = k, np.broadcast_to(power(k), k.shape)
    assert_same_field(start(power, size=7.0), start(table, size=7.0), 1e-2)


def test_arrays_and_functions_in_units_without_h():
    expected = start((K, P))
    assert_same_field(start((K * H, P / H**3), spectrum_units="1/Mpc"), expected, 1e-12)
    assert_same_field(start(lambda k: smooth(k / H) / H**3, spectrum_units="1/Mpc"), expected)


@pytest.mark.parametrize(
    ("spectrum", "options", "words"),
    [
        ((K, P / 61), {}, "initial.spectrum_redshift"),
        ((K, P / 2.7), {}, "σ8 = 0.5"),
        ((K, P * 100), {}, "σ8 = 8.22"),
        ((K, P / (2 * np.pi) ** 3), {}, "P/(2pi)^3"),
        ((K * H, P / H**3), {}, "initial.spectrum_units"),
        ((K, P), {"size": 25000.0}, "box.size = 25."),
        ((K, P), {"cosmology": replace(COSMOLOGY, omega_b=0.0224)}, "omega_b = 0.0489"),
    ],
)
def test_a_doubtful_input_warns_and_goes_on(spectrum, options, words):
    doubtful = start(spectrum, **options)
    assert words in doubtful.warnings[0]
    assert doubtful.warnings[0] in lpt.evolve(doubtful, 1e-3, tolerance=0.1).warnings


@pytest.mark.parametrize("seed", range(30))
def test_an_ordinary_spectrum_draws_no_warning(seed):
    random = np.random.default_rng(seed)
    omega_m, h, omega_b, n_s, sigma8 = random.uniform(
        [0.1, 0.5, 0.03, 0.8, 0.6], [0.5, 0.9, 0.07, 1.2, 1.0]
    )
    cosmology = lpt.Cosmology(omega_m, h=h, omega_b=omega_b, n_s=n_s, sigma8=sigma8)
    k = np.geomspace(10 ** random.uniform(-5, -2), 10 ** random.uniform(0.5, 2), 300)
    table = k, eisenstein_hu_spectrum(cosmology).power(k)
    assert start(table, cosmology=replace(cosmology, sigma8=None)).warnings == ()


def test_a_power_law_has_no_usual_amplitude():
    assert start(lambda k: 1e-3 * k**-1.5).warnings == ()
