"""An exception that a user's script does not catch is printed once, and ends all ranks.

Left to Python, the rank would wait at its exit for the others, and they for it.
Importing the package imports this module, so what only a failure needs is imported then.
"""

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
from pylpt_mpi._parallel.whole_job import KNOWN, everyone

# Seconds in which the launcher passes on what was printed, before an abort cuts it off.
_TIME_TO_DELIVER = 0.2
# Seconds to wait for the others to start MPI. Those that load large libraries first are slow.
_TIME_TO_JOIN = 30
# These let the others wait for ever for a process that ended before it started MPI.
_PATIENT_LAUNCHERS = ("slurmstepd", "hydra_pmi_proxy")
# Ubuntu puts its crash reporter in every interpreter, so that hook is not the user's choice.
_SYSTEM_HOOKS = ("apport_python_hook",)


def install() -> None:
    """Only where there may be other ranks, and never in place of the user's own hook."""
    hook = sys.excepthook
    is_default = hook is sys.__excepthook__ or getattr(hook, "__module__", "") in _SYSTEM_HOOKS
    if is_default and launcher.may_have_company():
        sys.excepthook = partial(_hook, hook, os.getpid())


def _hook(
    previous: Callable[..., object],
    pid: int,
    kind: type[BaseException],
    error: BaseException,
    traceback: TracebackType | None,
) -> None:
    show = partial(previous, kind, error, traceback)
    # Only the interpreter calls from no frame. Any other caller, as a later hook, means to go on.
    goes_on = sys._getframe().f_back is not None or sys.flags.inspect or hasattr(sys, "ps1")
    comm = everyone()
    is_alone = launcher.launched_as()[1] == 1 if comm is None else comm.size == 1
    if goes_on or is_alone or os.getpid() != pid:
        show()
        return
    _flush()
    status = 128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
    if comm is None:
        _end_without_mpi(show, status)
    elif KNOWN.channel is None:
        _wait_for_turn(comm.rank)
        _speak(show, comm.rank)
        _abort(comm, status)
    else:
        _end_by_agreement(KNOWN.channel, show, error, status)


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
    """Open MPI's launcher ends the job when a process fails. Others must be told through MPI."""
    rank = launcher.launched_as()[0]
    _wait_for_turn(rank)
    _speak(show, rank)
    if "mpi4py.MPI" not in sys.modules and _parent_name() in _PATIENT_LAUNCHERS:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_TIME_TO_JOIN)
        with suppress(Exception):
            launcher.start_mpi()
            _abort(everyone(), status)
        signal.alarm(0)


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
