"""The files of each output: written once, and kept by a restart if they are whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.step import Step
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.gadget import write_gadget
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.parameter_files import CODES, write_parameters
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._formats.snapshot import write_snapshot
from pylpt_mpi._formats.swift import write_swift
from pylpt_mpi._run.config import Config

#: Each format's writer, and the suffixes of the files that it makes.
_FORMATS: dict[str, tuple[Callable[..., list[Path]], tuple[str, ...]]] = {
    "snapshot": (write_snapshot, (".h5", ".xdmf")),
    "gadget": (write_gadget, (".hdf5",)),
    "swift": (write_swift, (".hdf5",)),
}
_ACCURACY = ("error_estimate", "grid_error", "crossed_fraction")


@dataclass(frozen=True)
class Output:
    """`state` has no fields. Unless `is_new`, all of the files were there already."""

    state: State
    files: list[str]
    is_new: bool


def write_output(config: Config, number: int, step: Step, a: float) -> Output:
    """Write those files of an output that are not yet there. Collective."""
    start, files = step.budget.origin.start, _files(config, number)
    kept = start.mesh.world.on_root(
        lambda: {name: found for name, paths in files.items() if (found := _kept(paths, a))}
    )
    if is_new := len(kept) < len(files):
        state = step.state(a)
        for name in files:
            if name not in kept:
                _write(config, name, files[name][0], state)
        accuracy = {key: getattr(state, key) for key in _ACCURACY}
    else:
        accuracy = next(iter(kept.values()))
    bare = State(start.mesh, start.cosmology, a, **accuracy)
    start.mesh.world.on_root(
        lambda: [write_parameters(files[code][0], code, bare) for code in CODES if code in files]
    )
    names = [path.name for paths in files.values() for path in paths]
    return Output(bare, names, is_new)


def read_provenance(path: Path) -> dict[str, Any]:
    """What an output of any format says of itself, with its scale factor `a`. For one rank."""
    with open_hdf5(path) as file:
        if PROGRAM in file:
            return {**file[PROGRAM].attrs, "a": file["Header"].attrs["Time"].item()}
        return dict(file.attrs)


def _files(config: Config, number: int) -> dict[str, list[Path]]:
    wanted = {"snapshot" if word in ("grid", "particles") else word for word in config.output.write}
    return {
        name: [config.output.directory / f"{name}_{number:03d}{suffix}" for suffix in suffixes]
        for name, (_, suffixes) in _FORMATS.items()
        if name in wanted
    }


def _kept(paths: list[Path], a: float) -> dict[str, float]:
    """The accuracy that these files state, if they are whole and hold this time."""
    if not all(path.exists() for path in paths):
        return {}
    try:
        stated = read_provenance(paths[0])
    except InputError:
        return {}
    if not math.isclose(stated.get("a", 0.0), a, rel_tol=1e-9):
        return {}
    return {key: float(stated[key]) for key in _ACCURACY if key in stated}


def _write(config: Config, name: str, path: Path, state: State) -> None:
    if name == "snapshot" and "particles" not in config.output.write:
        state = replace(state, displacement=None, particle_velocity=None, mass=None)
    single = config.output.precision == "single"
    _FORMATS[name][0](path, state, configuration=config.as_toml(), single_precision=single)
