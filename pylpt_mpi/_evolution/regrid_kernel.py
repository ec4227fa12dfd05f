"""Newton's method for the element X that is at each grid point: X + Ψ(X) = x.

The search goes along each row in z, which no decomposition splits, and starts each point from the
last three. That guess is so good that one gather nearly always ends it: the last Newton step is not
gathered again, but applied to every field through its derivatives.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import Lanes, fill, lane, stack
from pylpt_mpi._fields.matrices import add_cofactors, uniform
from pylpt_mpi._interpolation.gather import SAMPLES, WEIGHTS, Samples, gather

# The lanes: Ψ in the first three, then u, J - 1, and δ at the step's start.
VELOCITY, EXCESS, DENSITY = 3, 6, 7

_MOST_GATHERS = 200
_LONGEST_STEP = 2.0  # in cells, unless the miss is longer: near a caustic Newton's step is wild
_BORDERLINE = 0.2  # a last step whose square is within this share of its limit is checked again
# On a large grid, whole rows would push each other's samples out of the cache.
_TILE_ROWS, _TILE_LENGTH = 32, 32
# A row's trail: its last three offsets, each with its slope, and then the error of its last guess.
_SURPRISE, _TRAIL = 6, 7
_ZERO = (0.0, 0.0, 0.0)
# Hermite's polynomials through none to three points: the weights of each offset and its slope.
_HERMITE = (
    (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    (1.0, 1.0, 0.0, 0.0, 0.0, 0.0),
    (-4.0, 4.0, 5.0, 2.0, 0.0, 0.0),
    (-18.0, 9.0, 9.0, 18.0, 10.0, 3.0),
)

Vector = tuple[float, float, float]
# The fields at X, the offset X - x, its slope in z, and J.
_Found = tuple[Lanes, Vector, Vector, float]


@kernel(
    f"Tuple((i8, i8, f8))({SAMPLES}, f8, f8, UniTuple(f8, 2), f8, f8, UniTuple(i8, 2), i8,"
    " f8[:, :, ::1], f8[:, :, :, ::1])"
)
def regrid_plane(
    samples: Samples,
    cells_per_length: float,
    cells_per_point: float,
    reach: tuple[float, float],
    close_enough: float,
    least_trusted: float,
    corner: tuple[int, int],
    i: int,
    delta: Array,
    rate: Array,
) -> tuple[int, int, float]:
    """Fill plane i of this rank's δ and u. Lengths are in cells of the samples' grid.

    J is taken from the derivatives of Ψ, and not from its lane, where it is below `least_trusted`
    or the lane is far below it.
    Returns the counts of gathers and of points not found, and the sum of the last steps to the 4th.
    """
    weights = stack(np.float64, WEIGHTS)
    trails = stack(np.float64, (_TILE_ROWS, _TRAIL, 3))
    _, rows, length = delta.shape
    gathers, lost, unchecked = 0, 0, 0.0
    for first_row in range(0, rows, _TILE_ROWS):
        trails[:] = 0
        for first in range(0, length, _TILE_LENGTH):
            for j in range(first_row, min(first_row + _TILE_ROWS, rows)):
                trail = trails[j - first_row]
                for k in range(first, min(first + _TILE_LENGTH, length)):
                    point = (float(corner[0] + i), float(corner[1] + j), float(k))
                    x, guess = _scaled(cells_per_point, point), _extrapolate(trail, k)
                    # The polynomial's own error changes slowly along the row.
                    start = _plus(guess, 1.0, _row(trail, _SURPRISE))
                    (fields, offset, slope, volume), used, last_step = _search(
                        samples, weights, cells_per_length, reach, close_enough, x, start
                    )
                    surprise = _plus(offset, -1.0, guess) if k >= 3 else _ZERO
                    _extend(trail, offset, _scaled(cells_per_point, slope), surprise)
                    gathers += used
                    unchecked += last_step**2
                    excess = lane(fields, EXCESS)
                    if volume <= least_trusted or 2 * (1 + excess) < volume:
                        excess = volume - 1
                    lost += used > _MOST_GATHERS or excess <= -1
                    delta[i, j, k] = (lane(fields, DENSITY) - excess) / (1 + excess)
                    for axis in range(3):
                        rate[axis, i, j, k] = lane(fields, VELOCITY + axis)
    return gathers, lost, unchecked


@inlined
def _extrapolate(trail: Array, k: int) -> Vector:
    """A guess at the offset X - x of a row's point k, from the points before it."""
    guess, weights = _ZERO, _HERMITE[min(k, 3)]
    for n in range(_SURPRISE):
        guess = _plus(guess, weights[n], _row(trail, n))
    return guess


@inlined
def _extend(trail: Array, offset: Vector, slope: Vector, surprise: Vector) -> None:
    """Add a point to a row's trail, and drop the oldest."""
    for axis in range(3):
        for n in range(_SURPRISE - 1, 1, -1):
            trail[n, axis] = trail[n - 2, axis]
        trail[0, axis], trail[1, axis] = offset[axis], slope[axis]
        trail[_SURPRISE, axis] = surprise[axis]


@inlined
def _row(vectors: Array, n: int) -> Vector:
    return vectors[n, 0], vectors[n, 1], vectors[n, 2]


@inlined
def _search(
    samples: Samples,
    weights: Array,
    cells_per_length: float,
    reach: tuple[float, float],
    close_enough: float,
    x: Vector,
    guess: Vector,
) -> tuple[_Found, int, float]:
    """The element at x, the gathers that it took, and the square of the last step."""
    best, least, step = guess, math.inf, _ZERO
    earlier, trust = (fill(weights, 0.0), step, step, 1.0), 0.0
    for used in range(1, _MOST_GATHERS + 1):
        dx, dy, dz = _plus(best, 1.0, step)
        offset = (min(max(dx, -reach[0]), reach[0]), min(max(dy, -reach[1]), reach[1]), dz)
        value, by_x, by_y, by_z = gather(samples, weights, *_plus(x, 1.0, offset))
        miss = _plus(offset, cells_per_length, _displacement(value))
        if _dot(miss, miss) >= least and _dot(step, step) > 1e-6 * least:
            step = _scaled(0.4, step)  # near a caustic the full step overshoots
            continue
        best, least = offset, _dot(miss, miss)

        a = _plus((1.0, 0.0, 0.0), cells_per_length, _displacement(by_x))
        b = _plus((0.0, 1.0, 0.0), cells_per_length, _displacement(by_y))
        c = _plus((0.0, 0.0, 1.0), cells_per_length, _displacement(by_z))
        adjugate = add_cofactors(uniform(0.0), a + b + c, a + b + c)
        volume = _dot(a, adjugate[:3])
        if volume < 1e-4:
            step = _scaled(-1.0, miss)
        else:
            rows = (_dot(adjugate[:3], miss), _dot(adjugate[3:6], miss), _dot(adjugate[6:], miss))
            step = _scaled(-1 / volume, rows)
            margin = 1 - _dot(step, step) / (close_enough**2 * min(volume, 1.0))
            if margin > 0:
                fields = value + step[0] * by_x + step[1] * by_y + step[2] * by_z
                slope = _scaled(1 / volume, (adjugate[2], adjugate[5], adjugate[8] - volume))
                volume += lane(fields, EXCESS) - lane(value, EXCESS)
                found = (fields, _plus(best, 1.0, step), slope, volume)
                if trust > 0:
                    return _blend(found, trust, earlier), used, trust * close_enough**2
                if margin > _BORDERLINE:
                    return found, used, _dot(step, step)
                # Rounding differs between decompositions, and must not flip a point between two
                # answers: a borderline one is blended with the next.
                earlier, trust = found, margin / _BORDERLINE
        if _dot(step, step) > _LONGEST_STEP**2:
            step = _scaled(max(_LONGEST_STEP**2, least) ** 0.5 / _dot(step, step) ** 0.5, step)
    return earlier, _MOST_GATHERS + 1, 0.0


@inlined
def _blend(one: _Found, weight: float, other: _Found) -> _Found:
    return (
        (1 - weight) * one[0] + weight * other[0],
        _plus(_scaled(1 - weight, one[1]), weight, other[1]),
        _plus(_scaled(1 - weight, one[2]), weight, other[2]),
        (1 - weight) * one[3] + weight * other[3],
    )


@inlined
def _displacement(fields: Lanes) -> Vector:
    return lane(fields, 0), lane(fields, 1), lane(fields, 2)


@inlined
def _plus(u: Vector, factor: float, v: Vector) -> Vector:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inlined
def _scaled(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def _dot(u: tuple[float, ...], v: tuple[float, ...]) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
