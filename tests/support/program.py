"""The program in a subprocess, on any number of ranks, and never without a timeout."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

PROGRAM = ("-m", "pylpt_mpi")
# Lets Open MPI start as root, and with more ranks than cores. Other libraries ignore these.
# Leave odls_base_sigkill_timeout alone: at 0, an abort often hangs or crashes Open MPI 4's mpiexec.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # ranks that spin starve each other on a busy machine
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def launcher(ranks):
    """The words that start so many ranks: none for one. Skips the test if there is no MPI."""
    if ranks == 1:
        return []
    beside = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    found = beside or shutil.which("mpiexec")
    words = shlex.split(os.environ.get("MPIEXEC", "")) or ([found] if found else [])
    if not words or find_spec("mpi4py") is None:
        pytest.skip("needs mpi4py and an MPI launcher")
    return [*words, "-n", str(ranks)]


def run_program(*arguments, **options):
    """`python -m pylpt_mpi ARGUMENTS`, with the options of `run_python`."""
    return run_python(*PROGRAM, *arguments, **options)


def run_python(*arguments, ranks=1, cwd=None, env=None, timeout=120):
    """A CompletedProcess with text output. `env` adds to this process's variables."""
    with started(*arguments, ranks=ranks, cwd=cwd, env=env) as process:
        stdout, stderr = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


@contextmanager
def started(*arguments, ranks=1, cwd=None, env=None):
    """The Popen of `python ARGUMENTS`. Whatever still runs at the end of the block is killed."""
    with subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=_OPEN_MPI | dict(os.environ) | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """SIGKILL a process and all that it has started."""
    if process.poll() is None:
        for pid in [*descendants(process.pid), process.pid]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.wait()


def descendants(pid):
    """By Linux's /proc. Elsewhere there are none, and ranks end when their launcher has."""
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                children.append(int(stat.parent.name))
    return [each for child in children for each in (child, *descendants(child))]
