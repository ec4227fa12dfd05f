"""Drifts, kicks and the mean motion of particles that have a rate u = dx/d ln a.

A drift moves the particles at a fixed u, and a kick changes u at a fixed x. An integrator supplies
the coefficients. Each result is worked out in double precision, and rounded once.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.sites import over_vectors

# Sums over particles are made in double precision, for so many at a time.
_ROWS_A_SUM = 1 << 14


def drifted(world: World, particles: Particles, by: tuple[float, float, float]) -> Particles:
    """The particles at x + u × `by`, axis by axis. Only the displacement is a new array."""
    drift, before, rate = _drift.compiled(world), particles["displacement"], particles["rate"]
    after = np.empty_like(before)
    over_vectors(
        world, lambda at: drift(before[at], rate[at], by[at[0]], after[at]), particles.held
    )
    return particles.with_columns(displacement=after)


def kick_and_drift(
    world: World,
    particles: Particles,
    memory: float,
    kick: float,
    acceleration: Array,
    drift: float,
    shift: Array,
) -> None:
    """In place: u = memory u + kick g, and then x += drift u + shift."""
    step, x, u = _kick_and_drift.compiled(world), particles["displacement"], particles["rate"]
    over_vectors(
        world,
        lambda at: step(x[at], u[at], acceleration[at], memory, kick, drift, shift[at[0]]),
        particles.held,
    )


def mean_rate(world: World, particles: Particles, power: int = 1) -> Array:
    """The mean of u, or of a power of it, along each axis and weighted by mass. Collective."""
    sums = np.zeros(4)
    for rows in chunks(particles.held, _ROWS_A_SUM):
        mass, rate = (particles[name][..., rows].astype(float) for name in ("mass", "rate"))
        sums += mass.sum(), *(rate**power @ mass)
    total, *moments = world.sum(sums)
    return np.asarray(moments / total)


@kernel("void(f4[::1], f4[::1], f8, f4[::1])")
def _drift(x: Array, u: Array, by: float, result: Array) -> None:
    for p in range(len(x)):
        result[p] = x[p] + by * u[p]


@kernel("void(f4[::1], f4[::1], f4[::1], f8, f8, f8, f8)")
def _kick_and_drift(
    x: Array, u: Array, g: Array, memory: float, kick: float, drift: float, shift: float
) -> None:
    for p in range(len(x)):
        u[p] = rate = memory * u[p] + kick * g[p]
        x[p] += drift * rate + shift
