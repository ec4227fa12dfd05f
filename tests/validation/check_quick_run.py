"""All of `pylpt validate --quick`. It takes over half a minute, so it is run by name."""

from matplotlib.image import imread

from pylpt_mpi._validation.command import STUDIES, TABLE_FILE, validate


def test_quick_run_passes_and_draws_every_figure(world, tmp_path, capsys):
    output = tmp_path / "new" / "folder"
    passed = validate(output, quick=True, world=world)

    table, printed = (output / TABLE_FILE).read_text("utf-8"), capsys.readouterr().out
    assert passed, table
    assert all(study.title in table and study.title.upper() in printed for study in STUDIES)
    pictures = list(output.glob("validation_*.png"))
    assert len(pictures) == 10
    assert all(imread(picture).std() > 0.05 for picture in pictures)
