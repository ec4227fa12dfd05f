"""Fourier transforms of neighbouring lines at once, with a complex number of each in the lanes.

    y_j = Σ_k x_k exp(2πi jk / n)

This is Cooley & Tukey's (1965) decimation in time, in place: x_k must stand in the slot that
`_fft.plan` gives it, and y_j comes out in slot j. The other sign is the same y, read backward.
A line's result does not depend on its neighbours, and so not on how the ranks share the lines.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import LANE_BYTES, Lanes, fill, fill_pairs, stack, swap
from pylpt_mpi._compiled.slots import get, put

#: The radix of each pass, and exp(2πi j / n) as [j, real or imaginary part].
Passes = tuple[Array, Array]
PASSES = "Tuple((i8[::1], {real}[:, ::1]))"

# An output's sums over the cosines and over the sines, and the index of its last root.
_Sums = tuple[Lanes, Lanes, int]
_ROOT_OF_HALF = math.sqrt(0.5)


@inlined
def times(like: Array, lanes: Lanes, real: float, imaginary: float) -> Lanes:
    """Complex numbers in the lanes, each times (real + i imaginary)."""
    return lanes * real + swap(lanes) * (fill_pairs(like, -1.0, 1.0) * imaginary)


@inlined
def transform_slots(work: Array, first: int, passes: Passes) -> None:
    """Transform the n slots of `work` from `first` on, in place, with one pass for each radix.

    A radix of 2 or 8 may come only first.
    """
    radices, roots = passes
    span, turn = 1, len(roots)
    for radix in radices:
        turn //= radix
        if radix == 4:
            _pass_of_4(work, first, span, turn, roots)
        elif radix == 8:
            _first_pass_of_8(work, first, turn)
        elif radix == 2:
            for slot in range(first, first + 2 * turn, 2):
                a, b = get(work, slot), get(work, slot + 1)
                put(work, slot, a + b)
                put(work, slot + 1, a - b)
        # With a constant radix, the loops unroll.
        elif radix == 3:
            _odd_pass(work, first, span, turn, roots, 3)
        elif radix == 5:
            _odd_pass(work, first, span, turn, roots, 5)
        elif radix == 7:
            _odd_pass(work, first, span, turn, roots, 7)
        else:
            _odd_pass(work, first, span, turn, roots, radix)
        span *= radix


@inlined
def _four(like: Array, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    """The transform of length 4."""
    sign, across = fill_pairs(like, -1.0, 1.0), swap(b - d)
    return a + c + (b + d), a - c + sign * across, a + c - (b + d), a - c - sign * across


@inlined
def _first_pass_of_8(work: Array, first: int, blocks: int) -> None:
    """Transforms of length 8, which as the first pass need no table of roots."""
    sign = fill_pairs(work, -1.0, 1.0)
    for block in range(blocks):
        at = first + 8 * block
        even = _four(work, get(work, at), get(work, at + 2), get(work, at + 4), get(work, at + 6))
        a, b, c, d = _four(
            work, get(work, at + 1), get(work, at + 3), get(work, at + 5), get(work, at + 7)
        )
        b, d = _ROOT_OF_HALF * (sign * swap(b) + b), _ROOT_OF_HALF * (sign * swap(d) - d)
        odd = a, b, sign * swap(c), d
        for q in range(4):
            put(work, at + q, even[q] + odd[q])
            put(work, at + 4 + q, even[q] - odd[q])


@inlined
def _pass_of_4(work: Array, first: int, span: int, blocks: int, roots: Array) -> None:
    """Join transforms of length `span`, four at a time, in each of so many blocks."""
    for j in range(span):
        one, two, three = roots[j * blocks], roots[2 * j * blocks], roots[3 * j * blocks]
        twiddles = one[0], one[1], two[0], two[1], three[0], three[1]
        for block in range(blocks):
            at = first + 4 * span * block + j
            b, c, d = get(work, at + span), get(work, at + 2 * span), get(work, at + 3 * span)
            if j:
                b = times(work, b, twiddles[0], twiddles[1])
                c = times(work, c, twiddles[2], twiddles[3])
                d = times(work, d, twiddles[4], twiddles[5])
            joined = _four(work, get(work, at), b, c, d)
            for q in range(4):
                put(work, at + q * span, joined[q])


@inlined
def _odd_pass(work: Array, first: int, span: int, blocks: int, roots: Array, radix: int) -> None:
    """Join transforms of length `span`, an odd `radix` at a time, in each of so many blocks.

    Inputs q and -q enter as their sum, times a cosine, and their difference, times a sine.
    """
    pairs = stack(work.dtype, (radix * (LANE_BYTES // work.itemsize),))
    sign, half = fill_pairs(work, -1.0, 1.0), radix >> 1
    for j in range(span):
        for block in range(blocks):
            at = first + radix * span * block + j
            total = level = get(work, at)
            for q in range(1, half + 1):
                a, b = get(work, at + q * span), get(work, at + (radix - q) * span)
                if j:
                    near, far = roots[q * j * blocks], roots[(radix - q) * j * blocks]
                    a, b = times(work, a, near[0], near[1]), times(work, b, far[0], far[1])
                put(pairs, q, a + b)
                put(pairs, radix - q, swap(a - b))
                total = total + (a + b)
            put(work, at, total)
            # Four outputs share each load, and hide each other's waits.
            for k in range(1, half + 1, 4):
                one = two = three = four = level, fill(work, 0.0), 0
                for q in range(1, half + 1):
                    pair, step = (get(pairs, q), get(pairs, radix - q)), span * blocks
                    one = _with_term(one, pair, roots, k * step)
                    two = _with_term(two, pair, roots, (k + 1) * step)
                    three = _with_term(three, pair, roots, (k + 2) * step)
                    four = _with_term(four, pair, roots, min(k + 3, radix) * step)
                sums = one, two, three, four
                for n in range(min(4, half + 1 - k)):
                    even, odd, _ = sums[n]
                    put(work, at + (k + n) * span, even + sign * odd)
                    put(work, at + (radix - k - n) * span, even - sign * odd)


@inlined
def _with_term(sums: _Sums, pair: tuple[Lanes, Lanes], roots: Array, step: int) -> _Sums:
    even, odd, angle = sums
    angle += step
    angle = angle - len(roots) if angle >= len(roots) else angle
    at = np.uint64(angle)
    return even + roots[at, 0] * pair[0], odd + roots[at, 1] * pair[1], angle
