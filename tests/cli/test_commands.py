import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._cli.arguments import examples
from pylpt_mpi._run.config import load_config
from support.program import PROGRAM, run_program, run_python
from support.runs import FIELDS, assert_one_message, names_in, summary_in, write_config

EXAMPLES = Path(__file__).parents[2] / "examples"
SCRIPT = """
import sys, pylpt_mpi
cosmology, box = pylpt_mpi.Cosmology(omega_m=0.3096), pylpt_mpi.Box(size=1000.0, grid=20)
start = pylpt_mpi.from_spectrum(cosmology, box, sys.argv[1], seed=42, smoothing=90.0)
pylpt_mpi.evolve(start, a=1.0, particles=True).save("script.h5")
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path)


def imported_by(*arguments):
    process = run_python("-X", "importtime", *PROGRAM, *arguments)
    assert process.returncode == 0
    return {line.split("|")[-1].strip() for line in process.stderr.splitlines()}


def test_the_bare_command_then_analyse_and_report():
    process = run_program()
    assert (process.returncode, process.stderr) == (0, "")
    assert "built-in example" in process.stdout
    assert "σ8 is 0.8100" in process.stdout
    assert summary_in("pylpt_output")["warnings"] == []
    assert_one_message(run_program(), 2, "--overwrite")
    for line in process.stdout.splitlines()[-2:]:
        assert run_program(*line.split("pylpt ")[1].split()).returncode == 0
    assert "completed" in Path("pylpt_output/report.html").read_text("utf-8")
    assert np.loadtxt("pylpt_output/snapshot_001_power.txt").shape[0] == 31


@pytest.mark.parametrize("word", ["--help", "--version", "init"])
def test_some_commands_need_no_library_and_print_once(word):
    assert not imported_by(word) & {"numpy", "h5py", "mpi4py", "numba", "rich"}
    assert run_program(word, ranks=2).stdout == run_program(word).stdout != ""


def test_a_run_imports_only_what_it_needs():
    assert not imported_by("run.toml") & {"matplotlib", "rich", "mpi4py"}


ROUGH = "multistream.tolerance=0.1", "haloes.tolerance=0.1"


@pytest.mark.parametrize("name", [name for name in examples() if name != "example"])
def test_each_example_runs_from_any_folder_without_a_warning(name):
    path = write_config(".", examples()[name].read_text("utf-8"))
    assert load_config(path) == load_config(EXAMPLES / f"{name}.toml")
    smaller = {
        "mock_survey": ["box.size=80", "box.grid=32", "multistream.particles=32"],
        "haloes": ["box.size=48", "box.grid=32", "haloes.min_mass=2e14", *ROUGH],
        "lightcone": ["box.grid=48", "multistream.k_max=0.04"],
        "cosmic_web": ["box.grid=48", "multistream.k_max=0.1"],
        "quijote": ["box.grid=32", "initial.band_limit=8", "particles.grid=16"],
    }
    summary = pylpt_mpi.run(path, smaller.get(name, []))
    assert (summary["status"], summary["warnings"]) == ("completed", [])


def test_init_prints_every_example_that_needs_no_file():
    paths = {path.stem: path for path in EXAMPLES.glob("*.toml")}
    assert paths.keys() - examples().keys() == {"planck"}
    assert run_program("init", "top_hat").stdout == paths["top_hat"].read_text("utf-8")
    del paths["example"]  # like planck.toml, it writes in the default directory
    directories = {str(load_config(path).output.directory) for path in paths.values()}
    assert len(directories) == len(paths)
    assert all(name.startswith("pylpt_output") for name in directories)


@pytest.mark.parametrize(
    ("arguments", "ranks", "word"),
    [
        ("missing.toml", 2, "missing.toml"),
        ("run.toml --set box.grid=9", 3, "box.grid"),
        ("run.toml --set initial.delta_rms=5", 2, "negative"),
        ("run.toml --frobnicate", 2, "--frobnicate"),
        ("run run.toml --set grid", 1, "section.key=value"),
        ("run.toml --restart --overwrite", 1, "give one"),
        ("analise x.h5", 1, "Did you mean analyse"),
        ("analyse run.toml", 1, "not an HDF5 file"),
        ("report nowhere", 1, "nowhere"),
        ("init tophat", 1, "Did you mean top_hat"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, ranks, word):
    assert_one_message(run_program(*arguments.split(), ranks=ranks), 2, word)
    assert names_in(".") == ["run.toml"]


def test_a_caustic_is_status_3_through_the_launcher():
    keys = ("initial.velocity_amplitude=0.1", "output.write=particles")
    process = run_program(EXAMPLES / "plane_wave.toml", *(f"--set={key}" for key in keys), ranks=2)
    assert process.returncode == 3
    assert process.stdout.count("The first caustic forms") == 1


def test_quiet_prints_warnings_alone():
    calm = run_program("run.toml", "--quiet", "--set", "evolution.tolerance=0.1")
    assert (calm.returncode, calm.stdout, calm.stderr) == (0, "", "")
    process = run_program(
        "run.toml", "--quiet", "--overwrite", "--set", "evolution.tolerance=1e-12"
    )
    expected = [f"Warning: {warning}" for warning in summary_in("out")["warnings"]]
    assert process.stderr.splitlines() == expected != []


def test_neither_ascii_nor_a_closed_pipe_ends_a_run():
    assert run_program("run.toml", env={"PYTHONIOENCODING": "ascii"}).returncode == 0
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, *PROGRAM, "run.toml", "--overwrite"]
    process = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (process.returncode, process.stderr) == (0, b"")


def test_a_terminal_gets_a_live_display_and_its_cursor_back():
    screen, terminal = pty.openpty()
    command = [sys.executable, *PROGRAM, "run.toml", "--set", "evolution.steps=500"]
    env = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown, is_asked = b"", False
        with suppress(OSError):
            while data := os.read(screen, 4096):
                shown += data
                if "→".encode() in shown and not is_asked:
                    process.send_signal(signal.SIGINT)
                    is_asked = True
        assert process.wait(timeout=60) == 75
    os.close(screen)
    assert b"Traceback" not in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


def test_a_script_on_two_ranks_gives_the_fields_of_the_command_line():
    keys = ("box.grid=20", "initial.smoothing=90", "output.write=[grid, particles]")
    process = run_program(EXAMPLES / "planck.toml", *(f"--set={key}" for key in keys))
    script = run_python("-c", SCRIPT, EXAMPLES / "camb_matterpower.dat", ranks=2)
    assert (process.returncode, script.returncode, script.stdout) == (0, 0, "")
    with h5py.File("pylpt_output/snapshot_000.h5") as ours, h5py.File("script.h5") as theirs:
        for name in FIELDS:
            np.testing.assert_allclose(theirs[name], ours[name], rtol=0, atol=1e-11)
