"""What the rest of the package knows of a format of output."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.state import State


@dataclass(frozen=True)
class Contents:
    """What each output of a run holds. `words` are those of output.write.

    `multistream` is the particles a side of a particle mesh, if the output is one's.
    """

    grid: int
    words: tuple[str, ...] = ()
    has_unequal_masses: bool = False
    single_precision: bool = False
    multistream: int | None = None

    @property
    def lattice(self) -> int:
        return self.multistream or self.grid


@dataclass(frozen=True)
class Format:
    """A run writes NAME_000 with these `suffixes`, if output.write has one of the `words`.

    `write(path, state, *, configuration, single_precision)` is collective, and `size` is a close
    upper bound on the bytes that it writes. Before the work, `check(cosmology, grid)` refuses what
    cannot be written, and warns of what the reader cannot use. `parameters(path, state)` gives the
    lines for the reader's own settings, which go in a file with `parameters_suffix` added.
    """

    name: str
    words: tuple[str, ...]
    suffixes: tuple[str, ...]
    write: Callable[..., list[Path]]
    size: Callable[[Contents], int]
    check: Callable[[Cosmology, int], list[str]] = lambda cosmology, grid: []
    parameters: Callable[[Path, State], list[str]] | None = None
    parameters_suffix: str = ""
