"""The force between pairs and its substeps, beside Ewald's sum, Kepler, Plummer and the energy."""

import numpy as np
import pytest
from scipy.integrate import simpson

import pylpt_mpi
from pylpt_mpi import Cosmology, Multistream
from pylpt_mpi._control.mesh.choices import USUAL_ANGLE
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._multistream.integrators import Leapfrog
from pylpt_mpi._multistream.run import forces_on
from pylpt_mpi._multistream.substeps import stepped
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.sites import at_positions, coordinates
from support.ewald import ewald
from support.web import COSMOLOGY, web_start

SIDE, SIZE, SOFTENING = 16, 24.0, 1 / 30


def moving(world, x, mass, rate=0.0):
    """All begin on the first rank."""
    own = slice(None if world.is_root else 0)
    particles = at_positions(world, SIDE, SIDE, np.ascontiguousarray(x[:, own]), mass[own])
    return particles.with_columns(
        rate=np.ascontiguousarray((rate + 0 * x)[:, own], np.float32),
        row=np.arange(particles.held),
        tide=np.zeros(particles.held, np.float32),
        fast=np.zeros(particles.held, bool),
    )


def whole(world, particles, values):
    rows, values = (np.concatenate(world.allgather(x), -1) for x in (particles["row"], values))
    return values[..., np.argsort(rows)]


def acceleration(world, particles, mesh=2 * SIDE, softening=SOFTENING, decomposition="auto"):
    forces = forces_on(PeriodicBox(SIDE, SIDE, world, decomposition), mesh, softening)
    tiled = forces.arranged(particles)
    return whole(world, tiled.particles, forces.acceleration(tiled))


@pytest.fixture(scope="module")
def history():
    """The scale factor, the positions and the velocities at each step of a small, dense box."""
    keys, found = Multistream(particles=SIDE, short_range=True, estimate_error=False), []
    options = {"at_caustic": "continue", "multistream": keys, "particles": True, "grid": False}
    for step in pylpt_mpi.steps(web_start(SIDE, SIZE), 1.0, **options):
        for a in [step.a_start] * (not found) + [step.a_end] if step.multistream else ():
            now, q = step.snapshot(a), np.indices((SIDE,) * 3)
            moved, velocity = map(now.box.gather, (now.displacement, now.particle_velocity))
            found.append((a, (q + moved * SIDE / SIZE).reshape(3, -1), velocity.reshape(3, -1)))
    return found


@pytest.fixture
def clustered(history):
    return history[-1][1], np.random.default_rng(0).uniform(0.2, 1.8, SIDE**3)


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("mesh", "softening", "decomposition"),
    [(32, SOFTENING, "pencil"), (16, 0.003, "slab"), (48, 0.6, "auto")],
)
def test_the_force_is_ewalds_and_conserves_momentum(
    world, clustered, mesh, softening, decomposition
):
    x, mass = clustered
    found = acceleration(world, moving(world, x, mass), mesh, softening, decomposition)
    exact = world.on_root(lambda: ewald(x, mass, SIDE, softening)[0])
    errors, sizes = np.linalg.norm([found - exact, exact], axis=1)
    # A wide softening leaves almost no force in a halo's centre.
    average = np.median if softening > 0.5 else np.mean
    assert np.sqrt(average((errors / sizes) ** 2)) < 0.005
    # A clump's pull is not exactly returned. These particles differ from machine to machine.
    assert np.abs(found @ mass).max() < 1e-3 * (sizes @ mass)


def test_threads_change_no_bit(clustered):
    worlds = World(None, 1), World(None, 3)
    np.testing.assert_array_equal(*(acceleration(x, moving(x, *clustered)) for x in worlds))


def test_a_crowd_on_one_spot_pulls_as_one_particle(world):
    x, mass = np.full((3, 3001), 8.0), np.ones(3001)
    x[0, 0] += 0.5
    found = acceleration(world, moving(world, x, mass))
    assert found[0, 0] == pytest.approx(-3000 / (4 * np.pi * 0.5**2), 2e-3)


def orbits(world, x, mass, velocity, e_folds, steps, softening=SOFTENING):
    """Physical offsets from the centre of mass after each step, from a = 1 with Ωm = 1."""
    forces = forces_on(PeriodicBox(SIDE, SIDE, world), 2 * SIDE, softening)
    integrator = Leapfrog(Cosmology(1.0), 1.0, np.exp(e_folds))
    particles = moving(world, x, mass, velocity - x)
    # A first step that is too short to matter finds the tide.
    times = [1.0, 1 + 1e-9, *integrator.times(steps)[1:]]
    for n in range(steps + 1):
        particles = stepped(particles, forces, integrator.span(*times[n : n + 2], USUAL_ANGLE))
        now = (whole(world, particles, coordinates(particles)) + SIDE / 2) % SIDE - SIDE / 2
        yield times[n + 1] * (now - np.average(now, 1, mass)[:, None])


@pytest.mark.any_ranks
def test_two_bodies_keep_their_circle_for_ten_orbits(world):
    """The lighter has the shorter steps. A leapfrog's radius swings by about (ωΔ)² / 4."""
    mass, apart = np.array([3000.0, 1096.0]), 0.16
    frequency = np.sqrt(1.5 * mass.sum() / (4 * np.pi * apart**3))
    arms = apart * np.array([-mass[1], mass[0]]) / mass.sum()
    x, velocity = np.outer([1, 0, 0], arms), np.outer([0, frequency, 0], arms)
    places = orbits(world, x, mass, velocity, 20 * np.pi / frequency, 40, softening=0.01)
    np.testing.assert_allclose([np.linalg.norm(np.diff(now)) for now in places], apart, 0.05)


def test_a_plummer_sphere_stays_in_equilibrium(world):
    rng, count, scale = np.random.default_rng(1), 2048, 0.2
    inside = 0.95 * (np.arange(count) + 0.5) / count
    radius = scale / np.sqrt(inside ** (-2 / 3) - 1)
    pull = 1.5 * SIDE**3 / 0.95 / (4 * np.pi)  # GM, in units of H
    shares = np.linspace(0, 1, 200)
    below = np.cumsum(shares**2 * (1 - shares**2) ** 3.5)
    speed = np.interp(below[-1] * rng.random(count), below, shares)
    speed *= np.sqrt(2 * pull / np.hypot(radius, scale))
    x, velocity = (v / np.linalg.norm(v, axis=0) for v in rng.normal(size=(2, 3, count)))
    crossing = np.sqrt(scale**3 / pull)
    places = orbits(
        world, radius * x, np.full(count, 2.0), speed * velocity, 30 * crossing, 30, 0.015
    )
    radii = np.array([np.percentile(np.linalg.norm(now, axis=0), [25, 50, 75]) for now in places])
    np.testing.assert_allclose(radii[-10:].mean(axis=0), radii[0], 0.05)


def test_a_run_keeps_its_momentum_and_the_balance_of_layzer_and_irvine(history):
    """d a(K + W) / da = -K, where W is the potential energy."""
    a, places, velocities = map(np.array, zip(*history, strict=True))
    depth = np.array([ewald(x, np.ones(SIDE**3), SIDE, SOFTENING)[1].mean() for x in places])
    potential = 0.75e4 * COSMOLOGY.omega_m * depth * (SIZE / SIDE) ** 2  # times a
    kinetic = 1.5 * np.mean(velocities**2, axis=(1, 2))
    energy = a * kinetic + potential
    balance = (energy[-1] - energy[0] + simpson(kinetic, x=a)) / (potential[-1] - potential[0])
    assert abs(balance) < 0.01
    assert np.abs(velocities[-1].mean(axis=1)).max() < 3e-4 * velocities[-1].std()
