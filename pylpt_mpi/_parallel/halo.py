"""A rank's block of a periodic grid with a halo around it, of any width."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.world import Group

# Positions in a window, in the order of the ranks that they are shared with, and each rank's count.
_Route = tuple[Array, Array]


@dataclass(frozen=True)
class Window:
    """The indices that one rank sees along one axis: `origin` and on, modulo the period."""

    origin: int
    extent: int
    own: slice


def window(period: int, parts: int, index: int, halo: int, stencil: int) -> Window:
    """A block with `halo` points on each side, or the whole period if that is less.

    The whole period has its first points again at its end, so that no stencil has to wrap.
    """
    block = share(period, parts, index)
    whole = period + stencil - 1
    if parts == 1 or length(block) + 2 * halo >= whole:
        return Window(block.start, whole, slice(0, length(block)))
    return Window(block.start - halo, length(block) + 2 * halo, slice(halo, halo + length(block)))


def fill_halo(group: Group, values: Array, period: int, halo: int, stencil: int) -> None:
    """Fill a window's halo along the first axis, from whichever ranks own it. Collective."""
    (own, own_counts), (copies, _) = _routes(group, period, halo, stencil)
    values[copies] = group.exchange(values[own], own_counts)[0]


def fold_halo(group: Group, values: Array, period: int, halo: int, stencil: int) -> None:
    """The transpose of `fill_halo`: add a window's halo to the points' owners. Collective."""
    (own, _), (copies, copy_counts) = _routes(group, period, halo, stencil)
    for index, added in zip(own, group.exchange(values[copies], copy_counts)[0], strict=True):
        values[index] += added


def owners(indices: Array, period: int, parts: int) -> Array:
    """The part that holds each index."""
    stops = [share(period, parts, index).stop for index in range(parts)]
    return np.searchsorted(stops, indices, side="right")


def _routes(group: Group, period: int, halo: int, stencil: int) -> tuple[_Route, _Route]:
    """This rank's own points that stand in each rank's halo, and its halo's points by owner."""
    windows = [window(period, group.size, rank, halo, stencil) for rank in range(group.size)]
    mine = windows[group.rank]
    first = mine.origin + mine.own.start
    wanted = [(other.origin + _halo_positions(other) - first) % period for other in windows]
    own = [offsets[offsets < length(mine.own)] + mine.own.start for offsets in wanted]
    positions = _halo_positions(mine)
    sources = owners((mine.origin + positions) % period, period, group.size)
    return (
        (np.concatenate(own), np.array([*map(len, own)])),
        (positions[np.argsort(sources, kind="stable")], np.bincount(sources, minlength=group.size)),
    )


def _halo_positions(view: Window) -> Array:
    return np.delete(np.arange(view.extent), view.own)
