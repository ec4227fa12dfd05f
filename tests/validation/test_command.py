"""`validate` passes on the program, and fails on a broken one."""

import pytest

from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._evolution import series_step
from pylpt_mpi._validation import command
from pylpt_mpi._validation.command import STUDIES, TABLE_FILE, PaperTest, validate

WAVE, MODEL_ONE = STUDIES[1:3]


@pytest.mark.any_ranks
@pytest.mark.parametrize("ranks_a_test", [1, 2])
def test_groups_of_ranks_share_the_tests(world, shared_path, monkeypatch, capsys, ranks_a_test):
    again = PaperTest("Again", MODEL_ONE.measure, {"again": MODEL_ONE.figures["model_one"]})
    monkeypatch.setattr(command, "STUDIES", (MODEL_ONE, again))
    monkeypatch.setattr(command, "_RANKS_A_TEST", ranks_a_test)
    assert validate(shared_path, quick=True, world=world)
    assert capsys.readouterr().out.count("All 4 checks pass.") == world.is_root
    assert len(list(shared_path.iterdir())) == 3


def test_missing_frame_shift_is_caught(world, shared_path, monkeypatch):
    shift = series_step.frame_shift
    monkeypatch.setattr(series_step, "frame_shift", lambda *given: shift(*given[:2], "off", 1.0))
    monkeypatch.setattr(command, "STUDIES", (PaperTest("Undrawn", WAVE.measure, {}),))
    assert not validate(shared_path, quick=True, world=world)
    assert "2 of 7 checks fail." in (shared_path / TABLE_FILE).read_text("utf-8")


@pytest.mark.any_ranks
def test_failed_run_stops_no_other_and_leaves_no_old_figure(world, shared_path, monkeypatch):
    def give_up(world, quick):
        raise Error("No element was found.")

    stale = shared_path / "validation_plane_wave.png"
    world.on_root(stale.touch)
    studies = PaperTest("Broken", give_up, WAVE.figures), PaperTest("Sound", MODEL_ONE.measure, {})
    monkeypatch.setattr(command, "STUDIES", studies)
    assert not validate(shared_path, quick=True, world=world)
    table = (shared_path / TABLE_FILE).read_text("utf-8")
    assert "No element was found." in table
    assert "1 of 3 checks fail." in table
    assert not stale.exists()


@pytest.mark.any_ranks
def test_output_that_is_a_file_is_refused(world, shared_path):
    world.on_root((shared_path / "file").touch)
    with pytest.raises(InputError, match="Cannot write in"):
        validate(shared_path / "file", quick=True, world=world)
