"""The transpose between lines, which are whole in x, and planes, which are whole in ky.

Every field passes through it, so it is laid out to copy nothing. Planes are stored [ky, x, kz],
where each rank's part is one run of memory. Lines are stored as the messages themselves: one run
[ky, x, kz] for each other rank, while a rank's own part lies in its planes from the start.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._parallel.world import Group, Runs


class LineLayout:
    """How `depth` points in x, and `grid` modes in ky, are shared among a group's ranks."""

    def __init__(self, group: Group, depth: int, grid: int) -> None:
        self.group, self.ky = group, share(grid, group.size, group.rank)
        xs, kys = (
            [share(n, group.size, rank) for rank in range(group.size)] for n in (depth, grid)
        )
        self.x = xs[group.rank]
        is_other = np.arange(group.size) != group.rank
        #: Each rank's count of rows along kz, and where they start: in the lines, and the planes.
        counts = is_other * length(self.ky) * np.array([*map(length, xs)])
        self.in_lines = counts, np.cumsum(counts) - counts
        self.in_planes = (
            is_other * length(self.x) * np.array([*map(length, kys)]),
            length(self.x) * np.array([ky.start for ky in kys]),
        )
        #: Neighbouring ranks with equal shares are filled as one: their x, and how many they are.
        self.runs: list[tuple[slice, int]] = []
        for others in (xs[: group.rank], xs[group.rank + 1 :]):
            for _, equal in groupby(others, length):
                parts = [*equal]
                self.runs.append((slice(parts[0].start, parts[-1].stop), len(parts)))


class Lines:
    """One field's lines, beside the `planes` that they go to or come from."""

    def __init__(self, layout: LineLayout, planes: Array) -> None:
        self._layout, self._planes = layout, planes
        self._rows = np.empty((layout.in_lines[0].sum(), planes.shape[2]), planes.dtype)

    def put(self, ky: slice, lines: Array) -> None:
        """Store the lines [x, ky, kz] of some of this rank's ky."""
        for stored, given in self._pairs(ky, lines):
            stored[...] = given

    def get(self, ky: slice, lines: Array) -> None:
        for stored, wanted in self._pairs(ky, lines):
            wanted[...] = stored

    def send_to_planes(self) -> None:
        """Collective."""
        self._swap((self._rows, *self._layout.in_lines), (self._planes, *self._layout.in_planes))

    def fetch_from_planes(self) -> None:
        """Collective."""
        self._swap((self._planes, *self._layout.in_planes), (self._rows, *self._layout.in_lines))

    def _swap(self, sent: Runs, received: Runs) -> None:
        group, row_bytes = self._layout.group, self._rows.shape[1] * self._rows.itemsize
        group.stopwatch.counts["line_bytes"] += self._planes.nbytes
        if row_bytes:
            group.swap_rows("transpose", row_bytes, sent, received)

    def _pairs(self, ky: slice, lines: Array) -> Iterator[tuple[Array, Array]]:
        """Matching views of the store and of `lines`."""
        layout, start = self._layout, 0
        yield self._planes[layout.ky][ky].swapaxes(0, 1), lines[layout.x]
        for x, ranks in layout.runs:
            stop, each = start + length(layout.ky) * length(x), length(x) // ranks
            stored = self._rows[start:stop].reshape(ranks, length(layout.ky), each, lines.shape[2])
            yield stored[:, ky].swapaxes(1, 2), lines[x].reshape(ranks, each, *lines.shape[1:])
            start = stop
