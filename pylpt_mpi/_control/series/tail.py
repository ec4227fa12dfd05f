"""Estimate the terms that a series lacks, from the sizes of the last few that it has.

With dₘ the size of term m, and N the order, the coming terms are taken to fall by

    r = (1 + 6/N²) √max(d_N / d_N₋₂, d_N₋₁ / d_N₋₃)

and they add up to

    tail = max(d_N, r d_N₋₁) r / (1 - r).
"""

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.measures import ROUNDING_LEVEL, TINY

#: How many of the last terms are looked at: two ratios, each of terms that are two apart.
LAST_TERMS = 4

# Near a singularity at ε = R the terms go as n^-p / Rⁿ (Darboux), with p = 2 for the rms of a
# collapse. The ratio that the last terms show is that of three orders before the coming one, and
# over those it rises by 3p / n².
_RISE_OF_RATIO = 6
# Where the terms fall more slowly or not at all, the tail is of the order of n last terms.
_SLOWEST_RATIO = 0.95


def coming_ratio(sizes: Array, order: int, first: ArrayLike) -> Array:
    """How much smaller each coming term will be than the one before it, from order 2 on.

    `sizes` [..., term] are those of the last few terms, up to that of this `order`, and `first` is
    that of the first. Terms are compared two apart, as a symmetry can make every other one small.
    """
    floored = sizes + ROUNDING_LEVEL * np.asarray(first)[..., None] + TINY
    ratio = np.sqrt(sizes[..., 2:] / floored[..., :-2]).max(axis=-1, initial=0)
    if order < LAST_TERMS:
        # The first term is larger than the others' law would have it.
        ratio = np.maximum(ratio, sizes[..., -1] / floored[..., -2])
    return np.asarray(ratio * (1 + _RISE_OF_RATIO / order**2))


def tail(sizes: Array, order: int, ratio: ArrayLike) -> Array:
    """The geometric sum of the terms after these `sizes` [..., term]."""
    last = sizes[..., -1]
    if order > 2:
        # The last may be small by chance.
        last = np.maximum(last, np.minimum(ratio, 1) * sizes[..., -2])
    return geometric_sum(last, ratio)


def geometric_sum(last: Array, ratio: ArrayLike) -> Array:
    """Of all the terms after the `last`."""
    ratio = np.minimum(ratio, _SLOWEST_RATIO)
    return np.asarray(last * ratio / (1 - ratio))
