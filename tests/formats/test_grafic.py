"""The gas in a grafic folder, taken as RAMSES takes it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import FortranFile

import pylpt_mpi
from pylpt_mpi import InputError, ParticleLoad
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.registry import FORMATS
from pylpt_mpi._particles.load import Census
from support import loads
from support.loads import PLANCK, SIZE, A, whole_list

GRID = 8
WITH_GAS = ParticleLoad(grid=GRID, baryons=True)


def read(path):
    """The header's eight reals, and the field [x, y, z]."""
    with FortranFile(path) as file:
        counts, header = file.read_record("(3,)i4", "(8,)f4")
        assert counts.tolist() == [GRID] * 3
        return header, np.reshape([file.read_reals("f4") for _ in range(GRID)], counts).T


def at_lattice_points(positions, weights):
    """Σ w δ(x - x_p) over the mean density of particles, with the modes below the Nyquist's."""
    waves = np.arange(1 - GRID // 2, GRID // 2)
    apart = np.arange(GRID) / GRID - positions.T[..., None] / SIZE
    dirichlet = np.cos(2 * np.pi * apart[..., None] * waves).sum(-1)
    return np.einsum("p,px,py,pz->xyz", weights, *dirichlet) / len(weights)


@pytest.mark.any_ranks
def test_without_gas_the_density_is_that_of_linear_theory(shared_path):
    cosmology, x = replace(PLANCK, omega_r=9e-5), np.indices((GRID,) * 3) * 2 * np.pi / GRID
    delta = np.cos(x[0] + 2 * x[1]) + 0.5 * np.sin(3 * x[2] - x[0])
    start = pylpt_mpi.from_linear_field(cosmology, pylpt_mpi.Box(SIZE, GRID), delta)
    snapshot = pylpt_mpi.evolve(start, A, order=1, steps=1, grid=False, particles=True)
    snapshot.save(shared_path / "ics", "grafic")
    header, found = read(shared_path / "ics/ic_deltab")
    np.testing.assert_allclose(found, cosmology.growth_factor(A) * delta, atol=1e-6)
    # RAMSES takes what Ωm and ΩΛ leave for curvature.
    np.testing.assert_allclose(header, [15 / 0.6766, 0, 0, 0, A, 0.3096, 0.6904, 67.66], 1e-6)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_the_cells_hold_the_gas_and_the_particles_the_rest_of_the_mass(shared_path, decomposition):
    box = pylpt_mpi.Box(SIZE, 12, decomposition=decomposition)
    start = pylpt_mpi.from_spectrum(replace(PLANCK, m_nu=[0.3]), box, loads.TRANSFER, seed=5)
    snapshot, folder = pylpt_mpi.evolve(start, A, load=WITH_GAS, **loads.OPTIONS), shared_path / "x"
    snapshot.save(folder, "grafic")
    gas, dark = whole_list(snapshot, "gas"), whole_list(snapshot)
    positions = gas["start"] + gas["displacement"]
    density = at_lattice_points(positions, gas["mass"])
    np.testing.assert_allclose(1 + read(folder / "ic_deltab")[1], density, atol=1e-5)
    for n, axis in enumerate("xyz"):
        velocity = at_lattice_points(positions, gas["mass"] * gas["velocity"][:, n]) / density
        found = read(folder / f"ic_velb{axis}")[1]
        np.testing.assert_allclose(found, velocity, atol=1e-4 * velocity.std())
        moved = read(folder / f"ic_posc{axis}")[1]
        np.testing.assert_allclose(moved.ravel(), dark["displacement"][:, n], 1e-6)
    share = 1 - (0.049 + 0.3 / 93.14 / PLANCK.h**2) / 0.3096
    np.testing.assert_allclose(read(folder / "ic_massc")[1].ravel(), share * dark["mass"], 5e-5)


def test_the_size_is_foretold_and_an_earlier_gas_is_removed(tmp_path):
    for load in (WITH_GAS, ParticleLoad(grid=GRID)):
        loads.particles(load).save(tmp_path / "ics", "grafic", overwrite=True)
        contents = Contents(12, load=Census(GRID**3, load.baryons))
        written = sum(x.stat().st_size for x in (tmp_path / "ics").iterdir())
        assert written == FORMATS["grafic"].size(contents)
    assert not (tmp_path / "ics/ic_massc").exists()


@pytest.mark.parametrize("kind", ["bcc", "fcc", "glass"])
def test_gas_in_another_load_is_refused(tmp_path, kind):
    glass = loads.write_glass(tmp_path / "glass.hdf5") if kind == "glass" else None
    snapshot = loads.particles(replace(WITH_GAS, load=kind, glass=glass))
    with pytest.raises(InputError, match=r'particles\.load = "sc"'):
        snapshot.save(tmp_path / "ics", "grafic")
    assert not (tmp_path / "ics").exists()
