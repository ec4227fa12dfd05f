"""The lengths that transform quickly: those with small prime factors alone."""

import math
from functools import cache
from itertools import count

SMALL_PRIMES, MORE_PRIMES = (2, 3, 5), (2, 3, 5, 7, 11)


@cache
def fast_length(least: float, primes: tuple[int, ...] = SMALL_PRIMES) -> int:
    """The first length from `least` on that has no prime factors but these.

    It is even, since a row of odd length costs double.
    """
    halves = count(max(math.ceil(least / 2), 1))
    # A number divides a high enough power of the primes' product if it has no other factor.
    return next(2 * n for n in halves if pow(math.prod(primes), n.bit_length(), n) == 0)
