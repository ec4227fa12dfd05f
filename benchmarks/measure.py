"""The unit of time, and the time and memory of a whole process."""

import json
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft

from pylpt_mpi._parallel.resources import memory_limit

# Lets Open MPI run as root and oversubscribed; other libraries ignore them.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    # After a status other than 0, the launcher would wait two seconds for ranks that have gone.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_TIMEOUT = 1800
_WARM_BYTES = 6 << 30

# Runs each rank, ours or a peer's, and leaves its peak resident size in a folder. A failing status
# is held back a moment, or the launcher would kill the other watchers before they have written.
_HELD_BACK = 0.1
_WATCH = (
    "import os, sys; pid = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ);"
    "_, status, usage = os.wait4(pid, 0);"
    "open(f'{sys.argv[1]}/{pid}', 'w').write(str(usage.ru_maxrss));"
    f"status and __import__('time').sleep({_HELD_BACK});"
    "sys.exit(os.waitstatus_to_exitcode(status))"
)
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    seconds: float
    bytes: float = 0.0
    output: str = ""

    @property
    def result(self):
        """The JSON that the process printed last."""
        return json.loads(self.output.splitlines()[-1])


def timed(work):
    start = time.perf_counter()
    work()
    return Cost(time.perf_counter() - start)


def median_time(work, repeats):
    """After one call to warm up."""
    work()
    return statistics.median(timed(work).seconds for _ in range(repeats))


def fft_seconds(grid):
    """One "FFT": a serial float64 scipy.fft.irfftn."""
    modes = scipy.fft.rfftn(np.random.default_rng(0).normal(size=(grid,) * 3))
    return median_time(lambda: scipy.fft.irfftn(modes), 9)


def run(command, *, ranks=1, folder=None, environment=None, status=0):
    """The wall time from launch to exit, and the peak resident size summed over the ranks."""
    with tempfile.TemporaryDirectory() as peaks:
        watched = [sys.executable, "-S", "-c", _WATCH, peaks, *map(str, command)]
        start = time.perf_counter()
        done = subprocess.run(
            [*_launcher(), "-n", str(ranks), *watched] if ranks > 1 else watched,
            cwd=folder,
            env=_OPEN_MPI | dict(os.environ) | (environment or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT,
        )
        seconds = time.perf_counter() - start - _HELD_BACK * bool(status)
        if done.returncode != status:
            raise RuntimeError(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        sizes = [int(file.read_text()) for file in Path(peaks).iterdir()]
    if len(sizes) != ranks:
        raise RuntimeError(f"Only {len(sizes)} of {ranks} ranks of {command} left their memory.")
    return Cost(seconds, _RSS_UNIT * sum(sizes), done.stdout)


def side_by_side(jobs, options, quantile=0.5):
    """Each job's run at this `quantile` of its times. They take turns, to share the noise."""

    def take_turn(job):
        if not options.cold:
            # A virtual machine's host takes idle pages away, and is slow to give them back.
            np.ones(min(_WARM_BYTES, memory_limit() // 4), np.uint8)
        return job()

    # Every other round goes backward: a machine may be slow on every second launch.
    jobs, ways = [*jobs], [(-1) ** n for n in range(options.repeats)]
    rounds = [[take_turn(job) for job in jobs[::way]][::way] for way in ways]
    by_job = zip(*rounds, strict=True)
    place = int(quantile * len(rounds))
    return [sorted(costs, key=lambda cost: cost.seconds)[place] for costs in by_job]


def _launcher():
    beside = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    return shlex.split(os.environ.get("MPIEXEC") or beside or "mpiexec")
