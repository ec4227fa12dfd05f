"""What a rank that fails alone knows of all the launched ranks, whichever of them it works with."""

import sys
from typing import Any


class Acquaintance:
    #: A private communicator of all ranks, once they have all made a call together.
    channel: Any = None
    #: Whether this rank was the first of the last group that it worked in.
    leads_its_group: bool = True


KNOWN = Acquaintance()


def everyone() -> Any:
    """The communicator of all ranks, or None while MPI is not running. It does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def meet(comm: Any) -> None:
    """Prepare for a failure, after which it is too late for a collective call. Collective."""
    if comm is None or comm.size == 1:
        return
    KNOWN.leads_its_group = comm.rank == 0
    if KNOWN.channel is None and comm.size == everyone().size:
        KNOWN.channel = comm.Dup()
