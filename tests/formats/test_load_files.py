"""Every format with each load, in the hands of other programs' readers."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import FortranFile

import pylpt_mpi
from pylpt_mpi import InputError, ParticleLoad
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.nbody.reader import open_glass
from pylpt_mpi._formats.registry import FORMATS
from pylpt_mpi._particles.load import Census
from support import loads
from support.loads import PLANCK, SIZE, A, whole_list

H = PLANCK.h
# The critical density is 2.77536627e11 h² suns / Mpc³ (Particle Data Group).
SUNS = PLANCK.omega_m * 2.77536627e11 * H**2 * (SIZE / H) ** 3
# At z = 19 the gas has cooled from the CMB's temperature at z = 160.24, as 1/a².
KELVIN = 2.7255 * 20**2 / 161.24
ENERGY = 1.5 * 1.380649e-23 * KELVIN / (1.2251 * 1.672622e-27) / 1e6
TWO_SPECIES = ParticleLoad(load="bcc", grid=8, baryons=True)
quiet = pytest.mark.filterwarnings("ignore:Unable to infer units", "ignore:Masses are either")


def expected(snapshot, name):
    """Comoving Mpc, peculiar km/s and suns."""
    own = whole_list(snapshot, name)
    mass = SUNS * snapshot.particle_list(name).share * own["mass"] / len(own["mass"])
    return (own["start"] + own["displacement"]) % SIZE / H, own["velocity"], mass


@quiet
@pytest.mark.parametrize(
    "load", [TWO_SPECIES, ParticleLoad(load="fcc", grid=8)], ids=["gas", "fcc"]
)
@pytest.mark.parametrize(
    ("format", "name", "files"),
    [
        ("gadget", "ics.hdf5", 1),
        ("gadget", "ics.hdf5", 3),
        ("gadget_binary", "ics", 1),
        ("gadget_binary", "ics", 3),
        ("swift", "ics.hdf5", 1),
    ],
)
def test_pynbody_finds_each_species_in_physical_units(tmp_path, format, name, files, load):
    import pynbody

    snapshot = loads.particles(load)
    snapshot.save(tmp_path / name, format, files=files)
    found = pynbody.load(str(tmp_path / (name if files == 1 else "ics")))
    assert found.properties["z"] == pytest.approx(1 / A - 1)
    assert len(found) == len(set(found["iord"].tolist())) == 2048 == found["iord"].max()
    for species in snapshot.species:
        own = found.gas if species == "gas" else found.dm
        positions, velocities, masses = expected(snapshot, species)
        np.testing.assert_allclose(own["pos"].in_units("Mpc"), A * positions, 1e-5)
        np.testing.assert_allclose(own["vel"].in_units("km s^-1"), velocities, 1e-5)
        np.testing.assert_allclose(own["mass"].in_units("Msol"), masses, 1e-3)
    assert float(found["mass"].in_units("Msol").sum()) == pytest.approx(SUNS, rel=1e-3)
    if load.baryons:
        np.testing.assert_allclose(np.asarray(found.gas["u"]), ENERGY, 1e-3)


def test_swiftsimio_finds_the_gas(tmp_path):
    import swiftsimio

    loads.particles(TWO_SPECIES).save(tmp_path / "ics.hdf5", "swift")
    gas = swiftsimio.load(tmp_path / "ics.hdf5").gas
    np.testing.assert_allclose(gas.internal_energy.to_physical().to("km**2/s**2").v, ENERGY, 1e-3)
    np.testing.assert_allclose(gas.smoothing_length.to("Mpc").v, SIZE / H / 1024 ** (1 / 3))
    assert "comoving_baryon_softening" in (tmp_path / "ics.hdf5.yml").read_text()


def test_pynbody_reads_grafic_half_a_cell_along(tmp_path):
    import pynbody

    snapshot = loads.particles(ParticleLoad(grid=8))
    snapshot.save(tmp_path / "ics", "grafic")
    found, (positions, velocities, masses) = (
        pynbody.load(tmp_path / "ics"),
        expected(snapshot, "dark_matter"),
    )
    x_fastest = np.arange(512).reshape(8, 8, 8).T.ravel()
    moved = np.asarray(found["pos"].in_units("Mpc a")) - positions[x_fastest]
    np.testing.assert_allclose(moved % (SIZE / H), SIZE / H / 16, 1e-5)
    np.testing.assert_allclose(found["vel"].in_units("km s^-1"), velocities[x_fastest], 1e-6)
    np.testing.assert_allclose(found["mass"].in_units("Msol"), masses, 1e-3)
    assert "levelmin=3" in (tmp_path / "ics.nml").read_text()


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_the_binary_formats_are_fortran_records_on_any_ranks(shared_path, decomposition):
    snapshot = loads.particles(TWO_SPECIES, decomposition=decomposition)
    snapshot.save(shared_path / "ics", "gadget_binary", files=5)
    gas, dark = (expected(snapshot, name)[0] * H for name in ("gas", "dark_matter"))
    for n, rows in enumerate(np.array_split(np.arange(1024), 5)):
        with FortranFile(shared_path / f"ics.{n}") as file:
            assert file.read_ints()[:2].tolist() == [len(rows)] * 2
            np.testing.assert_allclose(
                file.read_reals("f4"), np.r_[gas[rows], dark[rows]].ravel(), 1e-6
            )
            assert len(file.read_reals("f4")) == 6 * len(rows)
            np.testing.assert_array_equal(file.read_ints(), np.r_[rows + 1025, rows + 1])
            assert [len(file.read_reals("f4")) for _ in "mu"] == [2 * len(rows), len(rows)]

    lattice = loads.particles(ParticleLoad(grid=8), decomposition=decomposition)
    lattice.save(shared_path / "grafic", "grafic")
    with FortranFile(shared_path / "grafic/ic_poscy") as file:
        assert file.read_ints()[:3].tolist() == [8, 8, 8]
        planes = np.reshape([file.read_reals("f4") for _ in range(8)], (8, 8, 8))
    np.testing.assert_allclose(planes.T, lattice.particle_box.gather(lattice.displacement)[1], 1e-6)


@pytest.mark.any_ranks
@pytest.mark.parametrize("load", [TWO_SPECIES, ParticleLoad(grid=10)], ids=["lists", "lattice"])
@pytest.mark.parametrize("grid", [False, True])
def test_a_snapshot_of_a_load_comes_back(shared_path, load, grid):
    cosmology = replace(PLANCK, omega_k=0.05, m_nu=(0.06, 0.1))
    start = pylpt_mpi.from_spectrum(cosmology, pylpt_mpi.Box(SIZE, 8), loads.TRANSFER, seed=5)
    saved = pylpt_mpi.evolve(start, A, order=2, steps=1, grid=grid, load=load)
    saved.save(shared_path / "saved.h5")
    loaded = pylpt_mpi.load(shared_path / "saved.h5")
    assert (loaded.cosmology, loaded.species) == (cosmology, saved.species)
    for name in saved.species:
        np.testing.assert_equal(whole_list(loaded, name), whole_list(saved, name))
    if grid:
        np.testing.assert_array_equal(loaded.delta, saved.delta)
    with h5py.File(shared_path / "saved.h5") as file:
        assert file.attrs["format_version"] == 3


def test_the_file_of_version_3():
    loaded = pylpt_mpi.load(Path(__file__).parents[1] / "data/snapshot_v3.h5")
    assert (loaded.cosmology.omega_k, loaded.cosmology.m_nu) == (0.05, (0.06,))
    assert loaded.delta.shape == (8, 8, 8) and loaded.species == ("dark_matter", "gas")
    gas = loaded.particle_list("gas")
    np.testing.assert_array_equal(gas.start[:, :2].T, [[7.5, 7.5, 7.5], [7.5, 7.5, 22.5]])
    assert gas.mass.mean() == pytest.approx(1) and gas.share == pytest.approx(0.159, abs=1e-3)


@pytest.mark.parametrize("format", ["gadget", "gadget_binary", "swift", "snapshot"])
def test_the_sizes_are_foretold(tmp_path, format):
    snapshot, files = loads.particles(replace(TWO_SPECIES, grid=16)), 1 + 2 * FORMATS[format].splits
    snapshot.save(tmp_path / "ics.hdf5", format, files=files)
    bound = FORMATS[format].size(Contents(12, ("particles",), load=Census(8192, True), files=files))
    assert 0 <= bound - sum(x.stat().st_size for x in tmp_path.iterdir()) < (files + 0.5) * 2**16


@pytest.mark.parametrize(
    ("format", "contents", "words"),
    [
        ("gadget_binary", Contents(1024, files=6), "output.files to 7 or more"),
        ("gadget_binary", Contents(512, load=Census(512**3, True)), "output.files to 2 or more"),
        ("grafic", Contents(8, load=Census(1024)), 'particles.load = "sc"'),
        ("grafic", Contents(8, has_unequal_masses=True), "equal mass"),
        ("grafic", Contents(2**15), "at most 16384³"),
    ],
)
def test_what_a_format_cannot_hold(format, contents, words):
    with pytest.raises(InputError, match=words):
        FORMATS[format].check(PLANCK, contents)
    assert FORMATS[format].check(PLANCK, Contents(1024, files=7)) == []


@pytest.mark.parametrize("format", ["gadget", "gadget_binary", "grafic"])
def test_a_code_without_neutrinos_warns_and_the_particles_lack_their_mass(tmp_path, format):
    cosmology = replace(PLANCK, m_nu=[0.3])
    start = pylpt_mpi.from_spectrum(cosmology, pylpt_mpi.Box(SIZE, 8), loads.TRANSFER, seed=5)
    snapshot = pylpt_mpi.evolve(start, A, particles=True, **loads.OPTIONS)
    snapshot.save(tmp_path / "ics", format)
    assert "has no neutrinos" in snapshot.warnings[-1]
    if format == "gadget":
        with h5py.File(tmp_path / "ics") as file:
            share = file["Header"].attrs["MassTable"][1] * 512 * 1e10 / H / SUNS
        assert share == pytest.approx(1 - 0.3 / 93.14 / H**2 / 0.3096, abs=2e-5)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("real", ["f4", "f8"])
@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_glass_in_gadgets_binary_formats(tmp_path, order, real, is_labelled):
    header = np.zeros(64, f"{order}i4")
    header[:2], header[31] = (3, 64), 1
    header.view(f"{order}f8")[16] = 50.0
    positions = (50 * np.r_[np.ones((3, 3)), loads.glass_tile()]).astype(order + real)
    with FortranFile(tmp_path / "glass", "w", np.dtype(f"{order}u4")) as file:
        for block in (header, positions):
            if is_labelled:
                file.write_record(np.zeros(8, "u1"))
            file.write_record(block)
    glass = open_glass(tmp_path / "glass")
    assert glass.count == 64
    np.testing.assert_allclose(
        glass.part((slice(5, 9),))["position"].T, loads.glass_tile()[5:9], 1e-6
    )
    for size, words in ((600, "truncated"), (100, "not a Gadget file"), (0, "not a Gadget file")):
        with (tmp_path / "glass").open("r+b") as file:
            file.truncate(size)
        with pytest.raises(InputError, match=words):
            open_glass(tmp_path / "glass")
