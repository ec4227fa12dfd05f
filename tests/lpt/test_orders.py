"""The orders of a series, against the recursion of Einstein-de Sitter and against tighter runs."""

from functools import cache

import numpy as np
import pytest
from evolution.problems import EDS, LCDM, W0_WA, Generic, Growing
from lpt import plain

import pylpt_mpi
from pylpt_mpi._control.series.precision import next_precision
from pylpt_mpi._lpt.expansion import first_order, next_basis, next_order
from pylpt_mpi._lpt.gradient_cache import GradientCache
from support import eulerian
from support.fields import band_limited, relative_error


def orders_of(cosmology, linear, count, decomposition="auto", **options):
    box = pylpt_mpi.Box(plain.SIZE, len(linear), decomposition=decomposition)
    start = pylpt_mpi.from_linear_field(cosmology, box, linear)
    (step,) = pylpt_mpi.steps(start, 1.0, order=count, steps=1, tolerance=1e-14, **options)
    return [box.gather(step.displacement(1.0, n + 1)) for n in range(count)]


def series_of(problem, orders, accuracy, rounding=0.0):
    series, gradients = (
        first_order(problem.start(12)._start, 1.0, accuracy, dealias=False, rounding=rounding),
        GradientCache(),
    )
    for _ in range(orders - 1):
        dtype = next_precision(series, next_basis(series, accuracy), accuracy)
        series = next_order(series, accuracy, series.factors(1.0, 0), dtype, gradients)
    return series


@pytest.mark.any_ranks
def test_orders_follow_the_recursion_of_einstein_de_sitter():
    linear = band_limited(16, 1, seed=1, rms=0.25)
    expected = plain.einstein_de_sitter(linear, 7, products_grid=16)
    for found, psi in zip(orders_of(EDS, linear, 7, dealias=False), expected, strict=True):
        assert relative_error(found, psi) < 1e-9


@cache
def unsmoothed(grid):
    linear = band_limited(grid, grid // 2 - 1, seed=grid, rms=0.15)
    return linear, plain.einstein_de_sitter(linear, 4, products_grid=3 * grid)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("grid", [8, 10, 14])
def test_dealiased_orders_are_those_of_a_much_finer_grid(grid, decomposition):
    linear, expected = unsmoothed(grid)
    for found, psi in zip(orders_of(EDS, linear, 4, decomposition), expected, strict=True):
        assert relative_error(found, psi) < 1e-10
    assert relative_error(orders_of(EDS, linear, 2, dealias=False)[1], expected[1]) > 0.01


def test_second_order_has_its_own_growth_in_lcdm():
    linear = band_limited(8, 1, seed=1, rms=0.1)
    found, in_eds = orders_of(LCDM, linear, 2)[1], plain.einstein_de_sitter(linear, 2, 8)[1]
    # Bouchet et al. (1995): D2 = -(3/7) D² Ωm^(-1/143), a fit.
    assert np.sum(found * in_eds) / np.sum(in_eds**2) == pytest.approx(0.3 ** (-1 / 143), abs=5e-4)


def test_first_order_grows_as_linear_theory_says():
    problem = Growing(W0_WA)
    (step,) = pylpt_mpi.steps(problem.start(8), 1.0, order=1, steps=1)
    expected = eulerian.growth(W0_WA, 0.3)[0] * step.displacement(1.0, 1)
    assert relative_error(step.displacement(0.3, 1), expected) < 1e-10


def test_einstein_de_sitter_has_one_field_an_order():
    series = series_of(Growing(EDS, contrast=0.25), 8, 1e-10)
    assert [len(order.fields) for order in series.orders] == [1] * 8


@pytest.mark.parametrize(
    "problem",
    [Growing(contrast=0.4), Generic(contrast=0.25, strain=0.15)],
    ids=["growing", "generic"],
)
def test_stored_fields_grow_linearly_with_the_order(problem):
    counts = [len(order.fields) for order in series_of(problem, 10, 1e-9).orders]
    assert min(counts) >= 1
    assert max(counts) <= 8
    assert sum(counts[5:]) <= 1.5 * sum(counts[:5])


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    "problem",
    [Growing(contrast=0.2), Generic(contrast=0.1, strain=0.05)],
    ids=["growing", "generic"],
)
@pytest.mark.parametrize("accuracy", [1e-4, 1e-7])
def test_single_precision_and_dropped_terms_stay_within_the_accuracy(problem, accuracy):
    lean, full = (series_of(problem, 9, x, rounding=1e-10) for x in (accuracy, 1e-14))
    assert any(field.dtype == np.complex64 for field in lean.fields)
    assert sum(map(len, lean.fields)) < sum(map(len, full.fields))
    for a in (0.6, 1.0):
        found, expected = (s.box.gather(s.box.inverse(s.modes(a))) for s in (lean, full))
        assert relative_error(found, expected) < 3 * accuracy
