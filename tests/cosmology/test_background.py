"""The background, against quadrature and finite differences."""

import numpy as np
import pytest
from scipy.integrate import quad

from pylpt_mpi._cosmology.background import Cosmology, drag, gravity, velocity_unit
from pylpt_mpi._errors import InputError

GENERAL = Cosmology(0.3, w0=-0.8, wa=0.3, omega_r=1e-3)


@pytest.mark.parametrize("a", [1e-4, 0.3, 1.0, 2.5])
def test_expansion_follows_the_continuity_equation(a):
    dilution = quad(lambda s: 3 * (1 - 0.8 + 0.3 * (1 - np.exp(s))), np.log(a), 0)[0]
    total = 0.3 / a**3 + 1e-3 / a**4 + 0.699 * np.exp(dilution)
    assert GENERAL.hubble(a) == pytest.approx(100 * np.sqrt(total), rel=1e-12)
    assert velocity_unit(GENERAL, a) == pytest.approx(100 * a * np.sqrt(total), rel=1e-12)
    assert gravity(GENERAL, a) == pytest.approx(0.45 / a**3 / total, rel=1e-12)


def test_drag_is_the_slope_of_the_hubble_rate():
    a, step = np.geomspace(1e-5, 3, 20), 1e-5
    slope = np.log(GENERAL.hubble(a * np.exp(step)) / GENERAL.hubble(a / np.exp(step))) / (2 * step)
    np.testing.assert_allclose(drag(GENERAL, a), 2 + slope, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("omega_m", 0.0),
        ("omega_m", 1.1),
        ("omega_r", 0.8),
        ("w0", np.nan),
        ("h", 67.0),
        ("omega_b", 0.4),
        ("sigma8", 0.0),
    ],
)
def test_bad_parameter_is_named(name, value):
    with pytest.raises(InputError, match=f"cosmology.{name} must be"):
        Cosmology(**{"omega_m": 0.3, name: value})


@pytest.mark.parametrize("keys", [{}, {"omega_k": 0.1}, {"omega_k": -0.1, "w0": -0.8, "wa": 0.3}])
def test_the_comoving_distance_is_astropys(keys):
    ours, z = Cosmology(0.31, **keys), np.array([0, 1e-3, 0.5, 3, 1100])
    theirs = pytest.importorskip("astropy.cosmology").w0waCDM(
        100, 0.31, 0.69 - ours.omega_k, w0=ours.w0, wa=ours.wa
    )
    distance = ours.comoving_distance(1 / (1 + z))
    np.testing.assert_allclose(distance, theirs.comoving_distance(z).value, rtol=1e-8)
    assert ours.comoving_distance(0.25) == distance[3]


def test_the_comoving_distance_with_neutrinos_is_cambs():
    camb, z = pytest.importorskip("camb"), np.array([0.1, 1, 10, 1100])
    theirs = camb.get_background(camb.set_params(H0=68, ombh2=0.022, omch2=0.12, mnu=0.3))
    radiation = theirs.get_Omega("photon") + theirs.get_Omega("neutrino")
    ours = Cosmology(theirs.Params.omegam, h=0.68, omega_r=radiation, m_nu=[0.3])
    expected = 0.68 * theirs.comoving_radial_distance(z)
    np.testing.assert_allclose(ours.comoving_distance(1 / (1 + z)), expected, rtol=1e-4)


def test_numpys_numbers_make_the_same_cosmology():
    assert repr(Cosmology(np.float64(0.3), h=np.float32(0.5))) == repr(Cosmology(0.3, h=0.5))
