"""The parts of a start that would otherwise hold a whole plane, or a table of the whole grid."""

from types import SimpleNamespace

import numpy as np
import pytest

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.gaussian import _tabulated
from pylpt_mpi._initial.nyquist import nyquist_power


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_nyquist_power_is_that_of_a_full_transform(world, decomposition):
    box, field = (
        PeriodicBox(1.0, 10, world, decomposition),
        np.random.default_rng(0).random((2, 10, 10, 10)),
    )
    power, expected = (np.abs(np.fft.fftn(field, axes=(1, 2, 3))) ** 2).sum(axis=0) / 10**6, 0
    for axis in range(3):
        expected += power.take(5, axis)
        power.swapaxes(0, axis)[5] = 0
    found = nyquist_power(box, field[:, *box.block])
    np.testing.assert_allclose(found, expected[:, box.transform.ky], rtol=1e-10)


@pytest.mark.parametrize(
    ("ky", "kz"), [(slice(0, 128), slice(0, 64)), (slice(62, 66), slice(0, 4))]
)
def test_the_table_of_amplitudes_is_smaller_than_any_block(ky, kz):
    waves = np.fft.fftfreq(128, 1 / 128).astype(int)
    box = SimpleNamespace(grid=128, fundamental=0.5, waves=(waves, waves[ky], waves[kz]))
    table, by_x, by_yz = _tabulated(box, lambda k: 1 / k)
    x, y, z = np.broadcast_arrays(*np.ix_(*box.waves))
    held = (x != -64) & (y != -64) & (x**2 + y**2 + z**2 > 0)
    found = table[(by_x[:, None, None] + by_yz)[held]]
    np.testing.assert_allclose(found, 2 / np.sqrt(x**2 + y**2 + z**2)[held])
    assert table.size <= x.size / 2
