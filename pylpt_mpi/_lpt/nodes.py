"""Choose the few times at which an order's sources must be evaluated on the grid.

A source is a sum of products of lower terms, so its functions of time are known before any of its
fields. They are nearly dependent: a few nodes determine the source at all others. The choice looks
at no grid point, and so cannot depend on the rank count or miss a localised feature.

This is an interpolative decomposition, found by Gram-Schmidt with pivoting. It is why an order has
a few terms, where the paper's general start has 3, 9 and 64 at orders 1 to 3.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.growth import solve_growing
from pylpt_mpi._cosmology.timeline import FORCE, RATE, VALUE
from pylpt_mpi._lpt.compression import worst_so_far
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._state.start import GrowingMode

# A node may be chosen only if its column is this much of the largest, for stability.
_PIVOT_THRESHOLD = 0.03
# A product this far below its factors is their rounding.
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Part:
    """The divergence or the curl of an order, as a sum over i of `histories[i]` times a field.

    That field is the sum over the nodes of `mix[i]` times the source at the node. `size` and
    `neglected` [node] are predictions, over the series' envelope. So is `noise`: what the order
    would be if the sources at the nodes were unrelated, as their rounding errors are.
    """

    mix: Array
    histories: Array
    size: float
    neglected: Array
    noise: float


@dataclass(frozen=True)
class TimeBasis:
    """The `nodes` of the timeline at which an order's sources are needed, and how they combine."""

    nodes: list[int]
    div: Part
    curl: Part

    @property
    def channels(self) -> int:
        """The scalar fields that the pass over the grid must make."""
        return len(self.div.mix) + 3 * len(self.curl.mix)

    @property
    def rounding_gain(self) -> float:
        """How much reaching other times from the nodes magnifies a relative error at them."""
        size = math.hypot(self.div.size, self.curl.size)
        return max(math.hypot(self.div.noise, self.curl.noise) / size, 1.0) if size else 1.0


def time_basis(series: Series, accuracy: float) -> TimeBasis:
    """The next order's basis, which leaves out no more than `accuracy` of the series' envelope."""
    nodes: list[int] = []
    div, curl = _products(series)
    spans = _span(series, div, True, accuracy, nodes), _span(series, curl, False, accuracy, nodes)
    parts = []
    for (own, functions, size, neglected), longitudinal in zip(spans, (True, False), strict=True):
        mix = np.zeros((len(own), len(nodes)))
        mix[:, [nodes.index(node) for node in own]] = np.linalg.inv(functions[:, own].T)
        histories = _solve(series, functions, longitudinal)
        from_each_node = np.linalg.norm(functions[:, nodes], axis=0)[:, None] * (
            mix.T @ _over_envelope(series, histories)
        )
        parts.append(Part(mix, histories, size, neglected, _largest_column(from_each_node)))
    return TimeBasis(nodes, *parts)


def _products(series: Series) -> tuple[Array, Array]:
    """The functions of time [product, node] in the two sources, each times its likely size."""
    beta = series.timeline.gravity
    correlation = series.orders[-1].correlation
    div, curl = [np.zeros((0, len(beta)))], [np.zeros((0, len(beta)))]
    for factors, weight in _partitions(series, 2):
        (t1, g1), (t2, g2) = factors
        div.append(weight * correlation * (beta * t1 * t2 - g1 * t2 - t1 * g2))
        twist = g1 * t2 - t1 * g2
        # Terms with proportional histories have no curl, though rounding says otherwise.
        curl.append(weight * correlation * twist * (abs(twist) > _ROUND_OFF * abs(g1 * t2)))
    for factors, weight in _partitions(series, 3):
        (t1, g1), (t2, g2), (t3, g3) = factors
        cubic = (beta * t1 - g1) * t2 * t3 - t1 * (g2 * t3 + t2 * g3)
        div.append(weight * correlation**2 / 3 * cubic)
    return np.concatenate(div), np.concatenate(curl)


def _partitions(series: Series, count: int) -> Iterator[tuple[list[tuple[Array, Array]], Array]]:
    """T and 𝒯T of each factor, for all sets of `count` terms whose orders add up to the next."""
    highest = len(series.orders)
    for orders in combinations_with_replacement(range(highest), count):
        if sum(orders) + count != highest + 1:
            continue
        histories = [series.orders[order].histories for order in orders]
        terms = np.indices([len(history) for history in histories]).reshape(count, -1)
        same_order = np.diff(orders)[:, None] == 0
        terms = terms[:, np.all(~same_order | (np.diff(terms, axis=0) >= 0), axis=0)]
        repeats = np.sum(same_order & (np.diff(terms, axis=0) == 0), axis=0)
        factors = [(h[t, VALUE], h[t, FORCE]) for h, t in zip(histories, terms, strict=True)]
        yield factors, np.array([1, 1 / 2, 1 / 6])[repeats, None]


def _span(
    series: Series, sources: Array, longitudinal: bool, accuracy: float, nodes: list[int]
) -> tuple[list[int], Array, float, Array]:
    """Gram-Schmidt on the nodes' columns, each time at the node that most lowers the error in Ψ.

    Nodes that are already in `nodes` cost less, and come first; new ones are added to it.
    """
    if len(sources) > sources.shape[1]:
        sources = np.asarray(np.linalg.qr(sources, mode="r"))
    response = _over_envelope(series, _solve(series, sources, longitudinal))
    size = error = _largest_column(response)
    noise = _ROUND_OFF * _largest_column(sources)
    # However small the order, its size is needed to judge the convergence.
    accuracy = min(accuracy, 0.2 * size) if longitudinal else accuracy
    own: list[int] = []
    functions = np.zeros((0, sources.shape[1]))
    while error > accuracy and _largest_column(sources) > noise:
        norms = np.linalg.norm(sources, axis=0)
        stable = np.flatnonzero(norms >= _PIVOT_THRESHOLD * norms.max())
        candidates = sorted(set(nodes).intersection(stable.tolist())) or stable.tolist()
        directions = sources[:, candidates] / norms[candidates]
        gains = np.linalg.norm(directions.T @ response, axis=1)
        # Near ties go to the latest node, so that rounding does not decide.
        best = np.flatnonzero(gains >= (1 - 1e-6) * gains.max())[-1]
        direction = directions[:, best]
        own.append(candidates[best])
        functions = np.vstack([functions, direction @ sources])
        sources = sources - np.outer(direction, functions[-1])
        sources[:, own[-1]] = 0  # what rounding left must not be chosen again
        response = response - np.outer(direction, direction @ response)
        error = _largest_column(response)
    nodes.extend(node for node in own if node not in nodes)
    return own, functions, size, worst_so_far(np.linalg.norm(response, axis=0))


def _solve(series: Series, sources: Array, longitudinal: bool) -> Array:
    if isinstance(series.start, GrowingMode):
        order = len(series.orders) + 1
        return solve_growing(series.timeline, sources, order, longitudinal=longitudinal)
    return series.timeline.solve(sources, longitudinal=longitudinal)


def _over_envelope(series: Series, histories: Array) -> Array:
    """[history, T and then T' at each time]."""
    relative: Array = histories[:, [VALUE, RATE]] / series.envelope
    return relative.reshape(len(histories), series.envelope.size)


def _largest_column(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, axis=0).max())
