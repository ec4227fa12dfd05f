"""Find what a kernel is made from: the helpers that it calls, and the constants that they name.

Numba freezes a global's value when it compiles. That value may come from any module, so the cache's
key needs the value itself, and not only the kernel's file.
"""

from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pylpt_mpi._compiled.helpers import HELPERS


def dependencies(kernel: Callable[..., Any]) -> tuple[list[str], list[object]]:
    """The source files of a kernel and its helpers, and the constants that they name."""
    functions, constants = [kernel], []
    for function in functions:  # which grows as helpers are found
        for value in _named_values(function):
            if isinstance(value, FunctionType) and value in HELPERS and value not in functions:
                functions.append(value)
            constants.append(_exact(value))
    return [*dict.fromkeys(function.__code__.co_filename for function in functions)], constants


def _named_values(function: Callable[..., Any]) -> Iterator[object]:
    """A function's defaults, closure and globals, and the attributes of those that it may read."""
    names = dict.fromkeys(_names(function.__code__))
    values = [
        *(function.__defaults__ or ()),
        *(x.cell_contents for x in function.__closure__ or ()),
    ]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for value in values:  # which grows too
        if isinstance(value, ModuleType | type) and value not in opened:
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
        if not isinstance(value, ModuleType):
            yield value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _exact(value: object) -> object:
    """Something whose repr has every digit of the value, and is the same in every process."""
    if isinstance(value, tuple):
        return [*map(_exact, value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, int | float | complex | str | bytes | np.dtype | None):
        return value
    return getattr(value, "__name__", None)
