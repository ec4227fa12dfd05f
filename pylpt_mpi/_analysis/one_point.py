"""Statistics of the values at single grid points, each of which stands for an equal volume."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.mesh import Mesh

BINS = 64
_NARROWEST = 1e-12


@dataclass(frozen=True)
class Moments:
    """The density's variance, and its skewness S3 = ⟨δ³⟩ / ⟨δ²⟩², which is 0 if it is uniform."""

    variance: float
    third: float
    skewness: float


@dataclass(frozen=True)
class Distribution:
    """The density's PDF: `count` points lie between each pair of `edges`."""

    edges: Array
    count: Array

    @property
    def pdf(self) -> Array:
        return np.asarray(self.count / (self.count.sum() * np.diff(self.edges)))


@dataclass(frozen=True)
class Relation:
    """The means of δ and θ in each bin of δ that has points, and the scatter of θ.

    The scatter is the rms about a straight line through the bin, so the bin's width adds none.
    """

    delta: Array
    theta: Array
    scatter: Array
    count: Array


def density_moments(mesh: Mesh, delta: Array) -> Moments:
    """Collective."""
    mean = mesh.mean(delta)
    sums = np.zeros(2)
    for plane in delta:
        centred = plane - mean
        squared = centred**2
        sums += squared.sum(), (squared * centred).sum()
    variance, third = map(float, mesh.world.sum(sums) / mesh.grid**3)
    return Moments(variance, third, third / variance**2 if variance**2 > 0 else 0.0)


def density_edges(lowest: float, highest: float, bins: int = BINS) -> Array:
    """Bins that are equal in ln(1 + δ), or in asinh δ if a band-limited δ reaches -1."""
    highest = max(highest, lowest + _NARROWEST * (1 + abs(lowest)))
    if lowest <= -1:
        return np.sinh(np.linspace(math.asinh(lowest), math.asinh(highest), bins + 1))
    return np.expm1(np.linspace(math.log1p(lowest), math.log1p(highest), bins + 1))


def density_distribution(mesh: Mesh, delta: Array) -> Distribution:
    """Collective."""
    edges = density_edges(float(mesh.world.min(delta.min())), float(mesh.world.max(delta.max())))
    count = sum(np.bincount(_bins(edges, plane), minlength=BINS) for plane in delta)
    return Distribution(edges, mesh.world.sum(count))


def delta_theta_relation(
    mesh: Mesh, delta: Array, theta: Array, distribution: Distribution
) -> Relation:
    """The relation in the bins of the density's distribution. Collective."""
    count = distribution.count

    def means(terms: Callable[[Array, Array, Array], tuple[Array, ...]]) -> Array:
        def in_plane(x: Array, y: Array) -> Array:
            bins = _bins(distribution.edges, x)
            values = terms(x.ravel(), y.ravel(), bins)
            return np.array([np.bincount(bins, term, BINS) for term in values])

        return np.asarray(mesh.world.sum(sum(map(in_plane, delta, theta))) / np.maximum(count, 1))

    def products(x: Array, y: Array, bins: Array) -> tuple[Array, ...]:
        x, y = x - mean_delta[bins], y - mean_theta[bins]
        return x * x, x * y, y * y

    mean_delta, mean_theta = means(lambda x, y, _: (x, y))
    xx, xy, yy = means(products)
    # Values of δ that differ by round-off alone have no slope.
    sloped = xx > (1e-6 * np.diff(distribution.edges)) ** 2
    explained = np.divide(xy**2, xx, out=np.zeros(BINS), where=sloped)
    scatter = np.sqrt(np.maximum(yy - explained, 0))
    return Relation(*(column[count > 0] for column in (mean_delta, mean_theta, scatter, count)))


def _bins(edges: Array, delta: Array) -> Array:
    return np.searchsorted(edges[1:-1], delta.ravel(), side="right")
