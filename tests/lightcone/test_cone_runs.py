"""Cones of configured runs: their haloes, their restarts, and the commands that show them."""

import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import pylpt_mpi as lpt
from pylpt_mpi._report.sky import angular_power
from support.program import PROGRAM, kill, run_program, started
from support.runs import SMALL, assert_one_message, names_in, write_config
from support.web import COSMOLOGY, WEB, web_start

CONE = """
[lightcone]
z_edges = [0, 0.05, 0.1, 0.6]
observer = [10, 20, 30]
nside = 2
z_sources = [0.08]
write = ["maps", "particles"]
fraction = 0.01
cap_radius = 40
"""
COARSE = lpt.Multistream(k_max=0.3, steps=2, particles=16)
DATA = Path(__file__).parents[1] / "data"


def assert_same_cone(folder, other, limit):
    found, expected = map(lpt.load_lightcone, (folder, other))
    for name, values in expected.maps.items():
        assert_allclose(found.maps[name], values, rtol=limit, atol=limit)
    first, second = (x.particles for x in (found, expected))
    # A particle's copies are a box apart.
    keys = [np.column_stack([x["position"], 1e3 * x["id"]]) for x in (first, second)]
    gaps, twins = KDTree(keys[0]).query(keys[1])
    assert_array_equal(np.sort(twins), np.arange(len(keys[0])))
    assert gaps.max() < 100 * limit


def test_a_killed_run_restarts_on_other_ranks_to_the_same_cone(tmp_path):
    path = write_config(tmp_path, WEB + CONE)
    lpt.run(path, [f"output.directory={tmp_path / 'whole'}"])
    words = "run", path, "--restart", "--set=checkpoint.interval=0"
    for shell, ranks in (2, 1), (1, 2):
        part = tmp_path / f"out/lightcone_parts/delta_{shell}.bin"
        with started(*PROGRAM, *words, cwd=tmp_path, ranks=ranks) as process:
            while not part.exists() and process.poll() is None:
                time.sleep(0.001)
            kill(process)
    done = run_program(*words, cwd=tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    assert names_in(tmp_path / "out") == names_in(tmp_path / "whole")
    assert_same_cone(tmp_path / "out", tmp_path / "whole", 1e-3)


@pytest.mark.parametrize(
    "text", [SMALL.replace("grid = 16", "grid = 8"), WEB], ids=["series", "mesh"]
)
def test_a_run_that_stops_at_every_chance_writes_the_same_cone(world, shared_path, text):
    path = world.on_root(lambda: write_config(shared_path, text + CONE))
    lpt.run(path, [f"output.directory={shared_path / 'whole'}"])
    keys, launches = [f"output.directory={shared_path / 'out'}", "checkpoint.time_limit=0"], 1
    while lpt.run(path, keys, restart=True)["status"] != "completed":
        launches += 1
    assert launches > 5
    assert_same_cone(shared_path / "out", shared_path / "whole", 1e-5)
    with pytest.raises(lpt.InputError, match=r"lightcone\.nside was 2"):
        lpt.run(path, [*keys, "lightcone.nside=4"], restart=True)


@pytest.mark.parametrize("precisions", [("double", "single"), ("single", "double")])
def test_a_restart_may_change_the_precision(tmp_path, precisions):
    path, out = write_config(tmp_path, WEB + CONE), tmp_path / "out"
    lpt.run(path, [f"output.directory={tmp_path / 'whole'}"])
    first, then = ([f"output.directory={out}", f"output.precision={x}"] for x in precisions)
    while not (out / "lightcone_parts/particles_1.bin").exists():  # so those of 0 are checkpointed
        summary = lpt.run(path, [*first, "checkpoint.time_limit=0"], restart=True)
        assert summary["status"] == "interrupted"
    assert lpt.run(path, then, restart=True)["status"] == "completed"
    assert_same_cone(out, tmp_path / "whole", 1e-3)
    assert lpt.load_lightcone(out).particles["position"].dtype == np.float32


@pytest.mark.parametrize(
    ("smoothing", "options", "words"),
    [
        (0, {"order": 2, "at_caustic": "extrapolate", "grid": False}, "have crossed"),
        (30, {"order": 1, "steps": 1}, "the series' error"),
        (
            0,
            {"at_caustic": "continue", "multistream": COARSE},
            "k_max",
        ),
    ],
    ids=["extrapolated", "series", "mesh"],
)
def test_a_cone_warns_of_the_runs_own_errors(smoothing, options, words):
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(150.0, 16), seed=1, smoothing=smoothing)
    cone = lpt.LightCone(z_edges=[0, 0.02], observer=[75] * 3, write="particles")
    found = lpt.evolve(start, 1.0, particles=True, lightcone=cone, **options).lightcone
    assert words in " ".join(found.warnings)
    assert ("extrapolated" in found.particles.attrs) == ("crossed" in words)


@pytest.mark.parametrize("slices", [1, pytest.param(3, marks=pytest.mark.any_ranks)])
def test_the_haloes_of_a_thin_shell_are_a_snapshots(slices):
    """Each slice has those of its own time. One that lasts is there once, at their borders too."""
    z, size, observer = np.linspace(0.05, 0.06, slices + 1), 60.0, np.array([3.0, 40, 22])
    cone = lpt.LightCone(z_edges=z, observer=observer, write="haloes")
    mesh = lpt.Multistream(particles=24, steps=12, estimate_error=False)
    options = {"at_caustic": "continue", "multistream": mesh, "lightcone": cone}
    a = 1 / (1 + z[::-1])
    *middles, last = lpt.evolve(web_start(24, size), [*np.sqrt(a[1:] * a[:-1]), 1], **options)
    seen, edges = last.lightcone.haloes, COSMOLOGY.comoving_distance(a)
    copies = size * (np.indices((9, 9, 9)).reshape(3, -1).T - 4)
    on_cone, lists = KDTree(seen["position"]), []

    def between(places, far, near, margin=0.5):
        return abs(np.linalg.norm(places, axis=1) - (near + far) / 2) < (far - near) / 2 - margin

    for middle, far, near in zip(middles, edges, edges[1:], strict=False):
        haloes = middle.haloes.gather()
        lists.append(places := (haloes["position"] + copies[:, None] - observer).reshape(-1, 3))
        # Within a halo's width of a border, it may be listed as the slice before found it.
        due = between(places, far, near, 0.5 if far == edges[0] else 2.5)
        counts = np.tile(haloes["count"], len(copies))
        gaps, twins = on_cone.query(places[due])
        assert due.sum() > 100 and gaps.max() < 0.5
        assert (seen["count"][twins] == counts[due]).all()
    assert KDTree(np.concatenate(lists)).query(seen["position"])[0].max() < 0.05
    lasts = np.all([KDTree(each).query(places)[0] < 0.2 for each in lists], axis=0)
    gaps = on_cone.query(places[lasts & (counts >= 40) & between(places, *edges[[0, -1]])], k=2)[0]
    assert len(gaps) > 300 and gaps[:, 0].max() < 0.5 and gaps[:, 1].min() > 1

    distance = np.linalg.norm(seen["position"], axis=1)
    assert_allclose(distance, COSMOLOGY.comoving_distance(1 / (1 + seen["z"])), atol=0.5)
    ra, dec = np.radians([seen["ra"], seen["dec"]])
    towards = np.transpose([np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)])
    assert_allclose(towards * distance[:, None], seen["position"], atol=1e-9)
    doppler = np.sum(towards * seen["velocity"], 1) / 299792.458
    assert_allclose(1 + seen["z_observed"], (1 + seen["z"]) * (1 + doppler))


def test_plan_sizes_a_cone_and_the_report_shows_it(tmp_path):
    path = write_config(tmp_path, WEB + CONE.replace("fraction = 0.01", "fraction = 0.1"))
    plan = run_program("plan", path, cwd=tmp_path).stdout
    assert "repeats the box" in plan
    planned = float(plan.split("light cone")[1].split("MiB")[0]) * 2**20
    assert "the convergence to 5% up to l" in run_program("run", path, cwd=tmp_path).stdout
    written = sum(x.stat().st_size for x in tmp_path.glob("out/lightcone*"))
    assert planned == pytest.approx(written, rel=0.2)
    assert run_program("report", "out", cwd=tmp_path).returncode == 0
    page = (tmp_path / "out/report.html").read_text()
    assert all(x in page for x in ('alt="The sky"', "A wedge", "angular spectrum"))
    keys = "--set=lightcone.fraction=1", "--set=lightcone.cap_radius=180", "--set=box.size=16"
    refused = run_program("run", path, "--overwrite", *keys, "--set=box.grid=128", cwd=tmp_path)
    assert_one_message(refused, 2, "The light cone needs", "of disk")


def test_an_ensemble_measures_each_seeds_cone(tmp_path):
    path, keys = write_config(tmp_path, WEB + CONE), [f"output.directory={tmp_path}", "output.a=1"]
    with pytest.raises(lpt.InputError, match="would be lost"):
        lpt.run_ensemble(path, [1, 2], keys)
    lpt.run_ensemble(path, [1, 2], keys, keep_files=True, measure=lambda x: x.lightcone.shell(0))
    with h5py.File(tmp_path / "ensemble_000.h5") as file:
        assert_array_equal(
            file["measured/samples"][1], lpt.load_lightcone(tmp_path / "seed_2").shell(0)
        )


def test_the_reports_spectrum_is_healpys():
    sky = np.random.default_rng(0).normal(size=12 * 8**2)
    expected = pytest.importorskip("healpy").anafast(sky - sky.mean(), lmax=16, iter=0)
    assert_allclose(angular_power(sky), expected, atol=1e-14)


@pytest.mark.parametrize("read", [lpt.load_haloes, lpt.load_catalogue, lpt.statistics.spread])
def test_a_cones_list_is_not_taken_for_a_periodic_box(read):
    with pytest.raises(lpt.InputError, match="part of a light cone"):
        read(DATA / "lightcone_v1/lightcone_particles.h5")


def test_a_cone_is_not_trusted_if_its_start_had_a_large_error():
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(400.0, 16), seed=1, smoothing=30)
    crude = lpt.from_snapshot(lpt.evolve(start, 0.8, order=1, steps=1))
    cone = lpt.evolve(crude, 1.0, lightcone=lpt.LightCone(z_edges=[0, 0.06], nside=8)).lightcone
    assert np.isnan(cone.maps["delta_trusted_ell"]).all()


def test_files_of_version_1_open_whole():
    cone = lpt.load_lightcone(DATA / "lightcone_v1")
    assert cone.maps["delta"].shape == (2, 12) and cone.convergence().shape == (12,)
    for rows in cone.particles, cone.haloes:
        distance = COSMOLOGY.comoving_distance(rows["a"].astype(float))
        assert len(distance) and np.allclose(
            np.linalg.norm(rows["position"], axis=1), distance, atol=0.5
        )
    assert {"mass", "m200m", "ra", "dec", "z_observed"} <= {*cone.haloes}
