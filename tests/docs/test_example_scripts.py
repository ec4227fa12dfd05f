"""The scripts of the manual's page of examples, run small, agree with their theories.

They run in this process, which saves the cost of starting four more.
"""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a script from another folder, and gives its variables."""

    def run(name, grid, *more, warning=None):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "--grid", str(grid), *more])
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        *warnings, agreement = capsys.readouterr().out.splitlines()
        assert any(x.startswith(warning) for x in warnings) if warning else not warnings
        assert "within" in agreement
        assert imread(f"{name}.png").std() > 0
        return SimpleNamespace(**names)

    return run


def test_reconstruction_restores_the_acoustic_peak(run):
    bao = run("bao", 36)
    assert bao.miss["reconstructed"] < min(0.1, bao.miss["today"] / 3)
    crest = (bao.r**2 * bao.xi["reconstructed"])[bao.peak].argmax()
    assert bao.r[bao.peak][crest] == pytest.approx(102, abs=4)
    today, after = (np.interp(0.2, bao.k, bao.coefficient[x]) for x in ("today", "reconstructed"))
    assert today < 0.7 and after > 0.95


def test_multipoles_are_kaisers_and_the_divergence_a_spheres(run):
    found = run("redshift_space", 40)
    assert found.miss[0] < 0.04 and found.miss[2] < 0.1
    assert found.off_sphere < min(0.04, found.off_line / 4)


def test_the_bispectrum_is_that_of_second_order(run):
    found = run("non_gaussianity", 40)
    assert found.miss < 0.05
    assert_allclose(found.added, found.foreseen, rtol=0.1)


def test_a_void_follows_exact_shells(run):
    void = run("voids", 56)
    assert void.miss.max() < 2e-3
    # The spherical model's δ ≈ (1 - δ_lin / 1.5)^-1.5 - 1, as a check on the script's own theory.
    assert void.shells[-1, 0, 0] == pytest.approx((1 + void.DEPTH / 1.5) ** -1.5 - 1, abs=0.01)


def test_a_mock_survey_has_biased_galaxies_that_reconstruction_sharpens(run):
    pytest.importorskip("halotools")
    mock = run("mock_survey", 40, "--seeds=2", warning="Warning: There are too few seeds")
    assert 3e-5 < mock.mean["density"] < 3e-4 and 1.5 < mock.b < 3.5
    observed, reconstructed = mock.mean["correlation"][:, 0]
    assert reconstructed > observed > 0.5


def test_a_fit_recovers_more_than_reconstruction(run):
    found = run("field_inference", 12, "--iterations=40").at
    assert np.all(found["the fit"] > found["iterative reconstruction"])


def test_too_coarse_a_void_prints_its_warnings(run):
    void = run("voids", 24, warning="Warning: Between the grid points")
    assert void.miss.max() > 2e-3
