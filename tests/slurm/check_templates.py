"""The templates of jobs/ under a real SLURM. Not in the default run: cluster.sh says how."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from pylpt_mpi._cli.arguments import BUILT_IN
from support.program import run_program

JOBS = Path(__file__).parents[2] / "jobs"
SMALL = ("box.grid=24", "box.size=200", "evolution.order=2", "evolution.steps=1")
RUN = (str(BUILT_IN), *(f"--set={key}" for key in SMALL))
ONE_NODE = ("--nodes=1", "--ntasks-per-node=3")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYLPT_VENV", sys.prefix)
    # The node has fewer cores than it claims.
    monkeypatch.setenv("OMPI_MCA_mpi_yield_when_idle", "1")


def ask(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=120, check=True).stdout


def submit(template, options, *arguments):
    return ask("sbatch", "--parsable", *options, JOBS / template, *RUN, *arguments).strip()


def log():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, log() + ask("squeue")
        time.sleep(0.1)


def finish(job):
    """The job's exit status, and how often it was requeued."""
    wait_until(lambda: not ask("squeue", "--noheader"))
    record = ask("scontrol", "show", "job", job)
    return tuple(int(re.search(rf" {key}=(\d+)", record)[1]) for key in ("ExitCode", "Restarts"))


def summary(folder="pylpt_output"):
    return json.loads(Path(folder, "summary.json").read_text())


def assert_same_as_one_process(folder, *arguments):
    alone = run_program(*RUN, *arguments, "--set=output.directory=alone", "--overwrite")
    assert alone.returncode == 0, alone.stderr
    with h5py.File(f"{folder}/snapshot_001.h5") as ours, h5py.File("alone/snapshot_001.h5") as one:
        np.testing.assert_allclose(ours["delta"], one["delta"], rtol=0, atol=1e-9)


def test_one_node():
    assert finish(submit("one_node.slurm", ONE_NODE)) == (0, 0), log()
    assert summary()["ranks"] == 3
    assert_same_as_one_process("pylpt_output")


def test_ranks_with_threads():
    job = submit("many_nodes.slurm", ["--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=2"])
    assert finish(job) == (0, 0), log()
    assert (summary()["ranks"], summary()["threads"]) == (2, 2)


def test_scaling():
    options = ("--nodes=1", "--ntasks-per-node=3", "--cpus-per-task=1")
    job = ask("sbatch", "--parsable", *options, JOBS / "scaling.slurm", "--block=16", "--repeats=1")
    assert finish(job.strip()) == (0, 0), log()
    folder = Path(f"pylpt_scaling_{job.strip()}")
    assert "3 ranks × 1 thread on 1 node" in (folder / "scaling.md").read_text()
    assert (folder / "scaling.png").exists()


def test_an_array_of_seeds():
    assert finish(submit("seeds.slurm", ["--array=4-5", "--ntasks-per-node=2"])) == (0, 0), log()
    for seed in (4, 5):
        assert_same_as_one_process(f"seeds/seed_{seed}", f"--set=initial.seed={seed}")


def test_an_ensemble_requeues_itself_until_every_seed_is_done():
    words = "--seeds=1-5", "--set=checkpoint.time_limit=0"
    assert finish(submit("ensemble.slurm", ONE_NODE, *words)) == (0, 1), log()
    with h5py.File("pylpt_output/ensemble_001.h5") as file:
        assert file["seeds"][...].tolist() == [1, 2, 3, 4, 5]


def test_a_job_requeues_itself_at_its_time_limit():
    status, requeues = finish(submit("requeue.slurm", ONE_NODE, "--set=checkpoint.time_limit=0"))
    assert status == 0 and requeues >= 1, log()
    assert_same_as_one_process("pylpt_output")


def test_a_job_requeues_itself_on_the_signal():
    # At this tolerance no order is kept in single precision.
    keys = ("box.grid=48", "evolution.order=7", "evolution.steps=2", "evolution.tolerance=1e-12")
    longer = [f"--set={key}" for key in keys]
    job = submit("requeue.slurm", ONE_NODE, *longer)
    wait_until(Path("pylpt_output/summary.json").exists)
    ask("scancel", "--signal=USR1", job)
    assert finish(job) == (0, 1), log()
    assert "SIGUSR1" in log()
    assert_same_as_one_process("pylpt_output", *longer)


def test_a_run_knows_the_time_that_its_job_has_left():
    code = "from pylpt_mpi._run.stopping import seconds_left_in_job as left; print(left())"
    assert 240 < float(ask("srun", "--time=5", sys.executable, "-c", code)) <= 300


def test_bad_input_ends_the_job_with_status_2():
    assert finish(submit("one_node.slurm", ONE_NODE, "--set=box.grid=7")) == (2, 0), log()
    assert log().count("pylpt: error") == 1


def test_srun_without_mpi_makes_no_copies_of_the_run(monkeypatch):
    monkeypatch.setenv("PYLPT_MPI", "none")
    assert finish(submit("one_node.slurm", ONE_NODE)) == (2, 0), log()
    assert log().count("pylpt: error") == 1 and "--mpi=pmix" in log()
    assert not Path("pylpt_output").exists()
