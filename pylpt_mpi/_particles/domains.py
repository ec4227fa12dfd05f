"""Which rank owns which particles.

The FFT gives each rank an equal volume, but particles cluster, and so does the work on them. So
they have domains of their own. The box is cut in x into px slabs of equal weight, and each slab in
y into py columns of equal weight. This is multisection (Makino 2004). The ranks have the same grid
(px, py) as the FFT's, so a domain lies near its rank's block of the mesh, and little of the mesh
has to travel.

`_particles.migration` brings particles to their domains, and fetches ghosts from the neighbours.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._parallel.layout import edges
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.sites import wrapped

# So many of each rank's particles stand for the rest. A domain's weight is then right to about 1%.
_SAMPLES = 8192
# A few particles, as in a substep, get a smaller sample: it must cost less than their forces.
_LEAST_THINNING, _LEAST_SAMPLES = 8, 512
# The cuts are read off a histogram with so many bins across the box: a power of two.
_BINS = 4096
# Its multiples fall evenly, and never in step with the rows of a lattice.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Domains:
    """The domains of all ranks, in the spacings of a lattice with this `period`.

    Rank i py + j owns x from `x_cuts[i]` to `x_cuts[i + 1]`, y from `y_cuts[i, j]` to
    `y_cuts[i, j + 1]`, and every z.
    """

    world: World
    period: int
    x_cuts: Array
    y_cuts: Array

    def bounds(self, rank: int) -> Array:
        """[x or y, low or high] of a rank's domain."""
        i, j = divmod(rank, self.y_cuts.shape[1] - 1)
        return np.array([self.x_cuts[i : i + 2], self.y_cuts[i, j : j + 2]])


def even_domains(world: World, ranks: tuple[int, int], period: int) -> Domains:
    """The FFT's own blocks. They suit particles that come in pieces, and are not kept."""
    x, y = (edges(period, parts).astype(float) for parts in ranks)
    return Domains(world, period, x, np.tile(y, (ranks[0], 1)))


def balanced_domains(
    even: Domains, particles: Particles, weights: Array | None = None, leeway: float = math.inf
) -> Domains:
    """Domains that each hold the same weight of these particles, wherever those are. Collective.

    `weights` give each particle's share of the work; by default all are equal. No cut moves from
    its place among the `even` domains by more than `leeway` of their widths.
    """
    world, period = even.world, even.period
    if world.size == 1:
        return even
    rows, weight = _sample(particles.held, weights)
    site, moved = (particles[name][:2].take(rows, -1) for name in ("site", "displacement"))
    x, y = np.floor((site + moved) * (_BINS / period)).astype(np.intp) & (_BINS - 1)

    def cuts(along: Array, group: Array | int, usual: Array) -> Array:
        """For each group of the sample, the cuts that divide its weight evenly."""
        if (parts := usual.shape[1] - 1) == 1:
            return usual
        bins = group * _BINS + along
        histograms = world.sum(weight * np.bincount(bins, minlength=len(usual) * _BINS))
        found = [_quantiles(each, parts) * period for each in histograms.reshape(-1, _BINS)]
        return np.asarray(np.clip(found, *(usual + s * leeway * period / parts for s in (-1, 1))))

    (x_cuts,) = cuts(x, 0, even.x_cuts[np.newaxis])
    if even.y_cuts.shape[1] == 2:
        return replace(even, x_cuts=x_cuts)
    slab = np.searchsorted(x_cuts[1:-1], (x + 0.5) * (period / _BINS))
    return Domains(world, period, x_cuts, cuts(y, slab, even.y_cuts))


def ranks_near(
    domains: Domains, particles: Particles, reach: float | Array, *, with_own: bool = False
) -> tuple[Array, Array]:
    """Each pair of a particle's row and a rank whose domain is within `reach` spacings of it.

    Each particle may have its own reach. This rank is left out, unless it is asked for.
    """
    find, rank = _find_near.compiled(domains.world), -1 if with_own else domains.world.rank
    place = particles["site"], particles["displacement"], np.atleast_1d(np.asarray(reach, float))
    cuts = domains.period, domains.x_cuts, domains.y_cuts
    pairs = np.empty((2, particles.held), np.int32)
    while (count := find(*place, *cuts, rank, pairs)) > pairs.shape[1]:
        pairs = np.empty((2, count), np.int32)
    return pairs[0, :count], pairs[1, :count]


def _sample(held: int, weights: Array | None) -> tuple[Array, float]:
    """Rows that are drawn in proportion to their weights, and the weight that each stands for."""
    total = held if weights is None else float(weights.sum(dtype=float))
    samples = min(_SAMPLES, held // _LEAST_THINNING + _LEAST_SAMPLES)
    strata = np.arange(samples if total else 0)
    marks: Array = (strata + strata * _GOLDEN_RATIO % 1) * (total / samples)
    if weights is not None:
        marks = np.searchsorted(np.cumsum(weights, dtype=float), marks, side="right")
    return np.minimum(marks.astype(np.intp), held - 1), total / samples


def _quantiles(histogram: Array, parts: int) -> Array:
    """From 0 to 1: where each of so many equal shares of a histogram begins, and then 1."""
    below = np.r_[0, np.cumsum(histogram if histogram.any() else np.ones(_BINS))]
    inner = np.interp(np.arange(1, parts) / parts * below[-1], below, np.arange(_BINS + 1) / _BINS)
    return np.asarray(np.r_[0, inner, 1])


@inlined
def _gap(x: float, low: float, high: float, period: int) -> float:
    """From a point to an interval, the shorter way round."""
    return max(min(max(low - x, x - high), x + period - high, low + period - x), 0.0)


@kernel("i8(u2[:, ::1], f4[:, ::1], f8[::1], i8, f8[::1], f8[:, ::1], i8, i4[:, ::1])")
def _find_near(
    site: Array,
    displacement: Array,
    reaches: Array,
    period: int,
    x_cuts: Array,
    y_cuts: Array,
    own: int,
    pairs: Array,
) -> int:
    """Returns the number of pairs, even if there is no room for them all."""
    py, count = y_cuts.shape[1] - 1, 0
    slab, column = max(own, 0) // py, max(own, 0) % py
    for p in range(site.shape[1]):
        reach = reaches[min(p, len(reaches) - 1)]
        x = wrapped(site[0, p], displacement[0, p], period)
        y = wrapped(site[1, p], displacement[1, p], period)
        is_inside = py == 1 or y_cuts[slab, column] + reach < y < y_cuts[slab, column + 1] - reach
        if own >= 0 and is_inside and x_cuts[slab] + reach < x < x_cuts[slab + 1] - reach:
            continue
        for i in range(len(x_cuts) - 1):
            left = reach**2 - _gap(x, x_cuts[i], x_cuts[i + 1], period) ** 2
            for j in range(py if left >= 0 else 0):
                if (
                    i * py + j != own
                    and _gap(y, y_cuts[i, j], y_cuts[i, j + 1], period) ** 2 <= left
                ):
                    if count < pairs.shape[1]:
                        pairs[0, count], pairs[1, count] = p, i * py + j
                    count += 1
    return count
