"""Power spectra, in shells of |k|.

For a field f(x) = Σ f_k exp(ik·x) in a box of volume V,

    P(k) = V ⟨|f_k|²⟩

where the mean is over the modes of a shell. `Shells` takes such means, for every statistic in
Fourier space. It works on one plane of kx at a time, so it needs no array as large as the field.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from pylpt_mpi._analysis.bins import per_count
from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.resolution import power_by_frequency, unresolved
from pylpt_mpi._parallel.world import Group

# A mode on an edge belongs to the shell above it, however the edge was rounded.
_ROUND_OFF = 1e-12


class Shells:
    """The shells between `edges` in h/Mpc, which end at the Nyquist frequency or before.

    By default they are one fundamental (2π / `size`) wide, and centred on its multiples. `waves`
    are the whole numbers of this rank's modes along each axis, as a `PeriodicBox` has them. Making
    one is collective.

    Attributes:
        k: The mean |k| of each shell's modes. Like every mean, it is NaN in an empty shell.
        count: The number of those modes, with k and -k counted apart.
    """

    def __init__(
        self, size: float, waves: tuple[Array, ...], group: Group, edges: Array | None = None
    ) -> None:
        x, y, z = waves
        self.volume, self.waves, self._group, self._grid = size**3, waves, group, len(x)
        self._fundamental = 2 * np.pi / size
        self.edges = fundamental_edges(size, self._grid) if edges is None else edges
        self._bounds = np.maximum(self.edges / self._fundamental * (1 - _ROUND_OFF), 0.5)
        self._slots = len(self.edges) + 1  # the shells, and what lies below and above them
        self._multiplicity = np.where(z == 0, 1.0, 2.0)
        # A plane of one kx is summed over its rings first, since those are the same for every kx.
        squared = (y[:, None] ** 2 + z**2).ravel()
        self._rings, self._ring_of = np.unique(squared, return_inverse=True)
        modes = self._by_ring(np.ones((len(y), len(z))))
        sums = np.zeros((2, self._slots))
        #: For each |kx|, its planes and each ring's slot.
        self._planes: list[tuple[tuple[int, ...], Array]] = []
        for n in range(self._grid // 2):
            planes, radius = (n, -n) if n else (0,), np.sqrt(self._rings + n**2)
            shell = self._slot(radius).astype(np.min_scalar_type(self._slots))
            self._planes.append((planes, shell))
            for total, weights in zip(sums, (modes, modes * radius), strict=True):
                total += len(planes) * np.bincount(shell, weights, self._slots)
        count, radii = self._of_all_ranks(sums)
        self.k: Array = per_count(self._fundamental * radii, count)
        self.count: Array = count.astype(np.int64)

    @classmethod
    def of(cls, box: PeriodicBox, edges: Array | None = None) -> Self:
        return cls(box.size, box.waves, box.world, edges)

    def index(self, k: Array) -> Array:
        """The shell of each |k|: -1 below the first, and their number above the last."""
        return self._slot(k / self._fundamental) - 1

    def mean(self, in_plane: Callable[[int], Array]) -> Array:
        """Each shell's mean of `in_plane(i)`, the values [ky, kz] at the ith kx. Collective."""
        total = np.zeros(self._slots)
        for planes, shell in self._planes:
            values = np.add(*map(in_plane, planes)) if planes[1:] else in_plane(0)
            total += np.bincount(shell, self._by_ring(values), self._slots)
        return per_count(self._of_all_ranks(total), self.count)

    def power(self, first: Array, second: Array) -> Array:
        """The cross spectrum V Re⟨first second*⟩ of two fields' modes, in (Mpc/h)³. Collective."""
        return self.volume * self.mean(lambda i: real_product(first[i], second[i]))

    def _slot(self, radius: Array) -> Array:
        return np.searchsorted(self._bounds, radius, side="right")

    def _by_ring(self, values: Array) -> Array:
        return np.bincount(self._ring_of, (values * self._multiplicity).ravel())

    def _of_all_ranks(self, sums: Array) -> Array:
        return self._group.sum(sums[..., 1:-1])


def fundamental_edges(size: float, grid: int) -> Array:
    """The edges in h/Mpc of the default shells, at 1/2, 3/2, … fundamentals."""
    return np.asarray(2 * np.pi / size * (np.arange(grid // 2) + 0.5))


def power_spectrum(box: PeriodicBox, modes: Array) -> tuple[Array, Array, Array]:
    """k in h/Mpc, P in (Mpc/h)³ and the number of modes, in each of the `Shells`. Collective."""
    shells = Shells.of(box)
    return shells.k, shells.power(modes, modes), shells.count


def unresolved_share(box: PeriodicBox, modes: Array) -> float:
    """The share of a field's rms that is estimated to lie beyond its grid. Collective."""
    power = power_by_frequency(box, modes)
    return unresolved(power) / math.sqrt(power.sum()) if power.any() else 0.0


def real_product(first: Array, second: Array) -> Array:
    """Re(first second*)."""
    return np.asarray(first.real * second.real + first.imag * second.imag)
