"""Runs with the force between pairs, as a user meets them: choices, files and restarts."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pylpt_mpi as lpt
from benchmarks.mesh_study import fit, masses, outcome, problems, report
from pylpt_mpi import Box, HaloFinder, InputError, Multistream
from pylpt_mpi._cli.plan import plan
from pylpt_mpi._control.mesh.choices import MeshSizing
from pylpt_mpi._control.mesh.hand_over import plan_hand_over
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import first_step_start
from pylpt_mpi._report.page import write_report
from pylpt_mpi._run.config import load_config
from support.runs import summary_in, write_config
from support.web import COSMOLOGY, continued, power_of, swirling_start, web_start

#: The run of the test files checkpoint_v3.h5 and haloes_v1.h5. The former is after four steps.
TINY = """\
cosmology = {omega_m = 0.31, h = 0.68, omega_b = 0.049, n_s = 0.965, sigma8 = 0.8}
box = {size = 12.0, grid = 8}
initial = {seed = 3}
evolution = {at_caustic = "continue", tolerance = 1e-2}
multistream = {particles = 10, steps = 6}
halos = {min_members = 5}
output = {a = [0.01, 0.3, 0.5], write = ["grid", "particles", "redshift_space", "Halos"]}
"""
DATA = Path(__file__).parents[1] / "data"
QUICK = {"estimate_error": False}


def run_in(folder, *keys, **options):
    keys = (*keys, f"output.directory={folder / 'out'}")
    return lpt.run(folder / "run.toml", keys, **options)


@pytest.fixture
def folder(world, shared_path):
    world.on_root(lambda: write_config(shared_path, TINY))
    return shared_path


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_config(tmp_path_factory.mktemp("pairs"), TINY).parent
    run_in(folder)
    return folder / "out"


def assert_alike(folder, other, limit):
    found, expected = (lpt.load(x / "snapshot_002.h5") for x in (folder, other))
    np.testing.assert_allclose(power_of(found), power_of(expected), limit)


def test_the_files_and_the_summary(finished):
    summary = summary_in(finished)
    early, _, last = summary["snapshots"]
    haloes = lpt.load_haloes(finished / last["files"][-1])
    assert summary["multistream"]["softening"] == pytest.approx(1.2 / 30)
    assert haloes.total > 0 and last["trusted_mass"] == haloes.trusted_mass > haloes.particle_mass
    assert last["quadrupole_trusted_k"] <= last["trusted_k"]["redshift_space"]
    assert lpt.load_haloes(finished / "haloes_000.h5").total == 0 and not early["multistream"]
    with (
        h5py.File(finished / "snapshot_002.h5") as snapshot,
        h5py.File(finished / "haloes_002.h5") as own,
    ):
        assert {*snapshot.attrs, "particle_mass"} <= {*own.attrs}
    again = lpt.find_haloes(finished / "snapshot_002.h5", haloes.finder)
    for name in haloes:
        np.testing.assert_allclose(again[name], haloes[name], 1e-5, 1e-4)


def test_the_report_shows_the_haloes(world, finished):
    page = write_report(finished, world).read_text()
    for words in ("The circles are", "Watson et al.", "quadrupole_trusted_k", "softened on 0.04"):
        assert words in page
    assert "no pictures" not in page


def test_haloes_alone(world, folder, finished):
    run_in(folder, "output.write=[haloes]")
    assert not [*folder.glob("out/snapshot*")]
    found, expected = (lpt.load_haloes(x / "haloes_002.h5") for x in (folder / "out", finished))
    np.testing.assert_array_equal(found["position"], expected["position"])
    assert "The mass function" in write_report(folder / "out", world).read_text()


def test_a_run_that_stops_at_every_chance_ends_alike(folder, finished):
    while run_in(folder, "checkpoint.time_limit=0", restart=True)["status"] != "completed":
        pass
    assert_alike(folder / "out", finished, 0.01)
    with pytest.raises(InputError, match=r"haloes\.min_members was 5"):
        run_in(folder, "halos.min_members=6", restart=True)


@pytest.mark.any_ranks
def test_a_checkpoint_of_version_3_goes_on_with_any_ranks(world, folder):
    run_in(folder)
    world.on_root(lambda: (folder / "out").rename(folder / "whole") and (folder / "out").mkdir())
    world.on_root(lambda: shutil.copy(DATA / "checkpoint_v3.h5", folder / "out/checkpoint.h5"))
    assert run_in(folder, restart=True)["status"] == "completed"
    assert_alike(folder / "out", folder / "whole", 0.05)


@pytest.mark.any_ranks
def test_a_general_flow_keeps_its_masses_and_its_mean_motion():
    start, keys = swirling_start(Box(40.0, 12)), {"particles": 12, "steps": 8, **QUICK}
    alone, paired = (continued(start, 0.3, short_range=x, **keys) for x in (False, True))
    flows = [x.box.gather(x.momentum).mean(axis=(1, 2, 3)) for x in (alone, paired)]
    np.testing.assert_allclose(*flows, atol=0.1)
    assert flows[0][0] > 100 and np.ptp(paired.box.gather(paired.particle_mass)) > 0.5
    np.testing.assert_array_equal(paired.particle_mass, alone.particle_mass)


def chosen(start=None, haloes=None, **keys):
    settings = Settings(
        (1.0,), at_caustic="continue", multistream=Multistream(**keys), haloes=haloes
    )
    return MeshSizing.of((start or web_start())._start, settings, 0.1).choose(1e11)


def test_pairs_come_with_what_needs_them():
    assert chosen().softening is chosen(haloes=HaloFinder(), short_range=False).softening is None
    assert chosen(trust="REDSHIFT_SPACE").softening and chosen(haloes=HaloFinder()).softening
    assert chosen(softening=0.25).softening == 0.25
    usual = chosen(particles=16, short_range=True)
    assert chosen(particles=16, short_range=True, steps=2 * usual.steps).angle == usual.angle / 2


def test_min_mass_chooses_the_particles_and_the_advice_works():
    start, finder = web_start(size=40.0), HaloFinder(min_mass=2.7e14)
    met = continued(start, options={"haloes": finder}, **QUICK)
    assert 0.6 < met.haloes.trusted_mass / 2.7e14 <= 1 and met.particle_box.grid > 16
    assert not any("haloes' mass" in warning for warning in met.warnings)
    short = continued(start, options={"halos": finder}, particles=12, steps=4, **QUICK)
    (warning,) = (x for x in short.warnings if "haloes' mass" in x)
    keys = {key: int(x) for key, x in re.findall(r"multistream\.(\w+) = (\d+)", warning)}
    assert (
        continued(start, options={"haloes": finder}, **keys, **QUICK).halos.trusted_mass <= 2.7e14
    )


def test_no_halo_is_trusted_without_pairs_or_in_a_plane_flow():
    x = 2 * np.pi * np.indices((8,) * 3)[0] / 8
    plane = lpt.from_linear_field(COSMOLOGY, Box(20.0, 8), 2 * np.cos(x))
    options = {"haloes": HaloFinder(min_members=500)}
    for start, short_range, words in (
        (web_start(8), False, "short_range = true"),
        (plane, True, "sheets"),
    ):
        snapshot = continued(start, options=options, short_range=short_range, particles=8, **QUICK)
        assert snapshot.haloes.trusted_mass == np.inf
        assert any(words in warning for warning in snapshot.warnings)


def test_a_run_whose_groups_percolate_warns_and_goes_on(folder):
    summary = run_in(
        folder, "haloes.linking_length=0.99", "multistream.particles=8", "output.a=0.06"
    )
    assert summary["status"] == "completed"
    assert any("percolates" in warning for warning in summary["warnings"])


def test_plan_gives_the_time_and_warns_of_missing_modes(folder, capsys):
    keys = "haloes.min_mass=2e11", "multistream.particles=auto", "multistream.steps=auto"
    plan(load_config(folder / "run.toml", keys), 2)
    text = capsys.readouterr().out
    assert re.search(r"its time +about .* on one core", text) and "softened on" in text
    finer = re.search(r"the mass of haloes .* box.grid to (\d+)", text)[1]
    plan(load_config(folder / "run.toml", (*keys, f"box.grid={finer}")), 2)
    assert "the mass of haloes" not in capsys.readouterr().out


def test_a_pilot_lowers_the_particles_and_the_promise_is_kept():
    start = web_start(12, 240.0)
    keys = {"k_max": 0.08, "tolerance": 0.02, "trust": ("delta", "redshift_space")}
    snapshot, exact = (
        continued(start, **keys),
        continued(start, particles=48, short_range=True, **QUICK),
    )
    assert snapshot.particle_box.grid < chosen(start, **keys).particles
    for name, field in ("delta", "delta"), ("redshift_space", "redshift_space_delta"):
        assert snapshot.trusted_k[name] >= 0.08
        np.testing.assert_allclose(power_of(snapshot, field)[:3], power_of(exact, field)[:3], 0.02)


def test_a_pilot_gives_way_to_the_time_limit(folder):
    keys = {"k_max": 0.08, "tolerance": 0.02, "particles": "auto", "steps": "auto"}
    summary = run_in(
        folder,
        *("box.size=240", "box.grid=12", "checkpoint.time_limit=0", "output.a=1"),
        *("output.write=grid", "haloes.min_members=20", "multistream.trust=redshift_space"),
        *(f"multistream.{key}={value}" for key, value in keys.items()),
    )
    start, trust = web_start(12, 240.0), Multistream(trust=("redshift_space",), **keys)
    settings = Settings((1.0,), at_caustic="continue", multistream=trust)
    forecast = plan_hand_over(first_step_start(start._start, particles=True), settings).choices
    assert summary["status"] == "interrupted" and (folder / "out/checkpoint.h5").exists()
    assert summary["multistream"]["particles"] == forecast.particles > 20


def test_redshift_space_that_falls_short_warns_of_the_pairs():
    snapshot = continued(
        web_start(), k_max=0.2, trust="redshift_space", short_range=False, particles=16
    )
    assert any("redshift space" in x and "short_range = true" in x for x in snapshot.warnings)


def test_a_small_part_of_the_study(monkeypatch, tmp_path):
    monkeypatch.setitem(problems._PAIR_SIZES, "other", [(12, 20, 40)])
    found = [x for x in outcome.outcomes(("cosmological", 0, True), tmp_path) if x.runs.has_pairs]
    assert len(found) == 16 and not [*report.misses(found)]
    assert masses.judged(found)[1] and next(fit.fitted_with_pairs(found)).startswith("lattice")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"multistream": {"trust": "velocity"}}, "multistream.trust must be"),
        ({"multistream": {"trust": []}}, "multistream.trust must be"),
        ({"multistream": {"short_range": "yes"}}, "short_range must be"),
        ({"multistream": {"softening": 0.1, "short_range": False}}, "Leave one of them out"),
        ({"multistream": {"softening": 40, "particles": 16}}, "softening must be from 0.01 to 10 "),
        ({"multistream": {"short_range": True, "mesh": 8}}, "mesh of 16 or more"),
        ({"haloes": True}, "must be a HaloFinder"),
        ({"haloes": HaloFinder(), "halos": HaloFinder()}, "give it once"),
        ({"haloes": HaloFinder(), "at_caustic": "stop"}, 'at_caustic = "continue"'),
        ({"haloes": HaloFinder(min_mass=1e6)}, "For haloes.min_mass the run needs"),
    ],
)
def test_bad_input_is_refused_before_the_work(options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        keys = {"at_caustic": "continue", "multistream": {}} | options
        lpt.steps(web_start(), 1.0, **keys | {"multistream": Multistream(**keys["multistream"])})


def test_the_keys_of_haloes_need_their_output(folder):
    with pytest.raises(InputError, match="no haloes are written"):
        run_in(folder, "output.write=grid")
