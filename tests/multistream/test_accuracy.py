"""What the particle mesh conserves, and what it converges to."""

from dataclasses import replace

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import Box, Cosmology, Multistream
from pylpt_mpi._control.mesh import hand_over
from pylpt_mpi._multistream.integrators import BullFrog
from pylpt_mpi._validation.eulerian import background
from support.web import COSMOLOGY, continued, power_of, relative, swirling_start, web_start

QUICK = {"estimate_error": False}


@pytest.mark.any_ranks
def test_momentum_decays_as_it_must():
    start = swirling_start(Box(160.0, 16))
    box, fluid = start.box._box, start._start
    at_first = box.mean((1 + start.delta) * box.inverse(fluid.velocity))
    for snapshot in continued(start, [0.7, 1.0], particles=24, steps=6, **QUICK):
        assert snapshot.multistream
        carried = snapshot.particle_mass * snapshot.particle_velocity
        for found in (box.mean(snapshot.momentum), snapshot.particle_box._box.mean(carried)):
            np.testing.assert_allclose(found, at_first * 0.1 / snapshot.a, atol=2e-3)


@pytest.mark.parametrize("a", [None, 0.05])
def test_before_the_caustic_the_mesh_converges_to_the_series(monkeypatch, a):
    start = pylpt_mpi.from_spectrum(COSMOLOGY, Box(200.0, 16), seed=3, smoothing=28.0, a=a)
    series = pylpt_mpi.evolve(start, 1.0, particles=True, redshift_space=True)
    plan = hand_over.plan_hand_over

    def early(*arguments):
        return replace(plan(*arguments), a=0.1, served=0, allows_aliases=False)

    monkeypatch.setattr("pylpt_mpi._multistream.series_phase.plan_hand_over", early)
    errors = []
    for side, steps in ((16, 6), (32, 12), (64, 24)):
        found = continued(start, particles=side, steps=steps, tolerance=1e-4, **QUICK)
        names = ("delta", "momentum", "velocity", "redshift_space_delta")
        every = (slice(None), *[slice(None, None, side // 16)] * 3)
        errors.append([relative(start.box, getattr(found, x), getattr(series, x)) for x in names])
        errors[-1].append(relative(start.box, found.displacement[every], series.displacement))
    assert np.all(np.divide(errors[1], errors[0]) < 0.3)
    assert max(errors[2]) < 1e-3


@pytest.mark.parametrize(
    ("key", "values", "others"),
    [
        ("particles", (16, 24, 32, 48), {"mesh": 96, "steps": 8}),
        ("mesh", (24, 40, 64, 96), {"particles": 32, "steps": 8}),
        ("steps", (1, 3, 8, 24), {"particles": 32, "mesh": 64}),
    ],
)
def test_the_power_converges_in_each_setting_alone(key, values, others):
    """The errors have opposite signs, so a joint refinement could hide one behind another."""
    start = web_start()
    *coarse, finest = (power_of(continued(start, **{key: x}, **others, **QUICK)) for x in values)
    errors = [np.abs(power / finest - 1)[:5].max() for power in coarse]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.01


def test_bullfrog_in_einstein_de_sitter():
    """Its α for step n from D = 0 is (4n(4n + 1) - 5) / (4n(4n + 7) + 7): Rampf et al."""
    integrator = BullFrog(Cosmology(1.0), 0.1, 1.0)
    np.testing.assert_allclose(integrator.times(9), np.arange(1, 11) / 10)
    for n in (1, 4):
        step = integrator.coefficients(n / 10, (n + 1) / 10)
        alpha = (4 * n * (4 * n + 1) - 5) / (4 * n * (4 * n + 7) + 7)
        assert step.memory * n / (n + 1) == pytest.approx(alpha)


def test_the_mean_velocity_is_finite_and_within_the_particles_range():
    snapshot = continued(web_start(size=60.0), particles=32, **QUICK)
    density, fastest = 1 + snapshot.delta, np.abs(snapshot.particle_velocity).max()
    assert density.min() < 0  # the fields ring
    assert np.abs(snapshot.velocity[:, density < 0]).max() < fastest
    dense = density >= 0.5
    np.testing.assert_allclose((density * snapshot.velocity)[:, dense], snapshot.momentum[:, dense])
    assert np.isfinite(snapshot.velocity).all()


@pytest.mark.parametrize("multistream", [False, True])
def test_redshift_space_is_that_of_the_particles(multistream):
    smoothing = 0.0 if multistream else 25.0
    start = pylpt_mpi.from_spectrum(COSMOLOGY, Box(200.0, 16), seed=3, smoothing=smoothing)
    snapshot = continued(start, particles=20, **QUICK)
    assert snapshot.multistream == multistream
    x, y, z = (
        q + moved
        for q, moved in zip(snapshot.particle_box.coordinates(), snapshot.displacement, strict=True)
    )
    z += snapshot.particle_velocity[2] / background(COSMOLOGY, 1.0)[0]
    found = np.fft.fftn(snapshot.redshift_space_delta, norm="forward")
    for n in ((0, 0, 1), (2, -1, 3), (7, 7, 7) if multistream else (1, 1, 2)):
        exact = np.exp(-2j * np.pi / 200 * (n[0] * x + n[1] * y + n[2] * z)).mean()
        assert abs(found[n] - exact) < 2e-6


def test_the_run_does_not_depend_on_its_outputs_or_on_its_estimate():
    alone = continued(web_start(), particles=24, steps=5, **QUICK)
    early, _, last = continued(web_start(), [0.01, 0.5, 1.0], particles=24, steps=5)
    np.testing.assert_array_equal(last.delta, alone.delta)
    assert alone.trusted_k is None and np.isnan(alone.error_estimate)
    np.testing.assert_array_equal(early.delta, pylpt_mpi.evolve(web_start(), 0.01).delta)


def test_a_flow_without_a_caustic_keeps_to_the_series():
    start = pylpt_mpi.from_spectrum(COSMOLOGY, Box(200.0, 16), seed=3, smoothing=25.0)
    found = pylpt_mpi.evolve(start, 1.0, at_caustic="continue", multistream=Multistream())
    np.testing.assert_array_equal(found.delta, pylpt_mpi.evolve(start, 1.0).delta)
    assert not found.multistream and found.trusted_k is None


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_any_ranks_agree_with_one(world, decomposition):
    alone = None
    if world.size > 1:
        from mpi4py import MPI

        alone = MPI.COMM_SELF
    one = continued(web_start(size=60.0, comm=alone, threads=1), particles=24)
    many = continued(web_start(size=60.0, decomposition=decomposition, threads=2), particles=24)
    assert many.trusted_k == one.trusted_k
    for name in ("delta", "velocity", "momentum", "redshift_space_delta", "displacement"):
        box = many.particle_box if name == "displacement" else many.box
        assert relative(box, getattr(many, name), getattr(one, name)[..., *box.block]) < 1e-4
