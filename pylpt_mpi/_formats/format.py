"""What the rest of the package knows of a format of output."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pylpt_mpi._checks import is_count
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._particles.load import Census, PreparedLoad
from pylpt_mpi._state.state import State

#: Stands before the suffix of a whole parameter file, as in ics.hdf5.run.param.
WHOLE = ".run"


@dataclass(frozen=True)
class Contents:
    """What each output of a run holds. `words` are those of output.write.

    `multistream` is the particles a side of a particle mesh, if the output is one's. Without that
    or a `load`, the particles began at the grid points. A format that can is split over so many
    `files`.
    """

    grid: int
    words: tuple[str, ...] = ()
    has_unequal_masses: bool = False
    single_precision: bool = False
    multistream: int | None = None
    load: Census | None = None
    files: int = 1
    mesh_has_velocity: bool = True

    def __post_init__(self) -> None:
        if not is_count(self.files, 1, self.particles.count):
            raise InputError(
                f"output.files must be a whole number from 1 to the {self.particles.count:,} "
                f"particles of a species, not {self.files!r}."
            )

    @property
    def particles(self) -> Census:
        if self.load and not self.multistream:
            return self.load
        return PreparedLoad(self.multistream or self.grid).census

    @property
    def rows(self) -> int:
        """The particles of all species."""
        return self.particles.count * (1 + self.particles.has_gas)


@dataclass(frozen=True)
class Format:
    """A run writes NAME_000 with these `suffixes`, if output.write has one of the `words`.

    `write(path, state, *, configuration, single_precision)` is collective, and `size` is a close
    upper bound on the bytes that it writes. `work_space` is the memory that it needs beside the
    state, on all ranks together. One that `splits` also takes `files`. One with `members` is a
    folder of those, and of its `gas_members` if there is gas.

    Before the work, `check` refuses what cannot be written, and warns of what the reader cannot
    use. `parameters(path, state, contents, is_whole)` gives the lines to merge into the reader's
    own settings, which go in a file with `parameters_suffix` added; or else a whole file of them,
    with `WHOLE` before that. Its state need have no fields.
    """

    name: str
    words: tuple[str, ...]
    suffixes: tuple[str, ...]
    write: Callable[..., list[Path]]
    size: Callable[[Contents], int]
    check: Callable[[Cosmology, Contents], list[str]] = lambda cosmology, contents: []
    parameters: Callable[[Path, State, Contents, bool], list[str]] | None = None
    parameters_suffix: str = ""
    splits: bool = False
    members: tuple[str, ...] = ()
    gas_members: tuple[str, ...] = ()
    work_space: Callable[[Contents], int] = lambda contents: 0

    def paths(self, path: Path, files: int, has_gas: bool = False) -> list[Path]:
        """All that `write` makes of this path."""
        if self.splits:
            return numbered_paths(path, self.suffixes[0], files)
        others = [path.with_suffix(suffix) for suffix in self.suffixes[1:]]
        members = self.members + self.gas_members * has_gas
        return [path / name for name in members] or [path, *others]

    def write_files(
        self, path: Path, state: State, contents: Contents, configuration: str = ""
    ) -> None:
        """Collective."""
        options = {"single_precision": contents.single_precision}
        split = {"files": contents.files} if self.splits else {}
        self.write(path, state, configuration=configuration, **options, **split)


def numbered_paths(path: Path, suffix: str, files: int) -> list[Path]:
    """As Gadget names the parts of a snapshot: the number stands before the suffix."""
    stem = path.name.removesuffix(suffix)
    return [path.with_name(f"{stem}.{n}{suffix}") for n in range(files)] if files > 1 else [path]
