"""The difference of baryons and dark matter, δ_bc = δ_b - δ_c, at every time.

Both feel the same gravity, so on large scales their difference is a constant and a decaying mode,

    δ_bc = A(k) + B(k) / √a

(Schmidt 2016). At z = 49 the second is still 15% of the first. Pressure and the last of the
Compton drag bend that line a little, so a spline in 1 / √a goes through CAMB's values.

CAMB's table keeps them as comments under its rows, one line for each redshift.
"""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.log_cubic import LogCubic

#: Nearly even in 1 / √a. Between them the spline is within 1e-3 of CAMB.
REDSHIFTS = (399.0, 299.0, 219.0, 159.0, 119.0, 79.0, 49.0, 29.0, 15.0, 7.0, 3.0, 1.0, 0.0)
_LINE = "# difference of the species, row by row: "

OfWavenumber = Callable[[Array], Array]


class BaryonHistory:
    """From `lags` [redshift, k], which are δ_bc at the `REDSHIFTS` over δ_lin(k, a = 1)."""

    def __init__(self, k: Array, lags: Array) -> None:
        self._k, self._lags = k, lags

    def at(self, a: float) -> tuple[OfWavenumber, OfWavenumber]:
        """δ_bc and dδ_bc / d ln a, over δ_lin(k, a = 1). Past the spline's ends it is a line."""
        time = a**-0.5
        nearest = np.clip(time, *self._spline.x[[0, -1]])
        slope = self._spline(nearest, 1)
        value = self._spline(nearest) + (time - nearest) * slope
        return signed_curve(self._k, value), signed_curve(self._k, -time / 2 * slope)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # few runs need it, and it is slow to import

        return CubicSpline(np.sqrt(1 + np.array(REDSHIFTS[::-1])), self._lags[::-1])


def signed_curve(k: Array, values: Array, factor: float = 1.0) -> OfWavenumber:
    """Through small values of either sign, times a `factor`, and constant beyond their ends."""
    cubic = LogCubic(k, np.exp(values))
    return lambda at: np.asarray(factor * np.log(cubic(np.clip(at, k[0], k[-1]))))


def as_comments(lags: Array) -> str:
    return "".join(f"{_LINE}{' '.join(f'{x:.6e}' for x in row)}\n" for row in lags)


def history_in(text: str, k: Array) -> BaryonHistory | None:
    """The reverse, for a table with these k. None if it has no such lines, or not all of them."""
    lines = re.findall(rf"^{_LINE}((?:-?\d\.\d+e[-+]\d+ ?)+)$", text, re.MULTILINE)
    rows = [[*map(float, line.split())] for line in lines]
    is_whole = len(rows) == len(REDSHIFTS) and all(len(row) == len(k) for row in rows)
    return BaryonHistory(k, np.array(rows)) if is_whole else None
