"""The cores and memory that cgroups and SLURM grant."""

import math
import os

import pytest

from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel import resources, slurm
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.sizing import require_resources
from support.runs import write_config

ALL = math.inf


@pytest.fixture(autouse=True)
def _no_limits(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("SLURM", "OMP_NUM_THREADS")):
            monkeypatch.delenv(name)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIPS", tmp_path / "memberships")


def in_a_job(monkeypatch, settings):
    """Each of NAME=value, with SLURM_ before any name but one that starts with a plus."""
    for setting in settings.split():
        name, value = setting.split("=")
        monkeypatch.setenv(name[1:] if name[0] == "+" else f"SLURM_{name}", value)


@pytest.mark.parametrize(
    ("settings", "mebibytes"),
    [
        ("", ALL),
        ("MEM_PER_NODE=500", 500),
        ("MEM_PER_NODE=0 MEM_PER_CPU=100 CPUS_ON_NODE=4", ALL),
        ("MEM_PER_NODE=lots", ALL),
        ("MEM_PER_CPU=100 CPUS_ON_NODE=4", 400),
        ("MEM_PER_CPU=0 CPUS_ON_NODE=4", ALL),
        ("MEM_PER_CPU=100", ALL),
        ("MEM_PER_CPU=100 CPUS_PER_TASK=2 NTASKS=3", 600),
        ("MEM_PER_CPU=100 CPUS_ON_NODE=1 JOB_CPUS_PER_NODE=8(x2),6", 600),
        ("MEM_PER_NODE=500 JOB_NODELIST=n1 +SLURMD_NODENAME=n1", 500),
        ("MEM_PER_NODE=500 JOB_NODELIST=n1", ALL),  # salloc's shell, on a login node
    ],
)
def test_the_memory_of_a_job(monkeypatch, settings, mebibytes):
    node = resources.memory_limit()
    in_a_job(monkeypatch, settings)
    assert resources.memory_limit() == min(node, mebibytes * 2**20)


@pytest.mark.parametrize(
    ("settings", "ranks", "cores"),
    [
        ("", 1, ALL),
        ("CPUS_ON_NODE=0", 1, ALL),
        ("CPUS_PER_TASK=3", 2, 6),
        ("CPUS_ON_NODE=8 CPUS_PER_TASK=2 NTASKS=4", 1, 8),  # a batch script, without srun
        ("CPUS_ON_NODE=8 CPUS_PER_TASK=2 STEP_NUM_TASKS=2", 2, 4),
        ("CPUS_ON_NODE=8 STEP_NUM_TASKS=2", 2, 8),
        # mpirun's daemon on a second node
        ("JOB_CPUS_PER_NODE=8(x2) CPUS_PER_TASK=2 STEP_NUM_TASKS=1 +OMPI_COMM_WORLD_SIZE=2", 1, 8),
        ("JOB_CPUS_PER_NODE=1 JOB_NODELIST=n1", 1, ALL),
    ],
)
def test_the_cores_of_a_job(monkeypatch, settings, ranks, cores):
    in_a_job(monkeypatch, settings)
    assert slurm.granted_cores(ranks) == cores


def test_threads_default_to_the_job_s_cores(monkeypatch):
    monkeypatch.setattr(resources, "allowed_cores", lambda: frozenset(range(64)))
    in_a_job(monkeypatch, "CPUS_ON_NODE=3")
    assert (World().thread_pool.size, World(threads=5).thread_pool.size) == (3, 5)


def test_a_stated_memory_overrides_the_job_s(monkeypatch, tmp_path, world):
    in_a_job(monkeypatch, "MEM_PER_NODE=100")
    path = write_config(tmp_path)
    with pytest.raises(InputError, match="of 100 MiB"):
        require_resources(load_config(path, []), world)
    require_resources(load_config(path, ["parallel.memory=1"]), world)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 1.5),
        ("3:cpu:/a/b", {"cpu/a/cpu.cfs_quota_us": "100000", "cpu/a/cpu.cfs_period_us": "50000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, ALL),
        (
            "3:cpu,cpuacct:/docker/hidden",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
    ],
)
def test_the_cpu_quota_of_either_version_of_cgroups(tmp_path, membership, files, cores):
    for name, text in {"memberships": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert resources.core_quota(1) == cores
