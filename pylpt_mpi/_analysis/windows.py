"""Smoothing: each mode is multiplied by a window W(kR), for a radius R in Mpc/h.

The Gaussian smooths starts, statistics and the moves of a reconstruction. The top hat is the mean
over a ball, as in σ8 and in the theory of spherical collapse.
"""

from typing import Literal

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import holds_the_mean

Window = Literal["gaussian", "top_hat"]

# Below this the closed form loses more to cancellation than its series does to truncation: 1e-13.
_SERIES_BELOW = 0.1


def gaussian_window(k: Array, smoothing: float) -> Array:
    """W(kR) = exp(-k²R² / 2)."""
    return np.asarray(np.exp(-0.5 * (k * smoothing) ** 2))


def top_hat(x: Array) -> Array:
    """W(kR) = 3 (sin x - x cos x) / x³: the mean of exp(ik·r) over a ball of radius R."""
    far, squared = np.maximum(x, _SERIES_BELOW), x**2
    series = 1 - squared / 10 * (1 - squared / 28 * (1 - squared / 54))
    closed = 3 * (np.sin(far) - far * np.cos(far)) / far**3
    return np.asarray(np.where(x < _SERIES_BELOW, series, closed))


def smooth(box: PeriodicBox, modes: Array, smoothing: float) -> None:
    """Multiply modes by the Gaussian window, in place."""
    if smoothing > 0:
        x, y, z = (gaussian_window(k, smoothing) for k in box.wavevectors())
        modes *= x
        modes *= y * z


def smoothed(
    box: PeriodicBox, modes: Array, smoothing: float, window: Window = "gaussian"
) -> Array:
    """The modes times a window. With no smoothing they are the same array, not a copy."""
    if smoothing == 0:
        return modes
    if window == "gaussian":
        smooth(box, result := modes.copy(), smoothing)
        return result
    factor = box.isotropic(lambda k: top_hat(k * smoothing))
    if holds_the_mean(box):
        factor[0, 0, 0] = 1
    return np.asarray(factor * modes)
