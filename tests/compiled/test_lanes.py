"""The building blocks of the kernels, against NumPy."""

import numpy as np
import pytest

from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, fill, greater, lane, lesser, load, store
from pylpt_mpi._fields import matrices


@kernel("f8({real}[::1], {real}[::1])")
def arithmetic(x, out):
    count = LANE_BYTES // x.itemsize
    a, b = load(x, 1), load(x, 1 + count)
    store(out, 0, (a * b - 2.0) / (fill(x, 3.0) + b * b) + 0.5 * a)
    store(out, count, lesser(a, b) - greater(a, 0.1))
    return lane(b, count - 1)


@kernel("void(UniTuple(f8, 9), UniTuple(f8, 9), f8[::1])")
def algebra(a, b, out):
    cofactors = matrices.add_cofactors(matrices.uniform(0.0), a, a)
    for i, value in enumerate(cofactors + matrices.invariants(a)):
        out[i] = value
    out[-1] = matrices.contract(a, b)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_do_what_arrays_do_at_any_alignment(world, dtype):
    count = LANE_BYTES // np.dtype(dtype).itemsize
    x = np.random.default_rng(1).normal(size=1 + 2 * count).astype(dtype)
    (a, b), out = x[1:].reshape(2, -1), np.empty(2 * count, dtype)
    assert arithmetic.compiled(world)(x, out) == b[-1]
    expected = np.r_[(a * b - 2) / (3 + b * b) + a / 2, np.minimum(a, b) - np.maximum(a, 0.1)]
    np.testing.assert_allclose(out, expected, rtol=0, atol=10 * np.finfo(dtype).eps)


def test_matrix_algebra(world):
    a, b = np.random.default_rng(2).normal(size=(2, 3, 3))
    algebra.compiled(world)(tuple(a.flat), tuple(b.flat), out := np.empty(13))
    cofactors, invariants, (contracted,) = np.split(out, [9, 12])
    np.testing.assert_allclose(cofactors, (np.linalg.det(a) * np.linalg.inv(a).T).ravel())
    assert contracted == pytest.approx(np.sum(a * b))
    np.testing.assert_allclose(invariants, np.poly(-a)[1:])
