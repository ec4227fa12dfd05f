"""Fortran's records: some bytes, between two markers that both give their length."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from pylpt_mpi._errors import InputError

#: In either byte order. Some old compilers wrote markers of 8 bytes.
MARKERS = ("<u4", ">u4", "<u8", ">u8")


class Record(NamedTuple):
    """Where its data is, in bytes."""

    offset: int
    size: int


def records(
    file: BinaryIO, path: Path, marker: str, likely: Sequence[int] = ()
) -> Iterator[Record]:
    """Each record of the file, as it is asked for.

    A marker of 4 bytes has lost the high bits of a length of over 4 GB. That of 1024³ IDs is 0, as
    is the first ID, so the `likely` lengths are tried before the shortest.
    """
    start, end, width = 0, os.fstat(file.fileno()).st_size, np.dtype(marker).itemsize
    while start < end:
        offset, stated = start + width, _marker_at(file, start, marker)
        possible = range(max(stated, 0), end - offset, 2 ** (8 * width))
        sizes = [*(size for size in likely if size and size in possible), *possible]
        size = next((x for x in sizes if _marker_at(file, offset + x, marker) == stated), None)
        if size is None:
            raise InputError(f"{path} is truncated or damaged. Copy or write it again.")
        yield Record(offset, size)
        start = offset + size + width


def content(file: BinaryIO, record: Record) -> bytes:
    return os.pread(file.fileno(), record.size, record.offset)


def _marker_at(file: BinaryIO, offset: int, marker: str) -> int:
    """-1 at the end of the file."""
    data = content(file, Record(offset, width := np.dtype(marker).itemsize))
    return int(np.frombuffer(data, marker)[0]) if len(data) == width else -1
