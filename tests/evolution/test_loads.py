"""Particles that begin elsewhere than at the grid points, and in two species."""

from dataclasses import replace

import numpy as np
import pytest
from evolution.problems import LCDM, Generic, particle_fields

import pylpt_mpi
from pylpt_mpi import InputError, ParticleLoad
from pylpt_mpi._control.series.interpolation import stencil_for
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.resolution import power_by_frequency
from pylpt_mpi._interpolation.lean_interpolation import interpolate
from support import loads
from support.fields import relative_error
from support.loads import OPTIONS, PLANCK, SIZE, A, fourier_sum, whole_list

SITES = {
    "sc": [(0, 0, 0)],
    "bcc": [(0, 0, 0), (1, 1, 1)],
    "fcc": [(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)],
}


def assert_exact(found, limit):
    at_the_points = pylpt_mpi.evolve(loads.start(), A, particles=True, **OPTIONS)
    for name, field in zip(
        ("displacement", "velocity"), particle_fields(at_the_points), strict=True
    ):
        assert relative_error(found[name], fourier_sum(field, found["start"])) < limit


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize(("kind", "grid"), [("sc", 8), ("sc", 14), ("bcc", None), ("fcc", 10)])
def test_a_lattice_has_the_flow_at_its_own_points(kind, grid, decomposition):
    snapshot = loads.particles(ParticleLoad(load=kind, grid=grid), decomposition=decomposition)
    found, side = whole_list(snapshot), grid or 12
    cells = np.indices((side,) * 3).reshape(3, -1).T
    starts = np.concatenate([cells + np.divide(site, 2) for site in SITES[kind]]) * SIZE / side
    np.testing.assert_allclose(found["start"], starts, atol=1e-12)
    np.testing.assert_array_equal(found["row"], np.arange(len(starts)))
    assert_exact(found, 1e-12)
    assert snapshot.species == ("dark_matter",) and snapshot.warnings == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize(("count", "grid", "tiles"), [(64, 4 * 3, 3), (1000, 10, 1), (70, 8, 2)])
def test_a_glass_is_tiled_and_has_the_flow_at_its_own_points(
    world, shared_path, count, grid, tiles
):
    path = world.on_root(lambda: loads.write_glass(shared_path / "glass.hdf5", count))
    found = whole_list(loads.particles(ParticleLoad(load="glass", glass=path, grid=grid)))
    corners = np.indices((tiles,) * 3).reshape(3, -1).T[:, None]
    starts = (loads.glass_tile(count) + corners).reshape(-1, 3) * SIZE / tiles
    np.testing.assert_allclose(found["start"], starts, atol=1e-12)
    assert_exact(found, 1e-6)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_a_rough_field_is_interpolated_in_single_precision(world, decomposition):
    box, random = PeriodicBox(SIZE, 24, world, decomposition), np.random.default_rng(3)
    noise = box.forward(random.normal(size=(24,) * 3)[box.block]) * box.isotropic(lambda k: k**-2)
    noise = noise.astype(np.complex64)
    power, points = power_by_frequency(box, noise), random.uniform(0, SIZE, (3, 200))
    stencil, _, in_single = stencil_for(box, [power], 1e-6, 24**3, is_single=True)
    found = np.empty((1, 200), np.float32)
    interpolate(box, noise[None], stencil, lambda part: points[:, part], found, in_single)
    exact = fourier_sum(box.gather(box.inverse(noise.astype(complex))), points.T)
    assert in_single and relative_error(found[0], exact) < 1e-6


@pytest.mark.any_ranks
@pytest.mark.parametrize("steps", [1, 3])
def test_a_general_flow_over_several_steps_with_its_masses_and_mean_flow(steps):
    problem, options = Generic(), {"tolerance": 1e-6, "grid": False, "particles": True}
    load = ParticleLoad(load="bcc", grid=10)
    snapshot = pylpt_mpi.evolve(problem.start(20), 0.8, steps=steps, load=load, **options)
    found = whole_list(snapshot)
    fine = pylpt_mpi.evolve(problem.start(20), 0.8, **options | {"tolerance": 1e-9})
    fields = *particle_fields(fine), fine.box.gather(fine.particle_mass)
    for name, field in zip(("displacement", "velocity", "mass"), fields, strict=True):
        expected = np.concatenate(
            [field[..., n::2, n::2, n::2].reshape(-1, 1000) for n in (0, 1)], 1
        )
        assert relative_error(found[name], expected.T.squeeze()) < 1e-6
    assert snapshot.warnings == ()


@pytest.mark.any_ranks
@pytest.mark.parametrize(("kind", "offset"), [("sc", (1, 1, 1)), ("bcc", (1, 1, 0))])
def test_the_two_species_masses_give_the_tables_difference(kind, offset):
    snapshot, table = (
        loads.particles(ParticleLoad(load=kind, baryons=True)),
        np.loadtxt(loads.TRANSFER),
    )
    dark, gas = (whole_list(snapshot, name) for name in snapshot.species)
    np.testing.assert_allclose(
        (gas["start"] - dark["start"]) % 10, 0 * dark["start"] + np.multiply(offset, 5), atol=1e-9
    )
    assert_exact(gas, 1e-12)

    k, cold, baryons, total = table[:, [0, 1, 2, 6]].T
    waves = np.ix_(*[np.fft.fftfreq(12, 1 / 12) * 2 * np.pi / SIZE] * 3)
    ratio = np.interp(np.sqrt(sum(x**2 for x in waves)), k, (baryons - cold) / total)
    linear = snapshot.box.gather(loads.start().delta)
    difference, share = np.fft.ifftn(ratio * np.fft.fftn(linear)).real, 0.049 / 0.3096
    for found, response in (gas, 1 - share), (dark, -share):
        expected = response * fourier_sum(difference, found["start"])
        assert relative_error(found["mass"] - 1, expected) < 0.005
        assert found["mass"].mean() == pytest.approx(1, abs=1e-14)
    assert [snapshot.particle_list(x).share for x in snapshot.species] == pytest.approx(
        [1 - share, share]
    )


def test_one_lattice_keeps_the_usual_arrays_and_other_loads_say_where_theirs_are():
    coarse = loads.particles(ParticleLoad(grid=8))
    assert coarse.displacement.shape == (3, 8, 8, 8) and coarse.particle_box.grid == 8
    with pytest.raises(InputError, match="particle_list"):
        _ = loads.particles(ParticleLoad(load="bcc")).displacement
    with pytest.raises(InputError, match="dark_matter"):
        coarse.particle_list("gas")


def test_the_particle_mesh_takes_the_loads_lattice():
    options = {"at_caustic": "continue", "grid": False, "load": ParticleLoad(grid=10)}
    early, late = pylpt_mpi.evolve(loads.start(8), [0.02, 1.0], order=2, **options)
    assert late.multistream and early.particle_box.grid == late.particle_box.grid == 10


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"grid": 9}, {}, "even whole number"),
        ({"load": "hcp"}, {}, "particles.load must be"),
        ({"load": "glass"}, {}, "go together"),
        ({"glass": "glass.hdf5"}, {}, "go together"),
        ({"load": "glass", "glass": "absent.hdf5"}, {}, "The glass cannot be used. Cannot read"),
        ({"load": "glass", "glass": "glass.hdf5", "grid": 10}, {}, "a multiple of 4"),
        ({"baryons": "yes"}, {}, "baryons"),
        ({"load": "bcc"}, {"at_caustic": "continue"}, "simple lattice"),
        (
            {"grid": 8},
            {"at_caustic": "continue", "multistream": pylpt_mpi.Multistream(particles=10)},
            "set only one",
        ),
    ],
)
def test_a_load_that_cannot_be_made(tmp_path, monkeypatch, keys, options, words):
    monkeypatch.chdir(tmp_path)
    loads.write_glass("glass.hdf5")
    with pytest.raises(InputError, match=words):
        pylpt_mpi.steps(loads.start(), A, load=ParticleLoad(**keys), **options)


@pytest.mark.parametrize(
    ("cosmology", "spectrum", "a", "words"),
    [
        (PLANCK, None, None, "transfer functions of both"),
        (PLANCK, loads.TRANSFER, 0.01, "leave initial.a out"),
        (replace(LCDM, n_s=0.96, sigma8=0.8), loads.TRANSFER, None, "cosmology.omega_b"),
    ],
)
def test_baryons_that_cannot_be_made(cosmology, spectrum, a, words):
    start = pylpt_mpi.from_spectrum(cosmology, pylpt_mpi.Box(SIZE, 8), spectrum, seed=1, a=a)
    with pytest.raises(InputError, match=words):
        pylpt_mpi.steps(start, A, load=ParticleLoad(baryons=True))
