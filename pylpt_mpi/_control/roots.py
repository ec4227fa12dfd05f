"""A root finder for one bracketed zero.

It stands in for `scipy.optimize.brentq`, whose import takes longer than a small run does.
"""

from collections.abc import Callable

import numpy as np

from pylpt_mpi._errors import Error

# Plain bisection reaches double precision in 53, and a smooth function takes under 10.
_MOST_ITERATIONS = 100
# A function this many times further below zero than it was above is far from linear: bisect it.
_STEEP = 3


def root(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """A zero of a function that is positive at `low`, and not at `high`.

    This is regula falsi with the Illinois rule: an end that stays twice has its value halved.
    It stops when the function, or the bracket's relative width, is below `precision`. It raises
    `Error` if neither comes about.
    """
    above, below, side = function(low), function(high), 0
    steep = -_STEEP * max(above, 1)
    for _ in range(_MOST_ITERATIONS):
        weight = above / (above - below) if np.isfinite(below) and below > steep else 1 / 2
        guess = low + (high - low) * weight
        value = function(guess)
        if abs(value) < precision or abs(high - low) < precision * abs(high):
            return guess
        if value > 0:
            low, above, below, side = guess, value, below / (2 if side > 0 else 1), 1
        else:
            high, below, above, side = guess, value, above / (2 if side < 0 else 1), -1
    raise Error(
        f"The search for a caustic did not converge in {_MOST_ITERATIONS} iterations. The series "
        "may diverge: ask for an earlier time, or more smoothing."
    )
