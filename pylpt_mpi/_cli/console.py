"""The program's exit statuses, and what it needs to know to print for a person."""

import os
import sys

DONE, FAILED, BAD_INPUT, CAUSTIC, STOPPED = 0, 1, 2, 3, 75

# Open MPI gives its ranks a terminal even when its own output goes to a file.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK")


def on_terminal() -> bool:
    """Whether a person is watching a screen that can be redrawn."""
    if any(name in os.environ for name in _LAUNCHED) or os.environ.get("TERM", "dumb") == "dumb":
        return False
    return sys.stdout is not None and sys.stdout.isatty() and sys.stdout.encoding == "utf-8"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{seconds:.1f} s" if seconds < 100 else f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
