"""The second transpose, which only pencils have: between whole columns and whole rows."""

from typing import Any, Self

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.world import Group


class Transposer:
    """mpi4py-fft's transfers within one group of ranks, kept for the length of a `with` block.

    MPI reads and writes the blocks in place, through subarray types: nothing is packed.
    """

    def __init__(self, group: Group) -> None:
        self._group = group
        self._transfers: dict[tuple[Any, ...], Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._transfers:
            self._transfers.popitem()[1].destroy()

    def __call__(self, block: Array, split: int, shape: tuple[int, ...], gathered: int) -> Array:
        """The block of this shape, with the axis `split` shared out and `gathered` whole."""
        group, counts = self._group, self._group.stopwatch.counts
        if group.size == 1:
            return block
        if 0 in np.delete(shape, [split, gathered]):
            return np.empty(shape, block.dtype)
        # MPI has no empty subarray, so a rank that holds nothing along an axis gets a blank slice.
        sent = _at_least(block, {split: group.size, gathered: 1})
        least = {split: 1, gathered: group.size}
        result = np.empty([max(n, least.get(axis, 0)) for axis, n in enumerate(shape)], block.dtype)
        with group.stopwatch.timing("communication"):
            key = (sent.shape, block.dtype, split, result.shape, gathered)
            if key not in self._transfers:
                self._transfers[key] = self._plan(*key)
            self._transfers[key].forward(sent, result)
        counts["transpose_messages"] += group.size - 1
        counts["transpose_bytes"] += (
            block.nbytes - block.nbytes // block.shape[split] * shape[split]
        )
        return np.ascontiguousarray(result[*map(slice, shape)])

    def _plan(
        self, before: tuple[int, ...], dtype: Any, split: int, after: tuple[int, ...], gathered: int
    ) -> Any:
        from mpi4py_fft.pencil import Transfer

        extent = (*before[:gathered], after[gathered], *before[gathered + 1 :])
        return Transfer(self._group.comm, extent, dtype, before, split, after, gathered)


def _at_least(block: Array, extents: dict[int, int]) -> Array:
    """The block, with zeros after it along any of these axes that is shorter."""
    missing = [(0, max(extents.get(axis, 0) - n, 0)) for axis, n in enumerate(block.shape)]
    return np.pad(block, missing) if any(after for _, after in missing) else block
