"""Statistics of the values at single grid points: moments, the PDF and the δ-θ relation.

Each point stands for an equal volume, so these are means by volume, not by mass. The sums go a
plane at a time, to need no second copy of a field.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._analysis.bins import per_count
from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox

BINS = 64
_NARROWEST = 1e-12
# Values of δ that spread over less of their bin than this differ by round-off, and have no slope.
_LEAST_SPREAD = 1e-6
# Of θ's variance in a bin. A line through two points leaves less, which a square root would show.
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Moments:
    """The density's central moments, and the ratios S3 and S4, which are 0 if it is uniform."""

    variance: float
    third: float
    fourth: float

    @property
    def skewness(self) -> float:
        """S3 = ⟨δ³⟩ / ⟨δ²⟩²."""
        return self.third / self.variance**2 if self.variance**2 > 0 else 0.0

    @property
    def kurtosis(self) -> float:
        """S4 = (⟨δ⁴⟩ - 3⟨δ²⟩²) / ⟨δ²⟩³."""
        connected = self.fourth - 3 * self.variance**2
        return connected / self.variance**3 if self.variance**3 > 0 else 0.0


@dataclass(frozen=True)
class Distribution:
    """The density's PDF: of a `total` of points, `count` lie between each pair of `edges`."""

    edges: Array
    count: Array
    total: float

    @property
    def pdf(self) -> Array:
        return np.asarray(self.count / (self.total * np.diff(self.edges)))


@dataclass(frozen=True)
class Relation:
    """The means of δ and θ in each bin of δ, and the scatter of θ; NaN if it has no points.

    The scatter is the rms about a straight line through the bin, so the bin's width adds none.
    """

    delta: Array
    theta: Array
    scatter: Array
    count: Array


def density_moments(box: PeriodicBox, delta: Array) -> Moments:
    """⟨δ²⟩, ⟨δ³⟩ and ⟨δ⁴⟩ about the mean, from the values at the grid points. Collective."""
    mean = box.mean(delta)
    sums = np.zeros(3)
    for plane in delta:
        centred = plane - mean
        squared = centred**2
        sums += squared.sum(), (squared * centred).sum(), (squared**2).sum()
    return Moments(*map(float, box.world.sum(sums) / box.grid**3))


def density_edges(lowest: float, highest: float, bins: int = BINS) -> Array:
    """Bins that are equal in ln(1 + δ), or in asinh δ if a band-limited δ reaches -1."""
    highest = max(highest, lowest + _NARROWEST * (1 + abs(lowest)))
    if lowest <= -1:
        edges = np.sinh(np.linspace(math.asinh(lowest), math.asinh(highest), bins + 1))
    else:
        edges = np.expm1(np.linspace(math.log1p(lowest), math.log1p(highest), bins + 1))
    edges[[0, -1]] = lowest, highest  # so that rounding leaves no point out
    return edges


def histogram(edges: Array, delta: Array, volumes: Array | None = None) -> Array:
    """The number of points in each bin, or their volume."""
    weights = None if volumes is None else volumes.ravel()
    return np.bincount(_slots(edges, delta), weights, len(edges) + 1)[1:-1]


def density_distribution(box: PeriodicBox, delta: Array, edges: Array) -> Distribution:
    """The PDF in the bins between these edges. Collective."""
    count = box.world.sum(sum(histogram(edges, plane) for plane in delta))
    return Distribution(edges, count, box.grid**3)


def delta_theta_relation(box: PeriodicBox, delta: Array, theta: Array, edges: Array) -> Relation:
    """The relation in the bins of δ between these edges. Collective."""
    # The search is the slow part, so its result is kept for the second pass, in few bytes.
    found = [_slots(edges, plane).astype(np.min_scalar_type(len(edges))) for plane in delta]

    def sums(terms: Callable[[Array, Array, Array], tuple[Array | None, ...]]) -> Array:
        def in_plane(x: Array, y: Array, narrow: Array) -> Array:
            slots = narrow.astype(np.intp)
            values = terms(x.ravel(), y.ravel(), slots)
            return np.array([np.bincount(slots, term, len(edges) + 1)[1:-1] for term in values])

        return box.world.sum(sum(map(in_plane, delta, theta, found)))

    def products(x: Array, y: Array, slots: Array) -> tuple[Array, ...]:
        x, y = x - np.pad(mean_delta, 1)[slots], y - np.pad(mean_theta, 1)[slots]
        return x * x, x * y, y * y

    count, *totals = sums(lambda x, y, _: (None, x, y))  # with no weights, `bincount` counts
    mean_delta, mean_theta = (per_count(total, count) for total in totals)
    xx, xy, yy = per_count(sums(products), count)
    sloped = xx > (_LEAST_SPREAD * np.diff(edges)) ** 2
    explained = np.divide(xy**2, xx, out=np.zeros(len(count)), where=sloped)
    left = np.where(yy - explained < _ROUND_OFF * yy, 0, yy - explained)
    return Relation(mean_delta, mean_theta, np.sqrt(left), count.astype(np.int64))


def _slots(edges: Array, delta: Array) -> Array:
    """Each value's bin, from 1; 0 below the first. The last bin has its upper edge, as NumPy's."""
    bounds = np.append(edges[:-1], np.nextafter(edges[-1], np.inf))
    return np.searchsorted(bounds, delta.ravel(), side="right")
