"""Sum a series through a conformal map: the same orders, with weights.

The series Σ εⁿ Ψₙ is wanted at ε = 1. Its nearest singularities mostly lie on the real axis: at
ε = 1/p the highest peak collapses, and at ε = -1/q the deepest void does, with its sign reversed.

    ε(w) = 4w / (p (1 + w)² + q (1 - w)²)

takes the unit disc to the plane that is cut beyond both. The series in w converges at the w₁ where
ε = 1, however deep the void, and its terms fall as w₁ᵐ. With p = q = 0 it is the plain sum.

The plain sum diverges for a void deeper than δ_lin = -1.686, where the paper re-expands. A run
with `order = "auto"` takes a map instead, and `_control.series.sums` chooses its p and q.
"""

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array


def convergence_rate(p: ArrayLike, q: ArrayLike) -> Array:
    """The ratio w₁ = (1 - t) / (1 + t), with t² = (1 - p) / (1 + q), for 0 ≤ p < 1 and q ≥ 0."""
    root = np.sqrt((1 - np.asarray(p)) / (1 + np.asarray(q)))
    return np.asarray((1 - root) / (1 + root))


def term_weights(p: ArrayLike, q: ArrayLike, orders: int) -> Array:
    """[..., m, n]: the weight of order n + 1 in term m + 1 of the series in w, at w₁.

    That is w₁ᵐ [wᵐ] ε(w)ⁿ. The sum of the first N terms needs only the first N orders.
    """
    p, q = np.asarray(p, float)[..., None], np.asarray(q, float)[..., None]
    w = convergence_rate(p, q)
    # In z = w / w₁ the map is ε (1 + b z + c z²) = (1 + b + c) z, which gives εⁿ from εⁿ⁻¹.
    b, c = 2 * w * (p - q) / np.where(w > 0, p + q, 1), w**2
    table = np.zeros((*w.shape[:-1], orders + 2, orders + 1))
    table[..., 1, 0] = 1
    for m in range(2, orders + 2):
        last, before = table[..., m - 1, :], table[..., m - 2, :]
        table[..., m, 1:] = (1 + b + c) * last[..., :-1] - b * last[..., 1:] - c * before[..., 1:]
    return table[..., 2:, 1:]


def sum_weights(p: float, q: float, orders: int) -> Array:
    """[N, n]: the weight of order n + 1 in the sum to order N + 1."""
    return np.cumsum(term_weights(p, q, orders), axis=0)
