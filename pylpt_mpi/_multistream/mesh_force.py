"""The particles' own gravity, from a mesh.

    g = -∇φ,    φ_k = -δ_k S(k) / k²,    S = exp(-(k / k_c)⁴)

The lattice on which the particles began is a strong signal at 2π / spacing. The cut S, at half of
that, keeps it out of the force. Mass is spread with a cubic spline, and g is the gradient of the
same spline through φ, so a force takes one transform each way.

Beside the force between pairs, S is instead the transform of that force's cloud.
"""

import math
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, lane, load_patch, stack, total
from pylpt_mpi._control.mesh.choices import cut_of
from pylpt_mpi._control.mesh.memory import BAND
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._multistream.pair_force import cloud_transform
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.migration import Tiled
from pylpt_mpi._particles.patches import (
    ALONG_X,
    ALONG_Y,
    ALONG_Z,
    BATCH,
    LOCATED,
    SIDE,
    Located,
    cubic_taps,
    fetch_ahead,
    locate,
)
from pylpt_mpi._particles.slope_kernels import gather_curvature
from pylpt_mpi._particles.spreading import ROWS_A_TASK, Mesh


class MeshForce:
    """A `Force` on the particles of this `lattice`, from a mesh of `points` a side.

    With a `reach` in spacings, it is the part that a `PairForce` of that reach leaves.
    """

    def __init__(self, lattice: PeriodicBox, points: int, reach: float = 0.0) -> None:
        self._particles, self._cut, self._reach = lattice.grid, cut_of(lattice.grid, points), reach
        band = min(max(2 * math.ceil(BAND * (points / 2 if reach else self._cut) / 2), 8), points)
        self.mesh = Mesh(lattice.with_grid(band), cubic_spline(points, band))

    def acceleration(self, tiled: Tiled) -> Array:
        result, sums = self._pull(tiled, tiled.particles["mass"])
        with self.mesh.box.world.stopwatch.timing("kernels"):
            # A spline's gradient leaves a small net force, which gravity has not.
            total_mass, *net = self.mesh.box.world.sum(sums)
            result -= (np.vstack(net) / total_mass).astype(np.float32)
        return result

    def pull_back(self, tiled: Tiled, cotangent: Array) -> Array:
        """(∂g/∂x)ᵀ ḡ, for particles of equal mass. The `cotangent` ḡ [3, n] is used up.

            x̄ = -(ḡ · ∇) ∇φ - ∇ψ

        The first term moves the particle that is pulled, and the second those that pull. ψ is the
        potential of dipoles ḡ at the particles.
        """
        mesh, scale = self.mesh, self.mesh.offsets_in_a_spacing(tiled)
        net = mesh.box.world.sum([x.sum(dtype=float) for x in cotangent]) / self._particles**3
        cotangent -= net[:, None].astype(np.float32)
        cotangent *= scale
        result = self._pull(tiled, cotangent)[0]
        potential, located = mesh.around(tiled, self._potential(tiled, tiled.particles["mass"]))
        mesh.gather(gather_curvature, located, potential, cotangent, cotangent)
        cotangent *= scale
        result -= cotangent
        return result

    def _pull(self, tiled: Tiled, sources: Array) -> tuple[Array, Array]:
        """-∇ of the potential of these masses or dipoles; and this rank's mass and net force."""
        world, mass = self.mesh.box.world, tiled.particles["mass"]
        potential, located = self.mesh.around(tiled, self._potential(tiled, sources))
        gather, result = _gather.compiled(world), np.empty((3, len(mass)), np.float32)
        pull = -self.mesh.offsets_in_a_spacing(tiled)  # φ is in lattice spacings
        arguments = located, mass, self.mesh.polynomials, potential, pull, result
        with world.stopwatch.timing("kernels"):
            sums = world.thread_pool.map(
                lambda rows: gather(*arguments, rows.start, rows.stop),
                chunks(len(mass), ROWS_A_TASK),
            )
        return result, np.reshape(sums, (-1, 4)).sum(axis=0)

    def _potential(self, tiled: Tiled, sources: Array) -> Array:
        modes = self.mesh.spread(tiled.domains, [(tiled, sources)])
        modes *= self._green
        return modes

    @cached_property
    def _green(self) -> Array:
        """-S / k², over the spline's transform twice: for the spreading, and for the gather."""
        box, (x, y, z) = self.mesh.box, self.mesh.stencil_transform()
        green = np.empty(box.modes_shape, np.float32)
        across = (box.waves[1][:, None] ** 2 + box.waves[2] ** 2).astype(np.float32)
        cells = (self.mesh.stencil.size / self._particles) ** 3  # for each unit of mass
        factor = -cells * (self._particles / (2 * np.pi * y[:, None] * z)) ** 2
        factor = factor.astype(np.float32)
        for plane, wave, window in zip(green, box.waves[0].tolist(), x.tolist(), strict=True):
            squared = across + wave**2
            kept = self._kept(squared) * (squared > 0)
            plane[...] = factor * kept / (np.maximum(squared, 1) * window**2)
        return green

    def _kept(self, squared: Array) -> Array:
        """S, at the squares of whole wavenumbers."""
        if self._reach:
            return cloud_transform(np.sqrt(squared) * (2 * np.pi * self._reach / self._particles))
        return np.asarray(np.exp(-((squared * (2 / self._cut) ** 2) ** 2)))


@kernel(
    f"UniTuple(f8, 4)({LOCATED}, f4[::1], f4[:, :, ::1], f4[:, :, ::1], f8, f4[:, ::1], i8, i8)"
)
def _gather(
    located: Located,
    mass: Array,
    polynomials: Array,
    potential: Array,
    pull: float,
    result: Array,
    start: int,
    stop: int,
) -> tuple[float, ...]:
    """result = pull × the potential's slope, for some rows. Returns their mass, and Σ m result."""
    row = potential.shape[2]
    total_mass = net_x = net_y = net_z = 0.0
    firsts, offsets = stack(np.float64, (BATCH,)), stack(np.float32, (3, BATCH))
    for batch in range(start, stop, BATCH):
        count = min(BATCH, stop - batch)
        locate(located, batch, count, potential, firsts, offsets)
        for n in range(np.uint64(count)):
            p, first = np.uint64(batch) + n, np.int64(firsts[n])
            u, v, w = offsets[0, n], offsets[1, n], offsets[2, n]
            fetch_ahead(potential, first, np.int64(n))
            x, slope_x = cubic_taps(polynomials, ALONG_X, u)
            y, slope_y = cubic_taps(polynomials, ALONG_Y, v)
            z, slope_z = cubic_taps(polynomials, ALONG_Z, w)
            level = rise = fill(polynomials, 0.0)
            for i in range(SIDE):
                patch = load_patch(potential, first + i * potential.shape[1] * row, row)
                level, rise = level + lane(x, i) * patch, rise + lane(slope_x, i) * patch
            result[0, p] = along_x = pull * total(rise * y * z)
            result[1, p] = along_y = pull * total(level * z * slope_y)
            result[2, p] = along_z = pull * total(level * y * slope_z)
            m = np.float64(mass[p])
            total_mass += m
            net_x, net_y, net_z = net_x + m * along_x, net_y + m * along_y, net_z + m * along_z
    return total_mass, net_x, net_y, net_z
