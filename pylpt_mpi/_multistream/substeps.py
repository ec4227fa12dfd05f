"""One step of the particles, with shorter steps inside it for those on fast orbits.

A step is a drift, a kick and a drift. A particle is *fast* if the step is too long for the tide
that it feels. Fast particles replace each drift by a step of half the length, in which they feel
only each other, and so on down. So each pair is kicked at the pace of its slower particle, equally
and oppositely. This is the HOLD method of Pelupessy, Jänes & Portegies Zwart (2012).

Only the fast particles take part in a substep, and they are shared among all the ranks anew.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology, gravity
from pylpt_mpi._multistream.forces import Forces
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.migration import Replacement, Tiled
from pylpt_mpi._particles.motion import drifted, kick_and_drift, mean_rate

_STILL = np.zeros(3)


class Coefficients(NamedTuple):
    """x += first_drift u;  u = memory u + kick g;  x += last_drift u + mean_flow_lag ⟨u⟩.

    u is dx/d ln a. ⟨u⟩ is that of the centre of mass before the step, which so moves exactly.
    """

    first_drift: float
    memory: float
    kick: float
    last_drift: float
    mean_flow_lag: float = 0.0


@dataclass(frozen=True)
class Span:
    """A step from the first of three `times` to the last, with its kick at the second.

    A particle may turn through at most this `angle`, in radians, in one step.
    """

    cosmology: Cosmology
    times: tuple[float, float, float]
    coefficients: Coefficients
    angle: float

    def halves(self) -> tuple["Span", "Span"]:
        a_from, middle, a_to = self.times
        return self._symplectic(a_from, middle), self._symplectic(middle, a_to)

    @cached_property
    def most_tide(self) -> float:
        """That which the step can follow: an orbit's frequency is about √(β tide)."""
        a_from, middle, a_to = self.times
        beta = float(gravity(self.cosmology, middle))
        return (self.angle / math.log(a_to / a_from)) ** 2 / beta

    @property
    def impulse(self) -> float:
        """The kick, as a change of u at its own time. In between, a²H u is constant."""
        a = np.array(self.times[1:])
        now, at_end = a**2 * self.cosmology.hubble(a)
        return float(self.coefficients.kick * at_end / now)

    def _symplectic(self, a_from: float, a_to: float) -> "Span":
        """With p = a²H u, a drift is p ∫ d ln a / a²H, and a kick is g ∫ β a²H d ln a."""
        length = math.log(a_to / a_from)
        a = a_from * np.exp(length / 4 * np.arange(5))
        inertia, simpson = a**2 * self.cosmology.hubble(a), length / 12 * np.array([1, 4, 1])
        first, last = (simpson @ (1 / inertia[n : n + 3]) for n in (0, 2))
        force = gravity(self.cosmology, a) * inertia
        kick = simpson @ (force[:3] + force[2:])
        before, after = inertia[0], inertia[-1]
        step = Coefficients(first * before, before / after, kick / after, last * after)
        return Span(self.cosmology, (a_from, float(a[2]), a_to), step, self.angle)


def stepped(particles: Particles, forces: Forces, span: Span) -> Particles:
    """New particles, one step later. Collective.

    Those given stay as they are, unless this is a substep.
    """
    world, (first, memory, kick, last, lag) = forces.lattice.world, span.coefficients
    shift = lag * mean_rate(world, particles) if lag else _STILL
    fast_count = slow_count = 0
    if forces.pairs:
        particles = particles.with_columns(fast=particles["tide"] > span.most_tide)
        own = np.count_nonzero(particles["fast"])
        fast_count, slow_count = world.sum([own, particles.held - own])
    if not fast_count:
        tiled = forces.arranged(drifted(world, particles, (first, first, first)))
        acceleration = forces.acceleration(tiled, span.most_tide)
        kick_and_drift(world, tiled.particles, memory, kick, acceleration, last, shift)
        return tiled.particles

    (early, late), pairs_alone = span.halves(), forces.in_substeps()
    fast = stepped(particles.taken(np.flatnonzero(particles["fast"])), pairs_alone, early)
    if not (slow_count or forces.terms):
        return stepped(fast, pairs_alone, late)
    moved = Replacement(particles["fast"], fast.with_columns(fast=np.ones(fast.held, bool)))
    tiled = forces.arranged(drifted(world, particles, (first, first, first)), moved)
    tiled = _with_room_for_tide(tiled)
    particles, rows = tiled.particles, np.flatnonzero(tiled.particles["fast"])
    del fast, moved
    acceleration, fast = forces.acceleration(tiled, span.most_tide), particles.taken(rows)
    kick_and_drift(world, fast, 1.0, span.impulse, acceleration.take(rows, -1), 0.0, _STILL)
    kick_and_drift(world, particles, memory, kick, acceleration, last, shift)
    del acceleration
    return _with_whole_tide(_with_fast(particles, stepped(fast, pairs_alone, late)))


def _with_fast(particles: Particles, fast: Particles) -> Particles:
    """The slow ones of some particles, and after them these in place of the others."""
    rows, columns = np.flatnonzero(~particles["fast"]), {}
    for name, column in particles.arrays.items():
        columns[name] = both = np.empty((*column.shape[:-1], len(rows) + fast.held), column.dtype)
        for source, target in zip(np.atleast_2d(column), np.atleast_2d(both), strict=True):
            source.take(rows, out=target[: len(rows)], mode="clip")  # "raise" would make a copy
        both[..., len(rows) :] = fast[name]
    return Particles({**particles.columns, **columns}, (len(rows) + fast.held,))


def _with_room_for_tide(tiled: Tiled) -> Tiled:
    """A fast particle's tide from the slow ones travels with it, until its substeps are over."""
    particles = tiled.particles
    outer = np.zeros((1, particles.held), np.float32)
    outer = np.vstack([particles["outer"], outer]) if "outer" in particles else outer
    return replace(tiled, particles=particles.with_columns(outer=outer))


def _with_whole_tide(particles: Particles) -> Particles:
    tide, outer = particles["tide"], particles["outer"]
    tide += outer[-1]
    return particles.with_columns(outer=outer[:-1] if len(outer) > 1 else None)
