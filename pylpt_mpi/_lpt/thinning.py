"""Leave out of an order's sources the lower terms that are too small to matter there.

A term that is a part f of its own order changes the next order by about f of that. High orders are
small, so they need only the leading terms of the low ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._lpt.series import Series

# The next order may fall this much more slowly than the last did, and grow by at most so much.
_SLOWER, _MOST_GROWTH = 1.3, 2.0
# Thinning's share of the next order's accuracy. It adds in quadrature to compression's.
_SHARE = 0.5
#: Fewer orders than this do not yet show how fast the orders fall.
ORDERS_THAT_SHOW_A_TREND = 4


@dataclass(frozen=True, eq=False)
class Thinned:
    """A `series` with only the terms that are `kept`. The next order errs by `loss` of itself."""

    series: Series
    kept: Array
    loss: float


def coming_size(series: Series) -> float:
    """The next order's likely size over the envelope, from the sizes of the last two."""
    before, last = map(series.share_of_envelope, series.orders[-2:])
    return last * min(_SLOWER * last / before, _MOST_GROWTH) if last > 0 < before else 1.0


def thinned(series: Series, accuracy: float) -> Thinned:
    """The terms that a next order needs, if it is to be complete to `accuracy` of the envelope."""
    parts = np.concatenate([_parts(series, order.histories) for order in series.orders])
    # The first order is a factor of more products than any other, so it stays whole.
    parts[: len(series.orders[0].fields)] = 1
    kept = np.ones(len(parts), bool)
    if len(series.orders) < ORDERS_THAT_SHOW_A_TREND:
        return Thinned(series, kept, 0.0)
    rising = np.argsort(parts, kind="stable")
    losses = np.sqrt(np.cumsum(parts[rising] ** 2))
    losses = losses[(losses * coming_size(series) < _SHARE * accuracy) & (losses < _SHARE)]
    if not losses.any():
        return Thinned(series, kept, 0.0)
    kept[rising[: len(losses)]] = False
    orders = tuple(x if own.all() else x.keeping(own) for x, own in series.by_order(kept))
    return Thinned(replace(series, orders=orders), kept, float(losses[-1]))


def _parts(series: Series, histories: Array) -> Array:
    """Each term's greatest share of the envelope, over that of its order's largest."""
    sizes = np.abs(histories[:, [VALUE, RATE]] / series.envelope).max(axis=(1, 2))
    return np.asarray(sizes / sizes.max(initial=np.finfo(float).tiny))
