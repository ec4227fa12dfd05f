"""Blocks, ghosts and exchanges, with uneven shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylpt_mpi import InputError
from pylpt_mpi._parallel.ghost_cells import GhostWindow
from pylpt_mpi._parallel.layout import edges, owners, rank_grid, share


@given(count=st.integers(1, 200), parts=st.integers(1, 40))
def test_shares_are_those_of_array_split(count, parts):
    for index, items in enumerate(np.array_split(np.arange(count), parts)):
        assert np.array_equal(np.arange(count)[share(count, parts, index)], items)
        assert np.all(owners(items, count, parts) == index)


@given(
    half=st.integers(4, 40),
    ranks=st.integers(1, 300),
    kind=st.sampled_from(["auto", "slab", "pencil"]),
)
def test_no_rank_is_left_without_points_or_modes(half, ranks, kind):
    widths = [1] if kind == "slab" else range(1, half + 1)
    if any(ranks % py == 0 and ranks // py <= 2 * half for py in widths):
        px, py = rank_grid(2 * half, ranks, kind)
        assert px * py == ranks and px <= 2 * half and py in widths
    else:
        with pytest.raises(InputError, match="ranks"):
            rank_grid(2 * half, ranks, kind)


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize(("period", "stencil"), [(8, 16), (11, 4), (31, 4)])
def test_any_window_is_filled_with_the_periodic_field(world, decomposition, period, stencil):
    """And folding is the transpose. Each slab has other needs in y, as domains do."""
    ranks = rank_grid(period, world.size, decomposition)
    groups, random = world.process_grid(ranks), np.random.default_rng(period)
    field = random.normal(size=(period,) * 3)
    for reach in (0, 1, 2, 5, period, 3 * period):
        moves = random.integers(-reach, reach + 1, (1 + ranks[0], 2, max(ranks)))
        needed = [
            (edges(period, n)[:-1] + by[0, :n] - reach, edges(period, n)[1:] + by[1, :n] + reach)
            for n, by in zip(ranks, (moves[0], moves[1 + groups[0].rank]), strict=True)
        ]
        window = GhostWindow(groups, period, stencil, needed)
        origin, shape = (*window.origin, 0), (*window.shape, period + stencil - 1)
        points = np.ix_(*((x + np.arange(n)) % period for x, n in zip(origin, shape, strict=True)))
        for group, (low, high), first, extent in zip(groups, needed, origin, shape, strict=False):
            is_covered = first <= low[group.rank] and high[group.rank] <= first + extent
            assert is_covered or extent == period + stencil - 1
        values, own = np.full(shape, np.nan), (*window.own, slice(period))
        values[own] = field[points][own]
        window.fill(values)
        assert np.array_equal(values, field[points])
        expected = np.zeros_like(field)
        np.add.at(expected, points, values)
        window.fold(values)
        np.testing.assert_allclose(values[own], world.sum(expected)[points][own])


@pytest.mark.any_ranks
def test_exchange_with_ranks_that_send_nothing(world):
    # Each rank sends every rank as many rows as its own number.
    to = np.repeat(np.arange(world.size), world.rank)
    rows = np.stack([np.full_like(to, world.rank), to], axis=1)
    received, counts = world.exchange(rows, [world.rank] * world.size)
    assert counts.tolist() == list(range(world.size))
    assert received.tolist() == [[r, world.rank] for r in range(world.size) for _ in range(r)]
