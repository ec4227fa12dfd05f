"""Many seeds, beside single runs and a Gaussian field's variance; and across kills and failures."""

import shutil
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pylpt_mpi as lpt
from pylpt_mpi import InputError, statistics
from pylpt_mpi._ensemble.seeds import checked_seeds, in_ranges
from support.program import PROGRAM, kill, run_program, started
from support.runs import names_in, write_config
from support.web import COSMOLOGY

#: Nearly linear. With the seeds 1 to 3, it is the run of the test file ensemble_v1.h5.
WEAK = """\
cosmology = {omega_m = 0.31, h = 0.68, omega_b = 0.049, n_s = 0.965, sigma8 = 0.8}
box = {size = 1000.0, grid = 8}
evolution = {order = 1, tolerance = 0.5}
output = {a = 0.02, write = ["grid", "redshift_space"]}
"""
MESH = "box.size=100", "evolution.order=auto", "evolution.at_caustic=continue", "output.a=1"
# Threads share their sums, so their number shows in the last bit.
ONE_THREAD = "parallel.threads=1"
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def ensemble(world, shared_path):
    path = world.on_root(lambda: write_config(shared_path, WEAK))

    def run(seeds, *keys, into="out", **options):
        keys = (*keys, f"output.directory={shared_path / into}")
        return lpt.run_ensemble(path, seeds, keys, **options)

    return run


def contents(path):
    found = {}
    with h5py.File(path, locking=False) as file:
        file.visititems(lambda n, x: found.update({n: x[...]} if hasattr(x, "dtype") else {}))
    return found


def assert_same(path, other):
    found, expected = contents(path), contents(other)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_array_equal(found[name], values)


def single(seed, a=0.02, **keys):
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(1000.0, 8), seed=seed, **keys)
    return lpt.evolve(start, a, order=1, tolerance=0.5, redshift_space=True)


@given(st.sets(st.integers(0, 40), min_size=1))
def test_seeds_are_read_as_they_are_written(seeds):
    assert checked_seeds(in_ranges(seeds)) == sorted(seeds)


@pytest.mark.any_ranks
@pytest.mark.parametrize("is_one_group", [False, True])
def test_the_samples_are_single_runs(world, shared_path, ensemble, is_one_group):
    def measure(snapshot, seed):
        field = lpt.Field(snapshot.delta, 1000.0)  # on the group's ranks alone
        return {"seed": seed, "variance": statistics.moments(field)["variance"]}

    ranks = world.size if is_one_group else 1
    summary = ensemble("9, 2-4", "output.a=[0.01,0.02]", ranks_per_run=ranks, measure=measure)
    assert (summary["status"], summary["finished"]) == ("completed", "2-4,9")
    assert "too few seeds to invert the covariance of /power" in " ".join(summary["warnings"])
    assert names_in(shared_path / "out") == ["ensemble.json", *summary["files"]]
    found, runs = contents(shared_path / "out/ensemble_001.h5"), [*map(single, (2, 3, 4, 9))]
    poles = [[statistics.multipoles(x)[f"plain_P_{n}"] for n in (0, 2, 4)] for x in runs]
    for name, samples in {
        "power": [statistics.power_spectrum(x)["P"] for x in runs],
        "multipoles": poles,
        "measured/seed": [2, 3, 4, 9],
        "measured/variance": [statistics.moments(x)["variance"] for x in runs],
    }.items():
        assert_allclose(found[f"{name}/samples"], samples, 1e-4)
        assert_allclose(found[f"{name}/mean"], np.mean(samples, axis=0), 1e-4)
        assert_allclose(found[f"{name}/covariance"], np.cov(np.reshape(samples, (4, -1)).T), 1e-3)


def test_a_pair_is_the_mean_of_its_runs_and_files_are_kept_on_request(shared_path, ensemble):
    summary = ensemble([5], "initial.fixed_amplitude=true", paired=True, keep_files=True)
    runs = [single(5, fixed_amplitude=True, invert_phases=x) for x in (False, True)]
    expected = np.mean([statistics.power_spectrum(x)["P"] for x in runs], axis=0)
    assert_allclose(contents(shared_path / "out/ensemble_000.h5")["power/mean"], expected)
    assert_allclose(
        lpt.load(shared_path / "out/seed_5_inverted/snapshot_000.h5").delta, runs[1].delta
    )
    assert "not that of a survey" in " ".join(summary["warnings"])
    ensemble([6], overwrite=True)
    assert names_in(shared_path / "out") == ["ensemble.json", "ensemble_000.h5"]


def test_400_seeds_have_the_gaussian_variance(shared_path, ensemble):
    """2P²/N, for N modes with k and -k counted apart. White noise has one P in a whole shell."""
    np.savetxt(table := shared_path / "white.txt", [[1e-5, 1], [1e3, 1]], header="k [h/Mpc] P")
    ensemble(range(400), f"initial.path={table}", "output.write=grid", "output.a=0.001")
    found = contents(shared_path / "out/ensemble_000.h5")
    modes, variance = found["power/modes"], np.diag(found["power/covariance"])
    sampling_error = np.sqrt((2 + 12 / modes) / 400)
    misses = (variance / (2 * found["power/mean"] ** 2 / modes) - 1) / sampling_error
    assert np.abs(misses).max() < 2.5
    correlation = found["power/covariance"] / np.sqrt(np.outer(variance, variance))
    assert np.abs(correlation - np.eye(len(modes))).max() < 3 / np.sqrt(400)


@pytest.mark.any_ranks
def test_every_seed_has_the_particles_of_the_first_across_a_restart(shared_path, ensemble):
    def lattice(snapshot):
        return snapshot.particle_box.grid

    keys = *MESH, "output.write=particles", "multistream.k_max=0.1", "multistream.tolerance=0.05"
    keys += ("multistream.estimate_error=false",)
    alone = [ensemble([x], *keys, into=f"{x}")["multistream"]["particles"] for x in (2, 3)]
    assert alone[0] != alone[1]
    ensemble([3], *keys, measure=lattice)
    ensemble([2, 3], *keys, measure=lattice, restart=True)
    assert_array_equal(contents(shared_path / "out/ensemble_000.h5")["measured/samples"], alone[1])


@pytest.mark.any_ranks
def test_a_seed_that_fails_is_named_and_tried_again(world, shared_path, ensemble):
    def faulty(snapshot, seed):
        if seed == 2 and snapshot.box.rank == world.size - 1:
            raise ZeroDivisionError("no galaxies")
        return np.zeros(1 + (seed == 1))

    summary = ensemble("1-4", measure=faulty, ranks_per_run=world.size)
    assert (summary["status"], summary["finished"]) == ("failed", "3-4")
    assert "no galaxies" in summary["failed"][2] and "shapes" in summary["failed"][1]
    summary = ensemble("1-4", measure=lambda _: [1.0], restart=True)
    assert (summary["status"], summary["failed"]) == ("completed", {})
    found = contents(shared_path / "out/ensemble_000.h5")
    assert_array_equal(found["measured/samples"][:, 0], [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("measure", "words"),
    [(lambda _: None, "returned nothing"), (lambda _, seed: [1, np.nan][seed - 1], "for seed 2")],
)
def test_an_empty_measurement_is_named(ensemble, measure, words):
    assert words in " ".join(ensemble([1, 2], measure=measure)["warnings"])


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (lambda _, seed=0: seed, [3, 4]),
        (lambda _, bins=0, *, seed: seed + bins, [3, 4]),
        (lambda _, number: number, [3, 4]),
        (lambda _, bins=7: bins, [7, 7]),
        (partial(lambda _, seed: seed, seed=9), [9, 9]),
    ],
    ids=range(5),
)
def test_a_function_gets_the_seed_if_it_asks(shared_path, ensemble, measure, expected):
    ensemble("3-4", measure=measure)
    assert contents(shared_path / "out/ensemble_000.h5")["measured/samples"].tolist() == expected


def test_a_restart_with_another_function_loses_no_finished_seed(shared_path, ensemble):
    ensemble("1", measure=lambda _: {"a": 1})
    before = contents(shared_path / "out/ensemble_000.h5")
    summary = ensemble("1-3", measure=lambda _: {"a": 1, "b": 2}, restart=True)
    assert (summary["finished"], [*summary["failed"]]) == ("1", [2, 3])
    after = contents(shared_path / "out/ensemble_000.h5")
    assert_array_equal(after["power/samples"], before["power/samples"])


@pytest.mark.parametrize("missing", [0, 1])
def test_a_restart_does_not_replace_the_files_beside_a_missing_one(shared_path, ensemble, missing):
    ensemble("1-2", "output.a=[0.01,0.02]")
    (shared_path / f"out/ensemble_00{missing}.h5").unlink()
    with pytest.raises(InputError, match=f"ensemble_00{missing}.h5 is missing"):
        ensemble("3", "output.a=[0.01,0.02]", restart=True)
    assert contents(shared_path / f"out/ensemble_00{1 - missing}.h5")["seeds"].tolist() == [1, 2]


def test_a_caustic_fails_its_seed(ensemble):
    summary = ensemble([1], "box.size=20", "output.a=1", "evolution.order=2")
    assert "caustic" in summary["failed"][1] and not summary["files"]


@pytest.mark.any_ranks
def test_each_launch_gains_a_seed_before_its_time_limit(world, shared_path, ensemble):
    seeds = range(2 * world.size)
    statuses = [ensemble(seeds, "checkpoint.time_limit=0", restart=True)["status"] for _ in "ab"]
    assert statuses == ["interrupted", "completed"]
    ensemble(seeds, into="whole")
    assert_same(*(shared_path / x / "ensemble_000.h5" for x in ("out", "whole")))


def test_a_killed_ensemble_restarts_on_other_ranks_to_the_same_file(shared_path, ensemble):
    words = "ensemble", "run.toml", "--seeds=1-30", "--set=output.directory=out", "--restart"
    words += (f"--set={ONE_THREAD}",)
    records = shared_path / "out/ensemble_records"
    with started(*PROGRAM, *words, cwd=shared_path) as process:
        while len([*records.glob("*.json")]) < 5 and process.poll() is None:
            time.sleep(0.005)
        kill(process)
    done = sorted(records.glob("*.json"))
    assert 5 <= len(done) < 30
    done[0].write_text("[{")
    result = run_program(*words, cwd=shared_path, ranks=2)
    assert result.returncode == 0 and f"{31 - len(done)} seeds to run" in result.stdout
    ensemble("1-30", ONE_THREAD, into="whole")
    assert_same(*(shared_path / x / "ensemble_000.h5" for x in ("out", "whole")))


def test_a_file_of_version_1_is_taken_further(shared_path, ensemble):
    ensemble("1-3", into="whole")
    shutil.copytree(shared_path / "whole", shared_path / "out")
    shutil.copy(DATA / "ensemble_v1.h5", shared_path / "out/ensemble_000.h5")
    for folder in "out", "whole":
        ensemble("1-4", into=folder, restart=True)
    found, expected = (contents(shared_path / x / "ensemble_000.h5") for x in ("out", "whole"))
    assert_allclose(found["multipoles/covariance"], expected["multipoles/covariance"], 1e-3)


@pytest.mark.any_ranks
def test_what_is_refused_leaves_the_directory_as_it_was(world, shared_path, ensemble):
    ensemble("1-2")
    before = {x: x.read_bytes() for x in (shared_path / "out").iterdir()}
    for seeds, keys, options, words in [
        ("1-2", (), {}, "already holds an ensemble"),
        ("1-3", ["box.size=900"], {"restart": True}, "box.size was 1000"),
        ("2-3", (), {"restart": True}, "seeds 1 too"),
        ("1-3", (), {"restart": True, "paired": True}, "without --paired"),
        ("1-3", (), {"restart": True, "keep_files": True}, "without --keep-files"),
        ("1-3,3", (), {}, "Seed 3 is named twice"),
        ("9-1", (), {}, "written as in"),
        ([1.5], (), {}, "whole number"),
        (10, (), {}, "must be a list"),
        ("1", (), {"ranks_per_run": world.size + 1}, "must divide"),
        ("1", (), {"measure": lambda: 0}, "measure must be"),
        ("1", ["initial.kind=plane_wave", "initial.a=0.01"], {}, "there is no seed"),
    ]:
        with pytest.raises(InputError, match=words):
            ensemble(seeds, *keys, **options)
    assert before == {x: x.read_bytes() for x in (shared_path / "out").iterdir()}


def test_plan_counts_the_runs(shared_path, ensemble):
    words = "--seeds=1-100", "--ranks=16", "--ranks-per-run=2", "--paired", "--keep-files"
    text = run_program("plan", "run.toml", *words, cwd=shared_path).stdout
    assert "100 seeds on 8 groups of 2 ranks: 26 runs in turn" in text and "own files" in text
