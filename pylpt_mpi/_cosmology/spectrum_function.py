"""A spectrum that is a function of k, and the range in which that function truly answers.

A user's function is often an interpolator in disguise. So it is called at trial values of k. Its
range ends where it raises an exception, returns NaN, or stays at one value. σ8 is integrated over
`WIDEST_RANGE` if the range covers that, and otherwise over its part within `_NARROW_RANGE`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.shapes import is_power_law
from pylpt_mpi._cosmology.spectrum import WIDEST_RANGE, Spectrum, normalised, require_valid_power
from pylpt_mpi._errors import InputError

# In h/Mpc. A function with limits gives its σ8 from the first range, which holds all but 1e-6 of a
# ΛCDM one. A function that answers at the ends of the second is taken to have no limits.
_NARROW_RANGE = (2e-4, 10.0)
_SEARCHED_RANGE = (1e-9, 1e9)
# The search for the limits starts from the first of these at which the function answers.
_ANCHORS = (0.1, 0.01, 1.0)
_BISECTIONS = 52  # to the last bit of ln k
# A tail below this share of the power at the anchor is a guard against underflow.
_NEGLIGIBLE_FLOOR = 1e-15

PowerShape = Callable[[Array], Array]


def function_spectrum(
    power: Callable[[Array], ArrayLike],
    cosmology: Cosmology,
    redshift: float | None = None,
    *,
    origin: str = "a function P(k)",
    limits: tuple[float, float] | None = None,
) -> Spectrum:
    """The spectrum of a function of an array of k > 0, which holds at `redshift` (by default 0).

    From here on its range is treated as a table's. Unless `limits` gives it, it is sought.
    """
    shape = partial(_checked, power)
    low, high = limits or _limits(partial(_evaluated, power))
    if low <= WIDEST_RANGE[0] and high >= WIDEST_RANGE[1] and _answers_all_over(shape):
        knots = np.array(WIDEST_RANGE)
    else:
        knots = np.clip(_NARROW_RANGE, low, high)
    spectrum = normalised(shape, knots, (low, high), cosmology, redshift, origin)
    return replace(spectrum, is_table=False)


def _limits(function: PowerShape) -> tuple[float, float]:
    """The range of k in which a function answers. It may reach 0 and infinity."""

    def value(k: float) -> float:
        """NaN where there is no answer."""
        try:
            with np.errstate(all="ignore"):
                power = float(function(np.array([k, k]))[0])
        except InputError:
            return math.nan
        # A negative power on the scales that matter is a fault to report, and not an end.
        is_end = power < 0 and not _NARROW_RANGE[0] <= k <= _NARROW_RANGE[1]
        return math.nan if is_end or math.isinf(power) else power

    anchor = next((k for k in _ANCHORS if not math.isnan(value(k))), None)
    if anchor is None:
        return _NARROW_RANGE  # where the integral for σ8 will meet the fault, and report it
    low, high = (_limit(value, anchor, end) for end in _SEARCHED_RANGE)
    return low if low > _SEARCHED_RANGE[0] else 0.0, high if high < _SEARCHED_RANGE[1] else math.inf


def _limit(value: Callable[[float], float], anchor: float, end: float) -> float:
    """How far towards `end` the function neither fails nor sticks at the end of its own table."""
    end = _last(lambda k: not math.isnan(value(k)), anchor, end)
    last = value(end)
    beside_the_end = end * (anchor / end) ** 0.01
    if value(beside_the_end) != last or last <= _NEGLIGIBLE_FLOOR * value(anchor):
        return end
    edge = _last(lambda k: value(k) != last, anchor, end)
    # A curve that levels off smoothly, or a broken power law, is constant by design. A spectrum
    # of cold matter falls at least as k^(1/2) towards either end, and is curved on the way.
    k = np.geomspace(edge, anchor)
    inside = edge * (1.01 if edge < anchor else 1 / 1.01)
    is_cut = value(inside) > 1.005 * last and not is_power_law(k, np.array([*map(value, k)]))
    return edge if is_cut else end


def _last(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The farthest k from `inside` up to which a condition holds.

    This is the edge of a condition, and not a root. Bisection in ln k halves the bracket whatever
    the function does, so it cannot fail to converge.
    """
    if holds(outside):
        return outside
    for _ in range(_BISECTIONS):
        middle = math.sqrt(inside * outside)
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _answers_all_over(shape: PowerShape) -> bool:
    try:
        shape(np.geomspace(*WIDEST_RANGE, 10_000))
    except InputError:
        return False
    return True


def _checked(function: Callable[[Array], ArrayLike], k: Array) -> Array:
    power = _evaluated(function, k)
    require_valid_power(k, power)
    return power


def _evaluated(function: Callable[[Array], ArrayLike], k: Array) -> Array:
    try:
        power = np.asarray(function(k), dtype=float)
    except Exception as error:
        span = f"k = {k.min():.4g} to {k.max():.4g} h/Mpc"
        raise InputError(f"P(k) failed for an array of {span}: {error}") from error
    if power.shape not in (k.shape, ()):
        raise InputError(f"P(k) must return an array of k's shape {k.shape}, not {power.shape}.")
    return np.broadcast_to(power, k.shape)
