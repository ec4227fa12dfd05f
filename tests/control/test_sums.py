"""Maps, tails and limits, on series whose sums are known."""

import numpy as np
import pytest
from scipy.special import binom

from pylpt_mpi._control.caustic.extrapolation import limit
from pylpt_mpi._control.caustic.peak import errors_at_peak, singularity
from pylpt_mpi._control.series.tail import LAST_TERMS, coming_ratio, tail
from pylpt_mpi._lpt.summation import convergence_rate, sum_weights, term_weights

N = np.arange(1, 33)


def branch(p, power=2 / 3):
    """The orders of (1 - p ε)^power - 1, which is how a sphere collapses."""
    return binom(power, N) * (-p) ** N


def estimated_tail(orders):
    sizes = np.abs(orders[-LAST_TERMS:])
    return tail(sizes, len(orders), coming_ratio(sizes, len(orders), abs(orders[0])))


def test_no_map_is_the_plain_sum():
    np.testing.assert_array_equal(sum_weights(0.0, 0.0, 6), np.tri(6))


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_the_taylor_coefficients_of_the_maps_powers(seed):
    p, q = np.random.default_rng(seed).uniform(0, [0.95, 6])
    w1 = convergence_rate(p, q)

    def epsilon(w):
        return 4 * w / (p * (1 + w) ** 2 + q * (1 - w) ** 2)

    assert epsilon(w1) == pytest.approx(1)
    circle = epsilon(w1 * np.exp(2j * np.pi * np.arange(512) / 512))
    by_cauchy = np.fft.fft(circle ** N[:8, None], norm="forward").real[:, 1:9].T
    np.testing.assert_allclose(term_weights(p, q, 8), by_cauchy, atol=1e-9)


def test_a_map_sums_a_void_that_diverges_and_a_peak_beside_it():
    orders, exact = (branch(-3.0) + branch(0.5))[:20], 4 ** (2 / 3) + 0.5 ** (2 / 3) - 2
    assert abs(orders.sum() - exact) > 1e5
    errors = np.abs(sum_weights(0.5, 3.0, 20) @ orders - exact)
    assert errors[-1] < convergence_rate(0.5, 3.0) ** 20


@pytest.mark.parametrize("order", [3, 4, 6, 12, 24])
@pytest.mark.parametrize("p", [0.4, 0.55, 0.7])
@pytest.mark.parametrize("power", [2 / 3, 1 / 2, 4 / 3])
def test_the_tail_of_a_branch_point(order, p, power):
    true = abs(np.sum(binom(power, n := np.arange(order + 1, 200)) * (-p) ** n))
    # A sum's tail is taken to be twice this. Its ratio is sure only at high orders.
    least, most = (0.5, 15) if order < 12 else (0.95, 1.3)
    assert least * true < estimated_tail(branch(p, power)[:order]) < most * true


@pytest.mark.parametrize("order", [7, 8])
def test_the_tail_when_every_other_order_vanishes(order):
    orders = 0.5**N * (N % 2)
    assert 1 <= estimated_tail(orders[:order]) / orders[order:].sum() < 4


def test_an_exact_series_has_no_tail_and_one_that_diverges_has_a_large_one():
    assert estimated_tail(np.array([1.0, 1e-17, 3e-17, 2e-17])) < 1e-17
    assert estimated_tail(1.2 ** N[:8]) > 10 * 1.2**8


@pytest.mark.parametrize("order", [2, 3, 4, 6, 8, 12, 24])
@pytest.mark.parametrize(
    "law",
    [0.6 / N + 0.2 / N**2, 0.5 / (N * np.log(N + 2)), 0.7**N / N, 0.0 * N],
    ids=["sphere", "cylinder", "pancake", "plane"],
)
def test_a_limit_is_within_its_error_bar(order, law):
    found, error = limit(1 + law[:order])
    assert abs(found - 1) <= error
    assert order < 12 or error <= 0.005


@pytest.mark.parametrize("order", [3, 4, 7, 12])
def test_the_limit_of_values_that_alternate(order):
    found, error = limit(1 + (-0.5) ** N[:order])
    assert abs(found - 1) <= error


def test_a_limit_skips_the_orders_that_have_no_value():
    values = 2 + 1 / N[:10]
    assert limit(np.r_[np.nan, 5.0, np.nan, values[3:]])[0] == pytest.approx(2, abs=1e-9)
    assert limit(np.array([np.nan, 3.0]))[1] > 3 - 1.686 - 1e-9


@pytest.mark.parametrize(("p", "void"), [(0.5, 0.0), (0.95, 0.0), (0.9, 2.0)])
def test_the_singularity_of_a_peak_even_beside_a_void(p, void):
    orders = (branch(p) + 0.01 * branch(-void))[:20]
    assert singularity(orders, void) == pytest.approx(p, abs=0.02)


def test_the_error_at_a_peak_of_a_map_that_stops_short_of_it():
    orders, weights = branch(0.9)[:20], sum_weights(0.7, 0.9, 20)[-1:]
    true = 3 * abs((1 + weights[0] @ orders) / 0.1 ** (2 / 3) - 1)
    (found,) = errors_at_peak(orders[:, None, None] * np.eye(3), weights, 0, 0.7, 0.9)
    assert found == pytest.approx(true, rel=0.3)
