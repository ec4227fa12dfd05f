"""The files of each output: written once, and kept by a restart if they are whole."""

import math
from pathlib import Path
from typing import Any

from pylpt_mpi._api.step import Step
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.particles import Particles
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.parameter_files import write_parameters
from pylpt_mpi._formats.provenance import PROGRAM, accuracy_in, provenance
from pylpt_mpi._formats.registry import formats_for
from pylpt_mpi._multistream.stepper import MeshStep
from pylpt_mpi._run.config import Config


def write_output(
    config: Config, number: int, step: Step, a: float
) -> tuple[State, list[str], bool]:
    """Write those files of an output that are not yet there. Collective.

    Returns its state without the fields, the names of all its files, and whether any is new.
    """
    output, mesh = config.output, step._step.mesh
    files = {
        each: [output.directory / f"{each.name}_{number:03d}{suffix}" for suffix in each.suffixes]
        for each in formats_for(output.write)
    }
    stated = mesh.world.on_root(lambda: [_kept(paths, a) for paths in files.values()])
    accuracy = stated[0]
    if missing := [each for each, kept in zip(files, stated, strict=True) if not kept]:
        snapshot, is_single = step.snapshot(a), output.precision == "single"
        for each in missing:
            snapshot._write(each, files[each][0], is_single, config.as_toml(), output.write)
        accuracy = accuracy_in(provenance(snapshot._state, ""))
    lattice = step._step.run.levels[0].lattice if isinstance(step._step, MeshStep) else None
    bare = State(mesh, config.cosmology, a, particles=Particles(lattice=lattice), **accuracy)
    mesh.world.on_root(
        lambda: [write_parameters(paths[0], each, bare) for each, paths in files.items()]
    )
    return bare, [path.name for paths in files.values() for path in paths], bool(missing)


def read_provenance(path: Path) -> dict[str, Any]:
    """What an output of any format says of itself, with its scale factor `a`. For one rank."""
    with open_hdf5(path) as file:
        if PROGRAM in file:
            return {**file[PROGRAM].attrs, "a": file["Header"].attrs["Time"].item()}
        return dict(file.attrs)


def _kept(paths: list[Path], a: float) -> dict[str, Any]:
    """The accuracy that these files state, if they are whole and hold this time."""
    try:
        stated = read_provenance(paths[0]) if all(map(Path.exists, paths)) else {}
    except InputError:
        return {}
    return accuracy_in(stated) if math.isclose(stated.get("a", 0.0), a, rel_tol=1e-9) else {}
