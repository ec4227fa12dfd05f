"""What a glass file holds. 2LPTic and N-GenIC need one, so their "glass" is often a lattice."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pylpt_mpi._converters.parameter_file import ParameterFile
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.files import read_part
from pylpt_mpi._formats.nbody.reader import in_unit_box, open_glass
from pylpt_mpi._run.config import Tables

# So many particles on a lattice's points are no accident.
_SAMPLE = 4096
_ON_A_POINT = 1e-3  # in cells; files are in single precision
# The lattices that come with 2LPTic, and with Quijote's and CAMELS' version of it; and N-GenIC's.
_LATTICE_NAMES = r"glass(1)_[lb]e|dummy_glass_(?:dmonly|(CDM_B_\d+|NU_\d+|2comp))_(\d+)\.dat"
_NGENIC_LATTICE, _NGENIC_SIDE = "dummy_glass.dat", 16


class GlassFile(NamedTuple):
    """`particles` counts the first species. A lattice is cubic, with a particle at the origin."""

    particles: int
    species: int
    is_lattice: bool


def translate_glass(
    source: ParameterFile, tables: Tables, file_key: str, tiles: int, likely_grid: int
) -> GlassFile | None:
    """Fill [particles] for `tiles`³ copies of the file at `file_key`, and say what it holds.

    If nothing can be known of the file, the particles a side are taken to be `likely_grid`.
    """
    path, particles = source.file(file_key), tables["particles"]
    glass, setting = _read(path), source.quote(file_key)
    if glass is None and (glass := _by_name(path.name)):
        say = source.remark if glass.particles * tiles**3 == likely_grid**3 else source.warn
        say(f"{setting} cannot be read. By its name it is taken to be a cubic lattice.")
    if glass is None:
        source.warn(
            f"{setting} cannot be read, so particles.grid is a guess. It should be {tiles} times "
            "the cube root of the file's count. Check particles.glass too."
        )
        particles |= {"grid": likely_grid, "load": "glass", "glass": str(path)}
        return None
    side = round(glass.particles ** (1 / 3))
    # Any grid near this gives the same tiles, unless the count is a cube.
    grid = (
        side * tiles
        if side**3 == glass.particles
        else 2 * round(glass.particles ** (1 / 3) * tiles / 2)
    )
    particles |= {"grid": grid, "load": "sc"}
    if not glass.is_lattice:
        particles |= {"load": "glass", "glass": str(path)}
        try:
            open_glass(path)
        except InputError as error:
            source.warn(f"{setting} will not do as it stands. {error}")
    return glass


def _by_name(name: str) -> GlassFile | None:
    if name == _NGENIC_LATTICE:
        return GlassFile(_NGENIC_SIDE**3, 1, True)
    match = re.fullmatch(_LATTICE_NAMES, name)
    return match and GlassFile(int(match[1] or match[3]) ** 3, 2 if match[2] else 1, True)


def _read(path: Path) -> GlassFile | None:
    """2LPTic reads only the positions, in format 1, and of any type: Quijote's are of type 2."""
    try:
        part = read_part(path, only_positions=True)
        types = [n for n in part.types if n == 1 or part.is_format_1]
        if not (types and 0 < part.number("BoxSize", 0) < math.inf):
            return None
        count = part.types[types[0]].count
        side = round(count ** (1 / 3))
        cells = side * in_unit_box(part, types[0]).part((slice(_SAMPLE),))["position"]
    except InputError:
        return None
    is_on_points = bool(np.abs(cells - cells.round()).max() < _ON_A_POINT)
    return GlassFile(count, len(types), is_on_points and side**3 == count)
