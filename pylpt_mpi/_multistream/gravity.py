"""The particles' own gravity, from a mesh.

    g = -∇φ,    φ_k = -δ_k S(k) / k²,    S = exp(-(k / k_c)⁴)

The lattice on which the particles began is a strong signal at 2π / spacing. The cut S, at half of
that, keeps it out of the force. Mass is spread with a cubic spline, and g is the gradient of the
same spline through φ, so a step takes one transform each way.
"""

import math
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, lane, load_patch, total
from pylpt_mpi._control.mesh.choices import cut_of
from pylpt_mpi._control.mesh.memory import BAND
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._multistream.integrators import Coefficients
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.domain import Domain, Vector
from pylpt_mpi._particles.patches import (
    ALONG_X,
    ALONG_Y,
    ALONG_Z,
    DISPLACEMENT,
    FRAME,
    MASS,
    RATE,
    SIDE,
    Frame,
    locate_row,
    weights,
)
from pylpt_mpi._particles.spreading import spread, windows

_ROWS_A_TASK = 1 << 15


class Gravity:
    """For particles from this `lattice`, on a mesh of `points` a side."""

    def __init__(self, lattice: PeriodicBox, points: int) -> None:
        self.lattice = lattice
        #: The grid whose Nyquist frequency is k_c.
        self.cut = cut_of(lattice.grid, points)
        band = min(max(2 * math.ceil(BAND * self.cut / 2), 8), points)
        self._box = lattice.with_grid(band)
        self._domain = Domain(self._box, cubic_spline(points, band), lattice.grid)

    def advance(self, table: Array, step: Coefficients) -> Array:
        """A new table, after one drift, kick and drift. Collective."""
        world, domain = self._box.world, self._domain
        kick, drift = _kick.compiled(world), _drift.compiled(world)
        particles = domain.tiled(table, (step.first_drift,) * 3)
        potential = self._potential(spread(domain, particles))
        parts = [particles.table[rows] for rows in chunks(len(particles.table), _ROWS_A_TASK)]
        # φ is in lattice spacings, and an offset goes from -1 to 1 across a cell.
        pull = -2 * domain.frame[0] * step.kick
        arguments = domain.frame, domain.polynomials, potential, step.memory, pull
        with world.stopwatch.timing("kernels"):
            kicked = world.thread_pool.map(lambda rows: kick(rows, *arguments), parts)
            sums = world.sum(np.reshape(kicked, (-1, 7)).sum(axis=0))
            flow, net_kick = sums[1:].reshape(2, 3) / sums[0]
            # A spline's gradient leaves a small net force, which gravity has not.
            corrections = tuple(-net_kick), tuple(step.mean_flow_lag * flow)
            world.thread_pool.map(lambda rows: drift(rows, step.last_drift, *corrections), parts)
        return particles.table

    def _potential(self, density: Array) -> Array:
        density *= self._green
        planes = self._domain.transform.to_planes(density, dtype="F")
        del density
        grid = self._domain.new_grid()
        self._domain.transform.to_points([Component(planes)], self._domain.own(grid)[None])
        self._domain.fill_ghosts(grid)
        return grid

    @cached_property
    def _green(self) -> Array:
        """-S / k², over the spline's transform twice: for the spreading, and for the gather."""
        box, (x, y, z) = self._box, windows(self._domain)
        green = np.empty(box.modes_shape, np.float32)
        across = (box.waves[1][:, None] ** 2 + box.waves[2] ** 2).astype(np.float32)
        factor = (-((self.lattice.grid / (2 * np.pi * y[:, None] * z)) ** 2)).astype(np.float32)
        for plane, wave, window in zip(green, box.waves[0].tolist(), x.tolist(), strict=True):
            squared = across + wave**2
            kept = np.exp(-((squared * (2 / self.cut) ** 2) ** 2)) * (squared > 0)
            plane[...] = factor * kept / (np.maximum(squared, 1) * window**2)
        return green


@kernel(f"UniTuple(f8, 7)(f4[:, ::1], {FRAME}, f4[:, :, ::1], f4[:, :, ::1], f8, f8)")
def _kick(
    table: Array, frame: Frame, polynomials: Array, potential: Array, memory: float, pull: float
) -> tuple[float, ...]:
    """rate = memory × rate + pull × slope. Returns the mass, its momentum before, and its kick."""
    row = potential.shape[2]
    mass = flow_x = flow_y = flow_z = net_x = net_y = net_z = 0.0
    for p in range(len(table)):
        first, u, v, w = locate_row(table, p, frame, potential)
        x, slope_x = weights(polynomials, 4, ALONG_X, u)
        y, slope_y = weights(polynomials, 4, ALONG_Y, v)
        z, slope_z = weights(polynomials, 4, ALONG_Z, w)
        level = rise = fill(polynomials, 0.0)
        for i in range(SIDE):
            patch = load_patch(potential, first + i * potential.shape[1] * row, row)
            level, rise = level + lane(x, i) * patch, rise + lane(slope_x, i) * patch
        kicks = (
            pull * total(rise * y * z),
            pull * total(level * z * slope_y),
            pull * total(level * y * slope_z),
        )
        m = np.float64(table[p, MASS])
        mass += m
        flow_x, net_x = flow_x + m * table[p, RATE], net_x + m * kicks[0]
        flow_y, net_y = flow_y + m * table[p, RATE + 1], net_y + m * kicks[1]
        flow_z, net_z = flow_z + m * table[p, RATE + 2], net_z + m * kicks[2]
        for axis in range(3):
            table[p, RATE + axis] = memory * table[p, RATE + axis] + kicks[axis]
    return mass, flow_x, flow_y, flow_z, net_x, net_y, net_z


@kernel("void(f4[:, ::1], f8, UniTuple(f8, 3), UniTuple(f8, 3))")
def _drift(table: Array, drift: float, added_rate: Vector, added_displacement: Vector) -> None:
    for p in range(len(table)):
        for axis in range(3):
            rate = table[p, RATE + axis] + added_rate[axis]
            table[p, RATE + axis] = rate
            table[p, DISPLACEMENT + axis] += drift * rate + added_displacement[axis]
