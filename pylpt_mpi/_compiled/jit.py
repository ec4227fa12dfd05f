"""Plain Numba, set up for kernels. This must work even with a Numba that `compiler` cannot use."""

import shutil
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
from numba.extending import register_jitable

from pylpt_mpi._compiled import instructions  # noqa: F401
from pylpt_mpi._compiled.helpers import NEW_HELPERS

# Without Numba's run-time library, nothing counts references and nothing can allocate.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def compiling(**settings: Any) -> Any:
    """A context in which Numba compiles kernels. The user's own settings return at its end."""
    while NEW_HELPERS:
        register_jitable(forceinline=True, **OPTIONS)(NEW_HELPERS.pop())
    numba.config.reload_config()  # or Numba would do it later, and undo these settings
    # Lanes have no meaning in Python, so kernels are compiled even under NUMBA_DISABLE_JIT.
    return patch.multiple(numba.config, create=True, DISABLE_JIT=0, **settings)


def dispatcher(function: Any, signatures: tuple[str, ...], folder: Path | None) -> Any:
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
