"""Other codes' generators, against GSL's numbers and a plain transcription of their recipes."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial import ngenic, ranlux
from pylpt_mpi._initial.generators import check_random_field
from pylpt_mpi._initial.starts import from_spectrum
from pylpt_mpi._parallel.thread_pool import ThreadPool

pytestmark = pytest.mark.any_ranks

SIZE, GRID = 100.0, 10
EDS = Cosmology(1.0, n_s=1.0)
SPECTRUM = function_spectrum(lambda k: 50 / k, EDS)

# The first two numbers of GSL 2.7's ranlxd1, times 2⁴⁸.
GSL = {
    0: (234896157671761, 173586188755874),
    1: (234896157671761, 173586188755874),
    4711: (141788626302745, 8332642570896),
    2**31 - 1: (180341811685814, 157790195044407),
}


def plain_ranlux(seed):
    bits = [(seed or 1) >> place & 1 for place in range(31)]
    while len(bits) < 12 * 48:
        bits.append(bits[-31] ^ bits[-13])
    words = [int("".join(str(1 - bit) for bit in bits[48 * n :][:48]), 2) for n in range(12)]
    borrow = 0
    while True:
        for _ in range(202):
            difference = words[-5] - words[-12] - borrow
            borrow = difference < 0
            words.append(difference % 2**48)
        yield from (word / 2**48 for word in words[-12:])


def plain_table(seed, grid):
    table, numbers = np.zeros((grid, grid), int), plain_ranlux(seed)
    for i in range(grid // 2):
        for view in (table, table[::-1], table[:, ::-1], table[::-1, ::-1]):
            for place in [(i, j) for j in range(i)] + [(j, i) for j in range(i + 1)]:
                view[place] = int(0x7FFFFFFF * next(numbers))
    return table


@cache
def plain_field(generator, seed, fixed):
    """All modes, indexed as numpy.fft.rfftn's are."""
    half, table = GRID // 2, plain_table(seed, GRID)
    waves = range(1 - half, half)
    modes = np.zeros((GRID, GRID, half + 1), complex)
    for a, b in itertools.product(waves, waves if generator == "ngenic" else range(half)):
        numbers = plain_ranlux(int(table[a, b]))
        if generator == "ngenic":
            column = [(a, b, z) for z in range(half)]
        else:
            column = [(x, a, b) for n in range(half) for x in (n, -1 - n)][:-1]
        for n in column:
            phase = 2 * math.pi * next(numbers)
            u = None if fixed and generator == "gadget4" else next(numbers)
            power = 50 / (2 * math.pi / SIZE * math.hypot(*n)) if any(n) else 0
            modes[n] = np.sqrt((1 if fixed else -math.log(u)) * power / SIZE**3) * np.exp(
                1j * phase
            )
    for x, y in itertools.product(waves, waves):
        if (x, y) > (0, 0):
            modes[-x, -y, 0] = modes[x, y, 0].conjugate()
    return modes


def test_ranlux_gives_gsls_numbers(world):
    seeds = np.array([*GSL])
    uniforms = np.empty((seeds.size, 10_000))
    ranlux.first_uniforms.compiled(world)(uniforms, seeds)
    np.testing.assert_array_equal(uniforms[:, :2] * 2**48, [*GSL.values()])
    assert int(uniforms[1, -1] * 2**32) == 1998227290
    assert [*uniforms[2, :50]] == [*itertools.islice(plain_ranlux(4711), 50)]

    places = np.array([0, 11, 12, 12, 500, 9999])
    np.testing.assert_array_equal(ranlux.uniforms_at(world, 4711, places), uniforms[2, places])


@pytest.mark.parametrize("seed", [0, 1, 4711, ranlux.LARGEST_SEED])
def test_a_leap_lands_where_the_steps_do(world, seed):
    stepped = np.empty((1, 10**6))
    ranlux.first_uniforms.compiled(world)(stepped, np.array([seed]))
    places = np.sort(np.random.default_rng(seed).integers(0, stepped.size, 200))
    np.testing.assert_array_equal(ranlux.uniforms_at(world, seed, places), stepped[0, places])


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("generator", ["ngenic", "gadget4"])
@pytest.mark.parametrize(("seed", "fixed"), [(0, False), (4711, True)])
def test_the_field_is_the_recipes(world, decomposition, generator, seed, fixed):
    box = PeriodicBox(SIZE, GRID, world, decomposition)
    start = from_spectrum(box, EDS, SPECTRUM, seed, generator=generator, fixed_amplitude=fixed)
    expected = plain_field(generator, seed, fixed)[box.modes_block]
    np.testing.assert_allclose(start.delta, expected, rtol=1e-12)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("generator", ["pylpt", "ngenic", "gadget4"])
def test_a_finer_grid_only_adds_modes(world, decomposition, generator):
    """The band is narrow enough to leave some ranks with no mode."""
    coarse, fine = (PeriodicBox(SIZE, grid, world, decomposition) for grid in (8, 24))
    whole = from_spectrum(coarse, EDS, SPECTRUM, 3, generator=generator).delta
    part = from_spectrum(fine, EDS, SPECTRUM, 3, generator=generator, band_limit=3).delta
    np.testing.assert_allclose(fine.inverse(part), coarse.inverse(whole, 24), atol=1e-13)


@pytest.mark.parametrize("draw", [ngenic.ngenic_noise, ngenic.gadget4_noise])
def test_threads_share_the_columns(world, monkeypatch, draw):
    box = PeriodicBox(SIZE, GRID, world)
    alone = draw(box, 5, 4, fixed_amplitude=False)
    monkeypatch.setattr(ngenic, "_DRAWS_A_TASK", 40)
    monkeypatch.setattr(world, "thread_pool", ThreadPool(3))
    np.testing.assert_array_equal(draw(box, 5, 4, fixed_amplitude=False), alone)


def test_a_modulus_of_zero_is_drawn_again(world):
    modes, uniforms = np.empty((1, 2), complex), np.array([[0, 0, 1 / math.e, 0.25, math.e**-4]])
    ngenic._to_modes.compiled(world)(modes, uniforms, True, False)
    np.testing.assert_allclose(modes, [[1, 2j]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": None}, "needs initial.seed"),
        ({"seed": 1.5}, "whole number"),
        ({"has_noise": True}, "only one"),
        ({"has_noise": True, "seed": None, "generator": "ngenic"}, "Leave out initial.generator"),
        ({"generator": "music"}, "initial.generator must be"),
        ({"generator": "ngenic", "seed": -5}, "takes it for 5:"),
        ({"generator": "gadget4", "seed": 2**31 + 5}, "takes it for 2147483643:"),
        ({"generator": "ngenic", "seed": 2**31}, "not 2147483648.$"),
        ({"band_limit": 0.5}, "fundamental"),
        ({"band_limit": math.nan}, "initial.band_limit"),
        ({"band_shape": "ball"}, "initial.band_shape"),
        ({"band_shape": "sphere"}, "needs a radius"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    defaults = {"generator": "pylpt", "band_limit": None, "band_shape": "cube"}
    with pytest.raises(InputError, match=message):
        check_random_field(16, **({"seed": 1, "has_noise": False} | defaults | keys))
