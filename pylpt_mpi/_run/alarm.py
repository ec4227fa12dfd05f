"""After an exception: did every rank raise it, and which one is to report it?

A rank that fails alone cannot make a blocking collective call, since the others are in one of their
own. So it enters a non-blocking barrier on a private communicator, and waits a few seconds. If all
arrive, the run ends in good order. If not, the rank that failed first reports, and the job is
aborted.
"""

import time
from dataclasses import dataclass
from typing import Any

from pylpt_mpi._errors import Error

# How long to wait for the other ranks: our own errors are as a rule raised on all.
_PATIENCE_SHARED, _PATIENCE_UNFORESEEN = 5.0, 2.0
_TIME_FOR_A_MESSAGE = 0.5


@dataclass(frozen=True)
class Verdict:
    """Whether every rank has failed, and whether this one is to report it.

    Unless `unanimous`, some ranks are still at work or waiting, and only an abort ends them.
    """

    unanimous: bool
    is_speaker: bool


class Alarm:
    """A private channel among the ranks of `comm`. Making and closing one are collective."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm.Dup() if comm is not None and comm.size > 1 else None
        self._verdict = Verdict(True, True) if self._comm is None else None

    def sound(self, error: BaseException) -> Verdict:
        """Tell of this rank's failure. It returns within seconds, whatever the others do."""
        if self._verdict is None:
            self._verdict = agree(self._comm, error)
        return self._verdict

    def close(self) -> None:
        if self._comm is not None:
            self._comm.Free()


def explain(error: BaseException) -> str:
    """One message for any failure."""
    if isinstance(error, Error):
        return str(error)
    detail = str(error).rstrip(".")
    if isinstance(error, MemoryError):
        return (
            f"Out of memory{f' ({detail})' if detail else ''}. Use more nodes or a smaller grid, "
            "or set parallel.memory to what a rank may use."
        )
    return f"{type(error).__name__}: {detail}." if detail else f"{type(error).__name__}."


def agree(comm: Any, error: BaseException) -> Verdict:
    """What `Alarm.sound` does, over a communicator that has no other use."""
    patience = _PATIENCE_SHARED if isinstance(error, Error) else _PATIENCE_UNFORESEEN
    claim = (time.time(), comm.rank)
    barrier, deadline = comm.Ibarrier(), time.monotonic() + patience
    while time.monotonic() < deadline:
        if barrier.Test():
            return Verdict(unanimous=True, is_speaker=comm.rank == 0)
        time.sleep(0.002)
    # Of those that failed, the first speaks.
    sent = [comm.isend(claim, rank) for rank in range(comm.size) if rank != comm.rank]
    first, deadline = claim, time.monotonic() + _TIME_FOR_A_MESSAGE
    while time.monotonic() < deadline:
        while comm.iprobe():
            first = min(first, comm.recv())
        time.sleep(0.002)
    del sent  # their buffers had to live until now
    return Verdict(unanimous=False, is_speaker=first == claim)
