"""Explicit vector arithmetic for kernels.

`Lanes` is 64 bytes of floats, 8 double or 16 single, with the usual operators. LLVM maps it to one
AVX-512 register, or to several narrower ones. Its own vectoriser gives up on our loops, whose trip
counts and pointers are known only at run time.

These functions exist only inside kernels: `instructions` tells the compiler what each one does.
"""

from typing import Any, TypeAlias

from pylpt_mpi._arrays import Array

Lanes: TypeAlias = Any

LANE_BYTES = 64
TILE_BYTES = 32


def fill(like: Array, x: float) -> Lanes:
    """x in every lane, in the array's precision."""


def fill_pairs(like: Array, first: float, second: float) -> Lanes:
    """Two numbers in turn, as the real and imaginary parts of complex numbers stand."""


def swap(lanes: Lanes) -> Lanes:
    """Exchange the two numbers of each pair: the real part with the imaginary."""


def load(array: Array, index: int) -> Lanes:
    """The lanes that start at a flat index of a contiguous array."""


def store(array: Array, index: int, lanes: Lanes) -> None:
    """Write lanes to a contiguous array, from a flat index on."""


def load_patch(array: Array, index: int, stride: int) -> Lanes:
    """Four runs of an array, each a quarter of the lanes long and `stride` after the last."""


def store_patch(array: Array, index: int, stride: int, lanes: Lanes) -> None:
    """Write lanes to the four runs that `load_patch` reads."""


def load_halves(array: Array, index: int, stride: int) -> Lanes:
    """Two runs of an array, each half of the lanes long and `stride` apart."""


def store_halves(array: Array, index: int, stride: int, lanes: Lanes) -> None:
    """Write lanes to the two runs that `load_halves` reads."""


def load_address(like: Array, address: int) -> Lanes:
    """Lanes of the array's precision, from anywhere in memory."""


def load_shorts(like: Array, address: int) -> Lanes:
    """Lanes of the array's precision, converted from the 16-bit integers at an address."""


def load_offsets(array: Array, index: int, origin: int) -> Lanes:
    """Single lanes of an array of 32-bit integers less an origin, wrapped to a signed number."""


def load_some(like: Array, address: int, width: int, count: int) -> Lanes:
    """Lanes from at most `count` floats of `width` bytes each, at an address. The rest are zero."""


def store_some(address: int, width: int, count: int, lanes: Lanes) -> None:
    """Write at most `count` lanes to an address, as floats of `width` bytes each."""


def transpose_tile(like: Array, source: int, source_row: int, target: int, target_row: int) -> None:
    """Copy a small square of complex numbers from one address to another, transposed.

    Its rows are `TILE_BYTES` long, and lie `source_row` and `target_row` bytes apart.
    """


def row_at(dtype: Any, address: int, length: int) -> Any:
    """An array of one dimension, anywhere in memory."""


def prefetch(address: int) -> None:
    """Ask the processor to bring an address into its cache. Any address is safe."""


def lane(lanes: Lanes, index: int) -> Any:
    """The number in one lane."""


def total(lanes: Lanes) -> Any:
    """The sum of the lanes."""


def root(lanes: Lanes) -> Lanes:
    """The square root, lane by lane."""


def lesser(a: Lanes, b: Lanes) -> Lanes:
    """The minimum, lane by lane."""


def greater(a: Lanes, b: Lanes) -> Lanes:
    """The maximum, lane by lane."""


def stack(dtype: Any, shape: tuple[int, ...]) -> Any:
    """A small work array on the stack, aligned for lanes and not initialised.

    It lasts until the kernel returns, so do not make one inside a loop.
    """
