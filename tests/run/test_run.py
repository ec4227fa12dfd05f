import errno
import fcntl
import gc
import shutil
import tomllib
import weakref
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import InputError
from pylpt_mpi._evolution import series_stepper
from pylpt_mpi._run import directory
from support.fields import relative_error
from support.runs import SMALL, names_in, summary_in, write_config

EXAMPLES = Path(__file__).parents[2] / "examples"
FROM_FILE = SMALL.replace('"generic_field"\na = 0.5\ncutoff = 2', '"file"\npath = "start.h5"')
WAVE = """\
[cosmology]
omega_m = 1.0
[box]
size = 1.0
grid = 32
[initial]
kind = "plane_wave"
a = 1.0
delta_amplitude = 0.0
velocity_amplitude = 0.1
[output]
directory = "out"
a = [1.1, 30.0]
write = ["particles"]
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*overrides, text=SMALL, **options):
    return pylpt_mpi.run(write_config(".", text), overrides, **options)


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_the_summary_tells_what_was_written(capfd):
    summary = run()
    assert capfd.readouterr() == ("", "")
    assert summary == summary_in("out")
    assert (summary["status"], summary["a_reached"], summary["caustic"]) == ("completed", 1.0, None)
    ends = [step["a_end"] for step in summary["steps"]]
    np.testing.assert_allclose(ends, 0.5 * 2 ** (np.arange(1, 4) / 3))
    assert [output["a"] for output in summary["snapshots"]] == [0.55, 0.6, 0.7, 1.0]
    listed = [name for output in summary["snapshots"] for name in output["files"]]
    assert names_in("out") == [*listed, "summary.json"]
    assert sum(summary["seconds_by_activity"].values()) == pytest.approx(summary["seconds"])
    assert 1e7 < summary["peak_memory_bytes"] < 1e11
    with h5py.File("out/snapshot_003.h5") as file:
        assert tomllib.loads(file.attrs["configuration"]) == summary["configuration"]


def test_sigma8_and_the_linear_power_are_the_table_s():
    keys = ["box.grid=16", "initial.fixed_amplitude=true", "initial.smoothing=0", "output.a=0.01"]
    summary = pylpt_mpi.run(EXAMPLES / "planck.toml", keys)
    assert summary["sigma8"] == pytest.approx(0.8219, rel=1e-3)
    linear, table = summary["linear_power"], np.loadtxt(EXAMPLES / "camb_matterpower.dat").T
    np.testing.assert_allclose(linear["power"], np.interp(linear["k"], *table), rtol=0.02)
    assert linear["a"] == 1


def test_files_for_nbody_codes_come_without_a_snapshot():
    run('output.write=["swift", "gadget"]', "output.a=0.6", "output.precision=single")
    particles = ["gadget_000.hdf5", "swift_000.hdf5"]
    beside = ["gadget_000.hdf5.param", "swift_000.hdf5.yml"]
    beside += ["gadget_000.hdf5.run.param", "swift_000.hdf5.run.yml"]
    assert names_in("out") == sorted([*particles, *beside, "summary.json"])
    assert summary_in("out")["snapshots"][0]["files"] == particles
    with h5py.File("out/gadget_000.hdf5") as file:
        assert file["PartType1/Velocities"].dtype == np.float32


@pytest.mark.usefixtures("single_precision_on_any_grid")
def test_files_in_single_precision_let_the_third_order_be_so_too(monkeypatch):
    text = (EXAMPLES / "planck.toml").read_text()
    keys = ["box.grid=24", "box.size=30", "initial.smoothing=0", "evolution.order=3"]
    keys += [
        "output.a=0.07",
        "evolution.tolerance=1e-6",
        "output.write=particles",
        f"initial.path={EXAMPLES / 'camb_matterpower.dat'}",
    ]
    monkeypatch.setattr(series_stepper, "next_order", spy := Mock(wraps=series_stepper.next_order))
    kinds, velocities = [], []
    for precision in ("double", "single"):
        run(*keys, f"output.precision={precision}", f"output.directory={precision}", text=text)
        kinds.append(spy.call_args.args[3])
        with h5py.File(f"{precision}/snapshot_000.h5") as file:
            velocities.append(file["particles/velocity"][...].astype(float))
    exact, found = velocities
    assert kinds == ["D", "F"]
    assert relative_error(found, exact) < 1.1 * relative_error(exact.astype(np.float32), exact)


def test_a_snapshot_holds_only_what_was_asked_of_it():
    run('output.write=["grid", "gadget"]', "output.a=0.6")
    with h5py.File("out/snapshot_000.h5") as file:
        assert "delta" in file
        assert "particles" not in file


def test_a_caustic_ends_the_run_with_its_last_valid_state():
    summary = run(text=WAVE)
    # In Einstein-de Sitter this wave has J = 1 - 2π B (2/5) (a - a^-3/2) at its crest.
    a = summary["caustic"]["a"]
    assert 0.08 * np.pi * (a - a**-1.5) == pytest.approx(1, rel=1e-3)
    assert summary["status"] == "caustic"
    assert [output["last_valid"] for output in summary["snapshots"]] == [False, True]
    assert 1.1 < summary["snapshots"][1]["a"] == summary["a_reached"] < a
    assert run(text=WAVE, restart=True) == summary


def test_extrapolation_completes_and_reports_the_caustic():
    summary = run("evolution.at_caustic=extrapolate", "evolution.order=2", text=WAVE)
    assert (summary["status"], summary["a_reached"]) == ("completed", 30.0)
    assert summary["caustic"]["a"] < 30
    assert [output["crossed_fraction"] > 0 for output in summary["snapshots"]] == [False, True]


def test_overwrite_removes_our_files_alone():
    run()
    before = contents()
    with pytest.raises(InputError, match="--overwrite"):
        run()
    with pytest.raises(InputError, match="negative"):
        run("initial.delta_rms=5", overwrite=True)
    assert contents() == before
    for name in ("notes.txt", "snapshot_000.h5.bak", "report.html", "snapshot_003_power.txt"):
        Path("out", name).touch()
    for name in ("gadget_007.hdf5.param", "swift_007.hdf5.yml", ".swift_008.hdf5.yml.partial"):
        Path("out", name).touch()
    run("output.a=0.6", overwrite=True)
    ours = ["snapshot_000.h5", "snapshot_000.xdmf", "summary.json"]
    assert names_in("out") == sorted(["notes.txt", "snapshot_000.h5.bak", *ours])


def test_bad_input_leaves_no_directory():
    with pytest.raises(InputError):
        run("initial.delta_rms=5", "output.directory=deep/out")
    assert names_in(".") == ["run.toml"]


def test_a_run_never_destroys_its_input():
    run()
    Path("start.h5").symlink_to("out/snapshot_000.h5")
    before = contents()
    with pytest.raises(InputError, match="this run's input"):
        run(text=FROM_FILE, overwrite=True)
    assert contents() == before


def test_a_start_from_another_background_warns():
    run()
    shutil.copy("out/snapshot_003.h5", "start.h5")
    summary = run("cosmology.w0=-0.9", "output.a=[0.8, 0.9]", text=FROM_FILE, overwrite=True)
    assert [output["a"] for output in summary["snapshots"]] == [0.9, 0.8]
    (warning,) = [text for text in summary["warnings"] if "start.h5" in text]
    assert "cosmology.w0 = -0.9" in warning


def test_two_runs_never_share_a_directory():
    with directory.claimed(Path("out")), pytest.raises(InputError, match="Another run"):
        run(overwrite=True)
    assert run()["status"] == "completed"


def test_a_file_system_without_locks_only_warns(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "has no locks" in run()["warnings"][0]


def test_no_earlier_step_stays_in_memory(monkeypatch):
    first_order, watched, alive = series_stepper.first_order, [], []

    def watching(start, *arguments, **options):
        alive.append(sum(reference() is not None for reference in watched))
        series = first_order(start, *arguments, **options)
        watched.extend(map(weakref.ref, (start.delta, series.fields[0])))
        return series

    monkeypatch.setattr(series_stepper, "first_order", watching)
    gc.disable()
    try:
        run()
    finally:
        gc.enable()
    assert alive == [0, 0, 0]
