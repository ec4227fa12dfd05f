import hashlib

import numpy as np
import pytest
from scipy import stats

from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.gaussian import _draw, _keys, gaussian_modes
from pylpt_mpi._parallel.world import World


def plain_modes(x, y, z, seed, stream=0):
    """Unit modes by the documented hash, in NumPy and with no knowledge of any grid."""
    digest = hashlib.blake2b(f"{seed} {stream}".encode(), digest_size=16).digest()
    first, second = np.frombuffer(digest, "<u8")

    def mix(bits):
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
        return bits ^ bits >> 31

    x, y, z = np.broadcast_arrays(*np.ix_(x, y, z))
    mirrored = (z == 0) & ((y < 0) | ((y == 0) & (x < 0)))
    x, y = (np.where(mirrored, -waves, waves) % 2**21 for waves in (x, y))
    counter = 2 * (x * 2**42 + y * 2**21 + z).astype(np.uint64)
    turns, depth = (
        (mix(mix((counter + draw) * 0x9E3779B97F4A7C15 + first) ^ second) >> 11) / 2**53
        for draw in (0, 1)
    )
    modes = np.sqrt(-np.log1p(-depth)) * np.exp(2j * np.pi * turns)
    return np.where(mirrored, modes.conj(), modes)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize(("grid", "threads"), [(8, 1), (14, 1), (70, 3)])
def test_a_mode_depends_on_its_wave_vector_alone(decomposition, grid, threads):
    box = PeriodicBox(3.0, grid, World(threads=threads), decomposition)
    modes = gaussian_modes(box, lambda k: 1 / k, 42, stream=2)
    expected = plain_modes(*box.waves, 42, 2) * box.isotropic(lambda k: 1 / k)
    np.testing.assert_allclose(modes, expected, rtol=1e-13)
    assert modes.flags.c_contiguous


@pytest.mark.any_ranks
def test_the_field_is_real(world):
    box = PeriodicBox(1.0, 12, world)
    modes = gaussian_modes(box, np.ones_like, 1)
    np.testing.assert_allclose(box.forward(box.inverse(modes)), modes, atol=1e-13)


def test_waves_of_a_huge_grid_do_not_overflow(world):
    waves = np.array([-50_000, -2049, 0, 2048, 50_000])
    modes = np.empty((5, 5, 3), complex)
    table = np.ones(1), np.zeros(5, int), np.zeros((5, 3), int)
    sectors = np.exp(2j * np.pi * np.arange(1024) / 1024)
    arguments = (waves, waves, waves[2:], 50_001, table, sectors, _keys(5, 0), False)
    _draw.compiled(world)(modes, *arguments)
    np.testing.assert_allclose(modes, plain_modes(waves, waves, waves[2:], 5), rtol=1e-13)


def white(world, seed, **options):
    """Independent modes: those with kz > 0, without the Nyquist planes."""
    modes = gaussian_modes(PeriodicBox(1.0, 64, world), np.ones_like, seed, **options)
    return np.fft.fftshift(modes, axes=(0, 1))[1:, 1:, 1:]


@pytest.mark.parametrize("seed", [0, 1, -1, 2**70])
def test_modes_are_independent_and_gaussian(world, seed):
    modes = white(world, seed)
    for part in (modes.real, modes.imag):
        assert stats.kstest(np.sqrt(2) * part.ravel(), "norm").pvalue > 1e-4
    power, phase = np.abs(modes) ** 2, np.angle(modes)
    cells = np.histogram2d(np.exp(-power).ravel(), phase.ravel(), 16, [(0, 1), (-np.pi, np.pi)])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4
    # Correlations at every lag at once: the largest of 1e5 is near 4.5σ.
    for values in (np.sqrt(2) * modes.real, np.sqrt(2) * modes.imag, power - 1):
        lags = np.fft.ifftn(np.abs(np.fft.fftn(values)) ** 2).real.ravel()[1:]
        assert np.abs(lags).max() < 5.5 * np.sqrt(modes.size)


@pytest.mark.parametrize(("seed", "stream"), [(8, 0), (7, 1), (7 + 2**32, 0), (7 + 2**64, 0)])
def test_seeds_and_streams_are_independent(world, seed, stream):
    first, second = (np.fft.fftn(m) for m in (white(world, 7), white(world, seed, stream=stream)))
    assert np.abs(np.fft.ifftn(first * second.conj())).max() < 4.5 * np.sqrt(first.size)


def test_fixed_amplitudes_keep_the_phases(world):
    free = white(world, 3)
    np.testing.assert_allclose(white(world, 3, fixed_amplitude=True), free / abs(free), atol=1e-14)


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", [1.5, "1", None, True])
def test_a_seed_is_a_whole_number(world, seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        gaussian_modes(PeriodicBox(1.0, 8, world), np.ones_like, seed)
