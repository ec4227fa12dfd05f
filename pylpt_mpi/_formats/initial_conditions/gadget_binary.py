"""Initial conditions in Gadget's binary format (ICFormat 1), in the units of its HDF5 format.

Each block is a Fortran record: its length in bytes, the data of each type in turn, and the length
again. Numbers are in single precision, which is what the format's readers assume.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats import particle_rows
from pylpt_mpi._formats.distributed import Rows
from pylpt_mpi._formats.format import Contents, Format, numbered_paths
from pylpt_mpi._formats.initial_conditions import gadget
from pylpt_mpi._formats.initial_conditions.gadget_parameters import (
    gadget_parameters,
    gadget_warnings,
)
from pylpt_mpi._formats.particle_rows import TYPES, Datasets
from pylpt_mpi._parallel.files import write_in_parallel
from pylpt_mpi._parallel.shared_writes import Piece
from pylpt_mpi._state.state import State

#: The header's 256 bytes, by the names of the HDF5 format's.
HEADER = np.dtype([
    ("NumPart_ThisFile", "i4", TYPES), ("MassTable", "f8", TYPES), ("Time", "f8"),
    ("Redshift", "f8"), ("Flag_Sfr", "i4"), ("Flag_Feedback", "i4"), ("NumPart_Total", "u4", TYPES),
    ("Flag_Cooling", "i4"), ("NumFilesPerSnapshot", "i4"), ("BoxSize", "f8"), ("Omega0", "f8"),
    ("OmegaLambda", "f8"), ("HubbleParam", "f8"), ("Flag_StellarAge", "i4"), ("Flag_Metals", "i4"),
    ("NumPart_Total_HighWord", "u4", TYPES), ("unused", "u1", 64),
])  # fmt: skip

# Gadget reads no smoothing lengths from initial conditions in this format.
_BLOCKS = ("Coordinates", "Velocities", "ParticleIDs", "Masses", "InternalEnergy")
_MARKER = np.dtype(np.int32)
# The positions take 12 bytes each.
_MOST_PARTICLES = np.iinfo(_MARKER).max // 12


def write_gadget_binary(
    path: Path, state: State, *, configuration: str, single_precision: bool, files: int = 1
) -> list[Path]:
    """Write the state's particles, and return the paths. Collective.

    The format has no room for the configuration, and only single precision.
    """
    world, paths = state.box.world, numbered_paths(Path(path), "", files)
    for file, own in enumerate(paths):
        table = particle_rows.particle_table(state, gadget.convention(state), True, file, files)
        blocks = [[x[name] for x in table.values() if name in x] for name in _BLOCKS]
        blocks = [block for block in blocks if block]
        size = sum(HEADER.itemsize if x is None else _bytes(x) for x in (None, *blocks))
        size += 2 * _MARKER.itemsize * (1 + len(blocks))
        header = _header(state, table, files)
        write_in_parallel(own, world, size, _records(header, blocks, is_root=world.is_root))
    return paths


def _header(state: State, table: Datasets, files: int) -> bytes:
    known, header = gadget.header(state, table, True, files), np.zeros((), HEADER)
    known["NumPart_Total_HighWord"], known["NumPart_Total"] = divmod(known["NumPart_Total"], 2**32)
    for name in known.keys() & set(HEADER.names or ()):
        header[name] = known[name]
    return header.tobytes()


def _records(header: bytes, blocks: list[list[Rows]], *, is_root: bool) -> Iterator[Piece]:
    if is_root:
        yield 0, memoryview(_marker(len(header)) + header + _marker(len(header)))
    offset = len(header) + 2 * _MARKER.itemsize
    for block in blocks:
        marker, data = memoryview(_marker(_bytes(block))), offset + _MARKER.itemsize
        for rows in block:
            yield from rows.pieces(data)
            data += rows.nbytes
        if is_root:
            yield from ((offset, marker), (data, marker))
        offset = data + _MARKER.itemsize


def _bytes(block: list[Rows]) -> int:
    return sum(rows.nbytes for rows in block)


def _marker(size: int) -> bytes:
    return np.array(size, _MARKER).tobytes()


def _check(cosmology: Cosmology, contents: Contents) -> list[str]:
    species = contents.rows // contents.particles.count
    least = -(-contents.particles.count // (_MOST_PARTICLES // species))
    if contents.files < least:
        raise InputError(
            f"A file in Gadget's binary format holds at most {_MOST_PARTICLES:,} particles, "
            f"and there are {contents.rows:,}. Set output.files to {least} or more."
        )
    return gadget_warnings(cosmology, contents)


def _size(contents: Contents) -> int:
    return particle_rows.table_bytes(replace(contents, single_precision=True))


FORMAT = Format(
    "gadget_binary", ("gadget_binary",), ("",), write_gadget_binary, _size, check=_check,
    parameters=partial(gadget_parameters, is_binary=True), parameters_suffix=".param",
    splits=True,
)  # fmt: skip
