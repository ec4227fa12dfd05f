"""Each source of error is counted, and the advice about it works when it is followed."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from evolution.problems import EDS, LCDM, SIZE, Generic, Growing, grid_fields, worst_error
from scipy.integrate import solve_ivp

import pylpt_mpi
from pylpt_mpi import Box, CausticError, Cosmology, evolve, from_fields, from_snapshot
from pylpt_mpi._analysis.fields import GridFields
from support import eulerian
from support.fields import relative_error

CYLINDER_COLLAPSE = 1.466181  # in linear δ


def phase(grid):
    return 2 * np.pi * np.indices((grid,) * 3) / grid


def number_after(words, warnings):
    return max(
        float(x) for text in warnings for x in re.findall(words + r" (\d[\d.e+-]*\d|\d)", text)
    )


def sheared_wave(grid, a, amplitude, shear):
    """A wave along x, and a v_y(x) that cannot change its density."""
    x, unit = phase(grid)[0], eulerian.background(LCDM, a)[0] * SIZE / (2 * np.pi)
    velocity = unit * np.array([amplitude * np.sin(x + 1), shear * np.cos(2 * x + 0.5), 0 * x])
    return from_fields(LCDM, Box(SIZE, grid), amplitude * np.cos(x), velocity, a=a)


@pytest.mark.parametrize(
    "options", [pytest.param({}, marks=pytest.mark.any_ranks), {"grid": False, "particles": True}]
)
def test_a_time_just_past_a_cylinders_collapse(options):
    start = pylpt_mpi.from_linear_field(EDS, Box(SIZE, 20), np.cos(phase(20)[:2]).sum(0))
    a = CYLINDER_COLLAPSE / 2
    with pytest.raises(CausticError) as caught:
        evolve(start, [0.5, 1.002 * a], tolerance=1e-2, **options)
    early, last = caught.value.snapshots
    assert early.a == 0.5 and last.a < a
    assert abs(caught.value.a - a) < 2 * caught.value.a_error < 0.006 * a


def test_the_caustic_of_an_unsmoothed_field_is_that_of_a_finer_grid_within_its_error():
    linear = pylpt_mpi.from_spectrum(EDS, Box(SIZE, 10), lambda k: 300 / k, seed=2).delta
    found = []
    for grid in (10, 32):
        with pytest.raises(CausticError) as caught:
            evolve(pylpt_mpi.from_linear_field(EDS, Box(SIZE, grid), linear), 10.0, tolerance=0.1)
        found.append(caught.value)
    coarse, fine = found
    assert abs(coarse.a - fine.a) < 2 * coarse.a_error and fine.a_error < 0.2 * coarse.a_error
    assert coarse.snapshots[-1].a < fine.a


def test_a_mapped_step_still_gives_each_order_unweighted():
    start, options = Growing(contrast=0.3).start(12), {"grid": False, "particles": True}
    (mapped,) = pylpt_mpi.steps(start, 1.0, tolerance=1e-6, **options)
    (plain,) = pylpt_mpi.steps(start, 1.0, tolerance=1e-6, order=mapped.order, **options)
    for order in (1, 3):
        assert relative_error(*(x.displacement(1.0, order) for x in (mapped, plain))) < 1e-3
    exact = evolve(start, 1.0, tolerance=1e-9, steps=1, **options).displacement
    errors = [relative_error(x.snapshot(1.0).displacement, exact) for x in (mapped, plain)]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("grid", [20, pytest.param(24, marks=pytest.mark.any_ranks)])
def test_a_snapshots_error_grows_backward_until_it_is_made_again_as_advised(grid):
    problem = Growing(contrast=0.05)
    exact = grid_fields(evolve(problem.start(grid), 0.1, tolerance=1e-9))
    today = evolve(problem.start(20), 1.0, tolerance=1e-2)
    back = evolve(from_snapshot(today, Box(SIZE, grid)), 0.1, tolerance=1e-2)
    assert 1e-2 < worst_error(grid_fields(back), exact) < back.error_estimate
    tighter = today.error_estimate / number_after("with a tolerance", back.warnings)
    today = evolve(problem.start(20), 1.0, tolerance=tighter)
    back = evolve(from_snapshot(today, Box(SIZE, grid)), 0.1, tolerance=1e-2)
    assert back.warnings == () and worst_error(grid_fields(back), exact) < 1e-2


@pytest.mark.parametrize("is_older", [False, True])
def test_a_file_brings_its_error_to_a_run(tmp_path, is_older):
    today = evolve(Growing(contrast=0.05).start(16), 1.0, tolerance=1e-2)
    today.save(tmp_path / "today.h5")
    if is_older:
        with h5py.File(tmp_path / "today.h5", "r+") as file:
            del file.attrs["field_errors"]
    text = f"""cosmology = {{omega_m = 0.3}}
        box = {{size = {SIZE}, grid = 16}}
        initial = {{kind = "file", path = "today.h5"}}
        evolution = {{tolerance = 1e-2}}
        output = {{a = 0.1, directory = "{tmp_path / "back"}"}}"""
    (tmp_path / "back.toml").write_text(text)
    summary = pylpt_mpi.run(tmp_path / "back.toml")
    in_memory = evolve(from_snapshot(today), 0.1, tolerance=1e-2)
    assert 0.99 < summary["snapshots"][0]["error_estimate"] / in_memory.error_estimate < 5
    assert "It comes from the snapshot" in summary["warnings"][0]


def test_a_finer_box_does_not_hide_samples_that_were_too_coarse():
    problem, tolerance = Growing(contrast=0.15), 3e-5

    def back(sampled, grid):
        today = evolve(problem.start(sampled), 1.0, tolerance=1e-9, steps=1)
        start = from_fields(LCDM, Box(SIZE, grid), today.delta, today.velocity, a=1.0)
        found = evolve(start, 0.4, tolerance=tolerance)
        return relative_error(found.delta, evolve(problem.start(grid), 0.4).delta), found.warnings

    for grid in (16, 24):
        error, warnings = back(16, grid)
        assert error > tolerance and "Make them again on a finer grid" in warnings[-1]
    error, warnings = back(36, 36)
    assert error < tolerance and warnings == ()


def test_a_snapshot_that_cannot_start_a_run():
    start = Growing().start(8)
    today = evolve(start, 1.0, tolerance=0.1)
    for snapshot, box, words in [
        (evolve(start, 1.0, order=1, grid=False, particles=True), None, "grid=True"),
        (pylpt_mpi.Snapshot(replace(today._state, multistream=True)), None, "multi-stream"),
        (today, Box(2 * SIZE, 8), "box is 100"),
        (start, None, "Snapshot"),
    ]:
        with pytest.raises(pylpt_mpi.InputError, match=words):
            from_snapshot(snapshot, box)


@pytest.mark.any_ranks
def test_single_precision_is_counted_and_a_file_keeps_its_warnings(shared_path):
    today = evolve(Growing(contrast=0.01).start(16), 1.0, tolerance=1e-9)
    assert today.warnings == ()
    today.save(shared_path / "single.h5", single_precision=True)
    loaded = pylpt_mpi.load(shared_path / "single.h5")
    error = worst_error(grid_fields(loaded), grid_fields(today))
    assert 1e-8 < error < loaded.error_estimate < 2 * error
    assert loaded.warnings == today.warnings and "double precision" in loaded.warnings[0]


def test_a_run_in_single_precision_warns_and_either_advice_works(tmp_path):
    def run(*overrides):
        return pylpt_mpi.run(tmp_path / "run.toml", overrides, overwrite=True)["warnings"]

    (tmp_path / "run.toml").write_text(f"""cosmology = {{omega_m = 0.3}}
        box = {{size = {SIZE}, grid = 16}}
        initial = {{kind = "zeldovich_field", a = 0.5, cutoff = 1.5, delta_rms = 0.01}}
        output = {{directory = "{tmp_path / "out"}"}}""")
    warnings = run("output.precision=single", "evolution.tolerance=1e-8")
    assert len(warnings) == 1 and 'output.precision = "double"' in warnings[0]
    assert pylpt_mpi.load(tmp_path / "out/snapshot_000.h5").warnings == (warnings[0],)
    looser = number_after("A tolerance of", warnings)
    assert run("output.precision=single", f"evolution.tolerance={looser}") == []
    assert run("output.precision=double", "evolution.tolerance=1e-8") == []


@pytest.mark.any_ranks
@pytest.mark.parametrize(("amplitude", "tolerance"), [(1e-6, 1e-2), (1e-8, 1e-4)])
def test_a_faint_density_beside_a_strong_shear(amplitude, tolerance):
    found = evolve(sheared_wave(16, 0.5, amplitude, 1.0), 1.0, tolerance=tolerance)
    exact = evolve(sheared_wave(16, 0.5, amplitude, 0.0), 1.0, tolerance=1e-7)
    assert relative_error(grid_fields(found)[0], grid_fields(exact)[0]) < tolerance
    assert found.warnings == ()


@pytest.mark.parametrize("w", [-3, -8])
def test_growth_where_dark_energy_takes_over_quickly(w):
    def rates(s, y):
        matter = 1 / (1 + 0.7 / 0.3 * np.exp(-3 * w * s))
        return y[1], 1.5 * matter * y[0] - (0.5 - 1.5 * w * (1 - matter)) * y[1]

    growth, rate = solve_ivp(rates, (-5, 0), [1.0, 1.0], "DOP853", rtol=3e-14, atol=0).y[:, -1]
    x = phase(8)[0]
    start = pylpt_mpi.from_linear_field(Cosmology(0.3, w), Box(SIZE, 8), 0.5 * np.cos(x))
    found = evolve(start, 1.0, tolerance=1e-11, grid=False, particles=True)
    exact = -rate / growth * 0.5 * np.sin(x) * SIZE / (2 * np.pi) * 100
    assert relative_error(found.particle_velocity[0], exact) < 1e-11 and found.warnings == ()


@pytest.mark.parametrize(("name", "value"), [("omega_m", 0.01), ("w0", -9.0), ("wa", -3.0)])
def test_a_background_that_is_not_tested_runs_with_a_warning(name, value):
    found = evolve(Growing(replace(LCDM, **{name: value})).start(8), 0.5, tolerance=0.1)
    (warning,) = found.warnings
    assert f"cosmology.{name}" in warning and "outside the tested range" in warning


@pytest.mark.parametrize("grid", [16, 24])
def test_where_rounding_is_the_limit_no_finer_grid_is_offered(grid):
    start = sheared_wave(grid, 1e-6, 3e-7, 0.1)
    warnings = evolve(start, 1.0, tolerance=1e-11).warnings
    assert warnings and all("Rounding is the limit" in warning for warning in warnings)
    assert evolve(start, 1.0, tolerance=number_after("A tolerance of", warnings)).warnings == ()


def test_the_advice_for_a_fixed_order():
    start, options = Generic().start(16), {"tolerance": 1e-4, "steps": 1}
    (warning,) = evolve(start, 0.9, order=2, **options).warnings
    assert 'Raise evolution.order from 2, or set it to "auto"' in warning
    assert evolve(start, 0.9, order=5, **options).warnings == ()
    assert evolve(start, 0.9, **options).warnings == ()


def test_extrapolated_particles_are_sent_to_a_run_that_has_statistics():
    start, options = Growing(contrast=0.8).start(8), {"order": 2, "particles": True}
    with pytest.raises(pylpt_mpi.InputError, match='at_caustic = "continue"'):
        GridFields(evolve(start, 1.0, at_caustic="extrapolate", grid=False, **options)._state)
    with pytest.raises(pylpt_mpi.InputError, match='at_caustic = "continue"'):
        evolve(start, 1.0, at_caustic="extrapolate", **options)
    continued = evolve(start, 1.0, at_caustic="continue", **options)
    assert len(pylpt_mpi.statistics.power_spectrum(continued)["k"]) > 0
