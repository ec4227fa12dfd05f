"""An exception that a user's script does not catch is printed once, and ends all ranks.

So does an exit with a failing status, unless all ranks exit so. Left to Python, the rank would wait
at its exit for the others, and they for it.

Importing the package imports this module, so what only a failure needs is imported then.
"""

import atexit
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import Any

from pylpt_mpi._parallel import launcher
from pylpt_mpi._parallel.whole_job import KNOWN, all_are_leaving, everyone

# Seconds in which the launcher passes on what was printed, before an abort cuts it off.
_TIME_TO_DELIVER = 0.2
# Seconds to wait for the others to start MPI. Those that load large libraries first are slow.
_TIME_TO_JOIN = 30
# Seconds for which a failing exit waits for those of the others. One may still be writing a file.
_TIME_TO_FOLLOW = 10
# These let the others wait for ever for a process that ended before it started MPI.
_PATIENT_LAUNCHERS = ("slurmstepd", "hydra_pmi_proxy")
# Ubuntu puts its crash reporter in every interpreter, so that hook is not the user's choice.
_SYSTEM_HOOKS = ("apport_python_hook",)


def install() -> None:
    """Set the hooks, if there may be other ranks. A user's own exception hook is left alone."""
    if not launcher.may_have_company():
        return
    hook = sys.excepthook
    if hook is sys.__excepthook__ or getattr(hook, "__module__", "") in _SYSTEM_HOOKS:
        sys.excepthook = partial(_hook, hook, os.getpid())
    if everyone() is None or everyone().size > 1:
        with suppress(Exception):  # it rests on CPython's ways
            from pylpt_mpi._run.exit_status import watch

            watch(partial(_on_failing_exit, os.getpid()))


def _hook(
    previous: Callable[..., object],
    pid: int,
    kind: type[BaseException],
    error: BaseException,
    traceback: TracebackType | None,
) -> None:
    """Stands in for `sys.excepthook`: print on one rank, and end the others as best it can."""
    show = partial(previous, kind, error, traceback)
    # Only the interpreter calls from no frame. Any other caller, as a later hook, means to go on.
    goes_on = sys._getframe().f_back is not None or sys.flags.inspect or hasattr(sys, "ps1")
    if goes_on or _is_alone(pid):
        show()
        return
    _flush()
    status = 128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
    if (comm := everyone()) is None:
        _end_without_mpi(show, status)
    elif KNOWN.channel is None:
        _wait_for_turn(comm.rank)
        _speak(show, comm.rank)
        _abort(comm, status)
    else:
        _end_by_agreement(KNOWN.channel, show, error, status)


def _on_failing_exit(pid: int, status: int) -> None:
    """Arrange to end the job, once Python has printed the exit's message."""
    if not (KNOWN.exits_together or _is_alone(pid)):
        atexit.register(_follow_or_abort, status)


def _follow_or_abort(status: int) -> None:
    """Let a failing exit go on if all ranks are leaving, and otherwise abort the job."""
    _flush()
    comm = everyone() or _join_late()
    if comm is not None and not all_are_leaving(_TIME_TO_FOLLOW):
        line = f"pylpt_mpi: an exit with status {status} on rank {comm.rank} ends the job."
        _speak(partial(print, line, file=sys.stderr), None)
        _abort(comm, status)


def _is_alone(pid: int) -> bool:
    """Whether no rank waits for this process: it is the only one, or a fork of the rank `pid`."""
    comm = everyone()
    return os.getpid() != pid or (launcher.launched_as()[1] if comm is None else comm.size) == 1


def _end_by_agreement(
    channel: Any, show: Callable[[], object], error: BaseException, status: int
) -> None:
    from pylpt_mpi._run.alarm import agree

    verdict = agree(channel, error)
    if verdict.is_speaker:
        _speak(show, None if verdict.unanimous else everyone().rank)
    if verdict.unanimous:
        # All exit in Python's own way, but none before the message is out.
        channel.Barrier()
        return
    if not verdict.is_speaker:
        time.sleep(launcher.TIME_TO_SPEAK)
    _abort(everyone(), status)


def _end_without_mpi(show: Callable[[], object], status: int) -> None:
    rank = launcher.launched_as()[0]
    _wait_for_turn(rank)
    _speak(show, rank)
    if comm := _join_late():
        _abort(comm, status)


def _join_late() -> Any:
    """Start MPI now, if the launcher can learn of a failure only through it. Returns all ranks."""
    if "mpi4py.MPI" not in sys.modules and _parent_name() in _PATIENT_LAUNCHERS:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_TIME_TO_JOIN)
        with suppress(Exception):
            launcher.start_mpi()
        signal.alarm(0)
    return everyone()


def _wait_for_turn(rank: int) -> None:
    """With no way to ask, give those that may have the same exception time to end the job."""
    if rank:
        time.sleep(launcher.TIME_TO_SPEAK * (1 if KNOWN.leads_its_group else 2))


def _speak(show: Callable[[], object], rank: int | None) -> None:
    with suppress(Exception):  # a stream that is closed must not keep the job alive
        if rank is not None:
            print(f"pylpt_mpi: an exception on rank {rank} ends the job.", file=sys.stderr)
        show()
    _flush()


def _abort(comm: Any, status: int) -> None:
    time.sleep(_TIME_TO_DELIVER)
    comm.Abort(status)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def _parent_name() -> str:
    from pathlib import Path

    try:
        return Path(f"/proc/{os.getppid()}/comm").read_text(errors="replace").strip()
    except OSError:
        return ""
