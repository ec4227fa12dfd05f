"""Reading Gadget's binary formats 1 and 2, in either byte order and any precision.

A block is a Fortran record, with the data of each type in turn. In format 2 a short record before
each has its name, and they may be in any order. In format 1, or if the names are blank, they are
known by their order.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate, dropwhile, islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.binary_header import HEADER_SIZES, parse_header, possible_counts
from pylpt_mpi._formats.nbody.part import RowReader, StoredType, Subfile
from pylpt_mpi._formats.nbody.records import MARKERS, Record, content, records
from pylpt_mpi._parallel.layout import length

_LABEL = 8  # bytes: a name of four, and the next block's length
_WIDTHS = (4, 8, 2)  # bytes of a number, the commonest first
# So many numbers, from all over a block, show whether it holds integers.
_PROBES = 256
_OTHER_FILES = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    b"version https://git-lfs": "is only Git LFS's pointer to a file. Get that with `git lfs pull`",
}


def is_binary(path: Path) -> bool:
    """Whether the file begins with a whole header of Gadget's."""
    with path.open("rb") as file:
        return _beginning(file, path) is not None


def binary_part(path: Path, only_positions: bool = False) -> Subfile:
    """The header, and where the blocks are. Records are checked, but no particle is read."""
    with path.open("rb") as file:
        if (beginning := _beginning(file, path)) is None:
            raise InputError(f"{path} {_what_else(file)}.")
        marker, is_labelled, header = beginning
        order = marker[0]
        stated = parse_header(content(file, header), order)
        options = possible_counts(stated)
        likely = [axes * x * sum(each) for each in options for axes in (3, 1) for x in _WIDTHS]
        found = records(file, path, marker, likely=likely)
        if only_positions and not is_labelled:
            found = islice(found, 2)
        named = [*_labelled(file, found)] if is_labelled else [("", block) for block in found]
    blocks = dict(named)
    if "HEAD" not in blocks:
        blocks = _by_order(path, [block for _, block in named[1:]], order, sum(options[0]))
    positions = "IPOS" if "IPOS" in blocks and "POS" not in blocks else "POS"
    if positions not in blocks:
        if not any(options[0]):
            return Subfile(path, stated, {})
        raise InputError(_without_positions(path, [x for x in blocks if x != "HEAD"]))
    counts = next((x for x in options if _width(blocks[positions], 3 * sum(x))), options[0])
    listed = [0 if mass else n for n, mass in zip(counts, stated["MassTable"], strict=False)]
    columns = (
        _columns(path, positions, blocks[positions], order, counts),
        _columns(path, "VEL", blocks.get("VEL"), order, counts),
        _columns(path, "MASS", blocks.get("MASS"), order, listed),
    )
    types = {
        n: StoredType(x, *(each.get(n) for each in columns)) for n, x in enumerate(counts) if x
    }
    return Subfile(path, stated, types, is_format_1=not is_labelled)


def _beginning(file: BinaryIO, path: Path) -> tuple[str, bool, Record] | None:
    """The kind of the records' markers, whether the blocks have names, and the header."""
    for marker in MARKERS:
        with suppress(InputError, StopIteration):
            header = next(records(file, path, marker))
            if is_labelled := header.size == _LABEL:
                blocks = _labelled(file, records(file, path, marker))
                header = next(block for name, block in blocks if name in ("HEAD", ""))
            if header.size in HEADER_SIZES:
                return marker, is_labelled, header
    return None


def _what_else(file: BinaryIO) -> str:
    start = file.read(max(map(len, _OTHER_FILES)))
    return next(
        (words for mark, words in _OTHER_FILES.items() if start.startswith(mark)),
        "is not a Gadget file, in HDF5 or binary, nor SWIFT's or this program's; or it is "
        "truncated within its header",
    )


def _labelled(file: BinaryIO, found: Iterator[Record]) -> Iterator[tuple[str, Record]]:
    for label in found:
        if label.size == _LABEL and (block := next(found, None)):
            yield content(file, label)[:4].decode("latin-1").strip(" \0").upper(), block


def _by_order(path: Path, blocks: list[Record], order: str, count: int) -> dict[str, Record]:
    """The masses follow the IDs; but GIZMO puts two more blocks of integers between them."""
    masses = [*dropwhile(partial(_holds_integers, path, order, count), blocks[3:])] or blocks[3:]
    return dict(zip(("POS", "VEL", "MASS"), blocks[:2] + masses, strict=False))


def _holds_integers(path: Path, order: str, count: int, block: Record) -> bool:
    """Whether a block has one integer for each particle.

    Read as floats, small integers are all zero, or some are subnormal.
    """
    if not count or (width := _width(block, count)) not in (4, 8):
        return False
    bits = np.memmap(path, f"{order}u{width}", "r", block.offset, count)
    probes = bits[:: max(count // _PROBES, 1)]
    probes = probes[probes > 0]
    return not probes.size or int(probes.min()) < 2 ** np.finfo(f"f{width}").nmant


def _without_positions(path: Path, others: list[str]) -> str:
    if not others:
        return f"{path} is truncated: it has only a header. Copy or write it again."
    return (
        f"{path} has no block POS, of the particles' positions, but only {', '.join(others)}. It "
        "may be a catalogue of haloes or an index, and not a snapshot."
    )


def _width(block: Record, numbers: int) -> int | None:
    """The bytes of each number, if the block can hold just so many."""
    return next((width for width in _WIDTHS if width * numbers == block.size), None)


def _columns(
    path: Path, name: str, block: Record | None, order: str, counts: list[int]
) -> dict[int, RowReader]:
    """Each type's part of a block, whose size shows its precision."""
    if block is None or not any(counts):
        return {}
    row = () if name == "MASS" else (3,)
    width = _width(block, sum(counts) * math.prod(row))
    if width is None or min(counts) < 0:
        raise InputError(
            f"{path} is damaged, or has other blocks than Gadget's: {name} has {block.size:,} "
            f"bytes, which do not fit the {sum(counts):,} particles that its header gives it."
        )
    dtype = np.dtype((f"{order}{'u' if name == 'IPOS' else 'f'}{width}", row))
    return {
        n: partial(_rows, path, dtype, block.offset + first * dtype.itemsize)
        for n, first in enumerate(accumulate(counts[:-1], initial=0))
        if counts[n]
    }


def _rows(path: Path, dtype: np.dtype[Any], offset: int, rows: slice) -> Array:
    try:
        values = np.fromfile(path, dtype, length(rows), offset=offset + rows.start * dtype.itemsize)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(values) < length(rows):
        raise InputError(f"{path} was truncated while it was being read.")
    return values
