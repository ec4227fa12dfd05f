from dataclasses import replace

import h5py
import numpy as np
import pytest

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats import hdf5
from pylpt_mpi._formats import particle_rows as particles
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.initial_conditions.gadget import write_gadget
from pylpt_mpi._formats.initial_conditions.swift import write_swift
from pylpt_mpi._formats.registry import FORMATS
from pylpt_mpi._state.state import State
from support.states import BOX, COSMOLOGY, A, moved, random_state, whole_fields, with_equal_masses

H = COSMOLOGY.h
# The critical density is 2.77536627e11 h² suns / Mpc³ (Particle Data Group).
TOTAL_SUNS = COSMOLOGY.omega_m * 2.77536627e11 * H**2 * (BOX / H) ** 3

both_codes = pytest.mark.parametrize("write", [write_gadget, write_swift])
both_masses = pytest.mark.parametrize("equal", [True, False])


def expected_table(equal):
    """Comoving Mpc, peculiar km/s and suns."""
    whole = whole_fields(10)
    positions = (np.indices((10,) * 3) * BOX / 10 + whole["displacement"]) % BOX / H
    masses = TOTAL_SUNS / 1000 * (np.ones(1000) if equal else whole["mass"].ravel())
    return positions.reshape(3, -1).T, whole["particle_velocity"].reshape(3, -1).T, masses


def written(write, folder, state, equal=False, **options):
    state = with_equal_masses(state) if equal else state
    (path,) = write(folder / "particles.hdf5", state, configuration="seed = 1", **options)
    return path


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("write", "h", "root_a"), [(write_gadget, H, A**0.5), (write_swift, 1, 1)])
def test_the_table_on_any_ranks(world, shared_path, write, h, root_a, single, decomposition):
    state = random_state(world, 10, decomposition)
    positions, velocities, masses = expected_table(equal=False)
    with h5py.File(written(write, shared_path, state, single_precision=single)) as file:
        table, rtol = file["PartType1"], 1e-7 if single else 1e-10
        np.testing.assert_allclose(table["Coordinates"], positions * h, rtol)
        np.testing.assert_allclose(table["Velocities"], velocities / root_a, rtol)
        np.testing.assert_allclose(table["Masses"], masses * h / 1e10, 1e-6)
        ids = np.arange(1, 1001, dtype=np.uint32)
        np.testing.assert_array_equal(table["ParticleIDs"][...], ids, strict=True)
        assert table["Coordinates"].dtype == (np.float32 if single else np.float64)
        assert not file["Header"].attrs["MassTable"].any()
        assert "extrapolated" not in file["pylpt_mpi"].attrs


@both_codes
@both_masses
@pytest.mark.filterwarnings("ignore:Unable to infer units", "ignore:Masses are either stored")
def test_pynbody_finds_physical_units(world, tmp_path, write, equal):
    import pynbody

    snapshot = pynbody.load(written(write, tmp_path, random_state(world), equal))
    positions, velocities, masses = expected_table(equal)
    box = snapshot.properties["boxsize"].in_units("Mpc", **snapshot.conversion_context())
    assert box == pytest.approx(A * BOX / H, 1e-6)
    assert snapshot.properties["z"] == pytest.approx(3)
    assert snapshot.properties["omegaM0"] == COSMOLOGY.omega_m
    np.testing.assert_allclose(snapshot.dm["pos"].in_units("Mpc"), A * positions, 1e-6)
    np.testing.assert_allclose(snapshot.dm["vel"].in_units("km s^-1"), velocities, 1e-6)
    np.testing.assert_allclose(snapshot.dm["mass"].in_units("g"), masses * 1.98841e33, 1e-6)


@both_codes
@pytest.mark.parametrize(
    ("cosmology", "equal"),
    [(COSMOLOGY, True), (Cosmology(1.0, h=H), False)],
    ids=["w0wa", "matter"],
)
def test_yt_finds_physical_units(world, tmp_path, write, equal, cosmology):
    import yt

    state = replace(random_state(world), cosmology=cosmology)
    dataset = yt.load(written(write, tmp_path, state, equal))
    positions, velocities, masses = expected_table(equal)
    data = dataset.all_data()
    order = np.argsort(data["PartType1", "particle_index"])

    def read(name, unit):
        return data["PartType1", f"particle_{name}"].to_value(unit)[order]

    assert (dataset.current_redshift, dataset.hubble_constant) == (3, H)
    np.testing.assert_allclose(dataset.domain_width.to_value("Mpccm/h"), BOX, 1e-6)
    np.testing.assert_allclose(read("position", "Mpc"), A * positions, 1e-6)
    np.testing.assert_allclose(read("velocity", "km/s"), velocities, 1e-6)
    share = cosmology.omega_m / COSMOLOGY.omega_m
    np.testing.assert_allclose(read("mass", "g"), share * masses * 1.98841e33, 1e-6)


@both_masses
def test_swiftsimio_finds_physical_units(world, tmp_path, equal):
    import swiftsimio

    data = swiftsimio.load(written(write_swift, tmp_path, random_state(world), equal))
    positions, velocities, masses = expected_table(equal)
    dark = data.dark_matter
    np.testing.assert_allclose(data.metadata.boxsize.to_comoving_value("Mpc"), BOX / H, 1e-6)
    assert (data.metadata.z, data.metadata.n_dark_matter) == (3, 1000)
    # swiftsimio rounds a file's units of time and mass to five digits.
    hubble = data.metadata.cosmology.H(3).to_value("km/(s Mpc)")
    assert hubble == pytest.approx(H * COSMOLOGY.hubble(A), 1e-5)
    np.testing.assert_allclose(dark.coordinates.to_physical_value("Mpc"), A * positions, 1e-6)
    np.testing.assert_allclose(dark.velocities.to_physical_value("km/s"), velocities, 1e-5)
    np.testing.assert_allclose(dark.masses.to_physical_value("Msun"), masses, 1e-5)


@both_codes
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("size", [100.0, 0.1, 677.7, 1000 / 3])
def test_rounding_leaves_no_particle_on_the_far_face(world, tmp_path, write, size, single):
    box = PeriodicBox(size, 8, world)
    nudges = np.outer([-1, 1], np.logspace(-20, -5, 256)).reshape(box.shape)
    moves = [size * (nudges + n) - q for n, q in enumerate(box.coordinates())]
    state = State(box, COSMOLOGY, A, species=moved(box, np.array(moves), np.array(moves)))
    with h5py.File(written(write, tmp_path, state, single_precision=single)) as file:
        positions = file["PartType1/Coordinates"][...]
        side = np.max(file["Header"].attrs["BoxSize"])
    assert 0 <= positions.min() <= positions.max() < min(side, positions.dtype.type(side))
    assert np.minimum(positions, side - positions).max() < 1.1e-5 * side


@both_codes
@pytest.mark.parametrize(
    ("grid", "id_type"), [(1290, np.uint32), (1292, np.uint64), (1626, np.uint64)]
)
def test_counts_beyond_32_bits(world, tmp_path, monkeypatch, write, grid, id_type):
    def headers_only(path, world, size, pieces):
        with path.open("wb") as file:
            file.truncate(size)
            for offset, data in pieces:
                file.seek(offset)
                file.write(data)

    monkeypatch.setattr(hdf5, "write_in_parallel", headers_only)
    box = PeriodicBox(BOX, 8, world)
    box.grid, box.block = grid, (slice(grid - 8, grid),) * 3  # the far corner alone
    zeros = np.zeros((3, 8, 8, 8))
    state = State(box, COSMOLOGY, A, species=moved(box, zeros, zeros))
    with h5py.File(written(write, tmp_path, state, single_precision=True)) as file:
        header, ids = file["Header"].attrs, file["PartType1/ParticleIDs"]
        assert list(header["NumPart_Total"]) == [0, grid**3, 0, 0, 0, 0]
        assert list(header["NumPart_ThisFile"]) == [0, grid**3, 0, 0, 0, 0]
        assert not header["NumPart_Total_HighWord"].any()
        assert (ids.shape, ids.dtype, ids[-1]) == ((grid**3,), id_type, grid**3)


@both_codes
def test_extrapolated_particles_are_marked(world, tmp_path, write):
    state = replace(random_state(world), crossed_fraction=0.02)
    with h5py.File(written(write, tmp_path, state)) as file:
        mark = file["pylpt_mpi"].attrs
        assert (mark["extrapolated"], mark["crossed_fraction"]) == (1, 0.02)
        assert mark["configuration"] == "seed = 1"


@both_masses
@pytest.mark.parametrize("single", [False, True])
def test_the_sizes_are_foretold(world, tmp_path, equal, single):
    for each in (FORMATS["gadget"], FORMATS["swift"]):
        bound = each.size(Contents(32, each.words, not equal, single))
        path = written(
            each.write, tmp_path, random_state(world, 32), equal, single_precision=single
        )
        assert 0 <= bound - path.stat().st_size < hdf5.HEADER_BYTES


def test_only_swift_needs_h(world, tmp_path):
    state = replace(random_state(world), cosmology=Cosmology(1.0))
    with pytest.raises(InputError, match=r"cosmology\.h"):
        FORMATS["swift"].check(state.cosmology, Contents(10))
    with h5py.File(written(write_gadget, tmp_path, state, equal=True)) as file:
        assert file["Header"].attrs["HubbleParam"] == 1
        assert file["Header"].attrs["MassTable"][1] == pytest.approx(27753.6627)
        assert "Masses" not in file[particles.GROUP]


@both_codes
def test_a_state_without_particles_is_refused(world, tmp_path, write):
    with pytest.raises(InputError, match="needs particles"):
        written(write, tmp_path, replace(random_state(world), species=()))
