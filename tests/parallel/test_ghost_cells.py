"""Blocks, ghosts and exchanges, with uneven shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylpt_mpi import InputError
from pylpt_mpi._parallel.ghost_cells import fill_ghost, owners, window
from pylpt_mpi._parallel.layout import rank_grid, share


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
@pytest.mark.parametrize("period", [8, 11, 31])
@pytest.mark.parametrize("stencil", [4, 16])
def test_ghost_of_any_width_holds_the_periodic_field(world, period, stencil):
    for ghost in [*range(period + stencil), 3 * period]:
        view = window(period, world.size, world.rank, ghost, stencil)
        expected = np.outer((view.origin + np.arange(view.extent)) % period, [1.0, -2.0])
        values = np.full_like(expected, np.nan)
        values[view.own] = expected[view.own]
        fill_ghost(world, values, period, ghost, stencil)
        assert np.array_equal(values, expected)
        block = share(period, world.size, world.rank)
        assert np.array_equal(values[view.own, 0], np.arange(period)[block])
        assert view.extent >= min(block.stop - block.start + 2 * ghost, period + stencil - 1)


@pytest.mark.any_ranks
def test_exchange_with_ranks_that_send_nothing(world):
    # Each rank sends every rank as many rows as its own number.
    to = np.repeat(np.arange(world.size), world.rank)
    rows = np.stack([np.full_like(to, world.rank), to], axis=1)
    received, counts = world.exchange(rows, [world.rank] * world.size)
    assert counts.tolist() == list(range(world.size))
    assert received.tolist() == [[r, world.rank] for r in range(world.size) for _ in range(r)]
