"""The array type of the package's annotations, and arrays fit for vector registers."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line: a vector load that straddles two costs double."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[..., Array], shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def real_like(dtype: DTypeLike) -> np.dtype[Any]:
    """The real type of the same precision."""
    return np.dtype(np.dtype(dtype).char.lower())


def complex_like(dtype: DTypeLike) -> np.dtype[Any]:
    """The complex type of the same precision."""
    return np.dtype(np.dtype(dtype).char.upper())
