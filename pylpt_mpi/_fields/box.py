"""The periodic box, its grid, and this rank's share of both real and Fourier space."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array, complex_like
from pylpt_mpi._checks import is_count, is_number
from pylpt_mpi._errors import InputError
from pylpt_mpi._fft.transform import Component, Transform
from pylpt_mpi._magnitudes import require_scale
from pylpt_mpi._parallel.layout import Decomposition, rank_grid
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import World

Result = TypeVar("Result")

_MODES_A_TASK = 1 << 17


def check_box(size: float, grid: int) -> None:
    """Refuse a size or a grid that no box can have."""
    if not (is_number(size) and size > 0):
        raise InputError(f"box.size must be a positive length in Mpc/h, not {size!r}.")
    if not is_count(grid, 8) or grid % 2:
        raise InputError(f"box.grid must be an even whole number from 8, not {grid!r}.")
    require_scale(f"box.size = {size:g} over box.grid", size / grid)


class PeriodicBox:
    """A cube of side `size` (Mpc/h) with `grid` points a side, shared among a world's ranks.

    A field is this rank's `block` [..., x, y, z], which has whole rows in z. Its modes are the
    `modes_block` [..., kx, ky, kz] of the coefficients in

        f(x) = Σ_k f_k exp(ik·x)

    for kz ≥ 0, since f is real. So the mode k = 0 is the mean. Nyquist modes are not kept.

    The grid of ranks follows from the `decomposition`, unless `ranks` gives it. Making a box is
    collective.
    """

    def __init__(
        self,
        size: float,
        grid: int,
        world: World,
        decomposition: Decomposition = "auto",
        *,
        ranks: tuple[int, int] | None = None,
    ) -> None:
        check_box(size, grid)
        self.size, self.grid, self.world = float(size), int(grid), world
        self.spacing = self.size / self.grid
        self.ranks = ranks or rank_grid(self.grid, world.size, decomposition)
        self.transform = self.finer(self.grid, self.grid)
        self.block = (self.transform.x, self.transform.y, slice(0, self.grid))
        self.modes_block = (slice(0, self.grid), self.transform.ky, self.transform.kz)
        self.shape, self.modes_shape = self.transform.shape, self.transform.modes_shape
        self.fundamental = 2 * math.pi / self.size
        #: The whole number of waves across the box, at each index of an axis of Fourier space.
        self.frequencies: Array = (np.arange(grid) + grid // 2) % grid - grid // 2
        #: Those of this rank's modes, along each axis; then the same in h/Mpc.
        self.waves = tuple(self.frequencies[part] for part in self.modes_block)
        self.k = tuple(self.fundamental * waves for waves in self.waves)
        #: How many modes each kz stands for: itself, and but for kz = 0 its conjugate.
        self.multiplicity: Array = np.where(self.waves[2] == 0, 1.0, 2.0)

    def with_grid(self, grid: int) -> "PeriodicBox":
        """The same box and ranks with another grid, on which some blocks may be empty."""
        if grid == self.grid:
            return self
        return PeriodicBox(self.size, grid, self.world, ranks=self.ranks)

    def beside(self, grid: int) -> "PeriodicBox":
        """The same box with another grid, which the ranks share anew: no block is empty."""
        if grid == self.grid:
            return self
        return PeriodicBox(self.size, grid, self.world, "pencil" if self.ranks[1] > 1 else "auto")

    def finer(self, depth: int, width: int) -> Transform:
        """The transform of these modes to `depth` points in x and `width` in y and z."""
        return Transform(self.world, self.ranks, self.grid, depth, width)

    def coordinates(self) -> tuple[Array, ...]:
        """x, y and z of this rank's points, in Mpc/h, shaped to broadcast."""
        return np.ix_(*(self.spacing * np.arange(part.start, part.stop) for part in self.block))

    def wavevectors(self) -> tuple[Array, ...]:
        """kx, ky and kz of this rank's modes, in h/Mpc, shaped to broadcast."""
        return np.ix_(*self.k)

    def isotropic(self, function: Callable[[Array], Array]) -> Array:
        """A function of |k| at this rank's modes; 0 at k = 0 and at the Nyquist modes."""
        x, y, z = np.ix_(*(waves.astype(np.int64) for waves in self.waves))
        squared = x**2 + (y**2 + z**2)
        for axis in (0, 1):
            squared.swapaxes(0, axis)[self.waves[axis] == -self.grid // 2] = 0
        distinct = 3 * (self.grid // 2 - 1) ** 2
        if distinct < squared.size:
            table = function(self.fundamental * np.sqrt(np.arange(1, distinct + 1)))
            return np.asarray(np.r_[0.0, table][squared])
        values = function(self.fundamental * np.sqrt(np.maximum(squared, 1).ravel()))
        return np.where(squared > 0, values.reshape(squared.shape), 0.0)

    def over_kx(self, work: Callable[[tuple[int, int]], Result]) -> list[Result]:
        """Share a kernel's work on the modes among the threads, as (start, stop) in kx."""
        thread_pool, plane = self.world.thread_pool, max(math.prod(self.modes_shape[1:]), 1)
        with self.world.stopwatch.timing("kernels"):
            parts = thread_pool.shares(self.grid, _MODES_A_TASK // plane)
            return thread_pool.map(work, [(part.start, part.stop) for part in parts])

    def forward(self, field: Array) -> Array:
        """The modes of a field, or of each of its components. Collective."""
        modes = np.empty((*field.shape[:-3], *self.modes_shape), complex)
        for index in np.ndindex(field.shape[:-3]):
            planes = self.transform.from_points(np.asarray(field[index], float))
            self.transform.to_modes(planes, modes[index])
        return modes

    def inverse(self, modes: Array, grid: int | None = None, dtype: DTypeLike = float) -> Array:
        """The field that has these modes, at this grid's points or a finer one's. Collective."""
        transform = self.transform if grid is None else self.finer(grid, grid)
        field = np.empty((*modes.shape[:-3], *transform.shape), dtype)
        for index in np.ndindex(modes.shape[:-3]):
            planes = transform.to_planes(modes[index], None, complex_like(dtype))
            transform.to_points([Component(planes)], field[index][None])
        return field

    def mean(self, field: Array) -> Array:
        """The mean over the box, of each component. Collective."""
        return self.world.sum(field.sum(axis=(-3, -2, -1), dtype=float)) / self.grid**3

    def rms(self, field: Array) -> float:
        """The root mean square over the box, of a scalar or of a vector's length. Collective."""
        flat = field.reshape(-1)
        # In pieces, since a long sum in single precision stalls.
        total = sum(float(flat[part] @ flat[part]) for part in chunks(len(flat), _MODES_A_TASK))
        return math.sqrt(self.world.sum(float(total)) / self.grid**3)

    def gather(self, field: Array) -> Array:
        """The whole field, on every rank. Collective."""
        if self.world.size == 1:
            return field
        whole = np.zeros((*field.shape[:-3], *(self.grid,) * 3), field.dtype)
        whole[..., *self.block] = field
        for plane in whole.reshape(-1, self.grid, self.grid):
            plane[...] = self.world.sum(plane)
        return whole
