"""Choose how a run's progress is shown."""

from collections.abc import Iterator
from contextlib import contextmanager

from pylpt_mpi._cli.console import on_terminal
from pylpt_mpi._cli.log import DETAILS, NOTHING, USUAL, WARNINGS, Log
from pylpt_mpi._run.stopping import Request


@contextmanager
def progress(request: Request, is_root: bool, *, quiet: bool, verbose: bool) -> Iterator[Log]:
    """The listener of this rank, for the place to which its output goes."""
    level = NOTHING if not is_root else WARNINGS if quiet else DETAILS if verbose else USUAL
    if level < USUAL or not on_terminal():
        yield Log(request, level)
        return
    from pylpt_mpi._cli.display import Display

    display = Display(request, level)
    with display.live:
        yield display
