"""Arguments and results cross between Python and a kernel's machine code unchanged."""

import numpy as np
import pytest

from pylpt_mpi._compiled.kernel import Constant, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._compiled.linker import Linked


@kernel("Tuple((i8, f8, i8))({complex}[:, :, ::1], Tuple((i8, UniTuple(f8, 2), i8[::1])), b1)")
def mixture(block, nested, switch):
    offset, (x, y), counts = nested
    work = stack(np.int64, (2, len(counts)))
    for i in range(len(counts)):
        work[0, i], work[1, i] = counts[i], -offset
    block[1, 2, 3] *= 1j
    return work[0, -1] - work[1, 0], x - y if switch else x + y, block.size


@kernel("i8(i8)")
def count_in_steps(step):
    total = 0
    for _ in range(0, 10, step):
        total += 1
    return total


@pytest.mark.parametrize("dtype", "DF")
@pytest.mark.parametrize("switch", [True, False])
def test_every_kind_of_argument(world, dtype, switch):
    block = np.arange(60).reshape(3, 4, 5).astype(dtype)
    result = mixture.compiled(world)(block, (-(2**40), (0.5, 2), np.array([1, 2**50])), switch)
    assert result == (2**50 - 2**40, -1.5 if switch else 2.5, 60)
    assert block[1, 2, 3] == 33j and np.count_nonzero(block.imag) == 1


def test_a_constant_and_a_read_only_array(world):
    counts = np.frombuffer(np.array([1, 7]).tobytes(), np.int64)
    nested = Constant((np.int32(2), Constant((0.5, np.float32(2))), counts))
    result = mixture.compiled(world)(np.zeros((3, 4, 5), complex), nested, np.True_)
    assert result == (9, -1.5, 60)
    assert not counts.flags.writeable


@pytest.mark.parametrize(
    "block",
    [
        np.zeros((3, 4, 5)),
        np.zeros((3, 20), complex),
        np.zeros((3, 4, 10), complex)[..., ::2],
        np.zeros((3, 4, 5), np.dtype(complex).newbyteorder()),
    ],
)
def test_an_array_of_another_type_or_layout_is_refused(world, block):
    loaded = mixture.compiled(world)
    with pytest.raises(TypeError, match="takes" if isinstance(loaded, Linked) else "No matching"):
        loaded(block, (0, (0.0, 0.0), np.array([1])), True)


def test_an_exception_in_a_kernel_is_not_lost(world):
    loaded = count_in_steps.compiled(world)
    assert loaded(3) == 4
    kind, words = (RuntimeError, "raised") if isinstance(loaded, Linked) else (ValueError, "zero")
    with pytest.raises(kind, match=words):
        loaded(0)
