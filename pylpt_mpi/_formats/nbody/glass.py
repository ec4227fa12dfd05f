"""A glass: the particles of type 1 in a Gadget file, in HDF5 or in either binary format."""

import math
from functools import partial
from pathlib import Path

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.files import read_part
from pylpt_mpi._formats.nbody.part import Subfile
from pylpt_mpi._formats.nbody.reader import positions_in
from pylpt_mpi._formats.particle_rows import TYPE_OF
from pylpt_mpi._particles.load import Glass

_TYPE = TYPE_OF["dark_matter"]


def open_glass(path: Path) -> Glass:
    """Check the header, and leave the positions unread. For one rank; the result may be sent."""
    try:
        part = read_part(path)
    except InputError as error:
        raise InputError(f"The glass cannot be used. {error}") from error
    if part.files > 1:
        raise InputError(f"The glass {path} is one of {part.files} files. Join them into one.")
    if not (_TYPE in part.types and 0 < part.number("BoxSize", 0) < math.inf):
        raise InputError(f"The glass {path} must have a BoxSize, and particles of type 1.")
    return Glass(part.types[_TYPE].count, partial(_in_unit_box, part))


def _in_unit_box(part: Subfile, rows: slice) -> Array:
    return positions_in(part, _TYPE, 1.0, rows) % 1
