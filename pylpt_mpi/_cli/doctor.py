"""`pylpt doctor`: try the MPI library, the launcher, the transform, a write, the kernels and CAMB.

Whatever may be broken is imported inside its check. A failing MPI library ends its process, so
without a launcher MPI is started only in other processes.
"""

import os
import pkgutil
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import pylpt_mpi
from pylpt_mpi._cli.console import BAD_INPUT, DONE
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._parallel import launcher
from pylpt_mpi._parallel.layout import rank_grid
from pylpt_mpi._say import say

if TYPE_CHECKING:
    from pylpt_mpi._compiled.kernel import Kernel
    from pylpt_mpi._parallel.world import World

_PATIENCE = 60  # seconds
# Two ranks for a moment do no harm, as root or on one core.
_LENIENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_AS_IN_A_RUN = {"MPI4PY_RC_THREAD_LEVEL": launcher.THREAD_LEVEL}
_NAME_THE_LIBRARY = (
    "from mpi4py import MPI; import mpi4py_fft.pencil;"
    "from pylpt_mpi._parallel.launcher import library_name; print(library_name())"
)
_COUNT_THE_RANKS = "from mpi4py import MPI; print(f'<{MPI.COMM_WORLD.allreduce(1)}>')"
_REINSTALL = "Reinstall in a new environment: pip install ."


@dataclass(frozen=True)
class Finding:
    """One line of the doctor's. It has a `remedy` only if something is wrong."""

    subject: str
    text: str
    remedy: str | None = None


def doctor() -> int:
    """Print each finding as it is made. Collective, if a launcher started this process."""
    is_first, faults = launcher.launched_as()[0] == 0, 0
    for finding in _findings():
        faults += finding.remedy is not None
        if is_first:
            say(f"{'FAULT' if finding.remedy else 'ok':<7}{finding.subject:<13}{finding.text}")
            if finding.remedy:
                say(f"{'':<20}{finding.remedy}")
    if faults and not is_first:
        time.sleep(launcher.TIME_TO_SPEAK)
    return BAD_INPUT if faults else DONE


def _findings() -> Iterator[Finding]:
    python = f"Python {platform.python_version()} at {sys.executable}"
    yield Finding("program", f"pylpt_mpi {pylpt_mpi.__version__}, {python}")
    try:
        comm = launcher.default_communicator()
        from pylpt_mpi._parallel.world import World

        world = World(comm)
    except Error as error:
        started = launcher.launched_as()[1]
        yield Finding("MPI", f"{started} processes cannot work together", str(error))
        return
    except ImportError as error:
        yield Finding("libraries", str(error), _REINSTALL)
        return
    if comm is None:
        yield from _mpi_in_other_processes()
    else:
        yield Finding("MPI", launcher.library_name())
    yield _ranks(world)
    yield _tried("transform", _transform, world, _REINSTALL)
    yield _tried("write", _write, world, "Work in a folder that every node sees, and may write.")
    yield _tried("kernels", _kernels, world, _REINSTALL)
    yield _tried("CAMB", _camb, world, "Reinstall it: pip install --force-reinstall camb")


def _tried(subject: str, check: Callable[["World"], str], world: "World", remedy: str) -> Finding:
    try:
        return Finding(subject, check(world))
    except Exception as error:
        return Finding(subject, f"{type(error).__name__}: {error}", remedy)


def _mpi_in_other_processes() -> Iterator[Finding]:
    if find_spec("mpi4py") is None:
        yield Finding("MPI", "none: one process only. For more, pip install '.[mpi]'")
        return
    works, said = _attempt(sys.executable, "-c", _NAME_THE_LIBRARY)
    if not works:
        remedy = (
            "Load the MPI and FFTW modules that the installation was made with. Or make it again "
            "for those that are loaded: pip install --no-binary mpi4py '.[mpi]'"
        )
        yield Finding("MPI", f"mpi4py or mpi4py-fft does not start: {said}", remedy)
        return
    yield Finding("MPI", said)
    yield _launcher()


def _launcher() -> Finding:
    places = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
    path = shutil.which("mpiexec", path=places) or shutil.which("mpirun", path=places)
    if path is None and shutil.which("srun"):
        return Finding("launcher", "only srun, which is untried: srun -n 2 pylpt doctor")
    if path is None:
        return Finding("launcher", "no mpiexec, mpirun or srun", "Put the library's on PATH.")
    works, said = _attempt(path, "-n", "2", sys.executable, "-c", _COUNT_THE_RANKS)
    if works and "<2>" in said:
        return Finding("launcher", f"{path} starts 2 ranks that work together")
    fault = "starts copies that each believe that they are rank 0" if works else f"fails: {said}"
    return Finding("launcher", f"{path} {fault}", "Put the library's own mpiexec first on PATH.")


def _attempt(*command: str) -> tuple[bool, str]:
    """Whether a command succeeds, with its output or else the gist of its complaint."""
    try:
        process = subprocess.Popen(
            command,
            env=_LENIENT | _AS_IN_A_RUN | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
        )
    except OSError as error:
        return False, str(error)
    try:
        output, complaint = process.communicate(timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        process.terminate()  # not killed, so that a launcher ends its ranks
        return False, f"no answer in {_PATIENCE} s"
    if process.returncode == 0:
        return True, output.strip()
    lines = [line for line in complaint.splitlines() if line.strip("-= ") and line[0] != " "]
    gist = " ".join(line for line in lines if not line.startswith("Traceback"))[:300]
    return False, gist or f"status {process.returncode}"


def _ranks(world: "World") -> Finding:
    from pylpt_mpi._parallel.resources import allowed_cores, core_quota, memory_limit
    from pylpt_mpi._run.listener import counted

    nodes = counted(int(world.sum(int(world.node.is_root))), "node")
    bound_to = frozenset.union(*world.node.allgather(allowed_cores()))
    cores = max(1, int(min(len(bound_to), core_quota(world.node.size))))
    layout = f"{counted(world.size, 'rank')} × {counted(world.thread_pool.size, 'thread')}"
    resources = f"{counted(cores, 'core')}, {memory_limit() / 2**30:.1f} GiB"
    return Finding("ranks", f"{layout} on {nodes}; the first has {resources}")


def _transform(world: "World") -> str:
    """Check that a plane wave has its one pair of modes, and comes back from them."""
    import numpy as np

    from pylpt_mpi._fields.box import PeriodicBox

    grid = _least_grid(world.size)
    box = PeriodicBox(2 * np.pi, grid, world)
    (x, y, z), (kx, ky, kz) = box.coordinates(), np.ix_(*box.waves)
    wave = np.cos(x - 2 * y + 3 * z)
    modes = box.forward(wave)
    misses = modes - 0.5 * ((kx == 1) & (ky == -2) & (kz == 3)), box.inverse(modes) - wave
    error = float(world.max(max(abs(miss).max() for miss in misses)))
    if not error < 1e-10:
        raise Error(f"a plane wave is wrong by {error:.1e}")
    px, py = box.ranks
    return f"{grid}³ on {px} × {py} ranks, right to {error:.0e}"


def _least_grid(ranks: int) -> int:
    for grid in count(16, 2):
        with suppress(InputError):
            rank_grid(grid, ranks)
            break
    return grid


def _write(world: "World") -> str:
    """Check that every rank can write into one file, in the working directory."""
    from pylpt_mpi._parallel.files import write_in_parallel

    folder = Path(world.on_root(lambda: tempfile.mkdtemp(prefix=".pylpt-", dir=Path.cwd())))
    path, numbers = folder / "trial", [rank.to_bytes(8) for rank in range(world.size)]
    try:
        mine = 8 * world.rank, memoryview(numbers[world.rank])
        write_in_parallel(path, world, 8 * world.size, [mine])
        if world.on_root(path.read_bytes) != b"".join(numbers):
            raise Error(f"what the ranks wrote in {folder.parent} did not all arrive")
    finally:
        world.on_root(lambda: shutil.rmtree(folder))
    return f"{'MPI-IO' if world.size > 1 else 'one process'}, in {folder.parent}"


def _kernels(world: "World") -> str:
    """Load every kernel. That fills the cache, so that no job has to compile."""
    from pylpt_mpi._compiled.cache import writable_place

    with world.together():
        kernels = all_kernels()
    for kernel in kernels:
        kernel.compiled(world)
    own_reasons = [x.fallback_reason for x in kernels if x.fallback_reason]
    reasons = max(world.allgather(own_reasons), key=len)
    path = "linked as machine code"
    if reasons:
        path = f"{len(reasons)} of them through plain Numba, since {reasons[0]}"
    folder = writable_place()
    kept = f"cached in {folder}" if folder else "compiled by every run: set NUMBA_CACHE_DIR"
    versions = f"Numba {version('numba')}, llvmlite {version('llvmlite')}"
    return f"{len(kernels)} kernels, {path}; {versions}; {kept}"


def all_kernels() -> list["Kernel"]:
    """Every kernel of the package, found by importing all of its modules."""
    from pylpt_mpi._compiled.kernel import Kernel

    names = [module.name for module in pkgutil.walk_packages(pylpt_mpi.__path__, "pylpt_mpi.")]
    values = [value for name in names for value in vars(import_module(name)).values()]
    return list(dict.fromkeys(value for value in values if isinstance(value, Kernel)))


def _camb(world: "World") -> str:
    """CAMB's version. It is optional, so only one that is there and does not load is a fault."""

    def found() -> str:
        if find_spec("camb") is None:
            return "not installed. For initial.boltzmann = \"camb\", pip install 'pylpt_mpi[camb]'"
        return f'{import_module("camb").__version__}, for initial.boltzmann = "camb"'

    return world.on_root(found)
