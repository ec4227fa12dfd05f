"""Interpolation in a table of P(k).

Straight lines would damp the baryon wiggles, and a spline would ring at a kink or a step. So each
interval has Hermite's cubic, with slopes from five nearby points and a limit on its bend.
"""

import numpy as np

from pylpt_mpi._arrays import Array


class LogCubic:
    """A local cubic in (ln k, ln P), which falls back to the chord wherever it would ring.

    Beside a point of zero power, P itself is linear in ln k.
    """

    def __init__(self, k: Array, power: Array) -> None:
        self._x, self._power = np.log(k), power
        self._y = np.log(np.where(power > 0, power, np.nan))
        self._sag = np.nan_to_num(_sags(self._x, self._y))

    def __call__(self, k: Array) -> Array:
        x, y, power, log_k = self._x, self._y, self._power, np.log(k)
        i = np.searchsorted(x[1:-1], log_k)
        t = np.clip((log_k - x[i]) / (x[i + 1] - x[i]), 0, 1)
        s = 1 - t
        sag = s * t * (s * self._sag[0, i] + t * self._sag[1, i])
        cubic = np.exp(s * y[i] + t * y[i + 1] - sag)
        return np.asarray(np.where(np.isnan(cubic), s * power[i] + t * power[i + 1], cubic))


def _sags(x: Array, y: Array) -> Array:
    """How far Hermite's cubic turns from each interval's chord, at its two ends: (2, intervals).

    A smooth curve bends on both sides of an interval, and a kink or a step on one only. So the
    quieter side limits the sag, as does the rise of y nearby.
    """
    width, rise = np.diff(x), np.diff(y)
    if x.size == 2:
        return np.zeros((2, 1))
    slope = _slopes(x, y)
    sag = np.stack([rise - slope[:-1] * width, slope[1:] * width - rise])
    bend = np.pad(np.abs(np.diff(rise / width)) / (width[:-1] + width[1:]), 2, mode="edge")
    side = np.maximum(bend[:-1], bend[1:])
    nearby = np.pad(np.abs(rise), 1)
    limit = np.minimum(
        3 * np.minimum(side[:-2], side[2:]) * width**2,
        np.maximum.reduce([nearby[:-2], nearby[1:-1], nearby[2:]]),
    )
    return np.asarray(np.clip(sag, -limit, limit))


def _slopes(x: Array, y: Array) -> Array:
    """dy/dx at each point, of the polynomial through it and its four nearest neighbours."""
    count = min(5, x.size)
    own = np.arange(x.size)
    first = np.clip(own - count // 2, 0, x.size - count)
    others = [first + (own - first + step) % count for step in range(1, count)]
    slope = np.zeros(x.size)
    for j in others:
        weight = np.prod([(x - x[m]) / (x[j] - x[m]) for m in others if m is not j], axis=0)
        slope += weight * (y[j] - y) / (x[j] - x)
    return slope
