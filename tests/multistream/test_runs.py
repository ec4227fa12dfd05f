"""A run past its caustic as a user meets it: files, restarts, refusals and the other commands."""

import re
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import pylpt_mpi
from pylpt_mpi import Box, InputError, Multistream
from pylpt_mpi._api.statistics import fields_of
from pylpt_mpi._cli.analyse import write_tables
from pylpt_mpi._cli.plan import make_plan, plan
from pylpt_mpi._report.page import write_report
from pylpt_mpi._run import sizing
from pylpt_mpi._run.config import load_config
from pylpt_mpi.statistics import power_spectrum
from support.program import PROGRAM, kill, run_program, started
from support.runs import assert_same_run, summary_in, write_config
from support.web import COSMOLOGY, WEB, continued, web_start

DATA = Path(__file__).parent.parent / "data"
#: The run of the test files of version 2. Its checkpoint is after three steps of the mesh.
TINY = ("box.grid=8", "box.size=80", "multistream.particles=10", "output.a=[0.6, 1.0]")


def run_in(folder, *keys, **options):
    folder.mkdir(exist_ok=True)
    keys = (*keys, f"output.directory={folder / 'out'}")
    return pylpt_mpi.run(write_config(folder, WEB), keys, **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    run_in(folder)
    return folder / "out"


def test_a_run_that_leaves_its_velocity_out(finished, tmp_path):
    run_in(tmp_path, "multistream.velocity=false")
    name = summary_in(finished)["snapshots"][-1]["files"][0]
    whole, lean = (pylpt_mpi.load(x / name) for x in (finished, tmp_path / "out"))
    np.testing.assert_allclose(lean.delta, whole.delta, atol=1e-5)
    for field in "delta", "redshift_space":
        powers = (power_spectrum(x, field=field)["P"] for x in (lean, whole))
        np.testing.assert_allclose(*powers, rtol=1e-5)
    for ask in lambda: lean.velocity, lambda: power_spectrum(lean, field="theta"):
        with pytest.raises(InputError, match=r"multistream\.velocity"):
            ask()


def test_the_summary(finished):
    summary = summary_in(finished)
    assert (summary["status"], summary["a_reached"]) == ("completed", 1.0)
    assert [output["multistream"] for output in summary["snapshots"]] == [False, True, True]
    early, _, last = summary["snapshots"]
    assert early["trusted_k"] is None
    assert last["trusted_k"].keys() == {"delta", "redshift_space"}
    assert last["trusted_k"]["delta"] >= summary["multistream"]["k_max"]
    assert last["spectrum_trusted_k"]["delta"] <= last["trusted_k"]["delta"]
    assert [step["multistream"] for step in summary["steps"]] == [False] * 2 + [True] * 6
    assert summary["steps"][2]["a_start"] == summary["steps"][1]["a_end"]


def test_the_snapshot(finished):
    with h5py.File(finished / "snapshot_000.h5") as file:
        assert file.attrs["format_version"] == 1 and "multistream" not in file.attrs
        assert "redshift_space/delta" in file and "momentum" not in file
    with h5py.File(finished / "snapshot_002.h5") as file:
        assert (file.attrs["format_version"], file.attrs["multistream"]) == (2, 1)
        assert file["momentum"].shape == file["velocity"].shape == (3, 16, 16, 16)
        assert file["particles/velocity"].shape == (3, 24, 24, 24)
    for group, side in ((None, 16), ("redshift_space", 16), ("particles", 24)):
        with xarray.open_dataset(finished / "snapshot_002.h5", engine="h5netcdf", group=group) as x:
            assert x.sizes["x"] == side
    written = sum(path.stat().st_size for path in finished.glob("snapshot_*.h5"))
    config = load_config(finished.parent / "run.toml")
    made = make_plan(config, 1, Box(1.0, 8)._box.world)
    assert written <= sizing.output_bytes(config, made.hand_over) < 1.2 * written


@pytest.mark.any_ranks
def test_a_snapshot_is_read_as_it_was_saved(shared_path):
    snapshot = continued(web_start(), particles=20, steps=2)
    snapshot.save(shared_path / "saved.h5")
    read = pylpt_mpi.load(shared_path / "saved.h5")
    assert (read.multistream, read.trusted_k) == (True, snapshot.trusted_k)
    assert read.spectrum_trusted_k == snapshot.spectrum_trusted_k
    for name in ("delta", "velocity", "momentum", "redshift_space_delta", "displacement"):
        np.testing.assert_array_equal(getattr(read, name), getattr(snapshot, name))


def test_files_for_other_codes_have_the_runs_particles(tmp_path, finished):
    run_in(tmp_path, "output.write=[gadget, swift]", "output.a=1")
    ours = pylpt_mpi.load(finished / "snapshot_002.h5")
    with h5py.File(tmp_path / "out/gadget_000.hdf5") as file:
        header, x = file["Header"].attrs, file["PartType1/Coordinates"][:, 0].reshape(24, 24, 24)
        assert header["NumPart_Total"][1] == 24**3 and file["pylpt_mpi"].attrs["multistream"] == 1
        assert header["MassTable"][1] * 24**3 == pytest.approx(0.31 * 27.7537 * 160**3, rel=1e-4)
    np.testing.assert_allclose(x, (ours.particle_box.coordinates()[0] + ours.displacement[0]) % 160)
    assert "The cosmic web" in write_report(tmp_path / "out", ours.box._box.world).read_text()


@pytest.mark.parametrize("words", ["particles", "redshift_space"])
def test_one_kind_of_output_alone(tmp_path, finished, words):
    run_in(tmp_path, f"output.write=[{words}]", "output.a=1")
    name = "displacement" if words == "particles" else "redshift_space_delta"
    alone, whole = map(
        pylpt_mpi.load, (tmp_path / "out/snapshot_000.h5", finished / "snapshot_002.h5")
    )
    np.testing.assert_allclose(getattr(alone, name), getattr(whole, name), atol=1e-5)
    with pytest.raises(InputError, match="lacks that field"):
        _ = alone.delta


def test_a_run_that_stops_at_every_chance_ends_the_same(tmp_path, finished):
    jobs = 0
    while run_in(tmp_path, "checkpoint.time_limit=0", restart=True)["status"] != "completed":
        jobs += 1
        assert jobs < 30
    assert jobs > 8
    assert_same_run(tmp_path / "out", finished, 1e-4)
    assert summary_in(tmp_path / "out")["warnings"] == summary_in(finished)["warnings"]


def test_a_run_that_is_killed_goes_on_with_other_ranks(tmp_path):
    keys = ["multistream.steps=24", "output.a=[0.6, 1.0]"]
    run_in(tmp_path / "whole", *keys)
    words = write_config(tmp_path, WEB), *(f"--set={key}" for key in keys)
    with started(*PROGRAM, *words, "--set=checkpoint.interval=0", ranks=2, cwd=tmp_path) as process:
        while not (tmp_path / "out/snapshot_000.xdmf").exists():
            assert process.poll() is None
            time.sleep(0.01)
        kill(process)
    pencils = "--set=parallel.decomposition=pencil"
    result = run_program(*words, pencils, "--restart", ranks=4, cwd=tmp_path)
    assert result.returncode == 0 and "Going on from the checkpoint" in result.stdout, result.stderr
    assert "Trusted:" in result.stdout
    assert_same_run(tmp_path / "out", tmp_path / "whole/out", 1e-4)


def test_the_files_of_version_2(tmp_path):
    (tmp_path / "out").mkdir()
    shutil.copy(DATA / "checkpoint_v2.h5", tmp_path / "out/checkpoint.h5")
    assert run_in(tmp_path, *TINY, restart=True)["status"] == "completed"
    found, kept = map(pylpt_mpi.load, (tmp_path / "out/snapshot_001.h5", DATA / "snapshot_v2.h5"))
    assert kept.multistream and kept.trusted_k.keys() == {"delta", "redshift_space"}
    assert kept.spectrum_trusted_k is None and found.spectrum_trusted_k.keys() == {*kept.trusted_k}
    for name in ("delta", "velocity", "momentum", "redshift_space_delta", "particle_velocity"):
        expected = getattr(kept, name)
        np.testing.assert_allclose(getattr(found, name), expected, atol=1e-3 * expected.std())


def test_a_restart_with_other_settings_is_refused(tmp_path):
    run_in(tmp_path, "checkpoint.time_limit=0")
    with pytest.raises(InputError, match=r"multistream\.steps was 6"):
        run_in(tmp_path, "multistream.steps=8", restart=True)


@pytest.mark.parametrize("kind", ["file", "linear_field"])
def test_it_is_refused_as_a_start(tmp_path, finished, kind):
    text = WEB.replace("seed = 3", f'kind = "{kind}", path = "{finished / "snapshot_001.h5"}"')
    with pytest.raises(InputError, match="multi-stream snapshot"):
        pylpt_mpi.run(write_config(tmp_path, text), ["output.a=1"])


def test_analyse_takes_redshift_space_from_its_own_dataset(tmp_path, finished):
    shutil.copy(finished / "snapshot_002.h5", path := tmp_path / "web.h5")
    with h5py.File(path, "r+") as file:
        file["redshift_space/delta"][...] = 2 * file["delta"][...]
    write_tables(fields_of(path), tmp_path, "own")
    power, poles = (np.loadtxt(tmp_path / f"own_{name}.txt") for name in ("power", "multipoles"))
    np.testing.assert_allclose(poles[:, 4], 4 * power[:, 1])
    assert "trusted_k" in (tmp_path / "own_power.txt").read_text()
    with h5py.File(path, "r+") as file:
        del file["redshift_space"]
    result = run_program("analyse", path)
    assert result.returncode == 0 and '"redshift_space" in output.write' in result.stdout
    assert (tmp_path / "web_power.txt").exists() and not (tmp_path / "web_multipoles.txt").exists()


def test_the_report(world, finished):
    page = write_report(finished, world).read_text()
    (finished / "report.html").unlink()
    assert page.count('alt="The cosmic web"') == 2
    assert "marks trusted_k" in page and "24³ particles" in page


def test_the_closing_line_and_the_report_lead_with_the_k_of_the_whole_spectrum(world, tmp_path):
    keys = "--set=box.size=400", "--set=multistream.particles=48", "--set=output.a=1"
    result = run_program(write_config(tmp_path, WEB), *keys, cwd=tmp_path)
    (output,) = summary_in(tmp_path / "out")["snapshots"]
    whole, own = (
        f"{output[name]['delta']:.2g} h/Mpc" for name in ("spectrum_trusted_k", "trusted_k")
    )
    assert whole != own
    assert re.search(rf"Trusted:[^\n]* k = {whole}.*not counted, {own}", result.stdout, re.DOTALL)
    page = write_report(tmp_path / "out", world).read_text()
    assert f"<dd>{whole}</dd>" in page and page.index(whole) < page.index(own)


def test_the_plan_is_the_runs_own(world, finished, capsys):
    keys = ["multistream.particles=auto", "multistream.steps=auto", "multistream.k_max=0.1"]
    config = load_config(finished.parent / "run.toml", keys)
    step = next(
        pylpt_mpi.steps(
            web_start(), [0.02, 0.6, 1], at_caustic="continue", multistream=config.multistream
        )
    )
    assert make_plan(config, 1, world).hand_over == step._step.phase.hand_over
    large = [*keys[:2], "multistream.k_max=0.5", "box.grid=2048", "box.size=2000", "output.a=1"]
    assert plan(load_config(finished.parent / "run.toml", large), 1024) == 0
    assert re.search(r"particle mesh +\d{4}³ particles.*TiB", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("multistream.k_max=0.32", r"Nyquist frequency, 0\.3142\. Ask for at most 0\.31"),
        ("multistream.k_max=-1", "positive wavenumber"),
        ("multistream.tolerance=1e-9", "from 1e-4"),
        ("multistream.particles=33", "even number"),
        ("multistream.mesh=4", "even number"),
        ("multistream.steps=0", "whole number"),
        ("multistream.estimate_error=maybe", "true or false"),
        ("multistream.kmax=0.1", r"Did you mean multistream\.k_max"),
        ("evolution.at_caustic=stop", 'are for evolution.at_caustic = "continue"'),
        ("multistream.particles=16384", r"With your multistream\.particles,.* GiB of memory"),
    ],
)
def test_bad_input_is_refused_before_the_work(tmp_path, key, words):
    with pytest.raises(InputError, match=words):
        run_in(tmp_path, key)
    assert not [*tmp_path.glob("out/*")]


def test_a_k_max_that_the_memory_cannot_give_is_told_one_that_it_can(tmp_path):
    keys = ["multistream.particles=auto", "parallel.memory=0.145", "output.a=1"]
    with pytest.raises(InputError, match="GiB of memory") as refusal:
        run_in(tmp_path, *keys, "multistream.k_max=0.3")
    offered = re.search(r"multistream.k_max = [\d.]+\d", str(refusal.value))[0]
    assert run_in(tmp_path, *keys, offered)["status"] == "completed"


def test_a_backward_run_is_refused_with_the_reason():
    start = pylpt_mpi.from_spectrum(COSMOLOGY, Box(200.0, 8), seed=1, smoothing=30.0, a=0.5)
    with pytest.raises(InputError, match="backward run cannot go past a caustic"):
        continued(start, 0.1)


def test_a_step_of_the_mesh_has_snapshots_and_no_series():
    options = {"at_caustic": "continue", "multistream": Multistream(particles=16, steps=2)}
    first, second, _ = pylpt_mpi.steps(web_start(), 1.0, **options)
    assert (first.multistream, second.multistream, second.order) == (False, True, 0)
    assert first.displacement(first.a_end, 2).shape == first.snapshot(0.01).velocity.shape
    assert all(second.snapshot(a).multistream for a in (second.a_start, 0.4, second.a_end))
    with pytest.raises(InputError, match="has no series"):
        second.follow(0.4, np.zeros((3, 1)))
