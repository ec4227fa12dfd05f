"""The functions that kernels call. Declaring one does not import Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

#: Those that Numba has not yet been told of.
NEW_HELPERS: list[Callable[..., Any]] = []


def inlined(function: Function) -> Function:
    """Declare a function for kernels to call. It must be in the kernel's module or this package."""
    NEW_HELPERS.append(function)
    return function
