"""The iterative and the standard method, on weak fields and on a particle mesh's."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import pylpt_mpi
from pylpt_mpi import Box, InputError, reconstruct
from pylpt_mpi._analysis.redshift_space import multipoles
from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi.statistics import spread
from support.densities import write_density
from support.fields import band_limited, relative_error
from support.web import COSMOLOGY, continued, web_start

METHODS = ("iterative", "standard")


@pytest.fixture(scope="module")
def web():
    start = web_start(grid=20, size=120.0)
    return start, continued(start, particles=32, steps=8, estimate_error=False)


def compared(start, delta):
    """By shell, up to 0.3 h/Mpc: the correlation with the linear field, and P₂ / P₀."""
    box = start.box._box
    shells, true, modes = Shells.of(box), box.forward(start.delta), box.forward(delta)
    powers = shells.power(true, true) * shells.power(modes, modes)
    monopole, quadrupole, _ = multipoles(shells, true, modes).fitted
    kept = shells.k < 0.3
    return (shells.power(true, modes) / np.sqrt(powers))[kept], (quadrupole / monopole)[kept]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("bias", "redshift_space"), [(1.0, False), (2.0, True)])
def test_kaisers_field_comes_back_at_every_k(tmp_path, method, bias, redshift_space):
    linear, waves = band_limited(12, 5, seed=4, rms=0.002), np.fft.fftfreq(12, 1 / 12) ** 2
    mu_squared = waves / np.maximum(waves[:, None, None] + waves[:, None] + waves, 1)
    kaiser = bias + redshift_space * COSMOLOGY.growth_rate(0.5) * mu_squared
    seen = COSMOLOGY.growth_factor(0.5) * np.fft.ifftn(kaiser * np.fft.fftn(linear)).real
    path = write_density(tmp_path / "in.h5", seen, a=0.5)
    result = reconstruct(path, method, bias=bias, redshift_space=redshift_space)
    assert result.warnings == ()
    assert relative_error(result.delta, linear) < 0.01


def test_each_method_restores_more_of_the_linear_field(web):
    start, today = web
    results = reconstruct(today, "standard"), reconstruct(today), reconstruct(today, grid=20)
    assert [x.method for x in results] == ["standard", "iterative", "iterative"]
    before, standard, iterative, of_particles = (
        compared(start, x.delta)[0][-1] for x in (today, *results)
    )
    assert before + 0.1 < standard < iterative - 0.05
    assert 0.9 < iterative < of_particles


@pytest.mark.parametrize(("method", "grid"), [("iterative", 20), ("standard", None)])
def test_the_quadrupole_of_the_largest_scales_is_removed(web, method, grid):
    start, today = web
    result = reconstruct(today, method, grid=grid, redshift_space=True)
    correlation, quadrupole = compared(start, result.delta)
    assert compared(start, today.redshift_space_delta)[1][0] > 0.4 > 0.2 > abs(quadrupole[0])
    assert correlation[0] > 0.98


@pytest.mark.parametrize(("method", "moves"), [("iterative", 2), ("standard", None)])
def test_biased_particles_agree_with_their_own_density(web, tmp_path, method, moves):
    """On large scales: near the Nyquist frequency, the particles know more than their grid."""
    particles = spread(web[1])
    delta = particles.box.inverse(particles.delta)
    path = write_density(tmp_path / "in.h5", delta, box_size=120.0)
    found, expected = (
        gaussian_filter(reconstruct(x, method, bias=1.5, iterations=moves).delta, 2, mode="wrap")
        for x in (particles, path)
    )
    assert relative_error(found, expected) < 0.03


def test_too_few_moves_say_so(web):
    result = reconstruct(web[1], iterations=1)
    assert result.residual > 0.25 and "did not converge" in result.warnings[0]
    assert result.error_estimate is None


def test_files_give_what_the_snapshot_gives(web, tmp_path):
    today = web[1]
    expected = reconstruct(today, "standard", grid=16).delta
    for format in ("snapshot", "gadget"):
        today.save(path := tmp_path / f"{format}.hdf5", format)
        assert relative_error(reconstruct(path, "standard", grid=16).delta, expected) < 1e-4
        with pytest.raises(InputError, match="the input is multi-stream"):
            reconstruct(path, "exact")


def test_a_single_streams_velocity_gives_its_redshift_space():
    start = pylpt_mpi.from_linear_field(COSMOLOGY, Box(400.0, 12), band_limited(12, 2, 1, rms=0.01))
    result = reconstruct(pylpt_mpi.evolve(start, 1.0, tolerance=1e-3), redshift_space=True)
    assert result.method == "iterative"
    assert relative_error(result.delta, start.delta) < 0.02


@pytest.mark.mpi
@pytest.mark.parametrize(("grid", "decomposition"), [(None, "slab"), (16, "pencil")])
def test_any_ranks_give_one_ranks_field(grid, decomposition):
    from mpi4py import MPI

    def field(**box):
        linear = band_limited(12, 3, seed=2, rms=0.3)
        start = pylpt_mpi.from_linear_field(COSMOLOGY, Box(100.0, 12, **box), linear)
        today = pylpt_mpi.evolve(start, 1.0, order=2, steps=1, particles=True)
        result = reconstruct(today, grid=grid, redshift_space=True, bias=1.3, iterations=2)
        return result.box.gather(result.delta)

    assert relative_error(field(decomposition=decomposition), field(comm=MPI.COMM_SELF)) < 1e-4
