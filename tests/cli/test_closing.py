"""The closing lines say what holds for this run, and advise only commands that show something."""

from pathlib import Path

import pytest

import pylpt_mpi
from pylpt_mpi._cli.log import USUAL, Log
from pylpt_mpi._formats.native.summary import read_summary
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report.page import write_report
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.stopping import Request
from support.runs import write_config

INITIAL_CONDITIONS = """\
cosmology = { omega_m = 0.3, omega_b = 0.05, h = 0.7, n_s = 0.96, sigma8 = 0.8 }
box = { size = 100.0, grid = 16 }
evolution = { order = 2 }
output = { directory = "out", z = [49.0], write = ["gadget"] }
"""


@pytest.fixture
def closing_lines(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = write_config(tmp_path, INITIAL_CONDITIONS)

    def of(*overrides):
        pylpt_mpi.run(path, overrides)
        Log(Request(), USUAL).conclude(read_summary(Path("out")), load_config(path, overrides))
        return capsys.readouterr().out

    return of


def test_initial_conditions_are_not_set_beside_a_tolerance_that_nobody_asked_for(closing_lines):
    said = closing_lines()
    assert "order 2, as asked" in said
    assert "tolerance" not in said


@pytest.mark.parametrize("key", ["evolution.tolerance=1e-6", "output.write=grid"])
def test_a_tolerance_that_holds_is_named(closing_lines, key):
    assert "(tolerance 1e-06)" in closing_lines(key)


@pytest.mark.parametrize(
    ("key", "has_pictures"),
    [
        ("output.write=gadget", True),
        ("output.write=gadget_binary", False),
        ("output.files=2", False),
        ("particles.load=bcc", False),
    ],
)
def test_the_report_is_advised_only_if_it_has_pictures(closing_lines, key, has_pictures):
    assert ("Next:     pylpt report out" in closing_lines(key)) == has_pictures
    page = write_report(Path("out"), World()).read_text("utf-8")
    assert ("has no pictures" not in page) == has_pictures
