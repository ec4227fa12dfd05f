"""The configuration of a run: a TOML file and its `--set` overrides, as frozen dataclasses.

Each section is a class, and each key one of its fields, with its type and default. So to add a key,
add a field. An unknown key is refused, with a suggestion. The ranges of physical values are checked
where they are used, so that the Python API has the same checks.
"""

import json
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import MISSING, asdict, dataclass, fields, make_dataclass
from inspect import getfullargspec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_type_hints

from pylpt_mpi._control.multistream import Multistream
from pylpt_mpi._control.settings import Options
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.registry import WORDS
from pylpt_mpi._formats.spectra.units import Units
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._initial.generators import Generator
from pylpt_mpi._initial.setups import SETUPS
from pylpt_mpi._lightcone.options import LightCone
from pylpt_mpi._parallel.layout import Decomposition
from pylpt_mpi._particles.load import ParticleLoad
from pylpt_mpi._run.known_names import answer, bare, nearest
from pylpt_mpi._run.values import as_written, typed
from pylpt_mpi._spelling import british

MAX_BYTES = 2**20

#: The keys of each section, as TOML and JSON hold them.
Tables = dict[str, dict[str, Any]]

#: The keys that say which random field to draw.
RANDOM_KEYS = ("seed", "generator", "band_limit", "band_shape")
_GAUSSIAN = (*RANDOM_KEYS, "noise", "fixed_amplitude", "invert_phases", "f_nl")
#: The keys that say how to read a table.
TABLE_KEYS = ("spectrum_redshift", "spectrum_column", "spectrum_units")
#: The keys of [initial] that each kind of start uses. A set-up's are its function's arguments.
KINDS = {
    "spectrum": ("path", "boltzmann", "a", "smoothing", *_GAUSSIAN, *TABLE_KEYS),
    "linear_field": ("path", "a", "smoothing"),
    "file": ("path", "velocity_path", "a", "smoothing"),
    **{name: tuple(getfullargspec(setup).kwonlyargs) for name, setup in SETUPS.items()},
}
PATH_KEYS = ("path", "velocity_path", "noise")
_PATHS = [*(("initial", key) for key in PATH_KEYS), ("particles", "glass")]
_DEFAULTS = {"smoothing": 0.0, "fixed_amplitude": False, "invert_phases": False, "f_nl": 0.0}
_SPECTRUM_SEED = 42
_MOST_THREADS = 4096

if TYPE_CHECKING:
    Kind = str
    Word = str
else:
    Kind, Word = Literal[*KINDS], Literal[*WORDS]


@dataclass(frozen=True)
class BoxSection:
    size: float
    grid: int


@dataclass(frozen=True)
class InitialSection:
    """[initial]. A key that `kind` does not use is None. `_Initial` adds the set-ups' own keys."""

    kind: Kind = "spectrum"
    path: Path | None = None
    velocity_path: Path | None = None
    a: float | None = None
    seed: int | None = None
    smoothing: float | None = None
    spectrum_redshift: float | None = None
    spectrum_column: int | str | None = None
    spectrum_units: Units | None = None
    fixed_amplitude: bool | None = None
    invert_phases: bool | None = None
    f_nl: float | None = None
    boltzmann: Literal["camb"] | None = None
    generator: Generator | None = None
    noise: Path | None = None
    band_limit: float | None = None
    band_shape: Literal["cube", "sphere"] | None = None

    def __post_init__(self) -> None:
        used = KINDS[self.kind]
        for key, value in asdict(self).items():
            if value is not None and key not in ("kind", *used):
                raise InputError(
                    f'initial.kind = "{self.kind}" does not use initial.{key}: leave it out. '
                    f"Its keys are {', '.join(used)}."
                )
        needed = "path" if "path" in used else "a"
        if self.kind != "spectrum" and getattr(self, needed) is None:
            raise InputError(f'initial.kind = "{self.kind}" needs initial.{needed}: set it.')
        for key in TABLE_KEYS:
            if getattr(self, key) is not None and self.path is None:
                raise InputError(f"initial.{key} is that of a table: set initial.path too.")
        if self.boltzmann and self.path:
            raise InputError("initial.boltzmann takes the place of initial.path: set only one.")
        is_drawn = self.kind == "spectrum" and self.noise is None
        defaults = _DEFAULTS | ({"seed": _SPECTRUM_SEED} if is_drawn else {})
        for key in used:
            if getattr(self, key) is None:
                object.__setattr__(self, key, defaults.get(key))


@dataclass(frozen=True)
class OutputSection:
    """[output]. The times are scale factors `a` or redshifts `z`; with neither, today."""

    directory: Path = Path("pylpt_output")
    a: tuple[float, ...] | None = None
    z: tuple[float, ...] | None = None
    write: tuple[Word, ...] = ("grid",)
    precision: Literal["double", "single"] = "double"
    files: int = 1

    def __post_init__(self) -> None:
        if self.a and self.z:
            raise InputError("Give output.a or output.z, not both.")
        if self.z and min(self.z) <= -1:
            raise InputError(f"output.z must be above -1, not {min(self.z):g}.")
        if self.a and min(self.a) <= 0:
            raise InputError(f"output.a must be above 0, not {min(self.a):g}.")

    @property
    def scale_factors(self) -> list[float]:
        return list(self.a or [1 / (1 + z) for z in self.z or [0.0]])


@dataclass(frozen=True)
class ParallelSection:
    """[parallel]. `memory` is the GiB that each rank may use."""

    decomposition: Decomposition = "auto"
    threads: int | Literal["auto"] = "auto"
    memory: float | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.threads != "auto" and not 1 <= self.threads <= _MOST_THREADS:
            raise InputError(
                f"parallel.threads must be from 1 to {_MOST_THREADS}, not {self.threads}."
            )
        if self.memory != "auto" and not 0 < self.memory < 1e6:
            raise InputError(f"parallel.memory must be a rank's GiB, not {self.memory:g}.")


@dataclass(frozen=True)
class CheckpointSection:
    """[checkpoint]. Both keys are in seconds."""

    interval: float = 300.0
    time_limit: float | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        for key, value in asdict(self).items():
            if value != "auto" and value < 0:
                raise InputError(f"checkpoint.{key} must be 0 or more seconds, not {value:g}.")


@dataclass(frozen=True)
class Config:
    """A whole configuration, with every key's type checked and its default filled in."""

    cosmology: Cosmology
    box: BoxSection
    initial: InitialSection
    evolution: Options
    multistream: Multistream
    haloes: HaloFinder
    particles: ParticleLoad
    output: OutputSection
    parallel: ParallelSection
    checkpoint: CheckpointSection
    lightcone: LightCone | None = None

    def __post_init__(self) -> None:
        if self.haloes != HaloFinder() and not self.finds_haloes:
            raise InputError(
                'The keys of [haloes] are set, but no haloes are written. Add "haloes" to '
                "output.write, or leave them out."
            )

    @property
    def finds_haloes(self) -> bool:
        return "haloes" in self.output.write + (self.lightcone.write if self.lightcone else ())

    @property
    def input_files(self) -> dict[str, Path]:
        """The files that the run reads, by their keys."""
        paths = {f"{name}.{key}": getattr(getattr(self, name), key) for name, key in _PATHS}
        return {key: path for key, path in paths.items() if path}

    def as_tables(self) -> Tables:
        """Every key that has a value and a use, defaults included."""
        return {
            section: {key: value for key, value in keys.items() if value not in (None, [])}
            for section, keys in json.loads(as_written(asdict(self))).items()
            if section != "multistream" or self.evolution.continues
            if section != "haloes" or self.finds_haloes
            if keys is not None
            if section != "particles" or self.particles != ParticleLoad()
        }

    def as_toml(self) -> str:
        return "\n".join(
            f"[{section}]\n" + "".join(f"{key} = {as_written(x)}\n" for key, x in keys.items())
            for section, keys in self.as_tables().items()
        )


_SETUP_KEYS = {
    key: (key, get_type_hints(setup)[key] | None, None)
    for name, setup in SETUPS.items()
    for key in KINDS[name]
    if key not in InitialSection.__annotations__
}
_Initial = make_dataclass("_Initial", _SETUP_KEYS.values(), bases=(InitialSection,), frozen=True)
_Initial.__module__ = __name__  # so that it can be sent to other ranks

SECTIONS: dict[str, Any] = get_type_hints(Config) | {"initial": _Initial, "lightcone": LightCone}
KEYS = [f"{name}.{key.name}" for name, section in SECTIONS.items() for key in fields(section)]


def load_config(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    """Read a TOML file, and then apply overrides of the form "section.key=value"."""
    path = Path(path)
    tables = _tables(path)
    _anchor_paths(tables, path.parent)
    for override in [overrides] if isinstance(overrides, str) else overrides:
        _apply(tables, override)
    _anchor_paths(tables, Path())
    return config_from_tables(tables)


def config_from_tables(tables: Tables) -> Config:
    names = (name for name in SECTIONS if name != "lightcone" or name in tables)
    return Config(**{name: _section(name, tables.get(name, {})) for name in names})


def _tables(path: Path) -> Tables:
    """The file's sections. Unknown sections and keys are refused."""
    try:
        tables = tomllib.loads(read_text(path, "configuration", MAX_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The configuration {path} is not valid TOML: {error}. `pylpt init` prints one that is."
        ) from None
    if "halos" in tables:
        if "haloes" in tables:
            raise InputError("[haloes] and [halos] are one section: give it once.")
        tables["haloes"] = tables.pop("halos")
    for name, table in tables.items():
        if not isinstance(table, dict) and name not in SECTIONS:
            raise InputError(f"The key {name} stands in no section. {_suggestion('', name)}")
        if name not in SECTIONS:
            guess = nearest(name, SECTIONS)
            known = f"Did you mean [{guess}]?" if guess else f"There are {', '.join(SECTIONS)}."
            raise InputError(f"There is no section [{name}]. {known}")
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a section: write [{name}] above its keys.")
        for key in table:
            _require_known(name, key)
    return tables


def _require_known(section: str, key: str) -> None:
    if f"{section}.{key}" not in KEYS:
        raise InputError(f"There is no key {section}.{key}. {_suggestion(section, key)}")


def _suggestion(section: str, key: str) -> str:
    """The answer to a known name, the same key elsewhere, or the nearest here or anywhere."""
    if known := answer(key):
        return known
    own = [name.split(".")[1] for name in KEYS if name.startswith(f"{section}.")]
    anywhere = {name.split(".")[1]: name for name in reversed(KEYS)}  # the first wins
    if same := [name for each, name in anywhere.items() if bare(each) == bare(key)]:
        here = f"{section}.{same[0].split('.')[1]}"
        return f"Did you mean {here if here in KEYS else same[0]}?"
    if guess := nearest(key, own):
        return f"Did you mean {section}.{guess}?"
    if guess := nearest(key, anywhere, 0.75 if own else 0.6):
        return f"Did you mean {anywhere[guess]}?"
    return f"[{section}] has {', '.join(own)}." if own else "`pylpt init` prints the usual keys."


def _apply(tables: Tables, override: str) -> None:
    """Set the key of one "section.key=value"."""
    match = re.fullmatch(r"\s*(\w+)\.(\w+)\s*=\s*(.*?)\s*", override, re.DOTALL)
    if match is None:
        raise InputError(f"--set takes section.key=value, as in box.grid=128, not {override!r}.")
    section, key, text = british(match[1]), match[2], match[3]
    _require_known(section, key)
    table = tables.setdefault(section, {})
    if section == "output" and key in ("a", "z"):
        table.pop("z" if key == "a" else "a", None)
    value = _parsed(text)
    is_path = (section, key) in (*_PATHS, ("output", "directory"))
    table[key] = text if is_path and not isinstance(value, str) else value


def _parsed(text: str) -> object:
    """A TOML value, or what is left of one after the shell has taken its quotes."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[^][]*\]", text):
            return [_parsed(item.strip()) for item in text[1:-1].split(",")]
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text):
            return int(text) if text.isdigit() and len(text) < 20 else float(text)
        return {"true": True, "false": False}.get(text.lower(), text)
    return value if "#" not in text or text[0] in "\"'[" else text


def _anchor_paths(tables: Tables, folder: Path) -> None:
    """Make the paths of input files absolute. A relative one starts from `folder`."""
    for name, key in _PATHS:
        if key in (table := tables.get(name, {})):
            path = _at_home(typed(f"{name}.{key}", table[key], Path))
            table[key] = str((folder / path).absolute())


def _at_home(path: Path) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for an unknown user)


def _section(name: str, table: dict[str, Any]) -> Any:
    section, hints = SECTIONS[name], get_type_hints(SECTIONS[name])
    for key in fields(section):
        if key.default is MISSING and key.name not in table:
            raise InputError(f"The configuration needs {name}.{key.name}: set it under [{name}].")
    given = {
        key: x for key, x in table.items() if not (x == [] and getattr(section, key, None) == ())
    }
    values = {key: typed(f"{name}.{key}", value, hints[key]) for key, value in given.items()}
    return section(**{key: _at_home(x) if isinstance(x, Path) else x for key, x in values.items()})
