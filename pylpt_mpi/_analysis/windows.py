"""Smoothing over a sphere."""

from typing import Literal

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import holds_the_mean

Window = Literal["gaussian", "top_hat"]

# Below this the closed form loses more to cancellation than its series does to truncation: 1e-13.
_SERIES_BELOW = 0.1


def top_hat(x: Array) -> Array:
    """W(kR) = 3 (sin x - x cos x) / x³: the mean of exp(ik·r) over a ball of radius R."""
    far, squared = np.maximum(x, _SERIES_BELOW), x**2
    series = 1 - squared / 10 * (1 - squared / 28 * (1 - squared / 54))
    closed = 3 * (np.sin(far) - far * np.cos(far)) / far**3
    return np.asarray(np.where(x < _SERIES_BELOW, series, closed))


def smoothed(box: PeriodicBox, modes: Array, radius: float, window: Window = "gaussian") -> Array:
    """The modes times exp(-k²R² / 2), or times the top hat's W(kR)."""
    if radius == 0:
        return modes
    factor = box.isotropic(
        lambda k: top_hat(k * radius) if window == "top_hat" else np.exp(-((k * radius) ** 2) / 2)
    )
    if holds_the_mean(box):
        factor[0, 0, 0] = 1
    return np.asarray(factor * modes)
