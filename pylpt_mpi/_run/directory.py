"""The output directory: who may write in it, and which of its files are a run's.

A lock keeps out a second run. A run's files are known by the patterns of their names, and no other
file is ever removed. All of this is for one rank.
"""

import errno
import fcntl
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.format import WHOLE
from pylpt_mpi._formats.native.lightcone import PARTS
from pylpt_mpi._formats.registry import FORMATS

_LOCK = ".pylpt.lock"
# The ranks of a job that was just killed take a moment to die.
_PATIENCE = 1.0
_PART = r"(\.\d+)?"
#: The table that CAMB made for a run, so that a restart does not depend on CAMB.
CAMB_TABLE = "camb_table.dat"

# Each format's files, which may be numbered parts or a folder; and those of its reader's settings.
_CONE = rf"lightcone_(maps|particles|haloes)\.h5|{PARTS}"
_RESULTS = rf"summary\.json|checkpoint\.h5|{re.escape(CAMB_TABLE)}|{_CONE}" + "".join(
    rf"|{x.name}_\d{{3,}}{_PART if x.splits else ''}{re.escape(suffix)}"
    for x in FORMATS.values()
    for suffix in x.suffixes
)
_TABLES = "power|multipoles|correlation|pdf|moments|delta_theta|mass_function"
_DERIVED = rf"report\.html|({'|'.join(FORMATS)})_\d{{3,}}{_PART}_({_TABLES})\.txt" + "".join(
    rf"|{x.name}_\d{{3,}}{re.escape(x.suffixes[0] + kind + x.parameters_suffix)}"
    for x in FORMATS.values()
    if x.parameters_suffix
    for kind in ("", WHOLE)
)
_MEMBERS = [name for x in FORMATS.values() for name in x.members + x.gas_members]
_PARTIAL = rf"\.({_RESULTS}|{_DERIVED})\.partial"


@contextmanager
def claimed(directory: Path) -> Iterator[list[str]]:
    """Make the directory, and hold its lock. It yields a warning if the file system has no locks.

    The system drops the lock when its process ends, in whatever way. If the run leaves no file, the
    folders that were made for it are removed.
    """
    lock = directory / _LOCK
    try:
        made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
        directory.mkdir(parents=True, exist_ok=True)
        descriptor, is_locked = _acquire(lock)
    except OSError as error:
        raise InputError(
            f"Cannot write in {directory}: {error.strerror}. Choose another output.directory."
        ) from error
    warning = (
        f"The file system of {directory} has no locks, so nothing keeps a second run from writing "
        "there at the same time."
    )
    try:
        yield [] if is_locked else [warning]
    finally:
        with suppress(OSError):
            lock.unlink()
            for folder in made:
                folder.rmdir()
        os.close(descriptor)


def results(directory: Path) -> list[Path]:
    """The files by which a directory holds a run."""
    return _matching(directory, _RESULTS)


def require_no_run(directory: Path) -> None:
    if found := results(directory):
        raise InputError(
            f"{directory} already holds a run ({found[-1].name}). Replace it with --overwrite, go "
            "on with --restart, or choose another output.directory."
        )


def require_inputs_spared(directory: Path, inputs: Iterable[Path]) -> None:
    """Refuse a run that would replace one of its own input files."""
    for path in inputs:
        if any(own.exists() and own.samefile(path) for own in results(directory)):
            raise InputError(
                f"{path} is this run's input, and belongs to the run in {directory} that it would "
                "replace. Choose another output.directory."
            )


def clear(directory: Path) -> None:
    """Remove a run. Its summary goes first, since it would list files that are gone."""
    for path in reversed(_matching(directory, f"{_RESULTS}|{_DERIVED}|{_PARTIAL}")):
        _remove(path)


def remove_checkpoint(directory: Path) -> None:
    """Remove the checkpoint, a cone's parts, and the drafts of files that a killed run left."""
    for path in _matching(directory, rf"checkpoint\.h5|{PARTS}|{_PARTIAL}"):
        _remove(path)


def _matching(directory: Path, pattern: str) -> list[Path]:
    found = (path for path in directory.iterdir() if re.fullmatch(pattern, path.name))
    return sorted(found, key=lambda path: (path.suffix == ".json", path))


def _remove(path: Path) -> None:
    """Remove a file; or a format's folder, if it holds only that format's own files."""
    try:
        if path.is_dir() and not path.is_symlink():
            parts = [x.name for x in path.glob("*.bin*")] if path.name == PARTS else []
            for name in _MEMBERS + parts:
                (path / name).unlink(missing_ok=True)
                (path / f".{name}.partial").unlink(missing_ok=True)
            path.rmdir()
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot remove {path}: {error.strerror}. Move it away.") from error


def _acquire(lock: Path) -> tuple[int, bool]:
    """The open lock file, and whether the file system could lock it."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Its last holder may have removed the file that we have just locked.
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor, True
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                return descriptor, False
        os.close(descriptor)
        time.sleep(0.05)
    raise InputError(
        f"Another run is writing in {lock.parent}, and holds its lock. Wait for it to end, or "
        "choose another output.directory."
    )
