"""The limit of a sequence with one value for each order, and an error bar for it.

The time at which a truncated series collapses converges as 1/n for a sphere, as 1/(n ln n) for a
cylinder, and geometrically for a pancake. None is slower than 1/n, so the limit lies between the
last value and Richardson's extrapolation in 1/n. Levin's u transform (1973) serves all three laws,
and finds it within those bounds.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array

# The error of first order alone: it takes a sphere to collapse at δ = 3, where it does at 1.686.
_FIRST_ORDER_ERROR = 1 - 1.686 / 3
# Levin's values approach the limit as 1/n², so over the last third of the orders they move by 1.25
# times the distance that remains. Twice that allows for a slower law.
_ERROR_OVER_DRIFT = 2.5
# They can also pause on the way. For a cylinder and a sphere they stay within the bounds' width
# over this many times the order, so the error bar is never narrower than that.
_MOST_GAIN_AN_ORDER = 3
# Each transform takes the last three differences, and so four values.
_LEVIN_VALUES = 4
# The fewest transforms that show a drift.
_LEAST_TRANSFORMS = 3
#: With fewer values than this, the error bar is no narrower than the bounds.
LEAST_VALUES = _LEVIN_VALUES + _LEAST_TRANSFORMS - 1


def limit(values: Array) -> tuple[float, float]:
    """The limit and its error, from the values of orders 1, 2, and so on.

    The last value must be a number. Those up to the last NaN are left out.
    """
    first = int(np.flatnonzero(np.isnan(np.r_[np.nan, values]))[-1])
    orders, values = np.arange(first + 1, len(values) + 1), values[first:]
    if len(values) == 1:
        return float(values[0]), _FIRST_ORDER_ERROR * float(values[0])
    richardson = values[1:] + orders[:-1] * np.diff(values)
    bounds = np.r_[values[-1], richardson[-2:]]
    low, high = float(bounds.min()), float(bounds.max())
    ends = range(max(_LEVIN_VALUES, len(values) - int(orders[-1]) // 3), len(values) + 1)
    levin = np.array([_levin(values[:end]) for end in ends])
    if not (len(levin) and np.isfinite(levin).all()):
        return float(richardson[-1]), high - low
    best = float(np.clip(levin[-1], low, high))
    drift = float(np.abs(levin - best).max()) if len(levin) >= _LEAST_TRANSFORMS else math.inf
    error = max(_ERROR_OVER_DRIFT * drift, (high - low) / (_MOST_GAIN_AN_ORDER * int(orders[-1])))
    return best, min(max(high - best, best - low), error)


def _levin(values: Array) -> float:
    """The s for which (sₙ - s) / (n (sₙ - sₙ₋₁)) is linear in 1/n, over the last three orders."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.array([1, -2, 1]) / np.diff(values[-_LEVIN_VALUES:])
        return float(weights @ values[1 - _LEVIN_VALUES :] / weights.sum())
