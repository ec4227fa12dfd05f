"""How well the grid resolves a field, judged by its power near the Nyquist frequency.

The spectrum of a smooth field falls exponentially. So the last two bands of frequencies begin a
geometric series, whose sum is the power that the grid lacks. This is the paper's Nyquist error
(section 3.6), carried on past the last mode.

Every `power` here is a result of `power_by_frequency`.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._fields.box import PeriodicBox

# A spectrum that falls more slowly from one band to the next is taken to fall by this.
_SLOWEST_DECAY = 0.8
# The bands are a sixth of the frequencies. The harmonics of a single wave can leave those empty, so
# this share of what bands of a quarter give is a floor.
_NARROW, _WIDE, _SHARE_OF_WIDE = 6, 4, 0.01


def power_by_frequency(box: PeriodicBox, modes: Array) -> Array:
    """The mean square in each frequency 0 .. grid/2 - 1, averaged over the three axes.

    Its sum is the field's mean square, all components together. Collective.
    """
    return _by_frequency(box, modes, of_gradient=False)


def vector_power(box: PeriodicBox, field: Array) -> Array:
    """`power_by_frequency` of a vector, which may be given by its potential. Collective."""
    return _by_frequency(box, field, of_gradient=len(field) == 1)


def _by_frequency(box: PeriodicBox, modes: Array, *, of_gradient: bool) -> Array:
    compiled, half = _add_squares.compiled(box.world), box.grid // 2
    _, rows, length = box.modes_shape
    flat = np.ascontiguousarray(modes).reshape(math.prod(modes.shape[:-3]), *box.modes_shape)
    squares = tuple(of_gradient * k**2 for k in (*box.k[:2], np.repeat(box.k[2], 2)))
    by_xz = np.zeros((box.grid, 2 * length))

    def add_up(kx: tuple[int, int]) -> Array:
        by_yz = np.zeros((rows, 2 * length))
        compiled(flat.view(flat.real.dtype), float(not of_gradient), squares, *kx, by_xz, by_yz)
        return by_yz

    weights, by_yz = np.repeat(box.multiplicity, 2), sum(box.over_kx(add_up))
    by_z = (by_xz.sum(axis=0) * weights).reshape(-1, 2).sum(axis=1)
    sums = by_xz @ weights, by_yz @ weights, by_z
    power = np.zeros(half + 1)
    for waves, along_axis in zip(box.waves, sums, strict=True):
        power += np.bincount(abs(waves), along_axis, half + 1)
    return box.world.sum(power[:half] / 3)


def of_gradient(box: PeriodicBox, power: Array) -> Array:
    """The power of the field's gradient: exact in sum, and near enough at high frequencies."""
    return np.asarray(3 * power * (box.fundamental * np.arange(len(power))) ** 2)


def curvature(box: PeriodicBox, power: Array) -> float:
    """The rms of the field's second derivative, in a typical direction."""
    return math.sqrt(power @ (box.fundamental * np.arange(len(power))) ** 4)


def unresolved(power: Array, grid: int | None = None) -> float:
    """The rms error of a field with this power: what lies beyond the grid, and its alias.

    That grid is the field's own, unless a finer `grid` is given.
    """
    farther = 0 if grid is None else grid // 2 - len(power)
    narrow = _beyond(power, max(2, len(power) // _NARROW), farther)
    wide = _beyond(power, max(2, len(power) // _WIDE), farther)
    return math.sqrt(2 * 3 * max(narrow, _SHARE_OF_WIDE * wide))


def aliasing_share(power: Array) -> float:
    """The share of the rms that lies so near the Nyquist frequency that its products alias."""
    total = power.sum()
    return math.sqrt(power[(len(power) + 1) // 2 :].sum() / total) if total > 0 else 0.0


def _beyond(power: Array, band: int, farther: int) -> float:
    """The power past the last mode and `farther` more, if each band falls as the last did."""
    last, previous = power[-band:].sum(), power[-2 * band : -band].sum()
    decay = last / previous if last < _SLOWEST_DECAY * previous else _SLOWEST_DECAY
    return float(last * decay ** (1 + farther / band) / (1 - decay))


@kernel("void({real}[:, :, :, ::1], f8, UniTuple(f8[::1], 3), i8, i8, f8[:, ::1], f8[:, ::1])")
def _add_squares(
    modes: Array,
    level: float,
    squares: tuple[Array, ...],
    start: int,
    stop: int,
    by_xz: Array,
    by_yz: Array,
) -> None:
    """Add the modes' squares into sums over ky and over kx. The modes are pairs of reals.

    Each has a weight of `level` plus its three `squares`: 1 for a field, and k² for its gradient.
    """
    for component in modes:
        for i in range(start, stop):
            for j in range(modes.shape[2]):
                across, row = level + squares[0][i] + squares[1][j], component[i, j]
                for m in range(len(row)):
                    power = (across + squares[2][m]) * row[m] * row[m]
                    by_xz[i, m] += power
                    by_yz[j, m] += power
