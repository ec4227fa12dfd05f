"""Compress an order into the fewest terms that its accuracy needs.

An order arrives as a sum of parts, each a field times a function of time. Those functions are
nearly dependent. So a singular value decomposition of the order, as a matrix of space by time, has
few large singular values, and the rest are dropped. It needs only the parts' mean products (their
Gram matrix), and merges the longitudinal and the transverse ones.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.helmholtz import assemble
from pylpt_mpi._lpt.series import GRADIENT, Order
from pylpt_mpi._lpt.sketch import sketches

#: What rounding costs a term that is computed or held in single precision, over its size.
SINGLE_PRECISION_ERROR = 2e-7
_ROUND_OFF = 1e-15


def precision(size: float, accuracy: float) -> str:
    """The complex type that is enough for something of this size, over the envelope."""
    return "F" if size * SINGLE_PRECISION_ERROR < accuracy else "D"


def compress(
    box: PeriodicBox,
    parts: Array,
    divergences: int,
    grams: Array,
    histories: Array,
    envelope: Array,
    accuracy: float,
    rounding: float,
) -> Order:
    """The `Order` that is the sum of these `parts` times their `histories`. Collective.

    `parts` has so many `divergences` and then curls, as in `helmholtz`, and `grams` has their
    `mean_products`. No more than `accuracy` of the `envelope` is left out, at any time. A term is
    held in single precision if that errs by less than `rounding`.
    """
    # A mean product is only so exact: never take two fields to cancel better than that.
    grams = grams * (1 + 10 * _ROUND_OFF * np.eye(len(histories)))
    # On one rank, since other processors could give a singular vector the other sign.
    all_weights, in_time, sizes, neglected = box.world.on_root(
        lambda: _principal_terms(grams[GRADIENT], histories, divergences, envelope, accuracy)
    )
    fields = []
    for weights, size in zip(all_weights, sizes, strict=True):
        dtype = precision(size, rounding) if parts.dtype == np.complex128 else "F"
        fields.append(assemble(box, parts, divergences, weights.copy(), dtype))
    grams = all_weights @ grams @ all_weights.T
    return Order(tuple(fields), in_time, grams, sketches(box, fields), worst_so_far(neglected))


def worst_so_far(errors: Array) -> Array:
    """From errors in T and then T' at each node, the greatest up to each node."""
    return np.maximum.accumulate(errors.reshape(2, -1).max(axis=0))


def _principal_terms(
    gram: Array, histories: Array, divergences: int, envelope: Array, accuracy: float
) -> tuple[Array, Array, Array, Array]:
    """The singular value decomposition of the order, as a function of space and of time.

    Returns the weights [term, part], each term's history and size, and what is left out at each
    time.
    """
    in_time = (histories[:, [VALUE, RATE]] / envelope).reshape(len(histories), -1)
    root = _square_root(gram)
    left, singular, right = np.linalg.svd(root @ in_time, full_matrices=False)
    contributions = singular[:, None] * right
    left_out = np.sqrt(np.cumsum(contributions[::-1] ** 2, axis=0)[::-1]).max(axis=1)
    noise = _ROUND_OFF * max(1.0, left_out[0])
    rank = int(np.sum(left_out > max(min(accuracy, 0.5 * left_out[0]), noise)))
    neglected = np.linalg.norm(contributions[rank:], axis=0)

    weights = right[:rank] @ in_time.T / singular[:rank, None]
    sizes = np.abs(contributions[:rank]).max(axis=1)
    for term, size, history in zip(weights, sizes, contributions, strict=False):
        curl = term[divergences:]
        share = math.sqrt(abs(curl @ gram[divergences:, divergences:] @ curl))
        if share * size < 0.5 * accuracy and share < 0.5:
            # A potential is a third of the memory, and its gradient is symmetric.
            curl[:] = 0
            neglected = np.hypot(neglected, share * history)
    return weights, np.tensordot(left[:, :rank].T @ root, histories, 1), sizes, neglected


def _square_root(gram: Array) -> Array:
    """R with RᵀR = gram, as exact for the small fields as for the large."""
    norms = np.sqrt(np.diag(gram))
    safe = np.where(norms > 0, norms, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(safe, safe))
    return np.asarray(np.sqrt(np.maximum(values, _ROUND_OFF))[:, None] * vectors.T * norms)
