"""What a directory holds of an earlier run, and whether this configuration may go on with it."""

import hashlib
import tomllib
from pathlib import Path
from typing import Any

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.checkpoint import CHECKPOINT, read_checkpoint_summary
from pylpt_mpi._formats.native.summary import SUMMARY, Summary, read_summary
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import Config, config_from_tables
from pylpt_mpi._run.directory import results
from pylpt_mpi._run.outputs import read_provenance
from pylpt_mpi._run.values import as_written

_CHUNK_BYTES = 2**24


def input_digests(config: Config, world: World) -> dict[str, str]:
    """A digest of each input file's content, by its key. The ranks share the work. Collective."""
    return {key: _digest(path, world) for key, path in config.input_files.items()}


def earlier_run(config: Config, digests: dict[str, str]) -> Summary | None:
    """The summary of a run that has finished, or else that in its checkpoint, if there is one.

    Refuses a run of other physics. For one rank.
    """
    directory = config.output.directory
    if (directory / SUMMARY).exists():
        summary = read_summary(directory)
        require_same_physics(summary, config, digests)
        if summary.has_finished:
            return summary
    else:
        for path in results(directory):
            if path.name != CHECKPOINT and path.suffix in (".h5", ".hdf5"):
                require_same_physics(_stated_by(path), config, digests)
    if not (directory / CHECKPOINT).exists():
        return None
    try:
        summary = read_checkpoint_summary(directory / CHECKPOINT)
    except InputError as error:
        raise InputError(f"{error} Without that file, --restart starts over.") from error
    require_same_physics(summary, config, digests)
    return summary


def _stated_by(output: Path) -> Summary:
    """A summary with the configuration that an output says it was made from."""
    try:
        return Summary(configuration=tomllib.loads(read_provenance(output)["configuration"]))
    except (KeyError, tomllib.TOMLDecodeError):
        return Summary()


def require_same_physics(earlier: Summary, config: Config, digests: dict[str, str]) -> None:
    directory = config.output.directory
    remedy = "Restore it, replace that run with --overwrite, or choose another output.directory."
    try:
        before = _physics(config_from_tables(earlier.configuration))
    except (InputError, AttributeError, KeyError, TypeError):
        raise InputError(
            f"The files in {directory} do not say how they were made, so --restart cannot go on "
            "with them. Use --overwrite, or choose another output.directory."
        ) from None
    now = _physics(config)
    for key in before | now:
        if before.get(key) != now.get(key):
            old, new = (as_written(x[key]) if key in x else "not set" for x in (before, now))
            name = f"{key} (from output.z)" if key == "output.a" and config.output.z else key
            raise InputError(
                f"Cannot restart: {name} was {old} for the run in {directory}, and is now {new}. "
                + remedy
            )
    for key, digest in earlier.input_digests.items():
        if digests.get(key) != digest:
            raise InputError(
                f"Cannot restart: the content of {key} has changed since the run in {directory} "
                f"began. {remedy}"
            )


def _physics(config: Config) -> dict[str, Any]:
    """The keys on which the result depends. An input file counts by its content, not its path."""
    tables = config.as_tables()
    sections = [name for name in tables if name not in ("output", "parallel", "checkpoint")]
    return {f"{name}.{key}": x for name in sections for key, x in tables[name].items()} | {
        **dict.fromkeys(config.input_files, "a file"),
        "output.files": config.output.files,
        "output.a": sorted(set(config.output.scale_factors)),
        "output.write": sorted(set(config.output.write)),
    }


def _digest(path: Path, world: World) -> str:
    """The sum of the hashes of a file's chunks and their places, the same on any ranks."""
    size, total = world.on_root(lambda: path.stat().st_size), 0
    with world.together():
        for offset in range(0, size, _CHUNK_BYTES)[world.rank :: world.size]:
            with path.open("rb") as file:
                file.seek(offset)
                digest = hashlib.sha256(file.read(_CHUNK_BYTES))
            digest.update(offset.to_bytes(8))
            total += int.from_bytes(digest.digest())
    return f"{sum(world.allgather(total)) % 2**256:064x}"
