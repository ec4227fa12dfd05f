"""Many ranks write their pieces of one file, in a way that NFS keeps whole.

An NFS client may write back a whole page, with its stale copy of a neighbour's bytes. It refreshes
its copy when a lock is taken or the file is opened, and sends its changes when the lock is dropped
or the file is closed. MPI-IO takes such locks itself. Any other write needs one, or its own turn.
"""

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from pylpt_mpi._parallel.world import World

#: An offset in a file, and the bytes that belong there.
Piece = tuple[int, memoryview]

# Open MPI 4 builds the names of its lock files in buffers of 256 bytes.
_LONGEST_MPI_PATH = 200
_LARGEST_WRITE = 2**30
# Shorter runs are better left for the system to join.
_LEAST_FLUSH = 2**18
# Locks cover whole pages, and those of ARM and POWER nodes can be this large.
_LARGEST_PAGE = 2**16


def write_pieces(path: Path, world: World, pieces: Iterable[Piece]) -> None:
    """Write each rank's pieces into a file that exists, and flush them to the disk. Collective.

    It uses MPI-IO where that can work; else plain writes under locks; and else one rank at a time.
    """
    if world.size == 1:
        _write_in_turns(path, world, pieces)
        return
    with world.together():
        refusal = _lock_refusal(path, world.rank)
    refusals = set(world.allgather(refusal))
    has_locks = refusals == {None}
    # On NFS without its lock service, MPI-IO fails or ends the job.
    through_mpi = _suits_mpi(path) and errno.ENOLCK not in refusals
    if through_mpi or has_locks:
        _write_at_once(path, world, pieces, through_mpi=through_mpi, has_locks=has_locks)
    else:
        _write_in_turns(path, world, pieces)


def _write_in_turns(path: Path, world: World, pieces: Iterable[Piece]) -> None:
    for turn in range(world.size):
        with world.together():
            if turn == world.rank:
                with path.open("r+b", buffering=0) as file:
                    for offset, data in _bounded(pieces):
                        _write(file.fileno(), offset, data)
                        _start_flushing(file.fileno(), offset, len(data))
                    os.fsync(file.fileno())


def _write_at_once(
    path: Path, world: World, pieces: Iterable[Piece], *, through_mpi: bool, has_locks: bool
) -> None:
    with ExitStack() as stack:
        # The system's own call comes first: it names a cause, and cannot leave ranks waiting.
        with world.together():
            # Linux never widens a synchronous write to its page.
            descriptor = os.open(path, os.O_RDWR | (0 if has_locks else os.O_DSYNC))
            stack.callback(os.close, descriptor)
        with _mpi_file(path, world) if through_mpi else nullcontext() as file, world.together():
            for offset, data in _bounded(pieces):
                # Open MPI can call a short write a success. The system ends it, or says why not.
                if file is None or _mpi_write(file, offset, data) < len(data):
                    with _locked(descriptor, offset, len(data)) if has_locks else nullcontext():
                        _write(descriptor, offset, data)
                _start_flushing(descriptor, offset, len(data))
        with world.together():
            os.fsync(descriptor)


def _bounded(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same pieces, cut so that none is too long for one write."""
    for offset, data in pieces:
        for start in range(0, len(data), _LARGEST_WRITE):
            yield offset + start, data[start : start + _LARGEST_WRITE]


def _write(descriptor: int, offset: int, data: memoryview) -> None:
    while data:
        count = os.pwrite(descriptor, data, offset)
        offset, data = offset + count, data[count:]


def _start_flushing(descriptor: int, offset: int, size: int) -> None:
    """Have Linux begin to write, so that the disk works while the next piece is made."""
    if size >= _LEAST_FLUSH and hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)


def _lock_refusal(path: Path, rank: int) -> int | None:
    """The error number with which the file system refuses a lock on a byte of this rank's own."""
    with path.open("r+b", buffering=0) as file:
        try:
            fcntl.lockf(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, rank)
        except OSError as error:
            return error.errno
    return None


@contextmanager
def _locked(descriptor: int, offset: int, size: int) -> Iterator[None]:
    """Hold a lock on the pages that hold these bytes."""
    start, stop = offset - offset % _LARGEST_PAGE, offset + size + -(offset + size) % _LARGEST_PAGE
    fcntl.lockf(descriptor, fcntl.LOCK_EX, stop - start, start)
    try:
        yield
    finally:
        fcntl.lockf(descriptor, fcntl.LOCK_UN, stop - start, start)


def _suits_mpi(path: Path) -> bool:
    name = os.fsencode(path)
    # To MPI-IO, what stands before a colon is a type of file system.
    return b":" not in name and len(name) <= _LONGEST_MPI_PATH


@contextmanager
def _mpi_file(path: Path, world: World) -> Iterator[Any]:
    """The file in MPI-IO. Collective."""
    from mpi4py import MPI

    comm: Any = world.comm
    with world.together(), _as_os_error():
        file = MPI.File.Open(comm, os.fsencode(path), MPI.MODE_WRONLY)
    try:
        yield file
    except Exception:
        # Every rank has this exception, so all come to close the file. An interrupt may not.
        with suppress(MPI.Exception):
            file.Close()
        raise
    with world.together(), _as_os_error():
        file.Close()


@contextmanager
def _as_os_error() -> Iterator[None]:
    from mpi4py import MPI

    try:
        yield
    except MPI.Exception as error:
        raise OSError(f"MPI-IO reports {error}") from error


def _mpi_write(file: Any, offset: int, data: memoryview) -> int:
    """The number of bytes that MPI-IO wrote."""
    from mpi4py import MPI

    status = MPI.Status()
    try:
        file.Write_at(offset, [data, MPI.BYTE], status)
    except MPI.Exception:
        return 0
    return int(status.Get_count(MPI.BYTE))
