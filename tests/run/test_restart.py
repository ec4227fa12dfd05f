import os
import shutil
import subprocess
import time
from pathlib import Path

import h5py
import pytest

import pylpt_mpi
from pylpt_mpi import InputError
from pylpt_mpi._run.stopping import seconds_left_in_job
from support.runs import SMALL, assert_same_run, names_in, summary_in, write_config

ROOT = Path(__file__).parents[2]
AT_ONCE = "checkpoint.time_limit=0"
SPECTRUM = (
    SMALL.replace('"generic_field"\na = 0.5\ncutoff = 2', '"spectrum"\npath = "pk.dat"')
    .replace("order = 4\nsteps = 3\n", "")
    .replace("size = 100.0", "size = 1500.0")
)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/camb_matterpower.dat", "pk.dat")


def run(*overrides, text=SMALL, restart=True):
    return pylpt_mpi.run(write_config(".", text), overrides, restart=restart)


def identities():
    return {x.name: (x.stat().st_ino, x.stat().st_mtime_ns) for x in Path("out").iterdir()}


@pytest.mark.parametrize("text", [SMALL, SPECTRUM], ids=["fixed steps", "automatic"])
def test_a_run_stopped_at_every_chance_ends_the_same(text):
    alone = run("output.directory=alone", text=text)
    jobs = 1
    while (summary := run(AT_ONCE, text=text))["status"] == "interrupted":
        assert "checkpoint.h5" in names_in("out")
        jobs += 1
        assert jobs < 100
    assert jobs > sum(step["order"] for step in alone["steps"])
    assert_same_run("out", "alone", limit=1e-12)
    assert (summary["warnings"], summary["sigma8"]) == (alone["warnings"], alone["sigma8"])
    assert summary["linear_power"] == alone["linear_power"]


def test_a_finished_run_is_left_alone():
    summary, before = run(), identities()
    assert run("parallel.threads=1") == summary
    assert identities() == before


@pytest.mark.parametrize("write", ['["grid"]', '["gadget", "swift"]'])
def test_without_a_checkpoint_whole_outputs_are_kept(write):
    alone = run(f"output.write={write}")
    lost = ["summary.json", alone["snapshots"][3]["files"][0]]
    for name in lost:
        Path("out", name).unlink()
    with pytest.raises(InputError, match=r"box\.size"):
        run(f"output.write={write}", "box.size=99")
    before = {name: x for name, x in identities().items() if "003" not in name}
    assert run(f"output.write={write}")["snapshots"] == alone["snapshots"]
    assert before.items() <= identities().items()
    assert set(lost) <= set(identities())


@pytest.mark.parametrize(
    "change",
    ["cosmology.w0=-0.9", "box.grid=18", "initial.seed=1", "evolution.order=5", "output.a=0.9"],
)
def test_changed_physics_is_refused_by_name(change):
    run(AT_ONCE)
    before = identities()
    with pytest.raises(InputError, match=change.split("=")[0]):
        run(change)
    assert identities() == before


def test_an_input_file_counts_by_its_content():
    run(AT_ONCE, text=SPECTRUM)
    shutil.copy("pk.dat", "moved.dat")
    Path("pk.dat").write_text("\n".join(Path("pk.dat").read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match=r"content of initial\.path"):
        run(text=SPECTRUM)
    assert run("initial.path=moved.dat", text=SPECTRUM)["status"] == "completed"


def test_an_output_that_cannot_be_made_again_is_missed_aloud():
    while len(run(AT_ONCE)["steps"]) < 2:
        pass
    Path("out/snapshot_000.h5").unlink()
    assert any("snapshot_000.h5 is no longer" in warning for warning in run()["warnings"])


def test_an_unreadable_checkpoint_is_refused():
    run(AT_ONCE)
    with h5py.File("out/checkpoint.h5", "r+") as file:
        file.attrs["checkpoint_version"] = 99
    with pytest.raises(InputError, match="newer"):
        run()
    os.truncate("out/checkpoint.h5", 5000)
    with pytest.raises(InputError, match="truncated"):
        run()


def test_a_checkpoint_of_version_1_still_resumes():
    """The file is this run's, at the second order of its second step."""
    keys = ("box.grid=8", "evolution.steps=2", "evolution.order=3", "output.a=0.6")
    Path("out").mkdir()
    shutil.copy(ROOT / "tests/data/checkpoint_v1.h5", "out/checkpoint.h5")
    assert len(run(*keys, AT_ONCE)["steps"]) == 1
    run(*keys)
    run(*keys, "output.directory=alone")
    # To the run's tolerance, since the numerics may have changed since the file was written.
    assert_same_run("out", "alone", limit=1e-3)


def test_the_end_of_a_slurm_job_stops_the_run(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", "1000001")
    monkeypatch.setattr(time, "time", lambda: 1000001 - 1e-6)
    run()
    assert summary_in("out")["status"] == "interrupted"


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [("4:05\n", 245), ("1-02:03:04\n", 93784), ("UNLIMITED\n", float("inf")), ("", float("inf"))],
)
def test_squeue_is_asked_when_the_environment_does_not_say(monkeypatch, answer, seconds):
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    reply = subprocess.CompletedProcess([], 0, answer)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: reply)
    assert seconds_left_in_job() == seconds


def test_the_task_with_its_array_s_id_gets_its_own_time_limit(monkeypatch):
    def squeue(question, env, **_):
        assert "SQUEUE_PARTITION" not in env
        lines = {"--jobs=7": "9:00\n4:05\n", "--jobs=7_0": "9:00\n", "--jobs=7_1": "4:05\n"}
        return subprocess.CompletedProcess(question, 0, "".join(lines.get(x, "") for x in question))

    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    for name, value in {"JOB": "7", "ARRAY_JOB": "7", "ARRAY_TASK": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}_ID", value)
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setattr(subprocess, "run", squeue)
    assert seconds_left_in_job() == 245


def test_parameter_lines_are_added_to_whole_outputs_and_edited_ones_kept():
    write = 'output.write=["gadget", "swift"]'
    run(write)
    lost, edited = Path("out/gadget_001.hdf5.param"), Path("out/swift_001.hdf5.yml")
    lines = lost.read_text()
    lost.unlink()
    edited.write_text(edited.read_text() + "# mine\n")
    Path("out/summary.json").unlink()
    before = identities()
    run(write)
    assert before.items() <= identities().items()
    assert lost.read_text() == lines
