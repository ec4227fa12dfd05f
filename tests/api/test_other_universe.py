"""The results of CAMB or CLASS are compared with the run's cosmology, parameter by parameter."""

import re
from dataclasses import replace
from types import SimpleNamespace

import camb
import numpy as np
import pytest

import pylpt_mpi as lpt
from pylpt_mpi._cosmology.agreement import differences
from pylpt_mpi._cosmology.boltzmann_parameters import parameters_of
from pylpt_mpi._cosmology.spectrum import tabulated_spectrum
from support.spectra import K, P

H = 0.7
# Ωr is that of the photons and of two massless neutrinos.
OURS = lpt.Cosmology(
    0.3, w0=-0.9, wa=0.2, omega_r=3.614e-5 / H**2, h=H, omega_b=0.05, n_s=0.96, omega_k=0.02,
    m_nu=0.1, A_s=2e-9,
)  # fmt: skip
OMEGA_NU = 0.1 / 93.14 / H**2
# The same spectrum, stated at k = 0.002/Mpc.
A_S_AT_OTHER_PIVOT = 2e-9 * (0.002 / 0.05) ** (0.96 - 1)


def camb_parameters():
    densities = {"ombh2": 0.05 * H**2, "omch2": (0.25 - OMEGA_NU) * H**2, "omk": 0.02, "mnu": 0.1}
    primordial = {"ns": 0.96, "As": A_S_AT_OTHER_PIVOT, "pivot_scalar": 0.002}
    return camb.set_params(H0=100 * H, w=-0.9, wa=0.2, WantCls=False, **densities, **primordial)


def camb_results():
    return camb.get_results(camb_parameters().set_matter_power([0.0], kmax=1, silent=True))


def classy_object():
    """What classy 3 answers: methods but for `Omega_nu`, and tables that end today."""
    a, k = np.geomspace(1e-3, 1, 500), np.geomspace(1e-4, 2, 40)
    background = {"z": 1 / a - 1, "(.)w_fld": -0.9 + 0.2 * (1 - a), "(.)rho_fld": a**-0.9}
    primordial = {"k [1/Mpc]": k, "P_scalar(k)": A_S_AT_OTHER_PIVOT * (k / 0.002) ** -0.04}

    def power(k, z):
        if not K[0] <= k / H <= K[-1]:
            raise ValueError("k is out of bounds")
        return np.interp(k / H, K, P) / H**3

    numbers = {"h": H, "Omega_m": 0.3, "Omega_b": 0.05, "Omega0_k": 0.02, "Omega_r": 7.38e-5}
    answers = numbers | {"n_s": 0.96, "get_background": background, "get_primordial": primordial}
    methods = {name: lambda answer=answer: answer for name, answer in answers.items()}
    return SimpleNamespace(pk_lin=power, pk_cb_lin=power, Omega_nu=OMEGA_NU, **methods)


@pytest.fixture(scope="module", params=[camb_results, classy_object])
def source(request):
    return request.param()


def start(source, **changes):
    return lpt.from_spectrum(replace(OURS, **changes), lpt.Box(500.0, 8), source, seed=1)


def named(start):
    return [re.search(r"ran with .* but cosmology\.(\w+)", x)[1] for x in start.warnings]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"omega_r": 0.0, "omega_b": None, "n_s": None, "A_s": None},
        {"omega_m": 0.302, "h": 0.704, "n_s": 0.964, "m_nu": (0.05, 0.05)},
    ],
    ids=["the same", "left out", "rounded"],
)
def test_the_same_universe_draws_no_warning(source, changes):
    assert start(source, **changes).warnings == ()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("omega_m", 0.306),
        ("h", 0.74),
        ("omega_b", 0.047),
        ("w0", -1.0),
        ("wa", 0.0),
        ("omega_k", 0.0),
        ("m_nu", ()),
        ("m_nu", 0.12),
        ("n_s", 0.97),
        ("A_s", 2.1e-9),
        ("sigma8", 0.6),
        ("omega_r", 5e-5),
    ],
)
def test_each_difference_is_named(source, name, value):
    changes = {"omega_r": 0.0, name: value}
    assert named(start(source, **changes)) == [name]


def test_neutrinos_that_camb_added_unasked_are_explained():
    parameters = camb.set_params(H0=100 * H, ombh2=0.022, omch2=0.12, WantCls=False)
    results = camb.get_results(parameters.set_matter_power([0.0], kmax=1, silent=True))

    def said(**neutrinos):
        cosmology = lpt.Cosmology(parameters.omegam, h=H, **neutrinos)
        return lpt.from_spectrum(cosmology, lpt.Box(500.0, 8), results, seed=1).warnings

    assert ["unless it is given mnu" in x for x in said()] == [True]
    assert not said(m_nu=0.06)


def test_a_s_leaves_the_amplitude_alone(source):
    assert np.array_equal(start(source, A_s=3e-9).delta, start(source, A_s=None).delta)


def test_a_s_that_cannot_be_checked_is_not_dropped_in_silence():
    solver = classy_object()
    del solver.get_primordial
    assert "does not state its A_s" in start(solver).warnings[0]
    with pytest.raises(lpt.InputError, match="remove A_s"):
        start((K, P))


def test_dark_energy_that_no_line_describes_shows_in_the_expansion():
    """Its w is on the run's line today and at z = 1, and far from it between."""
    a = np.linspace(0.01, 1, 200)
    w = -0.9 + 0.2 * (1 - a) + 0.4 * np.sin(2 * np.pi * a) ** 2
    results = camb.get_background(camb_parameters().set_dark_energy_w_a(a, w))
    (warning,) = differences(parameters_of(results), tabulated_spectrum(K, P, OURS))
    assert "H / H0" in warning


def test_the_codes_own_sigma8_draws_no_warning(source):
    sigma8 = source.get_sigma8_0() if hasattr(source, "Params") else 0.822
    assert start(source, sigma8=round(sigma8, 2)).warnings == ()
