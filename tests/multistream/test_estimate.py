"""What the particle mesh says of its own error, beside far finer runs."""

import re
from dataclasses import replace

import numpy as np
import pytest

import pylpt_mpi
from benchmarks.mesh_study import fit, outcome, problems, report
from pylpt_mpi import Box, Cosmology
from pylpt_mpi._control.mesh.errors import Comparison, PowerErrors, measured_errors
from pylpt_mpi._control.mesh.missing_modes import one_loop_response
from support.web import COSMOLOGY, continued, power_of, swirling_start, web_start

QUICK = {"estimate_error": False}
FIELDS = {"delta": "delta", "redshift_space": "redshift_space_delta"}


def assert_honest(snapshot, trusted_k, exact):
    shells = snapshot.box.grid // 2 - 1
    k = 2 * np.pi / snapshot.box.size * np.arange(1, shells + 1)
    for name, field in FIELDS.items():
        errors = np.abs(power_of(snapshot, field) / power_of(exact, field)[:shells] - 1)
        assert np.all(errors[k <= trusted_k[name]] < 0.01)


def white_noise():
    return pylpt_mpi.from_spectrum(Cosmology(1.0), Box(100.0, 16), lambda k: 1500 + 0 * k, seed=5)


def crossed_waves():
    x, y, z = 2 * np.pi * np.indices((16,) * 3) / 16
    delta = 0.9 * np.cos(x) + np.sin(y) + 0.7 * np.cos(z + 1)
    return pylpt_mpi.from_linear_field(Cosmology(1.0), Box(100.0, 16), delta)


@pytest.mark.parametrize(
    ("start", "times", "runs"),
    [
        (lambda: web_start(size=50.0), [0.2, 0.52, 1.0], [(32, 1), (32, 2), (32, 3)]),
        (white_noise, [1.0], [(16, "auto"), (12, "auto")]),
        (crossed_waves, [1.0], [("auto", "auto"), (32, 3)]),
        (lambda: web_start(cosmology=replace(COSMOLOGY, sigma8=1.5)), [1.0], [(24, "auto")]),
        (lambda: web_start(cosmology=replace(COSMOLOGY, omega_m=1.0)), [4.0], [(32, "auto")]),
    ],
    ids=["outputs inside long steps", "white noise", "crossed waves", "σ8 = 1.5", "a = 4"],
)
def test_trusted_k_is_honest_far_from_the_usual_run(start, times, runs):
    exact = continued(start(), times, particles=64, steps=36, **QUICK)
    for particles, steps in runs:
        found = continued(start(), times, particles=particles, steps=steps)
        for snapshot, expected in zip(found, exact, strict=True):
            assert_honest(snapshot, snapshot.trusted_k, expected)


def test_spectrum_trusted_k_holds_for_the_modes_beyond_the_grid_too():
    coarse = continued(web_start(size=400.0), particles=48)
    fuller = continued(web_start(48, 400.0), particles=64, **QUICK)
    assert_honest(coarse, coarse.spectrum_trusted_k, fuller)
    assert coarse.spectrum_trusted_k["delta"] > 2 * np.pi / 400
    with pytest.raises(AssertionError):
        assert_honest(coarse, coarse.trusted_k, fuller)


def test_a_field_that_was_given_has_no_modes_beyond_its_grid():
    given = pylpt_mpi.from_linear_field(COSMOLOGY, Box(400.0, 16), web_start(size=400.0).delta)
    snapshot = continued(given, particles=24)
    assert snapshot.spectrum_trusted_k == snapshot.trusted_k


def test_a_small_part_of_the_study(monkeypatch, tmp_path):
    monkeypatch.setattr(problems, "_SIZES", [(12, 16, 48)])
    found = outcome.outcomes(("cosmological", 3), tmp_path)
    assert len(found) > 10 and not [*report.misses(found)]
    assert report.judged(found)[0][1].split()[:4] == ["trusted_k,", "delta", str(len(found)), "0"]
    assert [*fit.fitted(found)][-1].startswith("forecasts")


@pytest.mark.parametrize("general", [False, True])
def test_trusted_k_is_honest_and_the_advice_works(general):
    start = swirling_start(Box(160.0, 16)) if general else web_start()
    k = 2 * np.pi / 160 * np.arange(1, 8)
    exact = continued(start, particles=80, steps=24, tolerance=2e-3, **QUICK)
    keys = {"k_max": 0.12, "particles": 20, "steps": 2}
    for attempt in range(3):
        snapshot = continued(start, **keys)
        for name, field in (("delta", "delta"), ("redshift_space", "redshift_space_delta")):
            errors = np.abs(power_of(snapshot, field) / power_of(exact, field) - 1)
            assert np.all(errors[k <= snapshot.trusted_k[name]] < 0.01)
        short = [warning for warning in snapshot.warnings if "short of k_max" in warning]
        assert (
            bool(short) == (snapshot.trusted_k["delta"] < 0.12) == (snapshot.error_estimate > 0.01)
        )
        assert short or attempt
        if not short:
            return
        keys |= {key: int(x) for key, x in re.findall(r"multistream\.(\w+) = (\d+)", short[0])}
    pytest.fail("The advice was followed twice, and did not help.")


@pytest.mark.parametrize(("size", "sigma8", "omega_m"), [(120, 0.7, 1.0), (300, 1.0, 0.25)])
def test_the_defaults_meet_their_own_k_max(size, sigma8, omega_m):
    start = web_start(24, size, replace(COSMOLOGY, sigma8=sigma8, omega_m=omega_m))
    snapshot = pylpt_mpi.evolve(start, 1.0, at_caustic="continue")
    assert snapshot.multistream and snapshot.warnings == ()
    assert 0 < snapshot.error_estimate < 0.01 and 0 < snapshot.grid_error <= 0.01


def test_trusted_k_in_the_far_future():
    start = web_start(size=120.0)
    snapshot, exact = continued(start, 30.0), continued(start, 30.0, particles=64, **QUICK)
    trusted = 2 * np.pi / 120 * np.arange(1, 8) <= snapshot.trusted_k["delta"]
    assert trusted.any()
    assert np.all(np.abs(power_of(snapshot) / power_of(exact) - 1)[trusted] < 0.005)


def test_the_modes_beyond_the_grid_are_reported_apart():
    start = web_start()
    drawn = continued(start, k_max=0.25, particles=16, **QUICK)
    (warning,) = drawn.warnings
    assert drawn.grid_error > 0.01 and "modes beyond the grid" in warning
    finer = int(re.search(r"box.grid to (\d+)", warning)[1])
    assert continued(web_start(finer), k_max=0.25, particles=16, steps=1, **QUICK).warnings == ()
    given = pylpt_mpi.from_linear_field(COSMOLOGY, start.box, start.delta)
    assert continued(given, k_max=0.25, particles=16, **QUICK).grid_error == 0


def test_a_table_that_ends_just_past_the_grid_still_shows_what_the_grid_lacks():
    def cost(k_end):
        k = np.geomspace(1e-3, k_end, 50)
        start = pylpt_mpi.from_spectrum(Cosmology(1.0), Box(160.0, 16), (k, 60 / k**1.8), seed=1)
        return continued(start, k_max=0.1, particles=16, steps=1, **QUICK).grid_error

    assert cost(0.5) == pytest.approx(cost(100.0))


def test_faint_missing_modes_cost_what_one_loop_theory_says():
    edge = 2 * np.pi / 100 * 31 * (3 / (4 * np.pi)) ** (1 / 3)
    expected = 61 / 105 * 1e-6 / (2 * edge**2) / (6 * np.pi**2)
    assert one_loop_response(lambda q: 1e-6 / q**3, 100.0, 32) == pytest.approx(expected, rel=0.05)


def agreeing_runs(**changes):
    """Three shells of a weak field, in which the run and both coarse runs are the same."""
    power = np.ones((2, 3))
    runs = Comparison(
        *(20 * np.pi, np.array([0.13, 0.22, 0.31]), np.array([18, 62, 98]), *[power] * 4),
        **{"lost_motion": 0.0, "spacing": 1.0, "ratio": 2.0, "e_folds": 1.0, "step": 0.1},
        **{"gravity": 0.5, "of_series": (0.0, 0.0), "linear": None, "is_plane": False},
    )
    return replace(runs, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"coarse": np.outer([1, 1.5], [1, 1, 1]), "cross": np.outer([1, 1.5**0.5], [1, 1, 1])},
        {"lost_motion": 4.0},
        {"cross": np.full((2, 3), 0.99)},
        {"ratio": 1.0},
    ],
    ids=["redshift space differs", "the motions differ", "the phases differ", "none is coarser"],
)
def test_an_error_cannot_hide_where_the_real_space_powers_agree(changes):
    assert measured_errors(agreeing_runs()).trusted_k(0.01)["delta"] == pytest.approx(0.4)
    found = measured_errors(agreeing_runs(**changes)).trusted_k(0.01)
    assert found == pytest.approx({"delta": 0.05, "redshift_space": 0.05})


def test_trust_ends_at_the_first_shell_that_fails():
    resolution = np.array([[0.0, 0.0, 0.02, 0.0], [0.0] * 4])
    errors = PowerErrors(resolution, 0 * resolution, 0 * resolution, 0.1)
    assert errors.trusted_k(0.01) == pytest.approx({"delta": 0.25, "redshift_space": 0.5})
