"""A series on a coarser grid than the user's still keeps the tolerance, on any ranks."""

import json

import numpy as np
import pytest
from evolution.problems import (
    LCDM,
    SIZE,
    W0_WA,
    Generic,
    Growing,
    grid_fields,
    particle_fields,
    worst_error,
)

import pylpt_mpi
from pylpt_mpi._api.evolution import drive, first_stepper, restored_stepper
from pylpt_mpi._control.series import working_grid
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._formats.native.checkpoint import read_checkpoint, write_checkpoint
from pylpt_mpi._formats.native.summary import Summary
from support import eulerian
from support.fields import band_limited, relative_error
from support.program import run_python

GRID = 32
PROBLEMS = {"growing": Growing(contrast=0.12), "vortical": Generic(W0_WA, contrast=0.1)}

# Eleven ranks share a working grid of 8 or 10, along either axis.
MORE_RANKS_THAN_PLANES = """
import json, sys
sys.path.insert(0, sys.argv[1])
from evolution.problems import *
from evolution.test_working_grid import through_a_checkpoint
from mpi4py import MPI
from pathlib import Path
from pylpt_mpi._control.series import working_grid

working_grid.LEAST_GRID = 8
results = []
for box in ({"comm": MPI.COMM_SELF}, {"decomposition": "slab"}, {"decomposition": "pencil"}):
    start = Generic(contrast=0.03, strain=0.02).start(24, **box)
    (step,) = pylpt_mpi.steps(start, 0.6, tolerance=1e-3, particles=True)
    snapshot = step.snapshot(0.6)
    results.append((*grid_fields(snapshot), *particle_fields(snapshot), step.min_jacobian))
    if "comm" not in box:
        through_a_checkpoint(step._step, Path("checkpoint.h5"))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([step._step.record.grid, *(worst_error(x, results[0]) for x in results[1:])]))
"""


@pytest.fixture(autouse=True)
def small_working_grids(monkeypatch):
    monkeypatch.setattr(working_grid, "LEAST_GRID", 8)


def one_step(start, a, **options):
    (step,) = pylpt_mpi.steps(start, a, **options)
    return step, step._step.record.grid


def through_a_checkpoint(step, path):
    schedule, series, box = step.schedule, step.found.series, step.box
    write_checkpoint(
        path, box.world, Summary(), SeriesStepper(schedule, step.found.partial).stored()
    )
    values = read_checkpoint(path, box)
    again = restored_stepper(values, box, series.start.cosmology, schedule.settings).so_far.series
    assert again.box.grid == series.box.grid < box.grid
    for found, expected in zip(
        (again.dropped, again.start.delta, *again.fields),
        (series.dropped, series.start.delta, *series.fields),
        strict=True,
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("grid", [8, 10, 14])
def test_a_coarser_mesh_gets_the_modes_that_it_can_hold(world, decomposition, grid):
    box, field = PeriodicBox(1.0, 18, world, decomposition), band_limited(18, 8, 5, (3,))
    coarse = box.with_grid(grid)
    modes = coarsened(box, box.forward(field[..., *box.block]), coarse)
    x, y, z = np.ix_(*[range(18)] * 3)
    waves = np.abs(np.fft.fftfreq(18, 1 / 18))
    kept = np.maximum(np.maximum(waves[x], waves[y]), waves[z]) < grid / 2 - 0.5
    expected = np.fft.ifftn(np.fft.fftn(field, axes=(1, 2, 3)) * kept, axes=(1, 2, 3)).real
    assert relative_error(box.gather(coarse.inverse(modes, 18)), expected) < 1e-14


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("name", ["growing", pytest.param("vortical", marks=pytest.mark.any_ranks)])
def test_the_tolerance_holds_against_the_eulerian_solver(name, tolerance):
    problem = PROBLEMS[name]
    step, grid = one_step(problem.start(GRID), 0.8, tolerance=tolerance)
    snapshot = step.snapshot(0.8)
    error = worst_error(grid_fields(snapshot), problem.answer(GRID, 0.8))
    assert grid < GRID and not snapshot.warnings
    assert error < snapshot.error_estimate < tolerance


@pytest.mark.any_ranks
@pytest.mark.parametrize("name", PROBLEMS)
def test_all_that_a_step_gives_is_on_the_users_grid(name):
    start = PROBLEMS[name].start(GRID, decomposition="pencil")
    coarse, grid = one_step(start, 0.8, particles=True)
    full, users = one_step(start, 0.8, particles=True, order=coarse.order, steps=1)
    assert grid < users == GRID
    points = np.random.default_rng(3).uniform(0, SIZE, (3, 50))

    def results(step):
        second = start.box.gather(step.displacement(0.8, 2))
        return *particle_fields(step.snapshot(0.7)), *step.sample(0.7, points), second

    *found, second = results(coarse)
    *expected, exact = results(full)
    assert worst_error(found, expected) < 1e-6 and relative_error(second, exact) < 1e-4
    assert full.min_jacobian - 5e-3 < coarse.min_jacobian < full.min_jacobian + 1e-5


@pytest.mark.parametrize("checked_early", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_guess_that_is_too_coarse_is_found_out(monkeypatch, name, checked_early):
    monkeypatch.setattr(working_grid, "needed_grid", lambda *_: 0)
    if not checked_early:
        monkeypatch.setattr("pylpt_mpi._control.series.orders._ORDER_THAT_CHECKS_THE_GRID", None)
    problem, tried = PROBLEMS[name], []
    (step,) = drive(
        first_stepper(problem.start(GRID), Settings((0.8,), tolerance=1e-8)),
        on_progress=lambda stepper, _: tried.append(stepper.so_far.series.box.grid),
    )
    state = step.snapshot(0.8)
    assert tried[0] == 8 < tried[-1] and (tried.count(8) == 3) == checked_early
    assert worst_error((state.delta, state.velocity), problem.answer(GRID, 0.8)) < 1e-8
    assert state.error_estimate < 1e-8


@pytest.mark.parametrize("wave", [2, 3, 4])
def test_no_harmonic_of_a_few_waves_is_lost_unseen(wave):
    """Their spectrum has gaps, and a grid that ends in one would seem to resolve everything."""
    x, y, _ = np.ix_(*[2 * np.pi * wave * np.arange(48) / 48] * 3)
    linear = np.broadcast_to(0.05 * (np.cos(x + y) + np.sin(x - y) + np.cos(x)), (48,) * 3)
    start = pylpt_mpi.from_linear_field(LCDM, pylpt_mpi.Box(SIZE, 48), linear)
    exact = pylpt_mpi.evolve(start, 1.0, tolerance=1e-9, order=8, steps=1)
    for tolerance in (1e-3, 1e-4, 1e-5):
        snapshot = pylpt_mpi.evolve(start, 1.0, tolerance=tolerance)
        assert worst_error(grid_fields(snapshot), grid_fields(exact)) < tolerance


@pytest.mark.parametrize("noise", [1e-7, 1e-3])
def test_short_waves_are_dropped_only_within_the_tolerance_and_counted(noise):
    problem = Growing(contrast=1e-3)
    linear = problem.linear(GRID) + band_limited(GRID, 15, 9, rms=noise * problem.contrast)
    start = pylpt_mpi.from_linear_field(LCDM, pylpt_mpi.Box(SIZE, GRID), linear)
    step, grid = one_step(start, 1.0, tolerance=1e-6)
    snapshot = step.snapshot(1.0)
    error = relative_error(snapshot.delta, eulerian.growing_mode(LCDM, SIZE, linear, 1.0)[0])
    assert (grid < GRID) == (noise < 1e-6)
    assert error < snapshot.error_estimate + snapshot.grid_error


def test_a_caustic_is_sought_on_the_users_grid():
    steps = pylpt_mpi.steps(Growing(contrast=0.7).start(24), 1.0, tolerance=1e-2)
    step = next(steps)._step
    assert step.end.crossing is not None and step.record.grid == 24


@pytest.mark.any_ranks
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_checkpoint_keeps_the_working_grid(shared_path, name):
    step, _ = one_step(PROBLEMS[name].start(GRID, decomposition="pencil"), 0.8)
    through_a_checkpoint(step._step, shared_path / "checkpoint.h5")


def test_ranks_that_hold_nothing_of_the_working_grid_change_nothing(tmp_path, pytestconfig):
    tests = pytestconfig.rootpath / "tests"
    result = run_python("-m", "mpi4py", "-c", MORE_RANKS_THAN_PLANES, tests, ranks=11, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    grid, *errors = json.loads(result.stdout)
    assert grid < 11 and max(errors) < 1e-11
