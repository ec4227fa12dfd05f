"""Failures and signals, staged from outside the program."""

import os
import random
import signal
import time

import pytest

import pylpt_mpi
from support.program import PROGRAM, kill, run_program, run_python, started
from support.runs import assert_one_message, assert_same_run, names_in, summary_in, write_config

KILLS = int(os.environ.get("PYLPT_KILLS", "2"))

# The program, in which some ranks do something when the second step's third order is due.
STAGE = """
import os, resource, shutil, signal, sys, time
import pylpt_mpi
from pylpt_mpi._cli.main import main
from pylpt_mpi._evolution import series_stepper
from pylpt_mpi._parallel.launcher import launched_as
from pylpt_mpi._run import alarm

next_order, calls = series_stepper.next_order, []

def staged(*arguments, **options):
    calls.append(None)
    if len(calls) == 5 and launched_as()[0] in {ranks}:
        {deed}
    return next_order(*arguments, **options)

series_stepper.next_order = staged
sys.exit({call})
"""
# Where some ranks never fail, the wait for them can only run out, so it may as well be short.
NO_WAIT = "alarm._PATIENCE_UNFORESEEN = 0.1; "


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    pylpt_mpi.run(write_config(folder), [f"output.directory={folder / 'out'}"])
    return folder / "out"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path)


def stage(deed, on, ranks=3, call="main(['run.toml'])"):
    return run_python("-c", STAGE.format(deed=deed, ranks=on, call=call), ranks=ranks, timeout=60)


def wait_for(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize(
    ("deed", "on", "word"),
    [
        (NO_WAIT + "raise RuntimeError('a fault')", [0], "on rank 0: RuntimeError: a fault"),
        (NO_WAIT + "raise RuntimeError('a fault')", [1, 2], "a fault"),
        ("raise RuntimeError('a fault')", [0, 1, 2], "error: RuntimeError: a fault"),
        (NO_WAIT + "bytearray(2**60)", [2], "memory"),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (30000, 30000))", [1], "Cannot write"),
    ],
    ids=["root", "two ranks", "all ranks", "memory", "no room for a file"],
)
def test_a_fault_ends_all_ranks_with_one_message(alone, deed, on, word):
    assert_one_message(stage(deed, on), 1, word)
    summary = summary_in("out")
    assert (summary["status"], len(summary["snapshots"])) == ("failed", 2)
    assert word.split(": ")[-1] in summary["error"]
    assert not any("002" in name for name in names_in("out"))
    assert "error" not in pylpt_mpi.run("run.toml", restart=True)
    assert_same_run("out", alone)


def test_a_lone_fault_in_a_script_does_not_hang():
    process = stage(NO_WAIT + "raise RuntimeError('a fault')", [1], 2, "pylpt_mpi.run('run.toml')")
    assert process.returncode == 1
    assert "RuntimeError: a fault" in process.stderr


def test_a_directory_that_goes_away():
    assert_one_message(stage("shutil.rmtree('out')", [0], ranks=2), 1, "Cannot write")


def test_an_unwritable_directory_is_found_before_the_work():
    process = run_program("run.toml", "--set", "output.directory=run.toml/out", ranks=2)
    assert_one_message(process, 2, "run.toml/out")


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", 3), ("SIGINT", 1)])
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(alone, name, ranks):
    process = stage(f"signal.raise_signal(signal.{name})", [ranks - 1], ranks)
    assert process.returncode == 75, process.stderr
    assert process.stdout.count("--restart") == 1
    assert summary_in("out")["status"] == "interrupted"
    pencils = ("--set", "parallel.decomposition=pencil")
    again = run_program("run.toml", "--restart", *pencils, ranks=4 if ranks == 1 else 1)
    assert "order 3 of step 2" in again.stdout
    assert_same_run("out", alone)


def test_a_second_ctrl_c_quits_without_a_traceback():
    process = stage("signal.raise_signal(signal.SIGINT); time.sleep(0.3); " * 2, [0], ranks=1)
    assert (process.returncode, len(process.stderr.splitlines())) == (130, 1)
    assert summary_in("out")["status"] == "interrupted"


def test_the_launcher_passes_on_sigusr1(tmp_path):
    with started(*PROGRAM, "run.toml", "--set", "evolution.steps=2000", ranks=2) as process:
        wait_for((tmp_path / "out/summary.json").exists, process)
        process.send_signal(signal.SIGUSR1)
        assert process.wait(timeout=60) == 75
    assert "checkpoint.h5" in names_in("out")


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_run_restarts_on_other_ranks(alone, tmp_path, seed):
    chance = random.Random(seed)
    ranks, others = chance.sample([1, 2, 3], 2)
    with started(*PROGRAM, "run.toml", "--set", "checkpoint.interval=0", ranks=ranks) as process:
        # Some time into one of the run's 12 orders, whatever the machine's speed.
        lines = (line for line in process.stdout if "towards" in line)
        for _ in range(chance.randint(1, 11)):
            next(lines)
        time.sleep(chance.uniform(0, 0.02))
        kill(process)
    summary = summary_in("out")
    assert summary["status"] in ("interrupted", "completed")
    assert {name for x in summary["snapshots"] for name in x["files"]} <= set(names_in("out"))
    again = run_program("run.toml", "--restart", ranks=others)
    assert again.returncode == 0, again.stderr
    assert_same_run("out", alone)
