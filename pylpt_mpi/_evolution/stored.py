"""Plain data as the named values of a checkpoint, and back.

The names are a format: old files have them. So a stepper spells each of its own, in a `Stored`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox

#: A checkpoint's content. A value is a `Shared` array, or is small and the same on all ranks.
Values = Mapping[str, Any]
Space = Literal["points", "modes", "rows"]
#: How the names of the observers' values begin.
OBSERVER = "observer."


@dataclass(frozen=True, eq=False)
class Shared:
    """This rank's block of an array that the ranks share, in real or in Fourier space.

    Or its last axis has `count` "rows", of which each rank has an even share.
    """

    block: Array
    box: PeriodicBox
    space: Space
    count: int = 0


@dataclass(frozen=True)
class Stored:
    """Some attributes of one object, which are stored as `prefix`.name.

    `names` has spaces between them. "attribute:name" is one that is stored by another name.
    """

    prefix: str
    names: str

    def values(self, holder: object) -> dict[str, Any]:
        """Those that are not None."""
        return {key: x for name, key in self._keys() if (x := getattr(holder, name)) is not None}

    def arguments(self, values: Values) -> dict[str, Any]:
        """To make the object again. An attribute that is newer than the file keeps its default."""
        return {name: values[key] for name, key in self._keys() if key in values}

    def _keys(self) -> list[tuple[str, str]]:
        pairs = (name.split(":") for name in self.names.split())
        return [(pair[0], f"{self.prefix}.{pair[-1]}") for pair in pairs]
