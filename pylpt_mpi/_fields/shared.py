"""A field together with the grid that it is a block of, so that it can be stored whole."""

from dataclasses import dataclass
from typing import Literal

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox

Space = Literal["points", "modes"]


@dataclass(frozen=True, eq=False)
class Shared:
    """This rank's block of an array that the ranks share, in real or in Fourier space."""

    block: Array
    box: PeriodicBox
    space: Space
