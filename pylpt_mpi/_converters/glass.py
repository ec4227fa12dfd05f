"""What a glass file holds. 2LPTic and N-GenIC need one, so their "glass" is often a lattice."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._converters.source import ParameterFile
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.initial_conditions.gadget_binary import HEADER
from pylpt_mpi._formats.nbody.glass import open_glass

# So many particles on a lattice's points are no accident.
_SAMPLE = 4096
_MARKER = 4  # the bytes before and after each record
_ON_A_POINT = 1e-3  # in cells; files are in single precision
# The lattices that come with 2LPTic, and with Quijote's and CAMELS' version of it; and N-GenIC's.
_LATTICE_NAMES = r"glass(1)_[lb]e|dummy_glass_(?:dmonly|(CDM_B_\d+|NU_\d+|2comp))_(\d+)\.dat"
_NGENIC_LATTICE, _NGENIC_SIDE = "dummy_glass.dat", 16


@dataclass(frozen=True)
class _Glass:
    """`count` is of the first species, and a lattice is one with a particle at the origin."""

    count: int
    species: int
    is_lattice: bool


@dataclass(frozen=True)
class ConvertedLoad:
    """`keys` are those of [particles]. `tile` is the file's particles a side, if that is known."""

    keys: dict[str, Any]
    species: int = 1
    tile: int | None = None


def glass_load(source: ParameterFile, file_key: str, tiles: int, likely_grid: int) -> ConvertedLoad:
    """The load of the file that `file_key` names, with so many `tiles` along each axis."""
    path = source.file(file_key)
    glass, setting = _read(path), source.quote(file_key)
    if glass is None and (glass := _by_name(path.name)):
        say = source.remark if glass.count * tiles**3 == likely_grid**3 else source.warn
        say(f"{setting} cannot be read. By its name it is taken to be a cubic lattice.")
    if glass is None:
        source.warn(
            f"{setting} cannot be read, so particles.grid is a guess. It should be {tiles} times "
            "the cube root of the file's count. Check particles.glass too."
        )
        return ConvertedLoad({"grid": likely_grid, "load": "glass", "glass": str(path)})
    side = round(glass.count ** (1 / 3))
    # Any grid near this gives the same tiles, unless the count is a cube.
    grid = side * tiles if side**3 == glass.count else 2 * round(glass.count ** (1 / 3) * tiles / 2)
    if glass.is_lattice:
        return ConvertedLoad({"grid": grid, "load": "sc"}, glass.species, side)
    try:
        open_glass(path)
    except InputError as error:
        source.warn(f"{setting} will not do as it stands. {error}")
    return ConvertedLoad({"grid": grid, "load": "glass", "glass": str(path)}, glass.species, side)


def _by_name(name: str) -> _Glass | None:
    if name == _NGENIC_LATTICE:
        return _Glass(_NGENIC_SIDE**3, 1, True)
    match = re.fullmatch(_LATTICE_NAMES, name)
    return _Glass(int(match[1] or match[3]) ** 3, 2 if match[2] else 1, True) if match else None


def _read(path: Path) -> _Glass | None:
    try:
        if found := _as_2lptic_reads_it(path):
            counts, positions = found
        else:
            glass = open_glass(path)
            counts, positions = [glass.count], glass.read(slice(0, min(glass.count, _SAMPLE)))
    except (InputError, OSError, ValueError):
        return None
    side = round(counts[0] ** (1 / 3))
    on_points = bool(np.abs(positions * side - (positions * side).round()).max() < _ON_A_POINT)
    return _Glass(counts[0], len(counts), on_points and side**3 == counts[0])


def _as_2lptic_reads_it(path: Path) -> tuple[list[int], Array] | None:
    """Each species' count, and some of the first's positions from 0 to 1.

    That is Gadget's first binary format, with particles of any type: Quijote's are of type 2.
    """
    start = HEADER.itemsize + 3 * _MARKER
    with path.open("rb") as file:
        data = file.read(start + _SAMPLE * 3 * np.dtype(np.float32).itemsize)
    for order in ("<", ">"):
        if data[:_MARKER] != struct.pack(f"{order}i", HEADER.itemsize):
            continue
        header = np.frombuffer(data, HEADER.newbyteorder(order), 1, _MARKER)[0]
        counts = [int(count) for count in header["NumPart_ThisFile"] if count > 0]
        record = struct.pack(f"{order}I", 3 * np.dtype(np.float32).itemsize * sum(counts) % 2**32)
        if counts and header["BoxSize"] > 0 and data[start - _MARKER : start] == record:
            positions = np.frombuffer(data, f"{order}f4", 3 * min(counts[0], _SAMPLE), start)
            return counts, positions / float(header["BoxSize"])
    return None
