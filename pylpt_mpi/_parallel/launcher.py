"""Find out whether an MPI launcher started this process, and join its other ranks.

The launcher's environment variables tell this without starting MPI, so a process on its own needs
no MPI library. They also show the classic trap: a launcher of another library starts copies that
each believe that they are the only rank. That is refused.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel import whole_job

#: A rank's other threads only compute. Any higher level costs locks, and rules out some networks.
THREAD_LEVEL = "funneled"

#: A launcher kills all ranks when one fails, so the silent ones wait this many seconds for the one
#: that speaks. Open MPI's takes up to two to end a job.
TIME_TO_SPEAK = 3.0

# What each launcher calls the rank count and the rank. mpirun inside srun's job step comes first.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_LAUNCHERS_WITHOUT_A_COUNT = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
_STANDING_IN: list[Any] = []


def launched_as() -> tuple[int, int]:
    """This process's rank and the rank count, by the launcher's own word; (0, 1) without one."""
    for size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def may_have_company() -> bool:
    """Whether there may be other ranks. It does not start MPI."""
    launched = any(name in os.environ for name in _LAUNCHERS_WITHOUT_A_COUNT)
    return launched or launched_as()[1] > 1 or "mpi4py.MPI" in sys.modules


def skip_the_network_on_one_node() -> None:
    """Spare Open MPI its search for a network, which takes a fifth of a second, on one node."""
    ranks = os.environ.get("OMPI_COMM_WORLD_SIZE")
    chosen = any(f"OMPI_MCA_{layer}" in os.environ for layer in ("pml", "btl", "mtl"))
    if ranks and ranks == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") and not chosen:
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="^ofi,openib,uct,usnic")


def default_communicator() -> Any:
    """All launched ranks, or None for a process on its own, which then never starts MPI."""
    if _STANDING_IN:
        return _STANDING_IN[-1]
    if not may_have_company():
        return None
    expected = launched_as()[1]
    try:
        start_mpi()
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if expected == 1:
            return None
        raise InputError(
            f"The launcher started {expected} processes, but mpi4py does not load "
            f"({str(error).splitlines()[0]}), so each would do the whole run alone. "
            "Install with pip install '.[mpi]', or run one process."
        ) from error
    if MPI.COMM_WORLD.size == 1 < expected:
        raise _mismatch(expected)
    if MPI.COMM_WORLD.size > 1 and find_spec("mpi4py_fft") is None:
        raise InputError("Several ranks need mpi4py-fft. Install with pip install '.[mpi]'.")
    whole_job.meet(MPI.COMM_WORLD)
    return MPI.COMM_WORLD


@contextmanager
def as_all_ranks(comm: Any) -> Iterator[None]:
    """A block in which the default communicator is this one. None is this rank alone.

    So a user's function, which was written for a whole job, can run on one group of it.
    """
    _STANDING_IN.append(comm)
    try:
        yield
    finally:
        _STANDING_IN.pop()


def start_mpi() -> None:
    """Start MPI, unless the program already has. It waits for the other ranks to do so."""
    if "mpi4py.MPI" in sys.modules:
        return
    import mpi4py

    # mpi4py keeps its defaults on the class, and puts its environment variables before both.
    if "thread_level" not in vars(mpi4py.rc) and not _program_has_threads():
        mpi4py.rc.thread_level = THREAD_LEVEL
    if (expected := launched_as()[1]) > 1 and _is_bare_srun():
        _start_under_bare_srun(expected)
    import_module("mpi4py.MPI")


def library_name() -> str:
    """The MPI library that mpi4py has loaded."""
    from mpi4py import MPI

    vendor, numbers = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, numbers))}"


def _mismatch(expected: int) -> InputError:
    """The error for a launcher that does not belong to the MPI library."""
    return InputError(
        f"The launcher started {expected} processes, but each believes that it is the only "
        f"rank: the launcher does not match the MPI library ({library_name()}). "
        "Use that library's own mpirun, or srun with --mpi=pmix or --mpi=pmi2."
    )


def _program_has_threads() -> bool:
    """Whether a thread other than the main one might call us, and so MPI."""
    working = {threading.current_thread(), *(x for x in threading.enumerate() if not x.daemon)}
    return working != {threading.main_thread()}


def _is_bare_srun() -> bool:
    """Whether only SLURM gives this process a rank, as under `srun --mpi=none`."""
    ranks = {rank for _, rank in _VARIABLES}.union(_LAUNCHERS_WITHOUT_A_COUNT)
    return ranks.intersection(os.environ) == {"SLURM_PROCID"}


def _start_under_bare_srun(expected: int) -> None:
    """Start MPI, but refuse first where Open MPI would end the process with misleading advice."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "Open MPI" and _open_mpi_needs_pmix():
        raise _mismatch(expected)
    level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", mpi4py.rc.thread_level)
    MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}"))


def _open_mpi_needs_pmix() -> bool:
    """Whether srun needs --mpi=pmix: not if Open MPI was built for SLURM's or Cray's PMI."""
    import subprocess  # not at the top, since importing the package imports this module

    try:
        listing = subprocess.check_output(["ompi_info", "--parsable"], timeout=30)
    except (OSError, subprocess.SubprocessError):
        return False
    return b"mca:pmix:s1:" not in listing and b"mca:pmix:cray:" not in listing
