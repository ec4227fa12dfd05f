"""RANLUX in doubles, at luxury level 1: the numbers of GSL's `ranlxd1`, bit for bit.

Lüscher (1994, Comput. Phys. Commun. 79, 100) takes Marsaglia and Zaman's subtraction with borrow,
and discards enough of its terms for their correlations to die. In words of 48 bits it is

    x_n = x_(n-5) - x_(n-12) - borrow  (mod 2⁴⁸),

where the borrow is 1 if the last difference was negative. Of every 202 new words the last 12 are
used, as u = x / 2⁴⁸. The first 12 words are the complemented bits, highest first, of a shift
register b_n = b_(n-31) xor b_(n-13) that starts with the seed's 31 bits, lowest first.

The same sequence is that of a linear congruential generator (Tezuka, L'Ecuyer & Couture 1993):

    X_(n+1) = X_n / b  (mod m),    b = 2⁴⁸,    m = b¹² - b⁵ + 1,

where the 12 words are the first digits of X / m in base b. So a power of 1 / b leaps ahead.
"""

from itertools import pairwise

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._parallel.world import World

LARGEST_SEED = 2**31 - 1

_SHORT_LAG, _LONG_LAG = 5, 12
_LUXURY = 202
_WORD_BITS = 48
_WORD_MASK = (1 << _WORD_BITS) - 1
_UNIT = 2.0**-_WORD_BITS
_SEED_BITS, _SEED_TAP = 31, 13
_AT_ONCE = 12  # bits of the shift register: fewer than its tap, and a whole part of a word
_AT_ONCE_MASK = (1 << _AT_ONCE) - 1
_BASE = 1 << _WORD_BITS
_MODULUS = _BASE**_LONG_LAG - _BASE**_SHORT_LAG + 1
_A_BLOCK = pow(_BASE, -_LUXURY, _MODULUS)
# To step through so many numbers takes about as long as a leap.
_LEAST_LEAP = 2048


@inlined
def _start(words: Array, seed: int) -> None:
    bits = max(seed, 1)  # GSL takes 0 for 1
    register = 0  # its oldest bit is the highest, as in a word
    for place in range(_SEED_BITS):
        register = register << 1 | (bits >> place & 1)
    for n in range(_LONG_LAG):
        word = 0
        for _ in range(_WORD_BITS // _AT_ONCE):
            oldest = register >> (_SEED_BITS - _AT_ONCE) & _AT_ONCE_MASK
            tapped = register >> (_SEED_TAP - _AT_ONCE) & _AT_ONCE_MASK
            word = word << _AT_ONCE | oldest
            register = (register << _AT_ONCE | (oldest ^ tapped)) & LARGEST_SEED
        words[n] = word ^ _WORD_MASK


@inlined
def _advance(words: Array, carry: int) -> int:
    """Replace the first 12 words with the next that are used. `carry` is minus the borrow."""
    for n in range(_LUXURY):
        difference = words[n + (_LONG_LAG - _SHORT_LAG)] - words[n] + carry
        carry = difference >> 63
        words[n + _LONG_LAG] = difference & _WORD_MASK
    for n in range(_LONG_LAG):
        words[n] = words[n + _LUXURY]
    return carry


@kernel("void(f8[:, ::1], i8[::1])")
def first_uniforms(uniforms: Array, seeds: Array) -> None:
    """Fill each row with the first numbers of its seed, which are in [0, 1)."""
    words = stack(np.int64, (_LUXURY + _LONG_LAG,))
    count = uniforms.shape[1]
    for row, seed in enumerate(seeds):
        _start(words, seed)
        carry = 0
        for first in range(0, count, _LONG_LAG):
            carry = _advance(words, carry)
            for n in range(min(_LONG_LAG, count - first)):
                uniforms[row, first + n] = words[n] * _UNIT


def uniforms_at(world: World, seed: int, places: Array) -> Array:
    """One seed's numbers at these places in its sequence, which ascend from 0. Collective."""
    start, draw = _first_words.compiled(world), _draw_at.compiled(world)
    words, uniforms = np.empty(_LUXURY + _LONG_LAG, np.int64), np.empty(len(places))
    start(words, seed)
    state, block = _as_number(words[:_LONG_LAG].tolist()), 0
    firsts = np.flatnonzero(np.diff(places, prepend=-_LEAST_LEAP) >= _LEAST_LEAP)
    for first, last in pairwise([*firsts.tolist(), len(places)]):
        leap = int(places[first]) // _LONG_LAG - block
        state, block = state * pow(_A_BLOCK, leap, _MODULUS) % _MODULUS, block + leap
        digits = state * _BASE**_LONG_LAG // _MODULUS
        words[:_LONG_LAG] = [digits >> (_WORD_BITS * n) & _WORD_MASK for n in range(_LONG_LAG)]
        carry = _as_number(words[:_LONG_LAG].tolist()) - state
        draw(uniforms[first:last], words, carry, places[first:last] - block * _LONG_LAG)
    return uniforms


def _as_number(words: list[int]) -> int:
    """X, less the borrow. The oldest word is the lowest digit."""
    digits = sum(word << (_WORD_BITS * n) for n, word in enumerate(words))
    return digits - (digits >> (_WORD_BITS * (_LONG_LAG - _SHORT_LAG)))


@kernel("void(i8[::1], i8)")
def _first_words(words: Array, seed: int) -> None:
    _start(words, seed)


@kernel("void(f8[::1], i8[::1], i8, i8[::1])")
def _draw_at(uniforms: Array, words: Array, carry: int, places: Array) -> None:
    first = -_LONG_LAG
    for n, place in enumerate(places):
        while place >= first + _LONG_LAG:
            carry = _advance(words, carry)
            first += _LONG_LAG
        uniforms[n] = words[place - first] * _UNIT
