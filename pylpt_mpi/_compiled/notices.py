"""What the user is told while kernels are compiled. One rank says it, on stderr."""

import os
import sys
import time

from pylpt_mpi._compiled.cache import writable_place
from pylpt_mpi._say import say

#: The environment variable that silences the progress. A fallback is still told of.
QUIET = "PYLPT_QUIET"

# When this process began on each kernel, and each reason for which it has fallen back.
_starts: list[float] = []
_reasons: list[str] = []


def compiling(kernel: str) -> None:
    """Tell of a kernel's compilation. There is no total, since what a run needs is not known."""
    if os.environ.get(QUIET, "") not in ("", "0"):
        return
    if not _starts:
        place = writable_place()
        kept = f"Later runs find them in {place}" if place else "Set NUMBA_CACHE_DIR to keep them"
        _tell(f"compiling the kernels that this run needs, for up to a minute. {kept}.")
    _starts.append(time.monotonic())
    _tell(f"[{_starts[-1] - _starts[0]:3.0f} s] compiling kernel {len(_starts)}: {kernel}")


def falling_back(reason: str) -> None:
    """Tell, once in a run, that plain Numba runs the kernels, and why."""
    if not _reasons:
        _tell(f"the kernels run through plain Numba, to the same results, since {reason}.")
    _reasons.append(reason)


def path_in_use() -> str:
    """How the kernels that have been loaded so far are run."""
    return "through plain Numba" if _reasons else "as linked machine code"


def _tell(text: str) -> None:
    if sys.stderr is not None:
        say(f"pylpt: {text}", sys.stderr)
