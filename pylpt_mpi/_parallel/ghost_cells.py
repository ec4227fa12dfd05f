"""A rank's block of a periodic grid, with ghost cells around it: copies of other ranks' points.

A stencil near the block's edge needs them. To read a field, `fill` them from their owners. After
adding to a field, `fold` them back onto their owners. They may be of any width, and so come from
any number of ranks.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import edges, owners
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import Group, runs

#: Along one axis, for each rank: the first index that it needs, and the one after its last.
Needed = tuple[Array, Array]
# Positions in a window, in the order of the ranks that they are shared with, and each rank's count.
_Route = tuple[Array, Array]
# Of a round of messages. All at once, they would add a fifth to the memory of a regrid's samples.
_ROUND_BYTES = 1 << 21


class _Axis(NamedTuple):
    origin: int
    extent: int
    own: slice
    most_ghosts: int  # of any rank
    originals: _Route  # this rank's points that are ghosts of some rank
    copies: _Route  # this rank's ghosts


class GhostWindow:
    """The points of a grid of `period`³ that this rank sees, for a stencil of so many points.

    The `groups` of ranks share the grid in x and in y, and each rank has whole rows in z. An array
    on the window has its `shape` in x and y, begins at the index `origin`, and has the block at
    `own`. In z it has `stencil - 1` ghosts after the period, so that no stencil has to wrap.
    """

    def __init__(
        self, groups: tuple[Group, Group], period: int, stencil: int, needed: Sequence[Needed]
    ) -> None:
        self._groups, self._period, self._stencil = groups, period, stencil
        x, y = self._axes = [
            _axis(group.rank, period, stencil, (*low.tolist(),), (*high.tolist(),))
            for group, (low, high) in zip(groups, needed, strict=True)
        ]
        self.origin, self.shape = (x.origin, y.origin), (x.extent, y.extent)
        self.own = x.own, y.own

    def fill(self, values: Array) -> None:
        """Copy into the ghosts of `values` [x, y, z, ...] from their owners. Collective."""
        for block, ghosts, originals in self._along_z(values):
            block[:, :, ghosts] = block[:, :, originals]
        for group, axis, part in self._rounds(values, (0, 1)):
            part[axis.copies[0]] = _carried(group, part, axis.originals, axis.copies)

    def fold(self, values: Array) -> None:
        """The transpose of `fill`: add the ghosts to their owners. Collective."""
        for group, axis, part in self._rounds(values, (1, 0)):
            arrived = _carried(group, part, axis.copies, axis.originals)
            for index, added in zip(axis.originals[0], arrived, strict=True):
                part[index] += added
        for block, ghosts, originals in self._along_z(values):
            block[:, :, originals] += block[:, :, ghosts]

    def _along_z(self, values: Array) -> Iterator[tuple[Array, slice, slice]]:
        block, period, count = values[self.own], self._period, self._stencil - 1
        for planes in rounds(len(block), count, values[0, :, 0].nbytes):
            for cut in chunks(count, period):
                ghosts = slice(period + cut.start, period + cut.stop)
                yield block[planes], ghosts, slice(0, cut.stop - cut.start)

    def _rounds(self, values: Array, order: Sequence[int]) -> Iterator[tuple[Group, _Axis, Array]]:
        """In x only the block's own rows travel. In y all planes do, which carries the corners."""
        views = values[:, self.own[1]], values.swapaxes(0, 1)
        for n in order:
            for rows in rounds(views[n].shape[1], self._axes[n].most_ghosts, values[0, 0].nbytes):
                yield self._groups[n], self._axes[n], views[n][:, rows]


def around_blocks(period: int, parts: int, ghosts: int) -> Needed:
    """Each rank's own block, and so many points on each side."""
    ends = edges(period, parts)
    return ends[:-1] - ghosts, ends[1:] + ghosts


def spans(period: int, stencil: int, needed: Needed) -> Needed:
    """Each rank's window: its block and what it needs, or the whole period if that is less."""
    ends = edges(period, len(needed[0]))
    low, high = np.minimum(needed[0], ends[:-1]), np.maximum(needed[1], ends[1:])
    is_whole = (high - low >= period + stencil - 1) | (len(low) == 1)
    low = np.where(is_whole, ends[:-1], low)
    return low, np.where(is_whole, low + period + stencil - 1, high)


def rounds(rows: int, ghosts: int, row_bytes: int) -> list[slice]:
    """The rows of each round of messages, where each row has so many ghosts."""
    return chunks(rows, _ROUND_BYTES // max(ghosts * row_bytes, 1))


@lru_cache(32)
def _axis(rank: int, period: int, stencil: int, *needed: tuple[int, ...]) -> _Axis:
    low, high = spans(period, stencil, (np.array(needed[0]), np.array(needed[1])))
    parts, extents = len(low), high - low
    ends, holder = edges(period, parts), np.repeat(np.arange(parts), extents)
    index = np.arange(len(holder)) + (high - np.cumsum(extents))[holder]
    is_ghost = (index < ends[holder]) | (index >= ends[holder + 1])
    holder, index = holder[is_ghost], index[is_ghost]
    owner, origin = owners(index % period, period, parts), int(low[rank])
    sent, received = owner == rank, holder == rank
    by_owner = np.argsort(owner[received], kind="stable")
    return _Axis(
        origin,
        int(extents[rank]),
        slice(int(ends[rank]) - origin, int(ends[rank + 1]) - origin),
        int(np.bincount(holder, minlength=1).max()),
        (index[sent] % period - origin, np.bincount(holder[sent], minlength=parts)),
        (index[received][by_owner] - origin, np.bincount(owner[received], minlength=parts)),
    )


def _carried(group: Group, values: Array, source: _Route, target: _Route) -> Array:
    """The rows that arrive for `target`. Both ends know the counts, so those are not sent."""
    sent = np.ascontiguousarray(values[source[0]])
    if group.size == 1:
        return sent
    received = np.empty((len(target[0]), *values.shape[1:]), values.dtype)
    row_bytes = math.prod(values.shape[1:]) * values.itemsize
    group.swap_rows("ghost", row_bytes, runs(sent, source[1]), runs(received, target[1]))
    return received
