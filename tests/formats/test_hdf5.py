import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats import distributed, hdf5
from pylpt_mpi._formats.initial_conditions.gadget import write_gadget
from pylpt_mpi._formats.native.snapshot import write_snapshot
from support.states import random_state


@pytest.mark.any_ranks
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_modes_with_small_arrays_and_attributes(world, shared_path, decomposition, dtype):
    box, shape = PeriodicBox(1.0, 14, world, decomposition), (14, 14, 7)
    whole = np.random.default_rng(0).normal(size=(2, 3, 14, 14, 14)).view(complex)
    modes = distributed.distributed(whole[..., *box.modes_block], shape, box.modes_block, dtype)

    def describe(file):
        file["order/times"] = np.arange(5.0)
        file.attrs["text"] = "ψ" * 10**5

    hdf5.write_hdf5(shared_path / "modes.h5", world, {"order/modes": modes}, describe)
    with hdf5.open_hdf5(shared_path / "modes.h5") as file:
        np.testing.assert_array_equal(file["order/modes"][...], whole.astype(dtype), strict=True)
        assert list(file["order/times"]) == [0, 1, 2, 3, 4]
        assert file.attrs["text"] == "ψ" * 10**5


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=4), st.integers(1, 200))
def test_any_block_in_pieces_of_any_size_lands_in_place(world, tmp_path_factory, axes, elements):
    shape = tuple(sum(axis) + 1 for axis in axes)
    block = tuple(slice(before, before + count + 1) for before, count, _ in axes)
    expected = np.zeros(shape)
    expected[block] = np.random.default_rng(elements).normal(size=expected[block].shape)
    path = tmp_path_factory.mktemp("block") / "block.h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributed, "_PIECE_BYTES", 8 * elements)
        arrays = {"values": distributed.distributed(expected[block], shape, block)}
        hdf5.write_hdf5(path, world, arrays, lambda file: None)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["values"], expected)


def test_an_array_that_is_not_the_block_is_refused():
    with pytest.raises(InputError, match="not the block"):
        distributed.distributed(np.zeros((4, 4)), (4, 4), (slice(0, 2), slice(0, 4)))


@pytest.mark.parametrize("write", [write_snapshot, write_gadget])
def test_writing_takes_less_memory_than_one_field(world, tmp_path, write):
    state = random_state(world, 112)
    tracemalloc.start()
    write(tmp_path / "file.h5", state, configuration="", single_precision=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < state.delta.nbytes / 2
