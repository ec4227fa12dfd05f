"""What holding the small orders in single precision costs, against the same series in double."""

import numpy as np
import pytest
from evolution.problems import EDS, LCDM, SIZE

import pylpt_mpi
from pylpt_mpi._control.series.precision import next_precision
from pylpt_mpi._lpt.expansion import first_order, next_basis, next_order
from pylpt_mpi._lpt.gradient_cache import GradientCache
from pylpt_mpi._lpt.thinning import thinned
from support.fields import band_limited, relative_error

GRID = 16
NOISE = band_limited(GRID, GRID // 2 - 1, seed=1, rms=0.1)
# Its higher orders nearly cancel, but the rounding of their products does not.
NEARLY_PLANE = 1e-4 * NOISE + 0.2 * np.cos(
    np.tensordot([1, 2, 3], np.indices((GRID,) * 3), 1) * 2 * np.pi / GRID
)


def displacement(start, orders, rounding):
    """And the precision of each order."""
    series, gradients = (
        first_order(start, 1.0, 1e-7, dealias=False, rounding=rounding),
        GradientCache(),
    )
    for _ in range(orders - 1):
        dtype = next_precision(series, next_basis(series, 1e-7), rounding)
        series = next_order(series, 1e-7, series.factors(1.0, 0), dtype, gradients)
    kinds = [{field.dtype.char for field in order.fields} for order in series.orders]
    return series.box.gather(series.box.inverse(series.modes(1.0))), kinds


@pytest.mark.parametrize("linear", [NOISE, NEARLY_PLANE], ids=["noise", "nearly plane"])
@pytest.mark.parametrize("cosmology", [EDS, LCDM], ids=["one node", "several nodes"])
@pytest.mark.parametrize("orders", [3, 5])
def test_rounding_stays_below_what_is_allowed(linear, cosmology, orders):
    start = pylpt_mpi.from_linear_field(cosmology, pylpt_mpi.Box(SIZE, GRID), linear)._start
    exact, kinds = displacement(start, orders, 0.0)
    assert "F" not in set.union(*kinds)
    for rounding in np.geomspace(1e-14, 3e-8, 14):
        found, kinds = displacement(start, orders, rounding)
        assert relative_error(found, exact) < rounding
    assert kinds[2] == {"F"}


def with_orders(start, count, accuracy, packed_from=None):
    series, gradients = first_order(start, 1.0, accuracy, dealias=False), GradientCache()
    for order in range(2, count + 1):
        packed = order >= (packed_from or np.inf)
        probe = series.factors(1.0, 0)
        series = next_order(series, accuracy, probe, "DF"[packed], gradients, packed=packed)
    return series


def last_order(series):
    modes = series.modes(1.0, weights=np.eye(len(series.orders))[-1])
    return series.box.gather(series.box.inverse(modes))


@pytest.mark.any_ranks
@pytest.mark.parametrize("linear", [NOISE, NEARLY_PLANE], ids=["noise", "nearly plane"])
def test_what_packing_costs_is_counted(linear):
    start = pylpt_mpi.from_linear_field(EDS, pylpt_mpi.Box(SIZE, GRID), linear)._start
    exact, packed = with_orders(start, 6, 1e-14), with_orders(start, 6, 1e-14, packed_from=5)
    first = exact.box.rms(exact.box.inverse(exact.modes(1.0, weights=[1])))
    error = np.sqrt(3 * np.mean((last_order(packed) - last_order(exact)) ** 2)) / first
    assert 0 < error < 2 * packed.orders[-1].neglected[-1]


@pytest.mark.any_ranks
def test_high_orders_leave_out_small_terms_and_count_them():
    start = pylpt_mpi.from_linear_field(LCDM, pylpt_mpi.Box(SIZE, GRID), 2 * NOISE)._start
    lower, accuracy = with_orders(start, 6, 1e-12), 1e-7
    fewer = thinned(lower, accuracy)
    assert len(fewer.series.fields) == fewer.kept.sum() < len(lower.fields)
    exact, thin, counted = (
        next_order(series, aim, series.factors(1.0, 0), "D", GradientCache())
        for series, aim in ((lower, 1e-14), (fewer.series, 1e-14), (lower, accuracy))
    )
    assert 0 < relative_error(last_order(thin), last_order(exact)) < fewer.loss
    assert counted.orders[-1].neglected[-1] > fewer.loss * exact.share_of_envelope(exact.orders[-1])
