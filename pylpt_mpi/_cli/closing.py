"""The closing lines that depend on what a run was for: its accuracy, and what to do next."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.lightcone import Datasets, cone_files_in
from pylpt_mpi._formats.native.summary import OutputRecord, Summary
from pylpt_mpi._lightcone.trust import TOLERANCE
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.inputs import settings_of


def accuracy(outputs: Sequence[OutputRecord], config: Config) -> str:
    """The largest errors of single-stream outputs, and the tolerance if they are held to one."""
    settings = settings_of(config)
    series = max(x.error_estimate or 0 for x in outputs)
    grid = max(x.grid_error or 0 for x in outputs)
    if settings.is_held_to_tolerance:
        return (
            f"{series:.1e} from the series, {grid:.1e} from the grid "
            f"(tolerance {settings.tolerance:g})"
        )
    return (
        f"order {settings.order}, as asked; the higher orders would change the particles by "
        f"about {series:.1e}{f', and a finer grid by {grid:.1e}' if grid else ''}"
    )


def about_cone(config: Config) -> Iterator[str]:
    """Its files, and how far its maps can be trusted. For one rank."""
    with suppress(InputError):  # a finished run's files may have been moved
        files = cone_files_in(config.output.directory)
        yield ", ".join(path.name for path in files.values())
        for name, words in ("delta", "the shells"), ("kappa", "the convergence"):
            ells = Datasets(files["maps"])[f"{name}_trusted_ell"] if "maps" in files else ()
            if len(ells) and np.isfinite(ells).all():
                reach = ", ".join(f"{ell:.0f}" for ell in ells)
                yield f"the spectra of {words} to {TOLERANCE:.0%} up to l = {reach}"
                if not np.all(ells):
                    yield "(0 means at no l: use more particles, a finer grid or wider shells)"


def next_commands(summary: Summary, config: Config) -> Iterator[str]:
    """The commands that have something to show of this run's outputs. For one rank."""
    directory, last = config.output.directory, summary.snapshots[-1]
    is_shown = config.lightcone or {"grid", "haloes"} & {*config.output.write}
    if is_shown or _has_pictures(summary, config):
        yield f"pylpt report {shlex.quote(str(directory))}"
    if "grid" in config.output.write:
        yield f"pylpt analyse {shlex.quote(str(directory / last.files[0]))}"


def _has_pictures(summary: Summary, config: Config) -> bool:
    from pylpt_mpi._report.planes import open_source

    try:
        with open_source(config.output.directory, summary.snapshots[-1], summary):
            return True
    except InputError:
        return False
