"""The files of each output: written once, and kept by a restart if they are whole."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pylpt_mpi._api.observers import Observer
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.step import Step
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.initial_conditions.parameter_files import write_parameters
from pylpt_mpi._formats.provenance import PROGRAM, accuracy_in, provenance
from pylpt_mpi._formats.registry import formats_for
from pylpt_mpi._haloes.catalogue import about_percolation
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.journal import Journal
from pylpt_mpi._run.sizing import contents_of
from pylpt_mpi._state.state import State


class Outputs(Observer):
    """Writes the outputs that fall in each step. It calls `pause` between two of them."""

    def __init__(self, config: Config, journal: Journal, pause: Callable[[], None]) -> None:
        self._config, self._journal, self._pause = config, journal, pause

    def see(self, step: Step) -> None:
        taken, journal = step._step, self._journal
        for number, a in taken.outputs.items():
            state, files, is_new = write_output(self._config, number, step, a)
            journal.add_output(number, state, files, last_valid=a not in taken.settings.outputs)
            journal.warn(taken.warnings(state))
            journal.warn(about_percolation(taken.settings.haloes, state.percolating))
            if is_new and a != step.a_end:
                journal.publish()
                self._pause()
        journal.close_step(step)


def write_output(
    config: Config, number: int, step: Step, a: float, snapshot: Snapshot | None = None
) -> tuple[State, list[str], bool]:
    """Write those files of an output that are not yet there. Collective.

    Its `snapshot` is made if it is needed and not given. Returns its state without the fields,
    the names of all its files, and whether any is new.
    """
    output, taken, box = config.output, step._step, step._step.box
    contents = replace(contents_of(config, taken.settings.load), multistream=taken.lattice)
    stems = {
        each: output.directory / f"{each.name}_{number:03d}{each.suffixes[0]}"
        for each in formats_for(output.write)
    }
    has_gas = contents.particles.has_gas
    files = {each: each.paths(stem, output.files, has_gas) for each, stem in stems.items()}
    stated = box.world.on_root(lambda: [_kept(paths, a) for paths in files.values()])
    accuracy = stated[0]
    if missing := [each for each, kept in zip(files, stated, strict=True) if not kept]:
        snapshot = snapshot or step.snapshot(a)
        for each in missing:
            snapshot._write(each, stems[each], contents, config.as_toml())
        accuracy = accuracy_in(provenance(snapshot._state, ""))
    bare = State(box, config.cosmology, a, **accuracy)
    box.world.on_root(
        lambda: [write_parameters(stem, each, bare, contents) for each, stem in stems.items()]
    )
    names = [path.relative_to(output.directory).as_posix() for x in files.values() for path in x]
    return bare, names, bool(missing)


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
