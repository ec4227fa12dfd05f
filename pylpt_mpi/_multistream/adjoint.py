"""The particle mesh backward: from cotangents of its output to those of its first particles.

A step is x½ = x + f u, u' = m u + k g(x½), and x' = x½ + l u'. Its adjoint (Li et al. 2024) is

    ū' += l x̄,    x̄ += k (∂g/∂x)ᵀ ū',    ū = m ū' + f x̄

That needs only each step's x½. Running the steps backward in single precision would drift, so the
last few x½ are kept. For each earlier stretch the particles at its start are kept, and it is run
again, to the same bits (Griewank & Walther 2000).

Cotangents are blocks [axis, x, y, z] of the lattice, in single precision. All here is collective.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._fields.calculus import mean_product
from pylpt_mpi._multistream.fields import MultistreamFields
from pylpt_mpi._multistream.mesh_force import MeshForce
from pylpt_mpi._multistream.run import OWN, MeshRun
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.migration import by_site
from pylpt_mpi._particles.motion import drifted
from pylpt_mpi._particles.sites import at_lattice
from pylpt_mpi._state.start import InitialFields

# So many midpoints take about half the memory of the run itself, and are always kept.
_LEAST_STRETCH = 12
# A stretch's first particles take as much as so many midpoints. With stretches of the root of this
# times the steps, and two of them held at a time, the memory is least.
_MIDPOINTS_A_STATE = 1.4
# Up to this rms of the linear δ, rounding moves a gradient by under 1e-4 of itself. The benchmark
# `gradient_rounding` measures that.
_CALM_RMS = 15.0


def about_chaos(start: InitialFields, a: float) -> Iterator[str]:
    variance = float(mean_product(start.box, start.delta, start.delta))
    if (rms := math.sqrt(variance) * linear_growth(start.cosmology, a)[0]) > _CALM_RMS:
        yield (
            f"The linear δ reaches an rms of {rms:.3g}, so many orbits are chaotic. Rounding may "
            "then put the gradient off by from 1e-4 to several percent. To see by how much, change "
            "the start by 1e-7 of itself, and compare."
        )


class MeshTape:
    """What a `run` must leave behind for its gradient."""

    def __init__(self, run: MeshRun) -> None:
        self._run, self._forces, steps = run, run.levels[OWN], run.choices.steps
        self._steps = [run.integrator.coefficients(*ends) for ends in pairwise(run.times)]
        length = max(_LEAST_STRETCH, math.ceil(math.sqrt(_MIDPOINTS_A_STATE * steps)))
        self._stretches = [range(max(end - length, 0), end) for end in range(steps, 0, -length)]
        self._starts: dict[range, Particles] = {}
        self._midpoints: list[Array] = []
        self.lattice = self._forces.lattice

    def record(self, step: int, before: Particles, after: Particles) -> None:
        if step in self._stretches[0]:
            self._midpoints.append(self._midpoint(step, before))
        self._starts |= {x: before for x in self._stretches[1:] if x.start == step}
        if step == len(self._steps) - 1:
            self._last = after

    def pull_back(self, cotangents: dict[str, Array]) -> tuple[Array, Array]:
        """From those of a snapshot's fields, by their names, to those of x and u in Mpc/h."""
        lattice, world = self.lattice, self.lattice.world
        x, u = self._of_output(cotangents)
        (gravity,), mass = self._forces.terms, np.ones(lattice.shape, np.float32)
        assert isinstance(gravity, MeshForce)
        for step, midpoint in self._backward():
            first, memory, kick, last, _ = self._steps[step]
            u += np.float32(last) * x
            tiled = self._forces.arranged(
                at_lattice(lattice, displacement=midpoint, mass=mass, cotangent=u)
            )
            del midpoint
            through = gravity.pull_back(tiled, tiled.particles["cotangent"])
            through = by_site(
                lattice, tiled.particles.with_columns(cotangent=through), ["cotangent"]
            )
            del tiled
            with world.stopwatch.timing("kernels"):
                x += np.multiply(through, kick, out=through)
                u *= memory
                u += np.multiply(x, first, out=through)
        return x / lattice.spacing, u / lattice.spacing

    def _of_output(self, cotangents: dict[str, Array]) -> tuple[Array, Array]:
        run, lattice = self._run, self.lattice
        x, u = np.zeros((2, 3, *lattice.shape), np.float32)
        x += lattice.spacing * cotangents.get("displacement", 0.0)
        unit = lattice.spacing * velocity_unit(run.cosmology, run.times[-1])
        u += unit * cotangents.get("particle_velocity", 0.0)
        fields = MultistreamFields(run.box, lattice.grid, self._last)
        for name, is_seen in ("delta", False), ("redshift_space_delta", True):
            if name in cotangents:
                moved = fields.pull_back(cotangents[name], in_redshift_space=is_seen)
                x += (through := by_site(lattice, moved, ["cotangent"]))
                u[2] += is_seen * through[2]
        return x, u

    def _backward(self) -> Iterator[tuple[int, Array]]:
        """Each step's number and midpoint, from the last."""
        yield from zip(reversed(self._stretches[0]), reversed(self._midpoints), strict=True)
        for stretch in self._stretches[1:]:
            particles, midpoints = self._starts[stretch], []
            for step in stretch:
                midpoints.append(self._midpoint(step, particles))
                if step != stretch[-1]:
                    particles = self._run.advance(OWN, particles, *self._run.times[step : step + 2])
            del particles
            yield from ((step, midpoints.pop()) for step in reversed(stretch))

    def _midpoint(self, step: int, particles: Particles) -> Array:
        by = self._steps[step].first_drift
        moved = drifted(self.lattice.world, particles, (by, by, by))
        return by_site(self.lattice, moved.with_columns(rate=None, mass=None), ["displacement"])
