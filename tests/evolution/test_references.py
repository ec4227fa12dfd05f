"""Whole runs against the Eulerian solver and the exact plane wave."""

import numpy as np
import pytest
from evolution.problems import (
    EDS,
    LCDM,
    RADIATION,
    SIZE,
    W0_WA,
    Generic,
    Growing,
    grid_fields,
    particle_fields,
    wave_start,
    worst_error,
)

import pylpt_mpi
from support.fields import relative_error
from support.plane_wave import PlaneWave

# Each rank solves the reference for itself, so cases that vary only the physics run in one process.
ANY_RANKS = pytest.mark.any_ranks

GRID = 20
VORTICAL = Generic(W0_WA)
WAVE = PlaneWave(W0_WA, SIZE, (1, -1, 1), 0.5, 0.03, 25.0, 0.4, 1.3, (300, -100, 50))


@pytest.mark.parametrize(
    ("problem", "a", "tolerance"),
    [
        pytest.param(VORTICAL, 0.8, 1e-3, id="vortical, loose"),
        pytest.param(VORTICAL, 0.8, 1e-7, id="vortical", marks=ANY_RANKS),
        pytest.param(VORTICAL, 0.35, 1e-7, id="backward", marks=ANY_RANKS),
        pytest.param(Generic(RADIATION, a=0.01), 0.02, 1e-6, id="fluid with radiation"),
        pytest.param(Growing(LCDM), 1.0, 1e-7, id="growing in LCDM", marks=ANY_RANKS),
        pytest.param(Growing(W0_WA), 1.0, 1e-7, id="growing with w0 and wa"),
        pytest.param(Growing(RADIATION), 1.0, 1e-6, id="growing with radiation"),
    ],
)
def test_run_is_within_its_tolerance_and_does_not_warn(problem, a, tolerance):
    snapshot = pylpt_mpi.evolve(problem.start(GRID), a, tolerance=tolerance)
    assert worst_error(grid_fields(snapshot), problem.answer(GRID, a)) < tolerance
    assert snapshot.error_estimate <= tolerance
    assert snapshot.warnings == ()


def test_each_order_gains_on_vortical_data():
    start, answer = VORTICAL.start(GRID), VORTICAL.answer(GRID, 0.8)
    runs = [pylpt_mpi.evolve(start, 0.8, order=n, steps=1, tolerance=1e-10) for n in range(1, 6)]
    errors = np.array([worst_error(grid_fields(run), answer) for run in runs])
    assert np.all(errors[1:] < errors[:-1] / 5)
    estimates = np.array([run.error_estimate for run in runs])
    assert np.all((errors < estimates) & (estimates < 100 * errors))


@pytest.mark.parametrize("steps", ["auto", pytest.param(3, marks=ANY_RANKS)])
def test_outputs_come_in_the_order_that_they_are_reached(steps):
    snapshots = pylpt_mpi.evolve(VORTICAL.start(GRID), [0.8, 0.55, 0.7], steps=steps)
    assert [snapshot.a for snapshot in snapshots] == [0.55, 0.7, 0.8]
    for snapshot in snapshots:
        assert worst_error(grid_fields(snapshot), VORTICAL.answer(GRID, snapshot.a)) < 1e-6


@ANY_RANKS
@pytest.mark.parametrize(
    ("a", "steps", "frame_shift"),
    [(0.8, 1, "geodesic"), (0.8, 3, "momentum"), (0.35, 2, "geodesic")],
)
def test_plane_wave_and_its_particles(a, steps, frame_shift):
    snapshot = pylpt_mpi.evolve(
        wave_start(WAVE, GRID),
        a,
        tolerance=1e-8,
        steps=steps,
        frame_shift=frame_shift,
        particles=True,
    )
    assert worst_error(grid_fields(snapshot), WAVE.fields(GRID, a)) < 1e-8
    assert worst_error(particle_fields(snapshot), WAVE.particles(GRID, a)) < 1e-8


@pytest.mark.parametrize(
    "problem", [pytest.param(VORTICAL, marks=ANY_RANKS), Growing()], ids=["vortical", "growing"]
)
def test_particles_are_followed_across_steps(problem):
    start = problem.start(GRID)
    one = pylpt_mpi.evolve(start, 0.8, tolerance=1e-10, steps=1, grid=False, particles=True)
    three = pylpt_mpi.evolve(start, 0.8, steps=3, grid=False, particles=True)
    assert worst_error(particle_fields(three), particle_fields(one)) < 1e-6


@ANY_RANKS
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_bulk_flow_of_many_boxes(decomposition):
    problem = Generic(mean_flow=(3e5, -2e5, 1e5))
    start = problem.start(GRID, decomposition=decomposition)
    snapshot = pylpt_mpi.evolve(start, 0.8, steps=2, particles=True)
    delta, velocity = problem.answer(GRID, 0.8)
    mean = velocity.mean(axis=(1, 2, 3), keepdims=True)
    found = grid_fields(snapshot)
    assert worst_error((found[0], found[1] - mean), (delta, velocity - mean)) < 1e-6
    assert snapshot.displacement[0].min() > 10 * SIZE


def test_forward_then_backward_returns_the_start():
    there = pylpt_mpi.evolve(VORTICAL.start(GRID), 0.8)
    again = pylpt_mpi.from_fields(W0_WA, there.box, there.delta, there.velocity, a=0.8)
    assert worst_error(grid_fields(pylpt_mpi.evolve(again, 0.5)), VORTICAL.fields(GRID)) < 3e-6


def momentum_error(**options):
    """Against its decay as 1/a, for a flow whose only momentum is that of ⟨δ v⟩."""
    problem = Generic(EDS, contrast=0.05, mean_flow=(0, 0, 0))
    snapshot = pylpt_mpi.evolve(
        problem.start(12), 0.8, steps=1, grid=False, particles=True, **options
    )
    delta, velocity = problem.fields(12)
    before, after = (
        np.mean((1 + delta) * v, axis=(1, 2, 3)) for v in (velocity, particle_fields(snapshot)[1])
    )
    return relative_error(0.8 * after, problem.a * before)


@ANY_RANKS
@pytest.mark.parametrize("order", [1, 3])
def test_momentum_shift_conserves_to_round_off_at_any_order(order):
    assert momentum_error(order=order, frame_shift="momentum") < 1e-13


def test_geodesic_shift_conserves_momentum_better_with_each_order():
    errors = [momentum_error(order=n, frame_shift="geodesic", tolerance=1e-11) for n in (1, 3, 5)]
    assert errors[2] < errors[1] / 30 < errors[0] / 900
    assert errors[2] < 1e-6


def test_momentum_is_lost_without_a_frame_shift():
    assert momentum_error(order=5, frame_shift="off") > 0.05
    snapshot = pylpt_mpi.evolve(VORTICAL.start(8), 0.6, frame_shift="off")
    assert any("momentum" in warning for warning in snapshot.warnings)
