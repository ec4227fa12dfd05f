"""Loads, species, formats and CAMB in a configured run: its files, its restart and its plan."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._cli.plan import make_plan, plan
from pylpt_mpi._control.series import precision
from pylpt_mpi._lpt.compression import SINGLE_PRECISION_ERROR
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report.page import write_report
from pylpt_mpi._run.config import load_config
from support import loads
from support.fields import relative_error
from support.released_runs import AT_ONCE

TEXT = f"""
cosmology = {{omega_m = 0.3096, h = 0.6766, omega_b = 0.049, n_s = 0.9665, sigma8 = 0.8}}
box = {{size = {loads.SIZE}, grid = 12}}
evolution = {{order = 2, at_caustic = "extrapolate"}}
output = {{a = {loads.A}, directory = "out", write = "gadget"}}
"""
TABLE = f"initial.path={loads.TRANSFER}", "initial.seed=5"
GAS_IN_A_GLASS = "particles.load=glass", "particles.glass=glass.hdf5", "particles.baryons=true"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(TEXT)
    loads.write_glass("glass.hdf5")
    return tmp_path / "out"


def run(*keys, **options):
    return pylpt_mpi.run("run.toml", keys, **options)


def dataset(path, name="PartType1/Coordinates"):
    with h5py.File(path) as file:
        return file[name][...]


def test_every_format_is_listed_reported_and_cleared(folder):
    words = "output.write=[particles, gadget, gadget_binary, swift, grafic]"
    summary = run(*TABLE, words, "output.files=2", "particles.grid=8")
    (output,) = summary["snapshots"]
    assert summary["warnings"] == [] and output["error_estimate"] > 0
    assert {"gadget_000.1.hdf5", "gadget_binary_000.0", "grafic_000/ic_velcx"} < {*output["files"]}
    assert all((folder / name).is_file() for name in output["files"])
    assert (
        "InitCondFile               gadget_000\n" in (folder / "gadget_000.hdf5.param").read_text()
    )
    assert "no pictures" not in write_report(folder, World()).read_text()
    run(*TABLE, "particles.load=bcc", overwrite=True)
    assert {x.name for x in folder.iterdir()} == {
        "gadget_000.hdf5",
        "gadget_000.hdf5.param",
        "gadget_000.hdf5.run.param",
        "summary.json",
    }
    assert "one simple lattice" in write_report(folder, World()).read_text()


def test_ramses_s_gas_is_the_same_after_a_restart_and_is_cleared(folder):
    keys = *TABLE, "output.write=grafic", "particles.grid=8", "particles.baryons=true"
    assert run(*keys, AT_ONCE)["status"] == "interrupted"
    assert "grafic_000/ic_massc" in run(*keys, restart=True)["snapshots"][0]["files"]
    loads.particles(pylpt_mpi.ParticleLoad(grid=8, baryons=True)).save("python", "grafic")
    for name in ("ic_deltab", "ic_velby", "ic_massc"):
        assert (folder / "grafic_000" / name).read_bytes() == Path("python", name).read_bytes()
    assert "hydro=.true.\n" in (folder / "grafic_000.nml").read_text()
    run(*TABLE, overwrite=True)
    assert not (folder / "grafic_000").exists()


def test_gas_in_a_glass_is_the_same_after_a_restart_as_from_python(folder):
    keys = *TABLE, *GAS_IN_A_GLASS
    assert run(*keys, AT_ONCE)["status"] == "interrupted"
    with pytest.raises(pylpt_mpi.InputError, match=r"particles\.baryons was true"):
        run(*keys[:-1], restart=True)
    assert run(*keys, restart=True)["status"] == "completed"
    load = pylpt_mpi.ParticleLoad(load="glass", glass="glass.hdf5", baryons=True)
    loads.particles(load).save("python.hdf5", "gadget")
    for name in ("PartType0/Masses", "PartType0/Coordinates", "PartType1/Velocities"):
        np.testing.assert_array_equal(
            *(dataset(x, name) for x in (folder / "gadget_000.hdf5", "python.hdf5"))
        )
    loads.write_glass("glass.hdf5", 27)
    with pytest.raises(pylpt_mpi.InputError, match=r"content of particles\.glass"):
        run(*keys, restart=True)


def test_white_noise_from_a_file_is_that_from_an_array(folder):
    np.save("noise.npy", noise := np.random.default_rng(1).normal(size=(8, 8, 8)))
    run(TABLE[0], "initial.noise=noise.npy", "output.write=particles")
    start = pylpt_mpi.from_spectrum(
        loads.PLANCK, pylpt_mpi.Box(loads.SIZE, 12), loads.TRANSFER, noise=noise
    )
    expected = pylpt_mpi.evolve(start, loads.A, particles=True, **loads.OPTIONS).displacement
    np.testing.assert_array_equal(pylpt_mpi.load(folder / "snapshot_000.h5").displacement, expected)


def test_cambs_table_is_kept_so_that_a_restart_needs_no_camb(folder, monkeypatch):
    pytest.importorskip("camb")
    keys = "initial.boltzmann=camb", "particles.baryons=true"
    assert run(*keys, AT_ONCE)["sigma8"] == pytest.approx(0.8)
    monkeypatch.setitem(sys.modules, "camb", None)
    assert run(*keys, restart=True)["status"] == "completed"
    by_camb = dataset(folder / "gadget_000.hdf5", "PartType0/Velocities")
    with pytest.raises(pylpt_mpi.InputError, match=r"pylpt_mpi\[camb\]"):
        run(*keys, overwrite=True)
    run(TABLE[0], keys[1], overwrite=True)
    by_table = dataset(folder / "gadget_000.hdf5", "PartType0/Velocities")
    assert np.std(by_camb - by_table) < 0.005 * np.std(by_table)


def test_the_plan_warns_of_a_clumped_glass_and_a_run_does_so_once(capsys):
    loads.write_points("glass.hdf5", np.random.default_rng(1).random((216, 3)))
    keys = *TABLE, *GAS_IN_A_GLASS[:2], f"output.a=[{loads.A}, {2 * loads.A}]"
    plan(load_config("run.toml", keys), 1)
    (warning,) = run(*keys)["warnings"]
    assert "too clumped for a glass" in warning
    assert capsys.readouterr().out.count(warning) == 1


@pytest.mark.parametrize(("gas", "particles", "work"), [("false", 48, 24), ("true", 112, 118)])
def test_the_plan_counts_the_memory_to_write_a_grafic_folder(gas, particles, work):
    keys = *TABLE, "box.grid=16", "evolution.order=1", f"particles.baryons={gas}"
    gadget, grafic = (
        make_plan(load_config("run.toml", [*keys, f"output.write={x}"]), 1, World()).footprint
        for x in ("gadget", "grafic")
    )
    # A checkpoint holds the start and the series, which stay in memory meanwhile.
    assert gadget.memory < grafic.memory == grafic.checkpoint + particles + work


def test_the_plan_counts_the_particles(capsys):
    np.save("noise.npy", np.random.default_rng(1).normal(size=(48, 48, 48)))
    keys = TABLE[0], "box.grid=256", "initial.noise=noise.npy", "initial.band_limit=100"
    plan(load_config("run.toml", [*keys, "particles.load=fcc", "particles.baryons=true"]), 4)
    text = capsys.readouterr().out
    assert "67,108,864 of dark matter, and as many of gas: fcc on 256³" in text
    # Seven numbers and an ID for each particle, and two more numbers for the gas.
    size = 2**26 * (2 * (7 * 8 + 4) + 2 * 8) / 2**30
    assert f"{size:.2g} GiB of outputs" in text and "failed" not in text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["output.files=2", "output.write=swift"], "can be split"),
        (["output.files=0"], "output.files must be"),
        (["output.write=grafic", "particles.load=bcc"], "grafic format holds"),
        (["output.write=grafic", *GAS_IN_A_GLASS], r"instead\.$"),
        (["output.write=gadget_binary", "particles.grid=1024"], "output.files to 7"),
        (["output.write=grid", "evolution.at_caustic=stop", "particles.load=bcc"], "no particles"),
        (["initial.boltzmann=camb"], "takes the place of initial.path"),
        (["initial.noise=noise.npy"], "initial.seed"),
        (["cosmology.A_s=2e-9"], "A_s"),
        (["particles.grid=4096"], "of memory"),
    ],
)
def test_options_that_do_not_go_together_are_refused_before_the_work(folder, keys, words):
    with pytest.raises(pylpt_mpi.InputError, match=words):
        run(*TABLE, *keys)
    assert not folder.exists()


@pytest.mark.parametrize("keys", [("evolution.order=3",), ("particles.load=bcc",), GAS_IN_A_GLASS])
def test_a_run_in_single_precision_throughout_is_right_to_its_rounding(folder, monkeypatch, keys):
    monkeypatch.setattr(precision, "LEAST_GRID_FOR_SINGLE", 8)
    double = run(*TABLE, *keys, "output.directory=double")["snapshots"][0]
    assert run(*TABLE, *keys, "output.precision=single", AT_ONCE)["status"] == "interrupted"
    (single,) = run(*TABLE, *keys, "output.precision=single", restart=True)["snapshots"]
    assert single["error_estimate"] == pytest.approx(double["error_estimate"], rel=1e-3)
    assert single["crossed_fraction"] == double["crossed_fraction"]
    found, exact = (
        dataset(f"{x}/gadget_000.hdf5", "PartType1/Velocities") for x in (folder, "double")
    )
    # Above the file's own rounding, which shows that the run was in single precision.
    assert 5e-8 < relative_error(found, exact) < 2 * SINGLE_PRECISION_ERROR
