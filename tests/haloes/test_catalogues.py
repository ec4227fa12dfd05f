"""Haloes as a user meets them: of files, in files, as a source of statistics, and as a command."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import pylpt_mpi as lpt
from pylpt_mpi import HaloFinder, InputError, statistics
from pylpt_mpi._cli.output_file import require_writable
from pylpt_mpi._cosmology.halo_abundance import sphere_rms, watson_fit
from support.clumps import CRITICAL, clumpy, write_gadget
from support.program import run_program
from support.runs import assert_one_message

SIZE, COUNT = 60.0, 3000
RNG = np.random.default_rng(4)
TYPES = {1: (clumpy(RNG, COUNT, SIZE, 40) % SIZE, RNG.normal(0, 200, (3, COUNT)), np.ones(COUNT))}
FINDER = HaloFinder(min_members=5)


@pytest.fixture
def source(world, shared_path):
    return world.on_root(lambda: write_gadget(shared_path / "snap.hdf5", SIZE, TYPES))


@pytest.fixture
def haloes(source):
    return lpt.find_haloes(source, FINDER)


@pytest.mark.any_ranks
def test_a_file_is_read_as_it_was_saved(haloes, shared_path):
    haloes.save(path := shared_path / "haloes.h5")
    read, whole = lpt.load_haloes(path), haloes.gather()
    assert (read.total, read.finder, read.cosmology) == (haloes.total, FINDER, haloes.cosmology)
    assert read.particle_mass == pytest.approx(0.3 * CRITICAL * SIZE**3 / COUNT, 1e-5)
    assert np.isnan(read.trusted_mass) and np.all(np.diff(whole["count"]) <= 0)
    with h5py.File(path, locking=False) as file:
        for name in haloes:
            np.testing.assert_array_equal(read.gather()[name], whole[name])
            np.testing.assert_array_equal(file[name], whole[name])
        np.testing.assert_array_equal(file["center"], whole["center"])
    for wrong, words in (
        (lambda: haloes.save(path), "exists"),
        (lambda: lpt.load(path), "load_haloes"),
    ):
        with pytest.raises(InputError, match=words):
            wrong()
    with pytest.raises(InputError, match="haloes already"):
        lpt.find_haloes(path)


def test_the_first_version_of_the_file_still_opens():
    haloes = lpt.load_halos(Path(__file__).parents[1] / "data/haloes_v1.h5")
    assert isinstance(haloes, lpt.Halos) and haloes["position"].shape == (haloes.total, 3)
    np.testing.assert_allclose(haloes["mass"], haloes["count"] * haloes.particle_mass)
    assert haloes.total > 0 and haloes.trusted_mass > 0


@pytest.mark.any_ranks
def test_a_box_may_have_no_halo(source, shared_path):
    none = lpt.find_haloes(source, HaloFinder(min_members=COUNT))
    none.save(shared_path / "none.h5")
    assert lpt.load_haloes(shared_path / "none.h5").gather()["position"].shape == (0, 3)
    assert not statistics.mass_function(none)["haloes"].any()
    with pytest.raises(InputError, match="no haloes to measure"):
        statistics.power_spectrum(none)


@pytest.mark.any_ranks
@pytest.mark.parametrize("weight", ["number", "m200m"])
def test_their_spectrum_and_that_with_the_matter_are_direct_sums(source, haloes, weight):
    whole, least = haloes.gather(), 12.5 * haloes.particle_mass
    kept = whole["mass"] >= least
    weights = np.ones(kept.sum()) if weight == "number" else whole[weight][kept]
    k = 2 * np.pi / SIZE * np.eye(3)
    ours = np.average(np.exp(-1j * k @ whole["position"][kept].T), 1, weights)
    matter = np.exp(-1j * k @ TYPES[1][0]).mean(axis=1)
    sample, bins = haloes.cut(least).weighted_by(weight), [0.1, 0.11]
    table = statistics.cross_spectrum(sample, source, bins=bins)
    assert 0 < sample.total == kept.sum() < haloes.total
    assert table["P_first"] == pytest.approx(SIZE**3 * np.mean(np.abs(ours) ** 2), 1e-4)
    assert table["P_cross"] == pytest.approx(SIZE**3 * np.mean(ours * matter.conj()).real, 1e-4)
    assert table.shot_noise[0] == pytest.approx(SIZE**3 * np.sum(weights**2) / weights.sum() ** 2)


@pytest.mark.parametrize(
    "name",
    [
        "multipoles",
        "bispectrum",
        "correlation_function",
        "correlation_multipoles",
        "pdf",
        "moments",
    ],
)
def test_haloes_and_their_file_are_sources_alike(haloes, tmp_path, name):
    haloes.save(tmp_path / "haloes.h5")
    found, read = (getattr(statistics, name)(x) for x in (haloes, tmp_path / "haloes.h5"))
    for column in found:
        np.testing.assert_allclose(found[column], read[column])


@pytest.mark.any_ranks
def test_the_mass_function_counts_every_halo_once(haloes):
    table, mass = statistics.mass_function(haloes), haloes.gather()["mass"]
    edges = np.append(table["M_from"], table["M_to"][-1])
    assert table["haloes"].tolist() == np.histogram(mass, edges)[0].tolist()
    assert table["n_above"][0] * SIZE**3 == pytest.approx(haloes.total)
    assert table["dn_dlnM"] @ np.diff(np.log(edges)) == pytest.approx(table["n_above"][0])
    assert not table["trusted"].any()
    assert len(statistics.mass_function(haloes, mass="m200c", bins=200)["M"]) == 200


def test_no_bin_is_trusted_that_a_cut_has_emptied(haloes, shared_path):
    whole = lpt.Haloes(replace(haloes._state, trusted_mass=0.0))
    edges = whole.particle_mass * np.array([4.5, 10.5, 20.5, 40.5, 80.5])
    cut = whole.cut(1.2 * edges[0]).cut(0, 1.2 * edges[3])
    cut.save(shared_path / "cut.h5")
    for source in cut, shared_path / "cut.h5":
        table = statistics.mass_function(source, bins=edges)
        assert table["trusted"].tolist() == [0, 1, 1, 0]
        assert "were cut" in table.warnings[-1]


def test_one_species_keeps_its_own_mass_and_needs_no_velocities(world, shared_path, haloes):
    positions, velocities, masses = TYPES[1]

    def write():
        both = {0: (positions, velocities, masses / 3), **TYPES}
        with h5py.File(path := write_gadget(shared_path / "gas.hdf5", SIZE, both), "r+") as file:
            del file["PartType0/Velocities"], file["PartType1/Velocities"]
        return path

    path = world.on_root(write)
    for species, share in ("gas", 1 / 4), ("dark_matter", 3 / 4):
        found = lpt.find_haloes(statistics.spread(path, 8, species=species), FINDER)
        assert found.gather()["mass"] == pytest.approx(share * haloes.gather()["mass"], rel=1e-5)
        assert not found["velocity"].any() and "no velocities" in found.warnings[-1]


def test_no_part_of_a_snapshot_is_replaced_by_its_haloes(tmp_path):
    parts = [write_gadget(tmp_path / f"snap.{n}.hdf5", SIZE, TYPES) for n in (0, 1)]
    for source in tmp_path / "snap", parts[0]:
        with pytest.raises(InputError, match="is the input"):
            require_writable(parts[1], source, overwrite=True)


def test_the_published_fit_is_for_the_right_rms():
    """In white noise σ² = P / V."""
    k = np.arange(0.5, 40000) / 100
    variance, volume = 50 * k**2 / 100 / (2 * np.pi**2), np.array([50.0, 200.0])
    rms, slope = sphere_rms(k, variance, volume)
    np.testing.assert_allclose([rms, slope], [[1, 0.5], [0.5, 0.5]], 3e-3)
    fit = watson_fit(lpt.Cosmology(0.3), k, variance, 0.3 * CRITICAL * volume)
    assert fit[0] == pytest.approx(0.2598 * 0.5 / 50, 0.01)


@pytest.mark.any_ranks
def test_a_linking_length_that_percolates_is_refused(world, shared_path):
    x = SIZE * np.random.default_rng(0).random((3, COUNT))
    path = world.on_root(lambda: write_gadget(shared_path / "x.hdf5", SIZE, {1: (x, x, x[0])}))
    with pytest.raises(InputError, match=r"0\.98 percolates"):
        lpt.find_haloes(path, HaloFinder(linking_length=0.98))


@pytest.mark.parametrize(
    "keys",
    [
        {"linking_length": 2},
        {"linking_length": 0},
        {"min_members": 0},
        {"min_members": 2.5},
        {"min_mass": 13},
        {"tolerance": 5},
    ],
    ids=str,
)
def test_bad_keys_are_named(keys):
    with pytest.raises(InputError, match=f"haloes.{next(iter(keys))} must be"):
        HaloFinder(**keys)


def test_bad_arguments_are_named(haloes, source):
    for words, wrong in {
        "rising order": lambda: haloes.cut(2.0, 1.0),
        "Only a run knows": lambda: haloes.cut(haloes.trusted_mass),
        "by must be": lambda: haloes.cut(1e13, by="count"),
        "weight must be": lambda: haloes.weighted_by("luminosity"),
        "masses above 0": lambda: statistics.mass_function(haloes, bins=[0, 1e15]),
        "not a file of haloes": lambda: statistics.mass_function(source),
        "finder must be": lambda: lpt.find_haloes(source, 0.2),
    }.items():
        with pytest.raises(InputError, match=words):
            wrong()


def test_the_commands(haloes, source):
    folder = source.parent
    assert run_program("halos", source, "--min-members=5", ranks=2).returncode == 0
    found = lpt.load_haloes(folder / "snap_haloes.h5")
    np.testing.assert_array_equal(found["m200c"], haloes["m200c"])
    assert_one_message(run_program("haloes", source), 2, "--overwrite")
    assert run_program("analyze", folder / "snap_haloes.h5").returncode == 0
    assert np.loadtxt(folder / "snap_haloes_mass_function.txt")[:, 3].sum() == haloes.total
