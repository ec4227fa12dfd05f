"""Which rank holds which block of a grid. Blocks are uneven as a rule.

On a grid of ranks (px, py), real space is split in x by px and in y by py. Fourier space is split
in ky by px and in kz by py. Slabs are the case py = 1.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal, get_args

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.thread_pool import chunks

Decomposition = Literal["auto", "slab", "pencil"]

_COST_OF_A_SECOND_TRANSPOSE = 1.2


def share(count: int, parts: int, index: int) -> slice:
    """The items that part `index` holds: the first parts hold one more, as in mpi4py-fft."""
    base, extra = divmod(count, parts)
    start = index * base + min(index, extra)
    return slice(start, start + base + (index < extra))


def edges(count: int, parts: int) -> Array:
    """Where each `share` starts, and then where the last one stops."""
    index = np.arange(parts + 1)
    return index * (count // parts) + np.minimum(index, count % parts)


def owners(indices: Array, count: int, parts: int) -> Array:
    """The part whose `share` holds each index."""
    return np.searchsorted(edges(count, parts)[1:], indices, side="right")


def cut_up(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Blocks of at most so many elements that cover an array, in the order of its memory."""
    if 0 in shape:
        return iter(())
    return product(*(chunks(n, most // math.prod(shape[i + 1 :])) for i, n in enumerate(shape)))


def misalignment(grid: int, size: int, parts: int) -> int:
    """How far the edges of a part's blocks of two grids can lie apart, with one cell to spare.

    It is in cells of the second grid. Each leftover point shifts all later edges, so it can reach
    a quarter of `parts`.
    """
    apart = np.abs(edges(grid, parts) * size / grid - edges(size, parts))
    return math.ceil(float(apart.max())) + 1


def length(part: slice) -> int:
    return int(part.stop - part.start)


def rank_grid(grid: int, ranks: int, decomposition: Decomposition = "auto") -> tuple[int, int]:
    """The ranks along x and along y, such that no block of this grid is empty."""
    if decomposition not in get_args(Decomposition):
        raise InputError(
            f"parallel.decomposition must be one of {get_args(Decomposition)}, "
            f"not {decomposition!r}."
        )
    shapes = _shapes(grid, ranks, decomposition)
    if not shapes:
        most = min(ranks, grid if decomposition == "slab" else grid * grid // 2)
        fewer = next(n for n in range(most, 0, -1) if _shapes(grid, n, decomposition))
        other = ', or decomposition = "pencil"' if decomposition == "slab" else ""
        raise InputError(
            f"A grid of {grid} cannot use {ranks} ranks: some would own no point. "
            f"Use {fewer} ranks or fewer, a larger grid{other}."
        )
    if decomposition == "pencil":
        return min(shapes, key=lambda shape: (sum(shape), shape))
    return min(shapes, key=lambda shape: _cost(grid, *shape))


def _shapes(grid: int, ranks: int, decomposition: Decomposition) -> list[tuple[int, int]]:
    most_in_y = 1 if decomposition == "slab" else grid // 2
    return [
        (ranks // py, py)
        for py in range(1, most_in_y + 1)
        if ranks % py == 0 and ranks <= grid * py
    ]


def _cost(grid: int, px: int, py: int) -> float:
    """The largest block's work, with an allowance for its ghost cells."""
    thickness = math.ceil(grid / px) + 1
    if py == 1:
        return thickness * grid
    return thickness * (2 * math.ceil(grid / 2 / py) + 1) * _COST_OF_A_SECOND_TRANSPOSE
