"""The root finders find a known zero, and say so when they find none."""

import math

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._control.caustic.collapse import amplitudes_of_collapse
from pylpt_mpi._control.roots import root


@pytest.mark.parametrize(
    "function",
    [lambda x: 2 - x**2, lambda x: 2**20 - x**40, lambda x: 1 if x**2 < 2 else math.nan],
    ids=["smooth", "steep", "NaN past the zero"],
)
def test_a_bracketed_zero_is_found(function):
    assert root(function, 0.0, 3.0, 1e-13) == pytest.approx(math.sqrt(2), rel=1e-12)


def test_a_search_that_does_not_converge_is_an_error():
    with pytest.raises(pylpt_mpi.Error, match="did not converge"):
        root(lambda x: 1.0 if x == 0 else math.nan, 0.0, 1.0, 0.02)


def test_an_amplitude_of_collapse_is_a_zero_or_else_nan():
    """The stretches are 1 - ε, 1 + ε, and 1 - 1e30 ε¹², which is too steep for the secant."""
    orders = np.zeros((3, 12))
    orders[0, 0], orders[1, 0], orders[2, -1] = -1, 1, -1e30
    found = amplitudes_of_collapse(orders[..., None, None] * np.eye(3), np.ones(12))
    np.testing.assert_allclose(found, [1, np.nan, np.nan])
