"""The public names, used as the manual says."""

import numpy as np
import pytest
from evolution.problems import (
    LCDM,
    SIZE,
    Generic,
    grid_fields,
    particle_fields,
    wave_start,
    worst_error,
)

import pylpt_mpi
from support.fields import band_limited, relative_error
from support.plane_wave import PlaneWave

pytestmark = pytest.mark.any_ranks

WAVE = PlaneWave(LCDM, SIZE, (1, 0, -1), 0.5, 0.1, 80.0, 0.4, 1.3, (300, -100, 50))


def test_a_run_prints_nothing_and_leaves_no_file(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = pylpt_mpi.from_spectrum(LCDM, pylpt_mpi.Box(SIZE, 8), lambda k: 1 / k, seed=1)
    assert pylpt_mpi.evolve(start, 1.0, order=2).warnings
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_blocks_and_whole_fields_start_the_same_run_and_are_left_alone():
    problem, box = Generic(), pylpt_mpi.Box(SIZE, 10, decomposition="pencil")
    whole = problem.fields(10)
    starts = [
        pylpt_mpi.from_fields(LCDM, box, *fields, a=0.5)
        for fields in (whole, [field[..., *box.block] for field in whole])
    ]
    runs = [pylpt_mpi.evolve(start, 0.6, steps=2) for start in (*starts, starts[0])]
    assert worst_error(grid_fields(runs[1]), grid_fields(runs[0])) == 0
    assert worst_error(grid_fields(runs[2]), grid_fields(runs[0])) == 0
    assert worst_error(whole, problem.fields(10)) == 0


def test_steps_join_up_and_give_what_evolve_gives():
    start = Generic().start(12)
    steps = list(pylpt_mpi.steps(start, 0.8, steps=3, order=3))
    np.testing.assert_allclose([step.a_end for step in steps], np.geomspace(0.5, 0.8, 4)[1:])
    assert [step.a_start for step in steps] == [0.5, *(step.a_end for step in steps[:-1])]
    assert all(step.order == 3 and 0 < step.min_jacobian < 1 for step in steps)
    expected = pylpt_mpi.evolve(start, 0.8, steps=3, order=3)
    assert worst_error(grid_fields(steps[-1].snapshot(0.8)), grid_fields(expected)) == 0


def test_orders_and_the_frame_shift_add_up_to_the_displacement():
    (step,) = pylpt_mpi.steps(Generic().start(12), 0.8, order=4, steps=1, particles=True)
    total = sum(step.displacement(0.8, n) for n in range(1, 5))
    total += step.frame_shift[:, None, None, None]
    assert relative_error(total, step.snapshot(0.8).displacement) < 1e-13


@pytest.mark.parametrize("a", [0.5, 0.63, 0.8])
def test_a_step_gives_the_flow_at_any_points(world, a):
    (step,) = pylpt_mpi.steps(wave_start(WAVE, 12), 0.8, tolerance=1e-9)
    # Another grid's points, some boxes away. Rank 1 asks for none.
    mine = np.s_[..., : 0 if world.rank == 1 else None]
    points = (np.indices((7, 7, 7)) * SIZE / 7 - 2 * SIZE * (world.rank + 1))[mine]
    positions, velocity = step.follow(a, points)
    found = (positions - points, velocity, *step.sample(a, points))
    for field, expected in zip(found, (*WAVE.particles(7, a), *WAVE.fields(7, a)), strict=True):
        np.testing.assert_allclose(
            field, expected[mine], rtol=0, atol=1e-8 * abs(expected).max() + 1e-12
        )


def test_a_single_point_needs_no_second_axis():
    (step,) = pylpt_mpi.steps(wave_start(WAVE, 12), 0.8)
    delta, velocity = step.sample(0.8, [0, 0, 0])
    assert delta == pytest.approx(WAVE.fields(4, 0.8)[0][0, 0, 0], abs=1e-6)
    assert velocity.shape == (3,)


def test_a_saved_snapshot_loads_and_is_not_overwritten(shared_path):
    snapshot = pylpt_mpi.evolve(Generic().start(10), 0.6, particles=True)
    snapshot.save(path := shared_path / "a.h5")
    loaded = pylpt_mpi.load(str(path))
    assert (loaded.a, loaded.cosmology, loaded.box.grid) == (0.6, LCDM, 10)
    for fields in (grid_fields, particle_fields):
        assert worst_error(fields(loaded), fields(snapshot)) == 0
    with pytest.raises(pylpt_mpi.InputError, match="overwrite"):
        snapshot.save(path)
    snapshot.save(path, overwrite=True, single_precision=True)
    assert 0 < worst_error(grid_fields(pylpt_mpi.load(path)), grid_fields(snapshot)) < 1e-7


def test_a_spectrum_as_a_function_or_as_arrays():
    box, k = pylpt_mpi.Box(SIZE, 8), np.geomspace(1e-4, 100, 300)
    first, second = (
        pylpt_mpi.from_spectrum(LCDM, box, spectrum, seed=3).delta
        for spectrum in (lambda k: 10 / k, (k, 10 / k))
    )
    assert relative_error(first, second) < 1e-10


def test_a_function_of_limited_range_as_those_of_camb_and_class_are():
    def power(k):
        if np.min(k) < 1e-4 or np.max(k) > 10:
            raise ValueError("k is outside the range that was computed.")
        return 10 / k

    limited, unlimited = (
        pylpt_mpi.from_spectrum(LCDM, pylpt_mpi.Box(SIZE, 8), spectrum, seed=3).delta
        for spectrum in (power, lambda k: 10 / k)
    )
    assert np.array_equal(limited, unlimited)


def test_start_gives_back_its_field():
    box, linear = pylpt_mpi.Box(SIZE, 12), band_limited(8, 3, seed=1)
    start = pylpt_mpi.from_linear_field(LCDM, box, linear)
    assert (start.a, start.cosmology, start.box.size) == (0, LCDM, SIZE)
    assert relative_error(box.gather(start.delta), band_limited(12, 3, seed=1)) < 1e-14


@pytest.mark.any_ranks
def test_a_snapshot_shows_its_masses(shared_path):
    box, cosmology = pylpt_mpi.Box(100.0, 8), pylpt_mpi.Cosmology(0.3)
    delta = 0.2 * np.cos(2 * np.pi * np.indices((8, 8, 8))[0] / 8)
    fluid = pylpt_mpi.from_fields(cosmology, box, delta, np.zeros((3, 8, 8, 8)), a=0.5)
    pylpt_mpi.evolve(fluid, 0.6, steps=2, particles=True).save(shared_path / "fluid.h5")
    np.testing.assert_allclose(
        pylpt_mpi.load(shared_path / "fluid.h5").particle_mass, 1 + delta[box.block]
    )
    growing = pylpt_mpi.from_linear_field(cosmology, box, delta)
    masses = pylpt_mpi.evolve(growing, 0.6, particles=True).particle_mass
    np.testing.assert_array_equal(masses, np.ones_like(delta[box.block]), strict=True)
    with pytest.raises(pylpt_mpi.InputError, match="particles=True"):
        _ = pylpt_mpi.evolve(growing, 0.6).particle_mass
