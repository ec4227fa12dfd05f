"""Numba, set up for kernels, and the fallback that runs them through its own dispatcher.

This must work even with a Numba whose internals `compiler` cannot use.
"""

import gc
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from pylpt_mpi._compiled import instructions  # noqa: F401
from pylpt_mpi._compiled.helpers import NEW_HELPERS

# Without Numba's run-time library, nothing counts references and nothing can allocate.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
#: For a function that only other compiled code calls.
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class Dispatched:
    """A kernel behind Numba's own dispatcher. It takes the same arguments as a linked one."""

    def __init__(self, function: Any, signatures: tuple[str, ...], folder: Path | None) -> None:
        self.dispatcher = _dispatcher(function, signatures, folder)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*map(_plain, arguments))


@contextmanager
def compiling(**settings: Any) -> Iterator[None]:
    """A context in which Numba compiles kernels. The user's own settings return at its end."""
    while NEW_HELPERS:
        register_jitable(forceinline=True, **OPTIONS, **NO_WRAPPERS)(NEW_HELPERS.pop())
    numba.config.reload_config()  # or Numba would do it later, and undo these settings
    # Lanes have no meaning in Python, so kernels are compiled even under NUMBA_DISABLE_JIT.
    settings["DISABLE_JIT"] = 0
    before = {name: getattr(numba.config, name, None) for name in settings}
    vars(numba.config).update(settings)
    # Numba makes millions of small objects, which are slow to search for cycles.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
        vars(numba.config).update(before)


def _dispatcher(function: Any, signatures: tuple[str, ...], folder: Path | None) -> Any:
    """Numba's own callable, cached in the folder if that works."""
    if folder:
        try:
            # Only here: Numba's key misses an edited helper, and the folder's name does not.
            with compiling(CACHE_DIR=str(folder), CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator"):
                return numba.njit([*signatures], nogil=True, cache=True, **OPTIONS)(function)
        except Exception:  # an error in the source comes again below
            shutil.rmtree(folder, ignore_errors=True)
    with compiling():
        return numba.njit([*signatures], nogil=True, **OPTIONS)(function)


def _plain(value: Any) -> Any:
    """An argument as a plain tuple or a writable array.

    To Numba, a subclass or a read-only array is another type than the one that a signature names.
    """
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.flags.writeable:
        return np.asarray(value)
    layout = value.__array_interface__ | {"data": (value.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=layout, owner=value))
