"""The `@inlined` mark, for the functions that kernels call. It does not import Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

#: All that have been declared; and those that Numba has not yet been told of.
HELPERS: set[Callable[..., Any]] = set()
NEW_HELPERS: list[Callable[..., Any]] = []


def inlined(function: Function) -> Function:
    """Declare a helper: a function that kernels may call, and that is compiled into each of them.

    The function itself is returned, so Python can still call one that uses no lanes.
    """
    HELPERS.add(function)
    NEW_HELPERS.append(function)
    return function
