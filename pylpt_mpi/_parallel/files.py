"""Files that appear whole or not at all, written by one rank or by all at once.

A file is written as a hidden draft beside its place, flushed to the disk, and then renamed. So a
run that is killed leaves the old file or the new one, and never a part.
"""

import ctypes
import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pylpt_mpi._errors import Error
from pylpt_mpi._parallel.shared_writes import Piece, write_pieces
from pylpt_mpi._parallel.world import World

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some of your disk quota, or write to another disk.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or write to another disk.",
    errno.ENOENT: "Its folder must exist, and every node must see it.",
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EROFS), "Choose a folder that you may write in."
    ),
}


def write_atomically(path: Path, text: str | bytes) -> None:
    """Replace a small file by these bytes, or by this text in UTF-8. For one rank."""
    with _drafted(path) as draft:
        with draft.open("wb") as file:
            file.write(text.encode(errors="backslashreplace") if isinstance(text, str) else text)
            file.flush()
            os.fsync(file.fileno())
        _publish(draft, path)


def copy_atomically(source: Path, path: Path) -> None:
    """For one rank."""
    with _drafted(path) as draft:
        shutil.copyfile(source, draft)
        _publish(draft, path)


def write_in_parallel(path: Path, world: World, size: int, pieces: Iterable[Piece]) -> None:
    """Replace a file by `size` bytes, of which each rank brings its own pieces. Collective.

    The pieces are made one at a time, and making them must not communicate. Every write is
    independent, since in a collective one a rank that fails can leave the others waiting.
    """
    with world.stopwatch.timing("output"), _drafted(path) as draft:
        world.on_root(lambda: _reserve(draft, size))
        write_pieces(draft, world, pieces)
        world.on_root(lambda: _publish(draft, path))


@contextmanager
def _drafted(path: Path) -> Iterator[Path]:
    """The draft's path. A failure removes the draft, and the system's error gets a remedy."""
    # Always the same name, so that a rerun replaces what a killed run left.
    draft = path.with_name(f".{path.name}.partial")
    try:
        yield draft
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if not isinstance(error, OSError):
            raise
        remedy = _REMEDIES.get(error.errno or 0, "")
        raise Error(f"Cannot write {path}: {error.strerror or error}. {remedy}".strip()) from error


def _reserve(draft: Path, size: int) -> None:
    """Take the space now, so that a full disk shows before any data is written."""
    draft.unlink(missing_ok=True)
    with draft.open("xb") as file:
        file.truncate(size)
        while (failure := _fallocate(file.fileno(), size)) == errno.EINTR:
            pass
        # Any other failure is a file system that cannot reserve. The writes then find a full disk.
        if failure in _NO_ROOM:
            raise OSError(failure, os.strerror(failure))


def _fallocate(descriptor: int, size: int) -> int:
    """Reserve space with Linux's own call, and return its error number, or 0.

    Where a file system lacks it, glibc's posix_fallocate would read and write every block instead.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    call = getattr(libc, "fallocate64", None) or getattr(libc, "fallocate", None)
    if call is None:
        return errno.ENOSYS
    failed = call(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size))
    return ctypes.get_errno() if failed else 0


def _publish(draft: Path, path: Path) -> None:
    """Give the finished draft its real name."""
    draft.replace(path)
    # The new name outlives a power cut once its folder is synced, which not every system allows.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
