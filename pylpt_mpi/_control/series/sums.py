"""Choose the best sum of a series at each time, and estimate what it lacks.

Each conformal map (p, q) of `_lpt.summation` sums the same orders with other weights. About a
thousand maps are tried, and each sum is judged by its own last terms (`tail`) and by the noise that
its weights magnify. So nothing is assumed of where the singularities are, and the plain sum wins
where they leave the real axis. A fixed order always takes the plain sum.

The trial touches no field. It works on the terms' sketches (`_lpt.sketch`).
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.caustic.peak import errors_at_peak
from pylpt_mpi._control.series.choices import Point
from pylpt_mpi._control.series.measures import MEASURES, STRAIN, STRAIN_RATE, TINY
from pylpt_mpi._control.series.tail import LAST_TERMS, coming_ratio, geometric_sum, tail
from pylpt_mpi._cosmology.timeline import FORCE, VALUE
from pylpt_mpi._lpt.compression import SINGLE_PRECISION_ERROR
from pylpt_mpi._lpt.element import element
from pylpt_mpi._lpt.series import GRADIENT, Series
from pylpt_mpi._lpt.summation import convergence_rate, sum_weights, term_weights
from pylpt_mpi._state.start import GrowingMode

#: Past this, an order gains too little for its cost.
HIGHEST_AUTOMATIC_ORDER = 32
#: What rounding costs an order in double precision, over its size.
DOUBLE_PRECISION_ERROR = 3e-15

# The best of many sums has last terms that are small partly by chance. With this factor, no run
# of benchmarks/error_study misses its tolerance in silence.
_TAIL_MARGIN = 2.0
# The values of q and of p / (1 - p) that are tried. Twice as many gain under half an order.
_Q_TRIED = np.r_[0, np.geomspace(0.03, 24, 31)]
# The relative error of δ over the grid, for a unit one at the peak. It is 0.1 to 0.9, by where the
# points fall, and only steers the choice of map.
_PEAK_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Sum:
    """The sum Σ weights[n] Ψₙ₊₁ at one time, through the map (`p`, `q`).

    - `ratio`: each coming term over the one before it.
    - `at_peak`: the relative error in the density of an element that is about to collapse, or 0.
    - `size`, `nonlinear`: the rms [measure] of the sum, and of its part beyond first order.
    - `tail`, `compression`, `rounding`: the rms errors [measure] from the missing orders, from
      dropped terms, and from rounding.
    - `change`: the weights of what the last two orders changed, scaled to a unit rms of ∇Ψ.
    """

    weights: Array
    p: float
    q: float
    ratio: float
    at_peak: float
    size: Array
    nonlinear: Array
    tail: Array
    compression: Array
    rounding: Array
    change: Array


class Sums:
    """The best `Sum` of a series at any time. Making one is collective, and so are its methods.

    Unless it may be `mapped`, that is the plain sum. The start has peaks of `crest` times its rms.
    Near a caustic the density's error is at the element with the label `peak`, which the rms hardly
    notices. A sum is then judged there too.
    """

    def __init__(
        self, series: Series, *, mapped: bool, crest: float = 1.0, peak: Point | None = None
    ) -> None:
        self._peak = None if peak is None else element(series, np.array(peak))
        self.series, self._mapped, self._crest = series, mapped, crest
        self._found: dict[float, Sum] = {}

    def at(self, a: float) -> Sum:
        if a not in self._found:
            self._found[a] = self.series.box.world.on_root(lambda: self._judged(a))
        return self._found[a]

    def modes(self, a: float, row: int = VALUE) -> Array:
        """The modes of Ψ, Ψ' or 𝒯Ψ, by `row`. All three take the same weights."""
        return self.series.modes(a, row, self.at(a).weights)

    def gain(self, a: float, error: float) -> float:
        """How much the sum will magnify an error in the next order, by the time it has `error`."""
        now, order = self.at(a), len(self.series.orders)
        if now.p == now.q == 0 or not 0 < now.ratio < 1:
            return 1.0
        more = math.log(error * now.size[STRAIN] / now.tail[STRAIN]) / math.log(now.ratio)
        last = min(order + max(math.ceil(more), 1), HIGHEST_AUTOMATIC_ORDER)
        return max(float(np.abs(sum_weights(now.p, now.q, last)[:, order]).max()), 1.0)

    def _judged(self, a: float) -> Sum:
        """The best sum, set beside the best that had two orders fewer.

        Their difference is the error of the lower one. Unlike the last terms, it was not made
        small by the choice of map.
        """
        # [measure, order, order], whose rows have the orders' lengths and mutual angles.
        orders = np.asarray(np.linalg.qr(self._sketched(a).swapaxes(1, 2), mode="r")).swapaxes(1, 2)
        best, fewer = self._best(a, orders), max(orders.shape[1] - 2, 1)
        change = best.weights.copy()
        if len(change) > 1:
            change[:fewer] -= self._best(a, orders[:, :fewer, :fewer]).weights
        sizes = np.linalg.norm(change @ orders, axis=-1)
        lacking = best.tail
        if self._mapped and len(change) >= LAST_TERMS:
            lacking = np.maximum(lacking, _TAIL_MARGIN * geometric_sum(sizes, best.ratio**2))
        change = change / sizes[STRAIN] if sizes[STRAIN] > TINY else 0 * change
        return replace(best, tail=lacking, change=change)

    def _best(self, a: float, orders: Array) -> Sum:
        """The sum whose ∇Ψ and ∇u have the least error, of `orders` [measure, order, number]."""
        order = orders.shape[1]
        sizes = np.linalg.norm(orders, axis=-1)
        tabulated = 2 ** math.ceil(math.log2(order))
        # Two orders show no convergence by which to judge a map.
        p, q, terms, sums = _maps(tabulated) if self._mapped and order > 2 else _plain(order)
        terms = terms[:, max(order - LAST_TERMS, 0) : order, :order]
        weights = sums[:, order - 1, :order]
        changes = np.linalg.norm(terms.reshape(-1, order) @ orders, axis=-1)
        changes = changes.reshape(len(MEASURES), *terms.shape[:2])
        ratios = np.maximum(self._ratios(a, changes, sizes), convergence_rate(p, q))
        tails = _TAIL_MARGIN * tail(changes, order, ratios)
        compression, rounding = (
            np.sqrt(each**2 @ weights.T**2) for each in self._errors_by_order(a, sizes)
        )
        relative = (tails**2 + compression**2 + rounding**2) / (sizes[:, :1] + TINY) ** 2
        cost = np.nan_to_num(relative[STRAIN] + relative[STRAIN_RATE], nan=np.inf)
        best = int(np.argmin(cost))
        at_peak = np.zeros(len(p))
        if self._peak is not None and order >= LAST_TERMS:
            strains = self._peak.strains(a)[:order]
            at_peak = _TAIL_MARGIN * errors_at_peak(strains, weights, best, p[best], q[best])
            best = int(np.argmin(cost + (_PEAK_SHARE * at_peak) ** 2))
        summed = weights[best] @ orders
        return Sum(
            weights[best].copy(),
            float(p[best]),
            float(q[best]),
            float(ratios[STRAIN, best]),
            float(at_peak[best]),
            np.linalg.norm(summed, axis=-1),
            np.linalg.norm(summed - orders[:, 0], axis=-1),
            tail=tails[:, best],
            compression=compression[:, best],
            rounding=rounding[:, best],
            change=np.zeros(order),
        )

    def _sketched(self, a: float) -> Array:
        """Each order's sketch at `a`, as [measure, order, number]."""
        series = self.series
        by_order = list(series.by_order(series.timeline.at(series.histories, a)))
        return np.array([
            [factors[:, row] @ each.sketches[norm] for each, factors in by_order]
            for row, norm in MEASURES
        ])  # fmt: skip

    def _ratios(self, a: float, changes: Array, sizes: Array) -> Array:
        """Each coming term over the one before it, as [measure, map]."""
        order = sizes.shape[1]
        if order > 2:
            return coming_ratio(changes, order, sizes[:, :1])
        strain = sizes[STRAIN]
        if order == 2:
            # Over a short time Ψ2 is far smaller than a product of two Ψ1, but Ψ3 is not so much
            # smaller again: compare with the order before Ψ1 too, which is the unit matrix.
            ratio = coming_ratio(np.r_[1, strain], order, strain[0])
        else:
            ratio = np.asarray(self._second_over_first(a, strain[0]))
        return np.full(changes.shape[:2], ratio)

    def _second_over_first(self, a: float, strain: float) -> float:
        """Ψ2 is a product of two Ψ1. Over a short time it is less, being integrated twice."""
        series = self.series
        if not isinstance(series.start, GrowingMode):
            elapsed = math.log(a / series.timeline.a_start)
            force = series.timeline.roughly_at(series.orders[0].size(FORCE, GRADIENT), a)
            strain = min(strain, elapsed**2 / 2 * (strain + float(force)))
        # A top-hat has Ψ2 / Ψ1 = δ / 7.
        return strain * max(1 / _TAIL_MARGIN, 1 / 7 * self._crest)

    def _errors_by_order(self, a: float, sizes: Array) -> tuple[Array, Array]:
        """[measure, order]: from compression, single precision included, and from rounding."""
        series, timeline = self.series, self.series.timeline
        orders, envelope = series.orders[: sizes.shape[1]], sizes[:, 0].copy()
        envelope[STRAIN] = min(envelope[STRAIN], timeline.roughly_at(series.envelope[VALUE], a))
        neglected = [timeline.roughly_at(order.neglected, a) for order in orders]
        is_single = [any(x.dtype == np.complex64 for x in order.fields[:1]) for order in orders]
        in_single = SINGLE_PRECISION_ERROR * sizes * is_single
        return np.hypot(np.outer(envelope, neglected), in_single), DOUBLE_PRECISION_ERROR * sizes


@cache
def _maps(orders: int) -> tuple[Array, Array, Array, Array]:
    """The p and q of each map, and the weights of its terms and of its sums. The first is plain."""
    p, q = (x.ravel() for x in np.meshgrid(_Q_TRIED / (1 + _Q_TRIED), _Q_TRIED))
    terms = term_weights(p, q, orders)
    return p, q, terms, np.cumsum(terms, axis=1)


def _plain(order: int) -> tuple[Array, Array, Array, Array]:
    return np.zeros(1), np.zeros(1), np.eye(order)[None], np.tri(order)[None]
