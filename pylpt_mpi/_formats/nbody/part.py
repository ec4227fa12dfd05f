"""One file of an N-body code's snapshot, whatever its format: what it says, and where its data is.

All here is plain data, which one rank can find and send to the others.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError

#: Gives some rows of a block or a dataset, as the file has them.
RowReader = Callable[[slice], Array]
#: A part's name: the snapshot's, its number, and a suffix.
NUMBERED = re.compile(r"(.*)\.(\d+)(\.hdf5|\.h5|)")
#: The codes' constants, and numbers typed into parameter files, differ by less than this.
ROUNDING = 1e-3
#: Most headers count in words of 32 bits.
WORD = 2**32
#: The name for the place of the totals' high words in a binary header, which may hold anything.
SPARE_WORDS = "spare words"
SWIFT_LENGTH = "Unit length in cgs (U_L)"


@dataclass(frozen=True)
class StoredType:
    """The particles of one type. A column that the file lacks is None."""

    count: int
    positions: RowReader | None
    velocities: RowReader | None
    masses: RowReader | None


@dataclass(frozen=True)
class Subfile:
    """One file of a snapshot.

    `stated` has the header's and the other groups' attributes, under their names in Gadget's HDF5.
    `types` has the particles by their type, and leaves out a type that has none.
    """

    path: Path
    stated: Mapping[str, Any]
    types: Mapping[int, StoredType]
    is_format_1: bool = False

    @property
    def is_hdf5(self) -> bool:
        return "groups" in self.stated

    @property
    def is_swift(self) -> bool:
        return SWIFT_LENGTH in self.stated

    @property
    def files(self) -> int:
        """How many hold the snapshot. SWIFT's virtual file stands for them all."""
        is_whole = self.number("Virtual", 0)
        return 1 if is_whole else max(int(self.number("NumFilesPerSnapshot", 1)), 1)

    def number(self, name: str, default: float | None = None) -> float:
        """A stated number, or the first of several. Without a default it must be there."""
        values = self.numbers(name)
        if values.size:
            return float(values[0])
        if default is None:
            raise InputError(f"{self.path} does not state its {name}.")
        return default

    def numbers(self, name: str) -> Array:
        """Empty if it is not stated. Some codes write their parameters as text."""
        try:
            return np.ravel(self.stated.get(name, ())).astype(float)
        except (TypeError, ValueError):
            raise InputError(f"In {self.path}, {name} is not a number.") from None
