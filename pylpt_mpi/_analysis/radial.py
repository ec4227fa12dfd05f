"""Means over spherical shells in real space: the correlation function, and profiles.

Both are sums over the modes with spherical Bessel functions, integrated over each shell in closed
form. So no grid point is ever put in a bin: a shell may be thinner than a cell, and its centre
anywhere. The modes are first summed by |k|, of which a grid of N³ has fewer than N² values.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.special import sici

from pylpt_mpi._analysis.redshift_space import LEGENDRE, mu_squared
from pylpt_mpi._analysis.spectra import real_product
from pylpt_mpi._analysis.windows import top_hat
from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.thread_pool import chunks

# By default there are no more bins than this, since each costs a sum over all |k|.
_MOST_BINS = 64
# Below this x, the closed forms of l = 2 and 4 lose more than the start of their series: 1e-11.
_SERIES_BELOW = 0.2
# So many centres share one product of matrices, which bounds the memory of their phases.
_CENTRES_AT_ONCE = 1024


def default_radii(box: PeriodicBox) -> Array:
    """Edges a cell apart up to half the box, or further apart on a large grid."""
    return np.linspace(0, box.size / 2, min(box.grid // 2, _MOST_BINS) + 1)


def mean_radii(edges: Array) -> Array:
    """Each shell's mean r, by volume."""
    return np.asarray(0.75 * np.diff(edges**4) / np.diff(edges**3))


def correlation(
    box: PeriodicBox, modes: Array, edges: Array, orders: int, noise: Array | None, axis: int
) -> Array:
    """ξ_l [l / 2, shell] = (2l + 1) iˡ Σ |δ_k|² L_l(μ) ⟨j_l(kr)⟩, for the first even l. Collective.

    Any `noise` is first taken from each |δ_k|². μ is about the `axis`.
    """

    def planes() -> Iterator[list[Array]]:
        for i, plane in enumerate(modes):
            power = real_product(plane, plane) - (0 if noise is None else noise[i])
            yield [power * mu_squared(box.waves, i, axis) ** n for n in range(orders)]

    k, moments = _by_wavenumber(box, planes(), orders)
    weights = LEGENDRE.T[:orders, :orders] @ moments
    balls = (top_hat, _ball_mean_of_j2, _ball_mean_of_j4)
    inside = [_in_balls(box, k, each, balls[n], edges) for n, each in enumerate(weights)]
    return np.array([(4 * n + 1) * (-1) ** n * _in_shells(edges, x) for n, x in enumerate(inside)])


class Profiles:
    """Means over the shells between `edges` about `centres` [axis, centre], and over the centres.

    A field's mean about c is Σ f_k exp(ik·c) j₀(kr). Every method is collective.
    """

    def __init__(self, box: PeriodicBox, centres: Array, edges: Array) -> None:
        self._box, self._edges = box, edges
        #: The mean of exp(ik·c) over the centres.
        self._phases = np.zeros(box.modes_shape, complex)
        for part in chunks(centres.shape[1], _CENTRES_AT_ONCE):
            x, y, z = (
                np.exp(1j * np.outer(k, c)) for k, c in zip(box.k, centres[:, part], strict=True)
            )
            for plane, along_x in zip(self._phases, x / centres.shape[1], strict=True):
                plane += (along_x * y) @ z.T

    def density(self, delta: Array) -> tuple[Array, Array]:
        """The mean δ in each shell, and that within its outer edge."""
        inside = self._in_balls(delta, top_hat)
        return _in_shells(self._edges, inside), inside[1:]

    def outflow(self, divergence: Array) -> Array:
        """The mean radial part of a vector field in each shell, from its divergence.

        On a sphere that mean is Σ (∇·v)_k exp(ik·c) j₁(kr) / k.
        """
        inside = self._edges * self._in_balls(divergence, _ball_mean_of_j1)
        return _in_shells(self._edges, inside)

    def _in_balls(self, modes: Array, kernel: Callable[[Array], Array]) -> Array:
        planes = ([(plane * phase).real] for plane, phase in zip(modes, self._phases, strict=True))
        k, (sums,) = _by_wavenumber(self._box, planes, 1)
        return _in_balls(self._box, k, sums, kernel, self._edges)


def _by_wavenumber(
    box: PeriodicBox, planes: Iterable[list[Array]], count: int
) -> tuple[Array, Array]:
    """This rank's share of the distinct |k| > 0, and the sums [value, k] of values over the modes.

    `planes` gives so many values [ky, kz] for each kx. Collective.
    """
    x, y, z = (waves**2 for waves in box.waves)
    across = (y[:, None] + z).ravel()
    sums = np.zeros((count, 3 * (box.grid // 2) ** 2 + 1))
    for squared, values in zip(x, planes, strict=True):
        for total, value in zip(sums, values, strict=True):
            rings = np.bincount(across, (value * box.multiplicity).ravel())
            total[squared : squared + len(rings)] += rings
    sums = box.world.sum(sums)
    own = 1 + np.flatnonzero(sums[:, 1:].any(axis=0))[box.world.rank :: box.world.size]
    return box.fundamental * np.sqrt(own), sums[:, own]


def _in_balls(
    box: PeriodicBox, k: Array, weights: Array, kernel: Callable[[Array], Array], radii: Array
) -> Array:
    """Σ weights kernel(kR), over the k of all ranks, for each R. Collective."""
    return box.world.sum([weights @ kernel(k * radius) for radius in radii])


def _in_shells(edges: Array, inside: Array) -> Array:
    """The means between the edges, from those inside each."""
    return np.asarray(np.diff(edges**3 * inside) / np.diff(edges**3))


def _ball_mean_of_j1(x: Array) -> Array:
    """The mean of j₁(kr) / kR in a ball: 3 (2 - 2 cos x - x sin x) / x⁴, without cancellation."""
    return np.asarray(np.sinc(x / (2 * np.pi)) * top_hat(x / 2) / 4)


def _ball_mean_of_j2(x: Array) -> Array:
    far = np.maximum(x, _SERIES_BELOW)
    integral = 3 * sici(far)[0] - 4 * np.sin(far) + far * np.cos(far)
    series = x**2 / 25 - x**4 / 490 + x**6 / 22680
    return np.asarray(np.where(x < _SERIES_BELOW, series, 3 * integral / far**3))


def _ball_mean_of_j4(x: Array) -> Array:
    far = np.maximum(x, _SERIES_BELOW)
    integral = (52.5 / far - far) * np.cos(far) + (11 - 52.5 / far**2) * np.sin(far)
    integral += 7.5 * sici(far)[0]
    series = x**4 / 2205 - x**6 / 62370
    return np.asarray(np.where(x < _SERIES_BELOW, series, 3 * integral / far**3))
