"""The error of a sum at the element that is nearest to collapse.

Near a caustic, most of the density's error is at that one peak. The conformal map that is best in
the rms stops short of the peak's singularity, so there it converges more slowly than its last terms
show. Each sum is therefore compared with one through a map made for the peak alone. `Sums` does so
once the least J is below `NEAR_COLLAPSE`.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.caustic.extrapolation import limit
from pylpt_mpi._control.series.tail import LAST_TERMS, coming_ratio, tail
from pylpt_mpi._lpt.summation import convergence_rate, term_weights

# A ratio of the peak's terms that is less sure than this shows no singularity.
_USABLE_RATIO_ERROR = 0.1
# A map that reaches the singularity magnifies the last orders' noise a millionfold. So maps are
# tried that stop short of it by so many parts in the order, with all the orders and with fewer.
_SHORT_OF_THE_SINGULARITY = (1, 2)


def errors_at_peak(strains: Array, weights: Array, best: int, p: float, q: float) -> Array:
    """The relative error in 1 + δ of each sum [map, order], from the peak's ∇Ψ [order, i, j].

    The `best` in the rms has the map (p, q).
    """
    order = len(strains)
    inverse = np.linalg.pinv(np.eye(3) + np.tensordot(weights[best], strains, 1))
    changes = np.einsum("ij,nji->n", inverse, strains)  # of ln J
    own = min(singularity(changes, q), 1.0)
    if own * (1 - 1 / order) <= p:
        return np.zeros(len(weights))
    doubt, value = min(
        _sum_with_doubt(changes[:count], max(own * (1 - short / count), p), q)
        for count in (order, max(order - order // 4, LAST_TERMS))
        for short in _SHORT_OF_THE_SINGULARITY
    )
    return np.asarray(np.hypot(weights @ changes - value, doubt))


def _sum_with_doubt(orders: Array, p: float, q: float) -> tuple[float, float]:
    """The tail of a series of numbers through this map, and its sum."""
    terms = term_weights(p, q, len(orders)) @ orders
    sizes = np.abs(terms[-LAST_TERMS:])
    ratio = max(coming_ratio(sizes, len(orders), 1.0), convergence_rate(p, q))
    return float(tail(sizes, len(orders), ratio)), float(terms.sum())


def singularity(orders: Array, q: float) -> float:
    """The p for which a series of numbers is singular at ε = 1/p (Domb & Sykes 1957).

    The ratios of its terms tend to w₁ / w(1/p), in the plain sum or in one that tames a void.
    """
    found = [(_USABLE_RATIO_ERROR, 0.0)]
    for q_of_map in {0.0, q}:
        terms = term_weights(0.0, q_of_map, len(orders)) @ orders
        same_sign = terms[1:] * terms[:-1] > 0
        if same_sign[-LAST_TERMS:].all():
            ratio, error = limit(np.r_[np.nan, terms[1:] / np.where(same_sign, terms[:-1], np.nan)])
            w = float(convergence_rate(0.0, q_of_map))
            found.append((error, (ratio - w) ** 2 / ((1 - w) ** 2 * ratio) if ratio > w else 0.0))
    return min(found)[1]
