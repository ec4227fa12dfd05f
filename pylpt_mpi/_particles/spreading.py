"""Particles on a mesh, and from there their Fourier modes: a non-uniform FFT of type 1.

    F_k = Σ_p w_p exp(-ik·x_p)

Each particle is spread over a stencil of the mesh's points. The mesh is transformed, and its modes
are divided by the stencil's (Dutt & Rokhlin 1993). With a wide stencil on a mesh that is finer than
the modes need, the result has neither the window nor the aliases of a mass assignment.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from pylpt_mpi._arrays import Array, complex_like
from pylpt_mpi._compiled.kernel import Kernel
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import Stencil, flat_stencil
from pylpt_mpi._parallel.ghost_cells import GhostWindow
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.domains import Domains, balanced_domains, even_domains
from pylpt_mpi._particles.migration import Replacement, Tiled, migrate
from pylpt_mpi._particles.patches import Located, patch_polynomials
from pylpt_mpi._particles.sites import at_positions
from pylpt_mpi._particles.slope_kernels import add_dipoles, gather_wide_slopes, slopes_of
from pylpt_mpi._particles.spreading_kernels import WIDE, add_patches, add_rows

#: The particles in one thread's task of a gather.
ROWS_A_TASK = 1 << 15
# A tile is at least so many cells wide. Its points then fit in the first caches, and no stencil
# reaches across it.
_TILE = 16
# A window holds both the rank's block and its domain. So that it stays a small part of the mesh,
# a domain's edges stray at most so many blocks from the block's.
_LEEWAY = 4
# The mesh over the modes' grid. In single precision, aliases are then below 1e-5 of a clustered
# field, as is the rounding. In double they are 1e-6 of a flat spectrum, and 1e-5 at its end.
_OVERSAMPLING = {np.float32: 1.75, np.float64: 1.5}


class Mesh:
    """The points of a `stencil`, between particles and the modes of `box`. All here is collective.

    Single precision is faster. Double is for other codes' particles: a halo can put millions on
    one point, where a sum of singles would drop the stencil's tails.
    """

    def __init__(
        self, box: PeriodicBox, stencil: Stencil, real: type[np.floating] = np.float32
    ) -> None:
        self.box, self.stencil, self._real = box, stencil, real
        self._transform = box.finer(stencil.size, stencil.size)
        self._tiles = max(stencil.size // (2 * _TILE) * 2, 1)
        self._add, self.polynomials = (
            (add_patches, patch_polynomials(stencil.polynomials, stencil.width))
            if real is np.float32
            else (add_rows, np.ascontiguousarray(stencil.polynomials[:, :WIDE]))
        )

    def tiled(
        self, particles: Particles, period: int, replacement: Replacement | None = None
    ) -> Tiled:
        """Particles from a lattice of `period`³ sites, balanced and ready to spread."""
        even = even_domains(self.box.world, self.box.ranks, period)
        return migrate(
            particles, balanced_domains(even, particles, leeway=_LEEWAY), self._tiles, replacement
        )

    def modes(self, tiled: Tiled, weights: Array) -> Array:
        """F_k over the number of sites. With masses for weights, these are the modes of 1 + δ."""
        spread = self.spread(tiled.domains, [(tiled, weights)])
        return self._deconvolved(spread, (self.stencil.size / tiled.domains.period) ** 3)

    def fourier_sum(self, pieces: Iterable[tuple[Array, Array]]) -> Array:
        """F_k, from pieces of positions [3, n] in Mpc/h and weights [n].

        Any rank may have any particle, but all must have as many pieces.
        """
        box, size = self.box, self.stencil.size
        domains = even_domains(box.world, box.ranks, size)

        def tiled(piece: tuple[Array, Array]) -> tuple[Tiled, Array]:
            own = migrate(at_positions(box.world, box.size, size, *piece), domains, self._tiles)
            return own, own.particles["mass"]

        return self._deconvolved(self.spread(domains, map(tiled, pieces)), size**3)

    def spread(self, domains: Domains, pieces: Iterable[tuple[Tiled, Array]]) -> Array:
        """The modes of the weight in each cell. The stencil's transform is still in them.

        A cubic stencil also takes vectors for weights, and spreads them as dipoles.
        """
        planes = self._transform.from_points(self._on_block(domains, pieces))
        modes = np.empty(self.box.modes_shape, complex_like(self._real))
        return self._transform.to_modes(planes, modes)

    def around(self, tiled: Tiled, modes: Array) -> tuple[Array, Located]:
        """A field at all the points that these particles' stencils touch, and where those are."""
        planes = self._transform.to_planes(modes, None, modes.dtype)
        del modes  # their memory can go to the grid
        window = self._window(tiled.domains)
        grid = np.empty(self._shape(window), self._real)
        self._transform.to_points([Component(planes)], grid[None, *window.own, : self.stencil.size])
        window.fill(grid)
        return grid, self._located(tiled, window)

    def slopes(self, tiled: Tiled, modes: Array) -> Array:
        """The gradient [3, n] of a field at the particles, in spacings. The stencil must be wide.

        This is the adjoint of `modes`, by the particles' positions.
        """
        factor = self.offsets_in_a_spacing(tiled)
        grid, located = self.around(tiled, self._deconvolved(modes.astype(np.complex64), factor))
        result = np.empty((3, tiled.particles.held), np.float32)
        self.gather(gather_wide_slopes, located, grid, result)
        return result

    def gather(self, kernel: Kernel, located: Located, *arrays: Array) -> None:
        """Share one of the `slope_kernels` among the threads."""
        world, stencil = self.box.world, (self.polynomials, slopes_of(self.polynomials))
        work = partial(kernel.compiled(world), located, *stencil, *arrays)
        with world.stopwatch.timing("kernels"):
            rows = chunks(located[1].shape[1], ROWS_A_TASK)
            world.thread_pool.map(work, [(part.start, part.stop) for part in rows])

    def offsets_in_a_spacing(self, tiled: Tiled) -> float:
        """An offset goes from -1 to 1 across a cell."""
        return 2 * self.stencil.size / tiled.domains.period

    def stencil_transform(self) -> list[Array]:
        """At this rank's modes, along each axis."""
        transform = np.append(self.stencil.transform, 1.0)
        return [transform[np.abs(waves)] for waves in self.box.waves]

    def _on_block(self, domains: Domains, pieces: Iterable[tuple[Tiled, Array]]) -> Array:
        world, window, width = self.box.world, self._window(domains), self.stencil.width
        grid = np.zeros(self._shape(window), self._real)
        for tiled, weights in pieces:
            add = (add_dipoles if weights.ndim == 2 else self._add).compiled(world)
            if tiled.tiles > 1 and self.stencil.size <= tiled.tiles * width:
                raise ValueError("These tiles are narrower than the stencil: threads would clash.")
            add_tile = partial(
                add, self._located(tiled, window), weights, self.polynomials, width, grid
            )
            with world.stopwatch.timing("kernels"):
                for tiles in tiled.colours():
                    world.thread_pool.map(add_tile, tiles)
            del tiled, weights, add_tile  # before the next piece is read
        window.fold(grid)
        return grid[*window.own, : self.stencil.size]

    def _deconvolved(self, modes: Array, factor: float) -> Array:
        x, y, z = self.stencil_transform()
        across = (factor / np.outer(y, z)).astype(self._real)
        for plane, along in zip(modes, x.tolist(), strict=True):
            plane *= across / along
        return modes

    def _window(self, domains: Domains) -> GhostWindow:
        size, half = self.stencil.size, self.stencil.width // 2
        cuts = domains.x_cuts, domains.y_cuts[self._transform.column.rank]
        cells = [(x * (size / domains.period)).astype(int) for x in cuts]
        needed = [(x[:-1] - half + 1, x[1:] + half + 1) for x in cells]
        return GhostWindow((self._transform.column, self._transform.row), size, 2 * half, needed)

    def _shape(self, window: GhostWindow) -> tuple[int, ...]:
        return *window.shape, self.stencil.size + self.stencil.width - 1

    def _located(self, tiled: Tiled, window: GhostWindow) -> Located:
        size, period = self.stencil.size, tiled.domains.period
        x, y, z = (origin + self.stencil.width // 2 - 1 for origin in (*window.origin, 0))
        frame = period, size / period, size, x, y, z
        return tiled.particles["site"], tiled.particles["displacement"], frame


def exact_mesh(box: PeriodicBox, real: type[np.floating] = np.float32) -> Mesh:
    """One that gives the modes of `box` with neither a window nor aliases."""
    size = fast_length(_OVERSAMPLING[real] * box.grid)
    return Mesh(box, flat_stencil(size, WIDE, box.grid), real)
