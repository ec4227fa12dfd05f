"""HDF5 files that all ranks write at once, with an h5py that knows nothing of MPI.

One rank lays the file out, with every large dataset contiguous. Each rank then writes its blocks
at the offsets that this gives.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import h5py

from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._formats.distributed import Distributed, Rows
from pylpt_mpi._parallel.files import write_in_parallel
from pylpt_mpi._parallel.shared_writes import Piece
from pylpt_mpi._parallel.world import World

#: A generous allowance for a file's headers and attributes.
HEADER_BYTES = 2**16


def write_hdf5(
    path: Path,
    world: World,
    arrays: Mapping[str, Distributed | Rows],
    describe: Callable[[h5py.File], None],
) -> None:
    """Write a file, whole or not at all. Collective.

    One rank calls `describe` with the open file, in which the datasets of `arrays` exist. It adds
    the attributes and the small arrays, and must not communicate.
    """
    skeleton = _Skeleton()
    with world.stopwatch.timing("output"):
        size, offsets = world.on_root(lambda: _lay_out(skeleton, arrays, describe))
        data = (array.pieces(offsets[name]) for name, array in arrays.items())
        write_in_parallel(path, world, size, chain(skeleton.pieces, *data))


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """A file to read, in which whatever is broken or missing is an InputError.

    It takes no lock, since many network file systems have none to give.
    """
    with reading(path), _without_a_lock(path) as file:
        yield file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever h5py or NumPy raises for a bad file into an InputError that names it."""
    try:
        yield
    except Error:
        raise
    except (OSError, EOFError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {_fault(error)}.") from error


def _without_a_lock(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
        # This process has it open already, as in pynbody, and HDF5 wants the same setting.
        return h5py.File(path, "r")


def _fault(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if "truncated" in str(error):
        return "the file is truncated. Copy or write it again"
    if "signature not found" in str(error):
        return "it is not an HDF5 file"
    return f"it is truncated or damaged, or lacks what it should hold ({error})"


class _Skeleton(io.RawIOBase):
    """A file in memory that keeps only what is written to it.

    HDF5 does not recover from a write that fails, so it never meets the real disk, or its locks.
    """

    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        piece = memoryview(bytes(data))
        self.pieces.append((self._position, piece))
        self.size = max(self.size, self.seek(len(piece), os.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for offset, piece in self.pieces:
            shift = offset - self._position
            start, stop = max(shift, 0), min(shift + len(piece), len(found))
            if start < stop:
                found[start:stop] = piece[start - shift : stop - shift]
        memoryview(buffer).cast("B")[:] = found
        self.seek(len(found), os.SEEK_CUR)
        return len(found)


def _lay_out(
    skeleton: _Skeleton,
    arrays: Mapping[str, Distributed | Rows],
    describe: Callable[[h5py.File], None],
) -> tuple[int, dict[str, int]]:
    """The file's size, and the offset of each array's data."""
    with h5py.File(skeleton, "w") as file:
        for name, array in arrays.items():
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(name, array.shape, array.dtype, dcpl=creation)
        describe(file)
        offsets = {name: file[name].id.get_offset() for name in arrays}
    return skeleton.size, offsets
