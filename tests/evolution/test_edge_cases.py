"""Flows, times and tolerances at the ends of their ranges."""

import numpy as np
import pytest
from evolution.problems import (
    EDS,
    LCDM,
    SIZE,
    Generic,
    Growing,
    grid_fields,
    particle_fields,
    wave_start,
    worst_error,
)

import pylpt_mpi
from support import eulerian
from support.fields import relative_error
from support.plane_wave import PlaneWave

pytestmark = pytest.mark.filterwarnings("error")

NOTHING = np.zeros((8, 8, 8))
OPTIONS = [{}, {"order": 3, "steps": 2}, {"frame_shift": "geodesic", "dealias": True}]


@pytest.mark.any_ranks
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("growing", [False, True])
def test_zero_field_stays_zero(growing, options):
    box = pylpt_mpi.Box(SIZE, 8)
    if growing:
        start = pylpt_mpi.from_linear_field(LCDM, box, NOTHING)
    else:
        start = pylpt_mpi.from_fields(LCDM, box, NOTHING, [NOTHING] * 3, a=0.1)
    snapshot = pylpt_mpi.evolve(start, 1.0, particles=True, **options)
    assert not any(field.any() for field in (*grid_fields(snapshot), *particle_fields(snapshot)))
    assert snapshot.warnings == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_mean_flow_coasts(options):
    flow = np.reshape([300.0, -20.0, 0.0], (3, 1, 1, 1)) + NOTHING
    start = pylpt_mpi.from_fields(LCDM, pylpt_mpi.Box(SIZE, 8), NOTHING, flow, a=0.1)
    snapshot = pylpt_mpi.evolve(start, 1.0, particles=True, **options)
    expected = flow * eulerian.coasting(LCDM, 0.1, 1.0), 0.1 * flow
    assert worst_error(particle_fields(snapshot), expected) < 1e-12
    assert relative_error(grid_fields(snapshot)[1], 0.1 * flow) < 1e-12
    assert np.abs(snapshot.delta).max() < 1e-12
    assert snapshot.warnings == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("decomposition", "along", "across"), [("slab", 0, 1), ("pencil", 1, 2), ("slab", 2, 0)]
)
@pytest.mark.parametrize("reach", [0.05, 1.7], ids=["gentle", "farther than the box"])
def test_pure_shear_only_decays(decomposition, along, across, reach):
    coasting = eulerian.coasting(LCDM, 0.5, 1.0)
    velocity = np.zeros((3, 10, 10, 10))
    velocity[along] = np.sin(0.2 * np.pi * np.indices((10,) * 3)[across] + 0.3)
    velocity *= reach * SIZE / coasting
    box = pylpt_mpi.Box(SIZE, 10, decomposition=decomposition)
    start = pylpt_mpi.from_fields(LCDM, box, 0 * velocity[0], velocity, a=0.5)
    snapshot = pylpt_mpi.evolve(start, 1.0, particles=True)
    assert relative_error(grid_fields(snapshot)[1], velocity / 2) < 1e-6
    assert worst_error(particle_fields(snapshot), (coasting * velocity, velocity / 2)) < 1e-6
    assert np.abs(snapshot.delta).max() < 1e-9
    assert snapshot.warnings == ()


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("outputs", [[0.5], [0.5, 0.6], [0.5, 0.4]], ids=str)
def test_output_at_the_start_is_the_start(outputs, options):
    problem = Generic()
    snapshots = pylpt_mpi.evolve(problem.start(12), outputs, particles=True, **options)
    assert [snapshot.a for snapshot in snapshots] == outputs
    assert worst_error(grid_fields(snapshots[0]), problem.fields(12)) < 1e-6
    assert np.abs(snapshots[0].displacement).max() < 1e-12
    assert snapshots[0].warnings == ()


@pytest.mark.parametrize(
    "outputs",
    [[0.5 + 1e-11], [0.5 - 1e-7], [0.5 + 1e-7, 0.7], [0.5001, 0.7], [0.7, 0.7 + 1e-13]],
    ids=str,
)
def test_outputs_close_to_the_start_or_to_each_other(outputs):
    problem = Generic()
    snapshots = pylpt_mpi.evolve(problem.start(20), outputs, particles=True)
    assert [snapshot.a for snapshot in snapshots] == outputs
    for snapshot in snapshots:
        assert worst_error(grid_fields(snapshot), problem.answer(20, snapshot.a)) < 1e-6
        assert snapshot.warnings == ()


@pytest.mark.parametrize("outputs", [[1e-4], [10.0], [1e-4, 10.0]], ids=str)
def test_very_early_and_very_late_outputs(outputs):
    problem = Growing()
    for snapshot in pylpt_mpi.evolve(problem.start(20), outputs):
        assert worst_error(grid_fields(snapshot), problem.answer(20, snapshot.a)) < 1e-6
        assert snapshot.warnings == ()


@pytest.mark.parametrize("without", ["contrast", "strain"])
def test_start_at_rest_or_at_uniform_density(without):
    problem = Generic(mean_flow=(0, 0, 0), **{without: 0.0})
    for snapshot in pylpt_mpi.evolve(problem.start(20), [0.501, 0.8]):
        assert worst_error(grid_fields(snapshot), problem.answer(20, snapshot.a)) < 1e-6
        assert snapshot.warnings == ()


@pytest.mark.parametrize("contrast", [1e-12, 1e-30])
def test_tiny_field_is_linear(contrast):
    problem = Growing(contrast=contrast)
    snapshot = pylpt_mpi.evolve(problem.start(8), 1.0)
    assert relative_error(snapshot.delta, problem.linear(8)) < 1e-6
    assert snapshot.warnings == ()


def test_tolerance_near_round_off_is_met_or_warned_of():
    wave = PlaneWave(EDS, SIZE, (1, 0, 0), 0.5, 0.01, 10.0, 0.4, 1.3)
    snapshot = pylpt_mpi.evolve(wave_start(wave, 24), 0.7, tolerance=1e-14)
    error = worst_error(grid_fields(snapshot), wave.fields(24, 0.7))
    assert error < (1e-12 if snapshot.warnings else 3e-14)


@pytest.mark.any_ranks
def test_loosest_tolerance_on_the_smallest_grid():
    problem = Generic()
    snapshot = pylpt_mpi.evolve(problem.start(8), 0.8, tolerance=0.1)
    expected = [field[..., ::2, ::2, ::2] for field in problem.answer(16, 0.8)]
    assert worst_error(grid_fields(snapshot), expected) < 0.1
    assert snapshot.warnings == ()


def test_second_order_finds_the_caustic_in_the_walls_of_a_deep_void():
    """The elements that cross there are expanding, so their top-hats never collapse."""
    q = 2 * np.pi * np.indices((16,) * 3) / 16
    setting = pylpt_mpi.Cosmology(0.31), pylpt_mpi.Box(300.0, 16)
    delta = -20 * np.exp(3 * (np.cos(q).sum(axis=0) - 3))
    start = pylpt_mpi.from_linear_field(*setting, delta - delta.mean())
    with pytest.raises(pylpt_mpi.CausticError) as caustic:
        pylpt_mpi.evolve(start, 1.0, order=2, steps=1, grid=False, particles=True)
    assert 0 < caustic.value.a < 1
