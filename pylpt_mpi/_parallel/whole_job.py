"""What a rank needs to know of all the launched ranks, in case it fails alone.

After a failure it is too late for a collective call, since the others may be in one of their own.
So each `World` prepares, through `meet`, the private communicators that `_run.uncaught` then uses.
"""

import sys
import time
from typing import Any

# The largest tag that every MPI library has. A user's own messages are unlikely to carry it.
_ROLL_CALL = 32767
_POLL_SECONDS = 0.002


class Acquaintance:
    """What this process has learnt of the job so far. `KNOWN` is the only one."""

    #: A private communicator of all ranks, once they have all made a call together.
    channel: Any = None
    #: Another for `all_are_leaving`, whose messages must not be taken for those of an exception.
    exit_channel: Any = None
    #: Whether this rank was the first of the last group that it worked in.
    leads_its_group: bool = True
    #: Whether the program has its ranks agree on their status, however far apart they exit.
    exits_together: bool = False


KNOWN = Acquaintance()


def everyone() -> Any:
    """The communicator of all ranks, or None while MPI is not running. It does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def meet(comm: Any) -> None:
    """Note this rank's place in a group; if that is all ranks, open the channels. Collective."""
    if comm is None or comm.size == 1:
        return
    KNOWN.leads_its_group = comm.rank == 0
    if KNOWN.channel is None and comm.size == everyone().size:
        KNOWN.channel, KNOWN.exit_channel = comm.Dup(), comm.Dup()


def all_are_leaving(patience: float) -> bool:
    """Whether every rank makes this call within so many seconds of this one.

    The others may be in any collective call, so this is a roll call of plain messages.
    """
    comm = everyone() if KNOWN.exit_channel is None else KNOWN.exit_channel
    deadline = time.monotonic() + patience

    def tell(ranks: range) -> None:
        for rank in ranks:
            comm.Isend(b"", rank, _ROLL_CALL).Free()

    def hear(ranks: range) -> bool:
        for rank in ranks:
            while not comm.Iprobe(rank, _ROLL_CALL):
                if time.monotonic() > deadline:
                    return False
                time.sleep(_POLL_SECONDS)
            comm.Recv(bytearray(), rank, _ROLL_CALL)
        return True

    first, others = range(1), range(1, comm.size)
    if comm.rank == 0:
        tell(others)
        if all_answered := hear(others):
            tell(others)
        return all_answered
    if was_called := hear(first):
        tell(first)
    return was_called and hear(first)
