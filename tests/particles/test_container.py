"""Columns that are arrays, and columns that are made when they are asked for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylpt_mpi._particles.container import Lattice, in_list, joined, on_lattice
from pylpt_mpi._particles.species import Species, numbered

BLOCK = slice(2, 6), slice(1, 4), slice(0, 8)
MOVED = np.random.default_rng(1).normal(size=(3, 4, 3, 8))
PARTICLES = on_lattice(Lattice(2.5, 8, BLOCK), (0.5, 0, 0), displacement=MOVED, mass=None)


def test_a_lattice_knows_its_starts_and_ids():
    start = 2.5 * (np.mgrid[BLOCK] + np.reshape([0.5, 0, 0], (3, 1, 1, 1)))
    np.testing.assert_array_equal(PARTICLES["start"], start)
    np.testing.assert_array_equal(PARTICLES["position"], start + MOVED)
    np.testing.assert_array_equal(PARTICLES["id"], np.arange(1, 513).reshape(8, 8, 8)[BLOCK])
    assert (PARTICLES.held, PARTICLES.count, PARTICLES.get("mass")) == (96, 512, None)


@given(st.tuples(*[st.builds(slice, st.integers(0, 9), st.integers(0, 9))] * 3))
def test_a_part_has_that_part_of_every_column(cuts):
    for name in PARTICLES.columns:
        np.testing.assert_array_equal(PARTICLES.part(cuts)[name], PARTICLES[name][..., *cuts])


def test_ids_need_64_bits_on_a_large_lattice():
    last = (slice(4095, 4096),) * 3
    assert on_lattice(Lattice(1.0, 4096, last))["id"].item() == 2**36


def test_ids_go_on_through_batches_and_species():
    batch = in_list(5, slice(3, 5))
    dark, gas = numbered([Species("dark_matter", 0.8, (batch,) * 2), Species("gas", 0.2, (batch,))])
    assert joined(dark.batches + gas.batches, ["id"])["id"].tolist() == [4, 5, 9, 10, 14, 15]
    assert gas.first_id == 11


def test_what_is_read_may_be_changed():
    assert not np.shares_memory(PARTICLES.read("displacement"), MOVED)


def test_shuffled_particles_have_no_place_to_read_from():
    with pytest.raises(ValueError, match="zip"):
        joined([PARTICLES], ["id"]).with_columns(start=PARTICLES.columns["start"])["start"]
