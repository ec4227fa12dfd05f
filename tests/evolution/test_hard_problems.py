"""The time of validity, caustics, and flows that one series cannot reach."""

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
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import pylpt_mpi
from pylpt_mpi._api.evolution import drive, first_stepper
from pylpt_mpi._control.series import memory
from pylpt_mpi._control.series.validity import top_hat_limits
from pylpt_mpi._control.settings import Settings
from support import eulerian
from support.fields import band_limited, relative_error
from support.plane_wave import PlaneWave

COLLAPSE = 3 / 20 * (12 * np.pi) ** (2 / 3)


def shells(cosmology, mean_delta, rate, a_start, a_end):
    """Each shell's radius over its first, until one collapses; ln a and the radii at the end."""

    def rates(s, state):
        y, speed = state.reshape(2, -1)
        _, beta, gamma = eulerian.background(cosmology, np.exp(s))
        return np.r_[speed, -gamma * speed - beta * ((1 + mean_delta) / y**2 - y) / 3]

    def collapsed(_, state):
        return state[: len(rate)].min() - 1e-3

    collapsed.terminal = True
    state, span = np.r_[np.ones_like(rate), rate], np.log([a_start, a_end])
    solution = solve_ivp(rates, span, state, "DOP853", events=collapsed, rtol=1e-11, atol=1e-13)
    return np.exp(solution.t[-1]), solution.y[: len(rate), -1]


class Sphere:
    """At rest at a = 0.1. The mean δ within r is a Gaussian, so the sphere is compensated."""

    a, width = 0.1, 9.0

    def __init__(self, depth, grid, centre=(50.0, 50.0, 50.0)):
        self.depth, self.grid = depth, grid
        axes = np.ix_(*((np.arange(grid) * SIZE / grid - c + 50) % SIZE - 50 for c in centre))
        self.radius = np.sqrt(sum(x**2 for x in axes))

    def mean_delta(self, r):
        return self.depth * np.exp(-0.5 * (r / self.width) ** 2)

    def delta(self, r):
        return self.mean_delta(r) * (1 - (r / self.width) ** 2 / 3)

    def start(self):
        delta = self.delta(self.radius)
        box = pylpt_mpi.Box(SIZE, self.grid)
        return pylpt_mpi.from_fields(EDS, box, delta - delta.mean(), [0 * delta] * 3, a=self.a)

    def evolved(self, a):
        """δ at the grid points."""
        q = np.linspace(0, 90, 1200)
        _, y = shells(EDS, self.mean_delta(q), 0 * q, self.a, a)
        volume = y**2 * CubicSpline(q, q * y)(q, 1)
        return CubicSpline(q * y, (1 + self.delta(q)) / volume - 1)(self.radius)


def until_the_caustic(start, a, **options):
    steps = []
    with pytest.raises(pylpt_mpi.CausticError) as caught:
        steps.extend(pylpt_mpi.steps(start, a, **options))
    return steps, caught.value


def test_time_of_validity_is_untouched_by_overflow_at_later_times():
    top_hat = np.array([0.5]), np.array([-0.1])
    near, far = (top_hat_limits(EDS, 1e-12, a, *top_hat)[0] for a in (1e-11, 1e6))
    assert far == pytest.approx(near, rel=0.01)


def test_time_of_validity_of_the_papers_void():
    a_valid, a_safe = top_hat_limits(EDS, 1e-3, 1.0, np.array([-9e-3]), np.array([3e-3]))
    assert a_valid == pytest.approx(0.19, abs=0.005)
    assert 1e-3 < a_safe < a_valid


@pytest.mark.parametrize(("delta", "rate", "a_last"), [(0.5, -0.1, 5.0), (0.0, 0.2, 0.01)])
def test_time_of_validity_of_a_top_hat_is_its_collapse_forward_or_backward(delta, rate, a_last):
    a_collapse, _ = shells(EDS, delta, np.array([rate]), 0.5, a_last)
    a_valid, _ = top_hat_limits(EDS, 0.5, a_last, np.array([delta]), np.array([rate]))
    assert a_valid == pytest.approx(a_collapse, rel=0.02)


@pytest.mark.any_ranks
@pytest.mark.parametrize("sign", [1, -1])
def test_time_of_validity_of_the_growing_mode(sign):
    linear = sign * Growing(contrast=0.3).linear(12)
    start = pylpt_mpi.from_linear_field(EDS, pylpt_mpi.Box(SIZE, 12), linear)
    (step,) = pylpt_mpi.steps(start, 0.5, order=1, steps=1)
    assert step.a_valid * np.abs(linear).max() == pytest.approx(COLLAPSE, rel=0.01)


@pytest.mark.parametrize(
    ("mode", "speed", "outputs"),
    [
        pytest.param((1, 2, -1), 100.0, [0.12, 0.15, 3.0], marks=pytest.mark.any_ranks),
        ((1, 1, 0), 900.0, [0.095, 0.09, 0.001]),
    ],
    ids=["forward", "backward"],
)
def test_oblique_wave_whose_crest_lies_between_grid_points(mode, speed, outputs):
    wave = PlaneWave(LCDM, SIZE, mode, 0.1, 0.2, speed, 0.23, 1.3, (300, -100, 50))
    a, position = wave.caustic(outputs[-1])
    with pytest.raises(pylpt_mpi.CausticError) as caught:
        pylpt_mpi.evolve(wave_start(wave, 16), outputs, tolerance=1e-5, particles=True)
    error = caught.value
    assert error.a == pytest.approx(a, rel=1e-3)
    assert abs(np.angle(np.exp(1j * wave.k @ (error.position - position)))) < 2e-3
    *asked, last = error.snapshots
    assert [snapshot.a for snapshot in asked] == outputs[:-1]
    assert 0.8 < np.log(last.a / 0.1) / np.log(a / 0.1) < 1
    for snapshot in error.snapshots:
        assert worst_error(particle_fields(snapshot), wave.particles(16, snapshot.a)) < 1e-5
        assert worst_error(grid_fields(snapshot), wave.fields(16, snapshot.a)) < 1e-5


@pytest.mark.parametrize("margin", [1e-2, 1e-4])
def test_output_just_before_a_caustic_is_given_and_one_just_after_is_not(margin):
    wave = PlaneWave(LCDM, SIZE, (1, 1, 0), 0.1, 0.2, 100.0, 0.23, 1.3)
    a, _ = wave.caustic(3.0)
    before = pylpt_mpi.evolve(wave_start(wave, 12), a * (1 - margin))
    assert worst_error(grid_fields(before), wave.fields(12, before.a)) < 1e-6
    with pytest.raises(pylpt_mpi.CausticError):
        pylpt_mpi.evolve(wave_start(wave, 12), a * (1 + margin))


@pytest.mark.parametrize("seed", [0, 4])
def test_dense_crest_of_the_last_valid_state_is_within_the_tolerance(seed):
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 2)
    wave = PlaneWave(EDS, SIZE, (-2, 1, -1), 0.005, 0.73, 2.4, *phases)
    with pytest.raises(pylpt_mpi.CausticError) as caught:
        pylpt_mpi.evolve(wave_start(wave, 18), 0.04, tolerance=1e-5)
    (last,) = caught.value.snapshots
    assert worst_error(grid_fields(last), wave.fields(18, last.a)) < 1e-5


def test_sphere_collapses_when_its_shells_do():
    centre = (51.0, 48.7, 50.4)
    sphere = Sphere(0.5, 20, centre)
    a, _ = shells(EDS, sphere.depth, np.zeros(1), sphere.a, 5.0)
    steps, error = until_the_caustic(sphere.start(), 2.0, tolerance=1e-3)
    assert len(steps) <= 6
    assert error.a == pytest.approx(a, rel=0.02)
    assert np.linalg.norm(np.subtract(error.position, centre)) < SIZE / 20


@pytest.mark.parametrize(
    "problem",
    [Growing(contrast=0.9), Generic(EDS, contrast=0.2, strain=0.2)],
    ids=["growing", "generic"],
)
def test_random_field_meets_its_caustic_without_creeping(problem):
    (steps, coarse), (_, fine) = (
        until_the_caustic(problem.start(grid), 5.0, tolerance=1e-3) for grid in (12, 16)
    )
    assert len(steps) <= 6
    assert all(step.min_jacobian > 0 for step in steps)
    assert coarse.a == pytest.approx(fine.a, rel=0.01)


@pytest.mark.parametrize(("order", "least_steps", "most_steps"), [("auto", 1, 1), (8, 2, 5)])
def test_deep_void_is_reached_by_the_map_or_by_re_expansion(order, least_steps, most_steps):
    sphere = Sphere(-0.5, 36)
    steps = list(pylpt_mpi.steps(sphere.start(), 1.0, tolerance=1e-3, order=order))
    assert steps[0].a_valid < 1.0
    assert least_steps <= len(steps) <= most_steps
    snapshot = steps[-1].snapshot(1.0)
    assert relative_error(snapshot.delta, sphere.evolved(1.0)) < 1e-3


def test_strong_vorticity():
    """Cells of fluid that turn by a radian, from a start whose time of validity is infinite."""
    x, y, z = 2 * np.pi * np.indices((24,) * 3) / 24
    velocity = 900 * np.array([np.sin(y) + 0.3 * np.cos(z), np.sin(z), np.sin(x)])
    start = pylpt_mpi.from_fields(LCDM, pylpt_mpi.Box(SIZE, 24), 0 * x, velocity, a=0.5)
    snapshot = pylpt_mpi.evolve(start, 0.8, tolerance=1e-4)
    answer = eulerian.evolve(LCDM, SIZE, 0 * x, velocity, 0.5, 0.8, grid=48, steps=4)
    assert worst_error(grid_fields(snapshot), [f[..., ::2, ::2, ::2] for f in answer]) < 1e-4


@pytest.mark.parametrize("steps", ["auto", 4])
def test_long_run(steps):
    problem = Generic(a=1e-3, contrast=1e-4, strain=5e-5)
    snapshot = pylpt_mpi.evolve(problem.start(20), 1.0, steps=steps)
    assert worst_error(grid_fields(snapshot), problem.answer(20, 1.0)) < 1e-6
    assert snapshot.warnings == ()


def limited(problem, bytes_a_cell, **settings):
    """The orders of a run's steps and its last state, in so much memory."""
    start = problem.start(24)
    limit = memory.RANK_BYTES + int(bytes_a_cell * start.delta.size)
    steps = list(drive(first_stepper(start, Settings((0.8,), memory=limit, **settings))))
    return [step.order for step in steps], steps[-1].snapshot(0.8)


def test_less_memory_gives_more_steps_of_lower_order():
    problem, tolerance = Generic(contrast=0.12, strain=0.1), 1e-6
    ample, _ = limited(problem, 1e5, tolerance=tolerance)
    # Down to the first limit that binds.
    for bytes_a_cell in 1200 * 0.9 ** np.arange(20):
        orders, state = limited(problem, bytes_a_cell, tolerance=tolerance)
        if max(orders) < max(ample):
            break
    assert len(orders) > len(ample)
    found = map(state.box.gather, (state.delta, state.velocity))
    assert worst_error(found, problem.answer(24, 0.8)) < tolerance


@pytest.mark.any_ranks
def test_fixed_order_that_memory_cannot_hold_is_refused():
    with pytest.raises(pylpt_mpi.InputError, match="memory"):
        limited(Generic(), 250, order=10)


def test_fixed_low_order_warns():
    snapshot = pylpt_mpi.evolve(Generic().start(20), 0.8, order=2, steps=1)
    assert worst_error(grid_fields(snapshot), Generic().answer(20, 0.8)) > 1e-6
    assert any("order" in warning for warning in snapshot.warnings)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-3), (2, 1e-4), (3, 1e-6)])
def test_fixed_order_with_automatic_steps_meets_the_tolerance(order, tolerance):
    snapshot = pylpt_mpi.evolve(Generic().start(20), 0.8, order=order, tolerance=tolerance)
    assert worst_error(grid_fields(snapshot), Generic().answer(20, 0.8)) < tolerance
    assert snapshot.warnings == ()


def test_coarse_grid_warns_and_names_one_that_does():
    problem = Growing(contrast=0.2)
    coarse, fine = (pylpt_mpi.evolve(problem.start(grid), 1.0) for grid in (10, 30))
    error = relative_error(coarse.delta, fine.delta[::3, ::3, ::3])
    assert 1e-6 < error < coarse.grid_error < 100 * error
    (warning,) = coarse.warnings
    grid = int(warning.split("grid of about ")[1].split()[0])
    assert pylpt_mpi.evolve(problem.start(grid), 1.0).warnings == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize("a", [0.4, 1.0])
def test_extrapolation_counts_the_elements_that_have_crossed(a):
    phase = 2 * np.pi * np.indices((20,) * 3).sum(axis=0) / 20 + 0.1
    start = pylpt_mpi.from_linear_field(EDS, pylpt_mpi.Box(SIZE, 20), 2 * np.cos(phase))
    snapshot = pylpt_mpi.evolve(
        start, a, order=3, at_caustic="extrapolate", grid=False, particles=True
    )
    zeldovich = -2 * a * np.sin(phase) * SIZE / (6 * np.pi)
    assert relative_error(particle_fields(snapshot)[0], np.array([zeldovich] * 3)) < 1e-9
    assert snapshot.crossed_fraction == pytest.approx(np.mean(2 * a * np.cos(phase) > 1))
    assert any("crossed" in warning for warning in snapshot.warnings) == (a > 0.5)


@pytest.mark.parametrize(("waves", "dealiased"), [(1, False), (5, True)])
def test_dealiasing_is_chosen_from_the_field(waves, dealiased):
    linear = band_limited(12, waves, seed=3, rms=0.05)
    start = pylpt_mpi.from_linear_field(LCDM, pylpt_mpi.Box(SIZE, 12), linear)
    chosen, same, other = (
        pylpt_mpi.evolve(
            start,
            1.0,
            order=5,
            steps=1,
            tolerance=1e-12,
            dealias=dealias,
            grid=False,
            particles=True,
        ).displacement
        for dealias in ("auto", dealiased, not dealiased)
    )
    assert np.array_equal(chosen, same)
    assert not np.array_equal(chosen, other)


@pytest.mark.parametrize("seed", [1, 42])
def test_an_unsmoothed_field_meets_its_caustic_by_its_highest_peaks_collapse(seed):
    """No regrid may blur the peak, and the last valid state has a positive density."""
    box = pylpt_mpi.Box(100.0, 16)
    start = pylpt_mpi.from_spectrum(pylpt_mpi.Cosmology(1.0), box, lambda k: 300 / k, seed=seed)
    with pytest.raises(pylpt_mpi.CausticError) as caught:
        pylpt_mpi.evolve(start, 10.0, tolerance=1e-3)
    collapse = 1.686 / box.gather(start.delta).max()
    assert 0.5 * collapse < caught.value.a < 1.01 * collapse
    (last,) = caught.value.snapshots
    assert last.delta.min() > -1
    assert any("grid's error" in warning for warning in last.warnings)


def test_particles_of_a_fixed_order_come_from_one_step_and_no_regrid():
    start = Growing(contrast=0.15).start(16)
    options = {"order": 2, "grid": False, "particles": True}
    (step,) = pylpt_mpi.steps(start, 1.0, **options)
    snapshot = step.snapshot(1.0)
    two_orders = step.displacement(1.0, 1) + step.displacement(1.0, 2)
    np.testing.assert_allclose(snapshot.displacement, two_orders, atol=1e-12)
    # Their error is a figure, and a fault only against a tolerance that the user names.
    error = relative_error(
        snapshot.displacement, pylpt_mpi.evolve(start, 1.0, particles=True).displacement
    )
    assert snapshot.warnings == () and error < snapshot.error_estimate < 30 * error
    (warning,) = pylpt_mpi.evolve(start, 1.0, tolerance=1e-6, **options).warnings
    assert "evolution.order" in warning
