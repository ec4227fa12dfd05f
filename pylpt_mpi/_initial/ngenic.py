"""The white noise of N-GenIC (as in 2LPTic and monofonIC) and of Gadget-4, from their seeds.

The seed starts RANLUX, which fills a table with a seed for each column of modes. Along a column
each mode draws a phase 2πu and then a nonzero u, and is √(-ln u) exp(i phase).

    N-GenIC     column (n_x, n_y)    n_z = 0, 1, 2, …
    Gadget-4    column (n_y, n_z)    n_x = 0, -1, 1, -2, …

Where n_z = 0, the modes with n_x > 0, or n_x = 0 and n_y > 0, are kept, and the others are their
conjugates. The table and the columns grow outwards, so a finer grid only adds modes.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.ranlux import LARGEST_SEED, first_uniforms, uniforms_at
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.transpose import Transposer
from pylpt_mpi._parallel.world import World

_DRAWS_A_TASK = 1 << 16  # they stay in cache until they are modes
_SPARE_DRAWS = 2  # a u of 0 is drawn again: once in 2⁴⁸, so never three times in one column


def ngenic_noise(box: PeriodicBox, seed: int, reach: int, *, fixed_amplitude: bool) -> Array:
    """N-GenIC's modes of unit variance, with no |n_i| above `reach`. Collective.

    A column can only be drawn from its start. So the pencils that share it do not each draw it:
    each draws whole columns for a part of n_x, and they transpose.
    """
    row, half = box.transform.row, box.grid // 2
    own_x, own_y = box.waves[0][share(box.grid, row.size, row.rank)], box.waves[1]
    (at_x, x), (at_y, y), depth = _within(own_x, reach), _within(own_y, reach), min(reach + 1, half)
    columns = _Columns(box.world, fixed_amplitude=fixed_amplitude, draws_modulus=True)
    seeds, mirrored = column_seeds(box.world, seed, np.ix_(x, y), np.ix_(-x, -y))
    modes = np.zeros((own_x.size, own_y.size, half), complex)

    def fill(part: slice) -> None:
        i, j = np.divmod(np.arange(part.start, part.stop), y.size)
        drawn, conjugate = columns.draw(seeds[i, j], depth), _is_conjugate(x[i], y[j])
        drawn[conjugate, :1] = columns.draw(mirrored[i, j][conjugate], 1).conj()
        modes[at_x[i], at_y[j], :depth] = drawn

    with box.world.stopwatch.timing("kernels"):
        box.world.thread_pool.map(fill, chunks(seeds.size, _DRAWS_A_TASK // (2 * depth)))
    with Transposer(row) as transposed:
        return transposed(modes, 2, box.modes_shape, 0)


def gadget4_noise(box: PeriodicBox, seed: int, reach: int, *, fixed_amplitude: bool) -> Array:
    """Gadget-4's modes of unit variance, with no |n_i| above `reach`. Collective.

    With fixed amplitudes it draws only phases, so they are not those of its Gaussian field.
    """
    (at_y, y), (at_z, z) = (_within(waves, reach) for waves in box.waves[1:])
    turn = np.arange(2 * reach + 1)
    x = np.where(turn % 2, -(turn + 1) // 2, turn // 2)
    opposite = np.where(x > 0, turn - 1, np.where(x < 0, turn + 1, 0))
    columns = _Columns(
        box.world, fixed_amplitude=fixed_amplitude, draws_modulus=not fixed_amplitude
    )
    seeds, mirrored = column_seeds(box.world, seed, np.ix_(y, z), (-y, np.zeros_like(y)))
    modes = np.zeros(box.modes_shape, complex)

    def fill(part: slice) -> None:
        j, m = np.divmod(np.arange(part.start, part.stop), z.size)
        drawn = columns.draw(seeds[j, m], x.size)
        if (flat := z[m] == 0).any():
            others = columns.draw(mirrored[j[flat]], x.size)[:, opposite].conj()
            drawn[flat] = np.where(_is_conjugate(x, y[j[flat], None]), others, drawn[flat])
        modes[x[:, None], at_y[j], at_z[m]] = drawn.T

    with box.world.stopwatch.timing("kernels"):
        box.world.thread_pool.map(fill, chunks(seeds.size, _DRAWS_A_TASK // (2 * x.size)))
    return modes


def column_seeds(world: World, seed: int, *wanted: tuple[Array, ...]) -> list[Array]:
    """The table's entries at each pair of arrays of waves. No rank holds the rest. Collective."""
    places = [_place_in_table(*waves) for waves in wanted]
    distinct, back = np.unique(np.concatenate(places, axis=None), return_inverse=True)
    with world.stopwatch.timing("kernels"):
        uniforms = uniforms_at(world, seed, distinct)
    seeds = (LARGEST_SEED * uniforms).astype(np.int64)[back]
    parts = np.split(seeds, np.cumsum([place.size for place in places[:-1]], dtype=int))
    return [part.reshape(place.shape) for part, place in zip(parts, places, strict=True)]


def _place_in_table(first: Array, second: Array) -> Array:
    """How many entries of the table are drawn before that of these two waves.

    It is filled in square rings, each a quadrant at a time: [i, j] for j < i, then [j, i] for
    j ≤ i; then the same with the first index mirrored (n → -1 - n), the second, and both.
    """
    a, b = (np.where(n < 0, -1 - n, n).astype(np.int64) for n in (first, second))
    ring, quadrant = np.maximum(a, b), (first < 0) + 2 * (second < 0)
    return np.asarray(4 * ring**2 + quadrant * (2 * ring + 1) + np.where(b < a, b, ring + a))


def _within(waves: Array, reach: int) -> tuple[Array, Array]:
    """The indices of the waves up to `reach`, and those waves."""
    indices = np.flatnonzero(np.abs(waves) <= reach)
    return indices, waves[indices]


def _is_conjugate(x: Array, y: Array) -> Array:
    return np.asarray((x < 0) | ((x == 0) & (y < 0)))


class _Columns:
    """Draws the modes of columns. To make one is collective; threads may then share it."""

    def __init__(self, world: World, *, fixed_amplitude: bool, draws_modulus: bool) -> None:
        self._uniforms, self._to_modes = first_uniforms.compiled(world), _to_modes.compiled(world)
        self._fixed, self._draws_modulus = fixed_amplitude, draws_modulus

    def draw(self, seeds: Array, length: int) -> Array:
        """The first modes in the order of drawing, in a row for each seed."""
        count = 2 * length + _SPARE_DRAWS if self._draws_modulus else length
        uniforms, modes = np.empty((seeds.size, count)), np.empty((seeds.size, length), complex)
        self._uniforms(uniforms, seeds)
        self._to_modes(modes, uniforms, self._draws_modulus, self._fixed)
        return modes


@kernel("void(c16[:, ::1], f8[:, ::1], b1, b1)")
def _to_modes(modes: Array, uniforms: Array, draws_modulus: bool, fixed: bool) -> None:
    for row in range(modes.shape[0]):
        place = 0
        for n in range(modes.shape[1]):
            phase, u = 2 * math.pi * uniforms[row, place], 0.0
            place += 1
            while draws_modulus and u == 0:
                u = uniforms[row, place]
                place += 1
            modulus = 1.0 if fixed else math.sqrt(-math.log(u))
            modes[row, n] = complex(modulus * math.cos(phase), modulus * math.sin(phase))
