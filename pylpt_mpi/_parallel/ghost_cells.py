"""A rank's block of a periodic grid with a ghost around it, of any width."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import edges, length, share
from pylpt_mpi._parallel.world import Group, runs

# Positions in a window, in the order of the ranks that they are shared with, and each rank's count.
_Route = tuple[Array, Array]
# Finding one takes a loop over the ranks, and each step of a particle mesh uses the same few.
_ROUTES_KEPT = 32


@dataclass(frozen=True)
class Window:
    """The indices that one rank sees along one axis: `origin` and on, modulo the period."""

    origin: int
    extent: int
    own: slice


def window(period: int, parts: int, index: int, ghost: int, stencil: int) -> Window:
    """A block with `ghost` points on each side, or the whole period if that is less.

    The whole period has its first points again at its end, so that no stencil has to wrap.
    """
    block = share(period, parts, index)
    whole = period + stencil - 1
    if parts == 1 or length(block) + 2 * ghost >= whole:
        return Window(block.start, whole, slice(0, length(block)))
    return Window(
        block.start - ghost, length(block) + 2 * ghost, slice(ghost, ghost + length(block))
    )


def fill_ghost(group: Group, values: Array, period: int, ghost: int, stencil: int) -> None:
    """Fill a window's ghost along the first axis, from whichever ranks own it. Collective."""
    own, copies = _routes(group.size, group.rank, period, ghost, stencil)
    values[copies[0]] = _carried(group, values, own, copies)


def fold_ghost(group: Group, values: Array, period: int, ghost: int, stencil: int) -> None:
    """The transpose of `fill_ghost`: add a window's ghost to the points' owners. Collective."""
    own, copies = _routes(group.size, group.rank, period, ghost, stencil)
    for index, added in zip(own[0], _carried(group, values, copies, own), strict=True):
        values[index] += added


def owners(indices: Array, period: int, parts: int) -> Array:
    """The part that holds each index."""
    return np.searchsorted(edges(period, parts)[1:], indices, side="right")


def _carried(group: Group, values: Array, source: _Route, target: _Route) -> Array:
    """The rows that arrive for `target`. Both ends know the counts, so those are not sent."""
    sent = np.ascontiguousarray(values[source[0]])
    if group.size == 1:
        return sent
    received = np.empty((len(target[0]), *values.shape[1:]), values.dtype)
    group.swap_rows(
        "ghost",
        math.prod(values.shape[1:]) * values.itemsize,
        runs(sent, source[1]),
        runs(received, target[1]),
    )
    return received


@lru_cache(_ROUTES_KEPT)
def _routes(parts: int, index: int, period: int, ghost: int, stencil: int) -> tuple[_Route, _Route]:
    """This rank's own points that stand in each rank's ghost, and its ghost's points by owner."""
    windows = [window(period, parts, other, ghost, stencil) for other in range(parts)]
    mine = windows[index]
    first = mine.origin + mine.own.start
    wanted = [(other.origin + _ghost_positions(other) - first) % period for other in windows]
    own = [offsets[offsets < length(mine.own)] + mine.own.start for offsets in wanted]
    positions = _ghost_positions(mine)
    sources = owners((mine.origin + positions) % period, period, parts)
    return (
        (np.concatenate(own), np.array([*map(len, own)])),
        (positions[np.argsort(sources, kind="stable")], np.bincount(sources, minlength=parts)),
    )


def _ghost_positions(view: Window) -> Array:
    return np.delete(np.arange(view.extent), view.own)
