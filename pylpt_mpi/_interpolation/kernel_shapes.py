"""The shapes that an interpolation kernel may have, as polynomials for each of its taps.

A flat spectrum wants a kernel whose transform is low at every alias, as the semicircle's is. A
steep one wants zeros at the aliases of its few strong modes. A B-spline has those, and its even
derivatives add more at no cost in width (the MOMS family of Blu, Thévenaz and Unser).
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pylpt_mpi._arrays import Array

#: Where in a cell the kernels are tried. The other half is a mirror image.
OFFSETS = np.linspace(0, 0.5, 9)

_SHARPNESSES = np.linspace(1.65, 2.85, 13)  # β over the width
# The added zeros, in cycles a cell. The nearest aliases lie on both sides of 1, and next at 2.
_ZEROS = np.array([*product((0.75, 0.8, 0.85, 0.9, 0.95), (1.1, 1.8))])


@cache
def candidates(width: int) -> tuple[Array, Array]:
    """Every shape of this width that is tried, in two forms.

    The first is polynomials [shape, power, tap] in the offset from -1 to 1. The second is their
    values at `OFFSETS`, as weights [offset, shape, tap].
    """
    degree = width + 2
    nodes = chebyshev.chebpts1(degree + 1)
    offsets = (nodes + 1) / 2
    samples = np.concatenate([_semicircles(width, offsets), _splines(width, offsets)])
    fits = np.linalg.solve(polynomial.polyvander(nodes, degree), samples)
    return fits, (polynomial.polyvander(2 * OFFSETS - 1, degree) @ fits).swapaxes(0, 1)


def distances(width: int, offsets: Array) -> Array:
    """From the point to each tap, [offset, tap]."""
    return np.asarray(np.arange(width) + 1 - width / 2 - offsets[:, None])


def _semicircles(width: int, offsets: Array) -> Array:
    """The sinh of a semicircle, over that semicircle: unlike its exponential, it is smooth."""
    beta = _SHARPNESSES[:, None, None] * width
    semicircle = np.sqrt(1 - (2 * distances(width, offsets) / width) ** 2)
    return np.asarray(np.sinh(beta * semicircle) / (semicircle * np.sinh(beta)))


def _splines(width: int, offsets: Array) -> Array:
    """A B-spline, times (1 + D²/ω²) for each added zero ω, as long as it stays continuous."""
    first, second = (2 * np.pi * _ZEROS.T[..., None, None]) ** -2.0
    spline, curvature = _b_spline(width, offsets, 0), _b_spline(width, offsets, 2)
    if width < 6:
        return np.asarray(spline + first * curvature)
    fourth = _b_spline(width, offsets, 4)
    return np.asarray(spline + (first + second) * curvature + first * second * fourth)


def _b_spline(width: int, offsets: Array, derivative: int) -> Array:
    """A B-spline or its derivative as weights [offset, tap], by de Boor's recurrence."""
    weights = np.ones((len(offsets), 1))
    for taps in range(2, width + 1):
        padded = np.zeros((len(offsets), taps + 1))
        padded[:, 1:-1] = weights
        if taps > width - derivative:
            weights = np.diff(padded)
        else:
            rising = np.arange(1, taps + 1) - offsets[:, None]
            weights = (rising * padded[:, 1:] + (taps - rising) * padded[:, :-1]) / (taps - 1)
    return weights
