"""The functions that kernels call. Declaring one does not import Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

#: All that have been declared; and those that Numba has not yet been told of.
HELPERS: set[Callable[..., Any]] = set()
NEW_HELPERS: list[Callable[..., Any]] = []


def inlined(function: Function) -> Function:
    """Declare a function for kernels to call."""
    HELPERS.add(function)
    NEW_HELPERS.append(function)
    return function
