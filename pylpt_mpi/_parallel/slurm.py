"""What SLURM's variables grant on this node. Without cgroups, nothing else shows it."""

import math
import os
import re

# Set by Open MPI's and MPICH's own launchers, whose ranks are not SLURM's tasks.
_OTHER_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")


def granted_memory() -> float:
    """The job's bytes on this node; infinite if it has all, or if SLURM does not say."""
    if _is_outside_the_job():
        return math.inf
    if "SLURM_MEM_PER_NODE" in os.environ:
        return 2**20 * (_count("MEM_PER_NODE") or math.inf)
    return 2**20 * (_count("MEM_PER_CPU") or math.inf) * _cores_of_the_job()


def granted_cores(ranks_here: int) -> float:
    """The cores for so many ranks on this node; infinite if SLURM does not say."""
    if _is_outside_the_job():
        return math.inf
    is_task = _count("STEP_NUM_TASKS") and not any(name in os.environ for name in _OTHER_LAUNCHERS)
    for_each = _count("CPUS_PER_TASK") if is_task else 0
    return min(_cores_of_the_job(ranks_here), ranks_here * for_each or math.inf)


def _cores_of_the_job(ranks_here: int = 1) -> float:
    # The step in which mpirun starts its daemons may hold fewer than the job, whose list reads
    # "72(x2),36".
    listed = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    stated = max(_count("CPUS_ON_NODE"), min(map(int, listed), default=0))
    tasks = max(_count("NTASKS_PER_NODE") or _count("NTASKS"), ranks_here)
    return stated or tasks * _count("CPUS_PER_TASK") or math.inf


def _is_outside_the_job() -> bool:
    """The shell that salloc opens on a login node has the job's variables, but not its node."""
    return "SLURM_JOB_NODELIST" in os.environ and "SLURMD_NODENAME" not in os.environ


def _count(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0
