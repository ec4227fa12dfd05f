import os
import re
from pathlib import Path

import pytest

import pylpt_mpi
from pylpt_mpi._cli import doctor
from pylpt_mpi._fields.box import PeriodicBox
from support.program import launcher, run_program, run_python


def findings(output):
    """Whether each subject is in order."""
    return {name: word == "ok" for word, name in re.findall(r"^(ok|FAULT) +(\w+)", output, re.M)}


def test_on_two_ranks(tmp_path):
    result = run_program("doctor", ranks=2, cwd=tmp_path, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    subjects = ("program", "MPI", "ranks", "transform", "write", "kernels", "CAMB")
    assert findings(result.stdout) == dict.fromkeys(subjects, True)
    assert result.stdout.count("2 ranks ×") == 1 and "MPI-IO" in result.stdout
    sources = Path(pylpt_mpi.__file__).parent.rglob("*.py")
    declared = sum(path.read_text().count("\n@kernel(") for path in sources)
    assert int(re.search(r"(\d+) kernels", result.stdout)[1]) >= declared > 0
    assert not list(tmp_path.iterdir())


def test_without_mpi_or_camb_nothing_is_wrong(tmp_path):
    code = (
        "import sys; sys.modules['mpi4py'] = sys.modules['camb'] = None;"
        "import pylpt_mpi._cli.main as m; exit(m.main())"
    )
    result = run_python("-c", code, "doctor", cwd=tmp_path, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "one process only" in result.stdout
    assert re.search(r"CAMB +not installed.*\[camb\]", result.stdout)


@pytest.mark.parametrize("body", ["raise ImportError('no libmpi')", "import os; os._exit(9)"])
def test_a_library_that_fails_or_ends_its_process(tmp_path, monkeypatch, body):
    (tmp_path / "mpi4py.py").write_text(body)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(doctor, "find_spec", lambda _: True)
    (finding,) = doctor._mpi_in_other_processes()
    assert re.search("no libmpi|status 9", finding.text) and "--no-binary" in finding.remedy


def test_a_launcher_that_starts_copies(tmp_path, monkeypatch):
    launcher(2)
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nshift 2\n"$@" && "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    finding = doctor._launcher()
    assert "rank 0" in finding.text and "PATH" in finding.remedy


def test_faults_are_named_and_the_other_checks_go_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    monkeypatch.setattr(doctor, "_mpi_in_other_processes", list)
    monkeypatch.setattr(PeriodicBox, "inverse", lambda box, modes: 0.0)
    assert doctor.doctor() == 2
    found = findings(capsys.readouterr().out)
    assert (found["transform"], found["write"], found["kernels"]) == (False, False, True)
