"""CAMB built in, and the background, growth and species against CAMB's own."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pylpt_mpi as lpt
from pylpt_mpi import Cosmology, InputError
from pylpt_mpi._api.spectrum import camb_table, linear_spectrum, spectrum_of_table
from pylpt_mpi._cosmology.camb_run import camb_parameters, check_camb
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.neutrinos import PHOTONS

H = 0.68
# Ωr h² of photons, and of what two massive species leave of N_eff.
RADIATION = PHOTONS * (1 + 7 / 8 * (3.044 * (4 / 11) ** (4 / 3) - 2 * 0.71611**4))
OURS = Cosmology(
    0.31, w0=-0.9, wa=-0.3, omega_r=RADIATION / H**2, h=H, omega_b=0.049, n_s=0.965,
    omega_k=0.02, m_nu=(0.05, 0.1), A_s=2.1e-9,
)  # fmt: skip
WITHOUT_A_S = replace(OURS, A_s=None)
K = np.geomspace(2e-3, 1, 100)


@pytest.fixture(scope="module")
def results():
    camb = pytest.importorskip("camb")
    parameters = camb_parameters(camb, OURS, 1.0)
    parameters.set_matter_power([49.0, 9.0, 1.0, 0.0], kmax=2, silent=True)
    return camb.get_results(parameters)


@pytest.fixture(scope="module")
def text():
    pytest.importorskip("camb")
    return camb_table(OURS, 12.0)


def power_of_cb(results, z, k):
    species = {"var1": "delta_nonu", "var2": "delta_nonu"}
    return results.get_matter_power_interpolator(nonlinear=False, **species).P(z, k)


def test_the_expansion_is_cambs(results):
    a = np.geomspace(1e-6, 1, 100)
    np.testing.assert_allclose(OURS.hubble(a) * H, results.hubble_parameter(1 / a - 1), 2e-6)


@pytest.mark.parametrize("z", [1.0, 9.0, 49.0])
def test_the_growth_is_cambs_where_neutrinos_stream_freely(results, z):
    theirs = np.sqrt(power_of_cb(results, z, 2.0) / power_of_cb(results, 0.0, 2.0))
    assert linear_growth(OURS, 1 / (1 + z))[0] == pytest.approx(theirs, rel=1e-4)


def test_the_table_has_cambs_amplitude_and_species(results, text):
    spectrum = spectrum_of_table(text, OURS)
    assert spectrum.k_range[1] > 12 and not spectrum.warnings
    # CAMB sums for its own σ8 over the few k that it has computed.
    assert spectrum.sigma8 == pytest.approx(results.get_sigma8_0(), rel=5e-4)
    np.testing.assert_allclose(spectrum.power(K), power_of_cb(results, 0.0, K), 1e-3)
    k, cdm, baryon, cb = results.get_matter_transfer_data().transfer_data[[0, 1, 2, 7], :, -1]
    np.testing.assert_allclose(spectrum.baryon_contrast(k), (baryon - cdm) / cb, atol=3e-5)


def test_the_table_is_a_spectrum_file_and_cambs_results_agree(results, text, tmp_path):
    (tmp_path / "camb_table.dat").write_text(text)
    expected = spectrum_of_table(text, OURS)
    for source in (tmp_path / "camb_table.dat", results):
        found = linear_spectrum(source, WITHOUT_A_S, None, None, None)
        assert not found.warnings and found.sigma8 == pytest.approx(expected.sigma8, rel=1e-4)
        np.testing.assert_allclose(found.power(K), expected.power(K), 1e-3)
        np.testing.assert_allclose(found.baryon_contrast(K), expected.baryon_contrast(K), atol=3e-5)


@pytest.mark.parametrize(("z", "load"), [(49.0, "sc"), (9.0, "bcc")])
def test_the_gas_has_cambs_density_and_velocity_at_the_outputs_own_time(results, text, z, load):
    """Each mode of the two species, beside CAMB's transfer functions times the same noise."""
    box, a, size = lpt.Box(40.0, 8), 1 / (1 + z), 1e-3  # so weak that it is linear
    weak = replace(OURS, A_s=size**2 * OURS.A_s)
    start = lpt.from_spectrum(weak, box, seed=1, boltzmann="camb")
    gas = lpt.ParticleLoad(baryons=True, relative_velocity=True, load=load)
    snapshot = lpt.evolve(start, a, order=1, grid=False, load=gas)
    waves = np.array([[1, 0, 0], [1, 2, 0], [3, 1, 2]]).T
    k, linear = 2 * np.pi / box.size * waves, np.fft.fftn(start.delta, norm="forward")[*waves]
    found, length = {}, np.linalg.norm(k, axis=0)
    for name in ("gas", "dark_matter"):
        own = snapshot.particle_list(name)
        phases = np.exp(-1j * k.T @ (own.start + own.displacement)) / len(own.mass)
        theta = 1j * np.sum(k * (own.velocity @ phases.T), axis=0)
        found[name] = (np.array([phases @ own.mass, theta]) / linear).real

    data, time = results.get_matter_transfer_data().transfer_data, [49.0, 9.0].index(z)
    cdm, baryon, relative = (
        CubicSpline(data[0, :, 0], data[row, :, time] / data[7, :, -1])(length)
        for row in (1, 2, 12)
    )
    np.testing.assert_allclose(found["gas"][0], baryon, 3e-3)
    np.testing.assert_allclose(found["dark_matter"][0], cdm, 3e-3)
    # CAMB's v_b - v_c is in units of c, and its θ is k v.
    difference = found["gas"][1] - found["dark_matter"][1]
    np.testing.assert_allclose(difference, 299792.458 * length * relative, 0.02)


def test_camb_runs_once_for_the_seeds_of_one_cosmology(text, monkeypatch):
    first = lpt.from_spectrum(OURS, lpt.Box(40.0, 8), seed=1, boltzmann="camb")
    monkeypatch.setattr("camb.get_results", None)
    second = lpt.from_spectrum(OURS, lpt.Box(80.0, 12), seed=2, boltzmann="camb")
    np.testing.assert_array_equal(first.linear_power(K), second.linear_power(K))


def test_results_are_scaled_from_their_own_redshift(results):
    early, today = (linear_spectrum(results, WITHOUT_A_S, z, None, None) for z in (49.0, 0.0))
    k = np.array([1.0, 2.0])
    np.testing.assert_allclose(early.power(k), today.power(k), 3e-4)
    # δ_bc is constant but for a decaying mode.
    np.testing.assert_allclose(early.baryon_contrast(k), today.baryon_contrast(k), 0.2)
    assert "CAMB ran with Ων" in linear_spectrum(
        results, replace(WITHOUT_A_S, m_nu=0.06), None, None, None
    ).warnings[0]  # fmt: skip


def test_sigma8_in_the_place_of_a_s():
    pytest.importorskip("camb")
    cosmology = Cosmology(0.31, h=H, omega_b=0.049, n_s=0.965, sigma8=0.7)
    as_written = spectrum_of_table(camb_table(cosmology, 1.0), replace(cosmology, sigma8=None))
    assert as_written.sigma8 == pytest.approx(0.7, rel=5e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A_s": None}, "needs an amplitude"),
        ({"sigma8": 0.8}, "remove one"),
        ({"n_s": None, "omega_b": None}, "omega_b and cosmology.n_s"),
        ({"omega_b": 0.0}, "both baryons and dark matter"),
    ],
)
def test_keys_are_checked(change, words):
    with pytest.raises(InputError, match=words):
        check_camb(replace(OURS, **change))


def test_without_camb(monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    check_camb(OURS)
    with pytest.raises(InputError, match=r"pip install 'pylpt_mpi\[camb\]'"):
        camb_table(OURS, 1.0)
    with pytest.raises(InputError, match=r"A_s is for initial\.boltzmann"):
        linear_spectrum(None, OURS, None, None, None)
