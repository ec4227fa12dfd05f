import numpy as np
import pytest

from pylpt_mpi._analysis.spectra import Shells, power_spectrum
from pylpt_mpi._fields.box import PeriodicBox
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("grid", [8, 14, 32])
def test_spectra_match_a_sum_over_the_whole_cube_of_modes(world, grid, decomposition):
    box = PeriodicBox(70.0, grid, world, decomposition)
    fields = np.random.default_rng(grid).normal(size=(2, grid, grid, grid))
    first, second = np.fft.fftn(fields, axes=(1, 2, 3), norm="forward")
    radius = np.sqrt(sum(n**2 for n in np.ix_(*[np.fft.fftfreq(grid, 1 / grid)] * 3)))
    shells = [np.abs(radius - n) < 0.5 for n in range(1, grid // 2)]

    modes = box.forward(fields[:, *box.block])
    k, power, count = power_spectrum(box, modes[0])
    assert list(count) == [shell.sum() for shell in shells]
    np.testing.assert_allclose(k, [2 * np.pi / 70 * radius[shell].mean() for shell in shells])
    np.testing.assert_allclose(power, [70**3 * np.mean(abs(first[s]) ** 2) for s in shells])
    cross = [70**3 * np.mean(first[s] * second[s].conj()).real for s in shells]
    np.testing.assert_allclose(Shells.of(box).power(*modes), cross)


def test_power_sums_to_the_variance(world):
    box = PeriodicBox(3.0, 16, world)
    modes = box.forward(band_limited(16, 4, seed=2, rms=0.3)[box.block])
    _, power, count = power_spectrum(box, modes)
    assert power @ count / 3.0**3 == pytest.approx(0.09)
