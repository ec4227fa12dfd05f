"""Known limits of perturbation theory, from fields that the program has evolved."""

import numpy as np
import pytest
from scipy.integrate import quad

import pylpt_mpi
from pylpt_mpi import statistics
from pylpt_mpi._api.statistics import fields_of
from pylpt_mpi._cli.analyse import write_tables
from support.fields import band_limited


def evolved(linear, omega_m, a):
    box = pylpt_mpi.Box(size=200.0, grid=len(linear))
    start = pylpt_mpi.from_linear_field(pylpt_mpi.Cosmology(omega_m), box, linear)
    return pylpt_mpi.evolve(start, a=a, tolerance=1e-7)


def growth_rate(omega_m, a):
    """f in ΛCDM, from Heath's integral D ∝ E ∫ da / (aE)³."""

    def expansion(a):
        return np.sqrt(omega_m / a**3 + 1 - omega_m)

    integral, _ = quad(lambda x: (x * expansion(x)) ** -3, 0, a)
    return 1 / (a**2 * expansion(a) ** 3 * integral) - 1.5 * omega_m / a**3 / expansion(a) ** 2


@pytest.mark.any_ranks
@pytest.mark.parametrize(("omega_m", "a"), [(0.3, 0.7), (1.0, 1.0)])
def test_a_weak_field_has_linear_theta_and_kaisers_multipoles(shared_path, omega_m, a):
    linear = band_limited(16, 7, seed=1, rms=1e-5)
    fields, f = fields_of(evolved(linear, omega_m, a)), growth_rate(omega_m, a)
    spectra, poles, *_, relation = write_tables(fields, shared_path, "weak").values()
    power = spectra["P_delta_delta"]

    np.testing.assert_allclose(spectra["P_delta_theta"], -f * power, rtol=1e-4)
    np.testing.assert_allclose(spectra["P_theta_theta"], f**2 * power, rtol=1e-4)
    assert np.all(spectra["P_omega_omega"] < 1e-8 * power)
    np.testing.assert_allclose(relation["theta"], -f * relation["delta"], atol=1e-8, rtol=0)
    assert relation["scatter"].max() < 1e-8
    fitted = np.transpose([poles[f"P_{n}"] for n in (0, 2, 4)])
    kaiser = [1 + 2 * f / 3 + f**2 / 5, 4 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    assert np.abs(fitted / power[:, None] - kaiser).max() < 1e-3


def test_a_pair_with_inverted_phases_has_the_skewness_34_over_7():
    linear = band_limited(48, 11, seed=1, rms=1e-3)
    pair = [evolved(sign * linear, 1.0, 1.0) for sign in (1, -1)]
    skewness = np.mean([statistics.moments(each)["S3"] for each in pair])

    # Second order gives this very field ⟨δ³⟩ = (10 ⟨δ⁴⟩ + 6 ⟨δ² s²⟩) / 7, with s its tide.
    k = np.ix_(*[np.fft.fftfreq(48, 1 / 48)] * 3)
    potential = np.fft.fftn(linear) / np.maximum(sum(n**2 for n in k), 1)
    tide = sum(np.fft.ifftn(m * n * potential).real ** 2 for m in k for n in k) - linear**2 / 3
    exact = np.mean(10 * linear**4 + 6 * linear**2 * tide) / 7 / linear.var() ** 2
    assert skewness == pytest.approx(exact, rel=1e-3)
    # Its 23³ modes leave it a sample variance.
    assert skewness == pytest.approx(34 / 7, rel=0.03)
