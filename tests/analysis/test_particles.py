"""The modes of particles, against their direct Fourier sums."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from pylpt_mpi import Catalogue, InputError, ParticleLoad
from pylpt_mpi._api.particles import is_particle_file, spread
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.initial_conditions import gadget
from pylpt_mpi._formats.provenance import provenance
from pylpt_mpi._multistream.fields import MultistreamFields
from pylpt_mpi._particles.sites import at_lattice
from pylpt_mpi._particles.spreading import exact_mesh
from pylpt_mpi.statistics import power_spectrum
from support import loads, states

pytestmark = pytest.mark.any_ranks

SIDE = 10
WHOLE = states.whole_fields(SIDE)
POSITIONS = (states.BOX / SIDE * np.indices((SIDE,) * 3) + WHOLE["displacement"]).reshape(3, -1)
VELOCITIES, MASSES = WHOLE["particle_velocity"].reshape(3, -1), WHOLE["mass"].ravel()


@pytest.fixture(autouse=True)
def several_pieces(monkeypatch):
    monkeypatch.setattr("pylpt_mpi._particles.stream.ROWS_A_PIECE", 250)


def direct_sum(box, positions, weights):
    x, y, z = (
        np.exp(-1j * np.outer(k, q)) * (np.abs(waves) < box.grid // 2)[:, None]
        for k, waves, q in zip(box.k, box.waves, positions, strict=True)
    )
    return np.einsum("ip,jp,kp->ijk", x * weights, y, z)


def contrast(box, positions, masses):
    return direct_sum(box, positions, masses / masses.sum()) * box.isotropic(np.ones_like)


def assert_modes(box, found, expected, tolerance=3e-5):
    """Each mode, to a share of their rms."""
    rms = np.sqrt(box.world.sum(np.sum(np.abs(expected) ** 2)) / box.world.sum(expected.size))
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * rms)


def gathered(world, particles):
    """All ranks' pieces, in the order of their masses."""
    own = [np.concatenate(x, -1) for x in zip(*particles.pieces(), strict=True)]
    columns = [np.concatenate(x, -1) for x in zip(*world.allgather(own), strict=True)]
    return [x[..., np.argsort(columns[2])] for x in columns]


@pytest.mark.parametrize(("decomposition", "grid"), [("slab", None), ("pencil", 22)])
def test_fields_are_the_direct_sums(world, decomposition, grid):
    particles = spread(Snapshot(states.random_state(world, SIDE, decomposition)), grid)
    assert particles.mesh is particles.box  # its released name
    box, seen = particles.box, POSITIONS.copy()
    seen[2] += VELOCITIES[2] / (states.A * states.COSMOLOGY.hubble(states.A))
    assert (box.grid, particles.count, particles.a) == (grid or SIDE, SIDE**3, states.A)
    assert particles.shot_noise == pytest.approx(states.BOX**3 * np.mean(MASSES**2) / SIDE**3)
    assert f"count={SIDE**3}" in repr(particles)
    assert_modes(box, particles.delta, contrast(box, POSITIONS, MASSES))
    assert_modes(box, particles.redshift_space, contrast(box, seen, MASSES))
    for found, velocity in zip(particles.momentum, VELOCITIES, strict=True):
        assert_modes(box, found, direct_sum(box, POSITIONS, MASSES * velocity / SIDE**3))


def test_many_particles_on_one_point_keep_their_mass(world):
    box, place, count = PeriodicBox(1.0, 8, world), np.array([[0.31], [0.999], [-0.2]]), 2**17
    own = count // world.size
    found = exact_mesh(box, np.float64).fourier_sum([(np.repeat(place, own, 1), np.ones(own))])
    assert_modes(box, found, direct_sum(box, place, own * world.size))


def test_the_velocity_is_that_of_a_multistream_snapshot(world):
    state = states.random_state(world, SIDE)
    box, (moved, velocity, mass) = state.box, state.on_lattice.arrays.values()
    own = at_lattice(box, displacement=moved / box.spacing, rate=velocity / box.spacing, mass=mass)
    delta, velocity, _ = MultistreamFields(box, SIDE, own).flow(1.0)
    assert world.min(delta.min()) < -1  # there are voids
    assert_modes(box, spread(Snapshot(state)).velocity, box.forward(velocity), 1e-3)


def test_pieces_hold_every_particle_once(world):
    particles, order = spread(Snapshot(states.random_state(world, SIDE))), np.argsort(MASSES)
    sizes = [len(masses) for *_, masses in particles.pieces()]
    assert max(sizes) <= 250 and len(sizes) == world.max(len(sizes))
    expected = POSITIONS % states.BOX, VELOCITIES, MASSES
    for found, whole in zip(gathered(world, particles), expected, strict=True):
        np.testing.assert_allclose(found, whole[..., order], atol=1e-10)


def test_species_are_weighted_by_their_mass(world, shared_path):
    snapshot = loads.particles(ParticleLoad(grid=8, load="bcc", baryons=True), 8)
    snapshot.save(shared_path / "load.h5")
    lists = [loads.whole_list(snapshot, name) for name in ("dark_matter", "gas")]
    positions = [(each["start"] + each["displacement"]).T for each in lists]
    masses = [x["mass"] * share for x, share in zip(lists, (0.3096 - 0.049, 0.049), strict=True)]
    for source in (snapshot, shared_path / "load.h5"):
        every, gas = spread(source), spread(source, species="gas")
        box, together = every.box, np.concatenate(masses)
        assert (every.count, gas.count) == (4 * 8**3, 2 * 8**3)
        expected = loads.SIZE**3 * np.sum(together**2) / together.sum() ** 2
        assert every.shot_noise == pytest.approx(expected)
        # The lattice's own modes are 1, and alias at 1e-6 of that.
        assert_modes(box, every.delta, contrast(box, np.hstack(positions), together), 1e-3)
        assert_modes(box, gas.delta, contrast(box, positions[1], masses[1]), 1e-3)


@pytest.mark.parametrize(
    ("format", "name", "files"),
    [
        ("snapshot", "own.h5", 1),
        ("gadget", "ics.hdf5", 3),
        ("gadget_binary", "ics", 2),
        ("swift", "ics.hdf5", 1),
    ],
)
def test_our_own_files(world, shared_path, format, name, files):
    cosmology = replace(states.COSMOLOGY, w0=-1.0, wa=0.0, omega_r=0.0, omega_k=0.02)
    snapshot = Snapshot(replace(states.random_state(world, SIDE), cosmology=cosmology))
    snapshot.save(shared_path / name, format, files=files)
    particles = spread(shared_path / name)
    assert is_particle_file(shared_path / name) == (format != "snapshot")
    assert (particles.box.grid, particles.warnings) == (SIDE, ())
    assert_modes(particles.box, particles.redshift_space, spread(snapshot).redshift_space)


def test_an_older_gadget_file_has_its_runs_background(world, shared_path, monkeypatch):
    monkeypatch.setattr(gadget, "particle_provenance", provenance)
    configuration = "[cosmology]\nomega_m = 0.31\nw0 = -0.9\nwa = 0.1\nomega_r = 8e-5"
    gadget.write_gadget(
        shared_path / "ics.hdf5", states.random_state(world), configuration=configuration
    )
    found = spread(shared_path / "ics.hdf5").cosmology
    assert found.hubble(states.A) == states.COSMOLOGY.hubble(states.A)


def test_a_snapshot_keeps_its_warnings(world, shared_path):
    snapshot = Snapshot(replace(states.random_state(world, SIDE), warnings=("Too coarse.",)))
    snapshot.save(shared_path / "own.h5")
    snapshot.save(shared_path / "swift.hdf5", "swift")
    for source in (snapshot, shared_path / "own.h5", shared_path / "swift.hdf5"):
        assert spread(source).warnings == ("Too coarse.",)


def test_bad_arguments(world, shared_path):
    state = states.random_state(world, SIDE)
    Snapshot(replace(state, species=())).save(shared_path / "grid.h5")
    for source, options, words in (
        (Snapshot(state), {"grid": 9}, "even whole number"),
        (Snapshot(state), {"species": "baryons"}, "species must be"),
        (Snapshot(state), {"species": ["gas", 1]}, r"type 0 \(gas\), only of 1"),
        (Snapshot(replace(state, species=())), {}, "needs particles"),
        (shared_path / "grid.h5", {}, "has no particles"),
        (np.zeros(3), {}, "Make a Catalogue"),
    ):
        with pytest.raises(InputError, match=words):
            spread(source, **options)
    if world.is_root:
        state.on_lattice["displacement"][0, 0, 0, 0] = np.nan
    with pytest.raises(InputError, match="positions that are NaN"):
        _ = spread(Snapshot(state)).delta


@pytest.mark.parametrize("format", ["gadget", "swift", "snapshot"])
def test_a_saved_file_keeps_its_background_and_its_trust_while_open_elsewhere(shared_path, format):
    own = loads.particles(ParticleLoad(grid=8))._state
    cosmology, trust = replace(own.cosmology, w0=-0.8, m_nu=[0.1]), {"delta": 0.2}
    state = replace(own, cosmology=cosmology, trusted_k=trust, multistream=True)
    Snapshot(state).save(shared_path / "particles.hdf5", format)
    with h5py.File(shared_path / "particles.hdf5"):
        found = spread(shared_path / "particles.hdf5")
        assert (found.cosmology, found.trusted_k) == (cosmology, trust)
    assert spread(Snapshot(state)).trusted_k == trust


def lumps(world, count, seed):
    """This rank's share of a unit box of points in 300 clumps, and a fifth more at random."""
    random = np.random.default_rng(seed)
    points = random.random((300, 3))[random.integers(0, 300, count)]
    points += random.normal(0, 0.02, (count, 3))
    points[::5] = random.random(points[::5].shape)
    return Catalogue(points[world.rank :: world.size] % 1, 1.0)


@pytest.mark.parametrize(("tolerance", "seed"), [(1e-2, 1), (1e-2, 2), (3e-2, 3), (1e-1, 4)])
def test_the_power_is_within_a_tolerance_that_is_named(world, tolerance, seed):
    points = lumps(world, 20_000, seed)
    rough, exact = (power_spectrum(spread(points, 16, tolerance=x))["P"] for x in (tolerance, None))
    assert 0 < np.abs(rough / exact - 1).max() <= tolerance  # 0 if it had made the exact sums


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-3])
@pytest.mark.parametrize(
    "kind", ["clumps", "one halo", "sheet", "line", "cells of 18", "cells of 40"]
)
def test_waves_that_fold_in_step_do_not_break_the_tolerance(world, kind, tolerance):
    random = np.random.default_rng(5)
    x = random.random((20_000, 3))
    if kind == "clumps":
        x = x[:50].repeat(400, 0)
    elif kind == "one halo":
        x[:2000] = random.normal(0.33, 0.001, (2000, 3))
    elif kind in ("sheet", "line"):
        x[:, 1 + (kind == "sheet") :] = 0.033
    else:
        x = (np.floor(x * (cells := int(kind[-2:]))) + 0.5) / cells
    points = Catalogue(x[world.rank :: world.size], 1.0)
    rough, exact = (power_spectrum(spread(points, 16, tolerance=t))["P"] for t in (tolerance, None))
    np.testing.assert_allclose(rough, exact, rtol=tolerance)


def test_particles_near_their_lattice_get_the_exact_sums(world):
    moved = np.indices((24,) * 3).reshape(3, -1).T + np.random.default_rng(1).normal(
        0, 0.01, (24**3, 3)
    )
    points = Catalogue(moved[world.rank :: world.size] % 24, 24.0)
    np.testing.assert_array_equal(*(spread(points, 16, tolerance=x).delta for x in (0.01, None)))


@pytest.mark.parametrize("tolerance", [0, 1, "0.01", float("nan")])
def test_a_tolerance_that_is_no_share_is_refused(world, tolerance):
    with pytest.raises(InputError, match="tolerance"):
        spread(lumps(world, 100, 1), 8, tolerance=tolerance)
