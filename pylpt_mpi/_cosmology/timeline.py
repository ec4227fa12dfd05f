"""Functions of s = ln a on Chebyshev panels, and the linear equations that they obey.

One polynomial over a long interval would lose the early, small values of a function that grows as
aⁿ. Short panels, solved one after another, keep the relative precision everywhere.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, drag, gravity, require_expansion

PANEL_NODES = 16
_PANEL_WIDTH = 0.5
# Where dark energy takes over quickly, panels are halved until the last Chebyshev coefficients of β
# and γ are this small. The solutions' error is then a hundredth of that.
_LAST_COEFFICIENT = 1e-11
_MOST_HALVINGS = 4

# The rows of a history: a function of time T, its rate T', and 𝒯T = T'' + γT'.
VALUE, RATE, FORCE = range(3)

_NODES = chebyshev.chebpts2(PANEL_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, PANEL_NODES - 1))
_INTEGRAL = chebyshev.chebval(_NODES, chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1)).T
_INTEGRAL[0] = 0
# Of T at a panel's nodes and then T', the two at its end.
_LEAVING = slice(PANEL_NODES - 1, None, PANEL_NODES)


class Timeline:
    """The times at which functions are held, from `a_start` to `a_end`, forward or backward.

    The span is cut into equal `panels` in ln a, by default as many as the background needs. Each
    has `PANEL_NODES` Chebyshev points. A function of time is an array of its values at the nodes.

    Attributes:
        a: The scale factor at each node.
        gravity: β there.
        drag: γ there.
    """

    def __init__(
        self, cosmology: Cosmology, a_start: float, a_end: float, panels: int | None = None
    ) -> None:
        require_expansion(cosmology, max(a_start, a_end))
        self.cosmology, self.a_start, self.a_end = cosmology, a_start, a_end
        span = math.log(a_end / a_start)
        self._panels = panels or _panels_needed(cosmology, a_start, span)
        self._width = span / self._panels
        self._elapsed = self._width * (np.arange(self._panels)[:, None] + (_NODES + 1) / 2)
        self.a: Array = a_start * np.exp(self._elapsed.ravel())
        self.a[-1] = a_end
        self.gravity = gravity(cosmology, self.a)
        self.drag = drag(cosmology, self.a)

    def at(self, values: Array, a: ArrayLike) -> Array:
        """Functions held on the nodes, along their last axis, at other scale factors."""
        position = np.log(np.asarray(a) / self.a_start) / self._width
        panel = np.clip(np.floor(position).astype(int), 0, self._panels - 1)
        basis = chebyshev.chebvander(2 * (position - panel) - 1, PANEL_NODES - 1)
        weights = (basis @ _TO_COEFFICIENTS).reshape(*position.shape, PANEL_NODES)
        panels = values.reshape(*values.shape[:-1], self._panels, PANEL_NODES)
        return np.asarray((panels[..., panel, :] * weights).sum(axis=-1))

    def refined(self, factor: int) -> "Timeline":
        """The same times, on so many times as many panels."""
        return Timeline(self.cosmology, self.a_start, self.a_end, factor * self._panels)

    def roughly_at(self, values: Array, a: ArrayLike) -> Array:
        """As `at`, for one function that is not smooth: by straight lines between the nodes."""
        elapsed = np.abs(np.log(np.asarray(a) / self.a_start))
        return np.asarray(np.interp(elapsed, np.abs(self._elapsed.ravel()), values))

    def last_time(self, holds: Callable[[float], bool]) -> float:
        """The last node at which a condition holds, but never the start.

        Once the condition fails, it must fail at all later nodes.
        """
        times = self.a[2:].tolist()
        return float(self.a[1 + bisect_left(times, True, key=lambda a: not holds(a))])

    def solve(
        self, source: Array, *, longitudinal: bool, value: ArrayLike = 0.0, rate: ArrayLike = 0.0
    ) -> Array:
        """The histories (..., 3, nodes) that solve (𝒯 - β) T = source, from T and T' at the start.

        A transverse part feels no gravity: its equation is 𝒯T = source.
        """
        forced, free, carried = self._responses[int(longitudinal)]
        lead = source.shape[:-1]
        sources = source.reshape(-1, self._panels, PANEL_NODES).swapaxes(0, 1)
        solution = sources @ forced  # [panel, function, T at the nodes and then T']
        # What enters a panel is the sum of what the start and each earlier panel's source leave.
        kicks = np.empty((solution.shape[1], self._panels, 2))
        kicks[:, 0, 0], kicks[:, 0, 1] = (np.broadcast_to(x, lead).ravel() for x in (value, rate))
        kicks[:, 1:] = solution[:-1, :, _LEAVING].swapaxes(0, 1)
        entering = (kicks.reshape(-1, len(carried)) @ carried).reshape(kicks.shape)
        solution += entering.swapaxes(0, 1) @ free
        by_row = solution.reshape(self._panels, -1, 2, PANEL_NODES).transpose(2, 1, 0, 3)
        values, rates = by_row.reshape(2, *source.shape)
        return np.stack([values, rates, source + longitudinal * self.gravity * values], axis=-2)

    @cached_property
    def _responses(self) -> list[tuple[Array, Array, Array]]:
        """In each panel, how T and T' answer to the source and to their values on entering.

        Third is how those values answer to a kick on entering any panel. Without gravity, then
        with it.
        """
        once = _INTEGRAL * (self._width / 2)
        integrals = np.vstack([once @ once, once])
        ones = np.ones(PANEL_NODES)
        coasting = np.stack([np.r_[ones, 0 * ones], np.r_[self._elapsed[0], ones]], axis=-1)
        drag, gravity = (x.reshape(-1, PANEL_NODES, 1) for x in (self.drag, self.gravity))
        responses = []
        for pull in (0 * gravity, gravity):
            # T'' = source + feedback (T, T'), and (T, T') = coasting + integrals T''.
            feedback = np.concatenate([pull * np.diag(ones), -drag * np.diag(ones)], axis=-1)
            forced = integrals @ np.linalg.inv(np.diag(ones) - feedback @ integrals)
            free = (coasting + forced @ (feedback @ coasting)).swapaxes(1, 2)
            carried = np.eye(2 * self._panels)
            for panel, across in enumerate(free[:-1, :, _LEAVING]):
                here = 2 * panel + 2
                carried[:here, here : here + 2] = carried[:here, here - 2 : here] @ across
            responses.append((forced.swapaxes(1, 2), free, carried))
        return responses


def _panels_needed(cosmology: Cosmology, a_start: float, span: float) -> int:
    """So many panels over a `span` in ln a that their polynomials resolve β and γ."""
    panels = max(2, math.ceil(abs(span) / _PANEL_WIDTH - 1e-9))
    for _ in range(_MOST_HALVINGS):
        a = a_start * np.exp(span / panels * (np.arange(panels)[:, None] + (_NODES + 1) / 2))
        series = np.abs(np.array([gravity(cosmology, a), drag(cosmology, a)]) @ _TO_COEFFICIENTS.T)
        if np.all(series[..., -2:] <= _LAST_COEFFICIENT * np.maximum(series[..., :1], 1)):
            break
        panels *= 2
    return panels
