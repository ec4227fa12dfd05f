"""Arrays that the ranks share, as the runs of bytes that each rank writes to a file."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.layout import cut_up, length
from pylpt_mpi._parallel.shared_writes import Piece

Block = tuple[slice, ...]

# Small enough to stay in the cache while it is converted, large enough to be worth a call.
_PIECE_BYTES = 2**20


@dataclass(frozen=True)
class Distributed:
    """An array of `shape`, of which this rank holds `block`. In the file it has `dtype`.

    `values` gives any part of the block, indexed from the block's corner, so that nothing need be
    converted whole.
    """

    shape: tuple[int, ...]
    block: Block
    values: Callable[[Block], Array]
    dtype: DTypeLike

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def pieces(self, offset: int, low: float = 0, high: float = math.inf) -> Iterator[Piece]:
        """For an array that begins at `offset`, this rank's runs between two places in the file."""
        shape, itemsize = self.shape, np.dtype(self.dtype).itemsize
        strides = [itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        for part in cut_up(tuple(map(length, self.block)), _PIECE_BYTES // itemsize):
            # A run spans the last axis that the part does not fill, and all after it.
            last = max((n for n, cut in enumerate(part) if length(cut) < shape[n]), default=0)
            starts, size = np.array(offset, np.int64), length(part[last]) * strides[last]
            for axis, (held, cut) in enumerate(zip(self.block, part, strict=True)):
                indices = np.arange(cut.start, cut.stop if axis < last else cut.start + 1)
                starts = np.add.outer(starts, strides[axis] * (held.start + indices))
            if starts.min() >= high or starts.max() + size <= low:
                continue
            values = np.ascontiguousarray(self.values(part), self.dtype)
            runs = values.reshape(starts.size, -1).view(np.uint8)
            for start, run in zip(starts.ravel().tolist(), runs, strict=True):
                first, stop = int(max(low - start, 0)), int(min(high - start, size))
                if first < stop:
                    yield start + first, run[first:stop].data


@dataclass(frozen=True)
class Rows:
    """The `wanted` rows, each of `row_shape`, of `arrays` that follow one another."""

    arrays: Sequence[Distributed]
    wanted: slice
    row_shape: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return length(self.wanted), *self.row_shape

    @property
    def dtype(self) -> DTypeLike:
        return self.arrays[0].dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def pieces(self, offset: int) -> Iterator[Piece]:
        row = math.prod(self.row_shape) * np.dtype(self.dtype).itemsize
        begins, end = offset - self.wanted.start * row, offset + self.nbytes
        for array in self.arrays:
            if begins < end and begins + array.nbytes > offset:
                yield from array.pieces(begins, offset, end)
            begins += array.nbytes


def distributed(
    array: Array, shape: tuple[int, ...], block: Block, dtype: DTypeLike | None = None
) -> Distributed:
    """An array whose last axes are this rank's `block` of `shape`; any before them are whole."""
    leading = array.shape[: -len(shape)]
    if array.shape[-len(shape) :] != tuple(map(length, block)):
        raise InputError(f"An array of shape {array.shape} is not the block {block} of {shape}.")
    return Distributed(
        (*leading, *shape),
        (*(slice(0, count) for count in leading), *block),
        array.__getitem__,
        array.dtype if dtype is None else dtype,
    )


def real_type(single_precision: bool) -> np.dtype[Any]:
    return np.dtype(np.float32 if single_precision else np.float64)
