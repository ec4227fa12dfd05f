"""When one fluid element collapses, from its own series.

At a given time, scale the flow by an amplitude ε. The sum to order n collapses at the εₙ where

    the least eigenvalue of 1 + Σ εᵐ ∇Ψₘ is zero,    m = 1 … n.

The εₙ converge slowly, as 1/n for a sphere, so their limit is extrapolated. The element collapses
at the time when that limit is 1. Nothing here communicates: `crossing` calls it on one rank.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.caustic.extrapolation import limit
from pylpt_mpi._control.clock import Clock
from pylpt_mpi._control.roots import root
from pylpt_mpi._control.series.measures import ROUNDING_LEVEL
from pylpt_mpi._control.series.validity import top_hat_series
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE, Depth, least_stretch
from pylpt_mpi._lpt.element import OUTER_BAND, Element
from pylpt_mpi._lpt.summation import sum_weights

#: An element is summed three times: over the modes within each of these parts of the Nyquist
#: frequency. The differences show what the modes beyond the grid would add.
BANDS = (1.0, OUTER_BAND, 2 * OUTER_BAND - 1)

# For an unsmoothed field the bands hardly fall. Its true caustic, found on four times the grid, is
# then sooner by about three times what the last band gives, as this ratio makes it.
_SLOWEST_BAND_DECAY = 0.75
# A top-hat is expanded to so many orders, which give its collapse to 6e-4 on any timeline.
_TOP_HAT_ORDERS = 12
# An element is taken to spin if it seems to outlast its top-hat by more error bars than this.
_ERROR_BARS_THAT_SHOW_SPIN = 3
# A collapse is bracketed between two of these amplitudes. Linear theory has a sphere's at 1.8.
_AMPLITUDES = np.r_[0, np.geomspace(0.5, 2.5, 9)]
# From such a bracket, the secant method reaches rounding in so many steps.
_SECANT_STEPS = 8
# If it leaves a greater eigenvalue than this, it has failed. The sum then diverges wildly.
_MOST_RESIDUAL = 1e-3


@dataclass(frozen=True, eq=False)
class Collapse:
    """An `element` on its way to J = 0, with the `weights` by which its orders are summed.

    That finite sum collapses at `overshoot` times the extrapolated amplitude. The latter has the
    relative errors `of_orders`, from the extrapolation, and `of_grid`, from the missing modes.
    """

    element: Element
    clock: Clock
    weights: Array
    overshoot: float
    of_orders: float
    of_grid: float

    def time(self, amplitude: float = 1.0) -> float | None:
        """The scale factor of the collapse, if the flow were `amplitude` times as strong.

        It may lie a little past the end of the series' timeline. It is None if it lies far past it.
        """
        return self._first_time(self.overshoot * amplitude, least_stretch, 0.0)

    def time_of_volume(self, volume: float) -> float | None:
        """The scale factor at which the element's J falls to `volume`."""
        return self._first_time(1.0, np.linalg.det, volume)

    def matrices(self, a: float | Array, amplitude: float = 1.0) -> Array:
        """The deformation F = 1 + ∇Ψ at these times."""
        return _deformation(self.element.strains(a), self.weights, amplitude)

    def _first_time(self, amplitude: float, depth: Depth, level: float) -> float | None:
        times = self.element.timeline.a
        above = depth(self.matrices(times, amplitude)) - level
        if above.min() > 0:
            before, last = self.clock.elapsed(times[-2:])
            fall = (above[-2] - above[-1]) / (last - before) * last
            further = above[-1] / fall if fall > above[-1] else None
            return None if further is None else self.clock.between(times[-1], 1 + further)
        node = max(int(np.argmax(above <= 0)), 1)
        low, high = times[node - 1 : node + 1].tolist()
        return root(
            lambda a: float(depth(self.matrices(a, amplitude))) - level, low, high, ROUNDING_LEVEL
        )


def collapse_of(
    bands: list[Element], delta: float, clock: Clock, a: float, q: float
) -> Collapse | None:
    """Extrapolate an element's collapse from its series at time `a`. None if none is near.

    `bands` is the element in each of the `BANDS`, and `delta` its density contrast at the start.

    A void anywhere can make the plain sum diverge here too. So the conformal map (0, `q`) of
    `_lpt.summation` is tried as well, and the smaller error wins. A map for the peak itself would
    spoil the law by which εₙ converges.
    """
    whole, *blurred = (each.strains(a) for each in bands)
    found, sphere = [], _top_hat_amplitude(bands[0], delta, clock, a)
    for q_of_map in {0.0, q}:
        weights = sum_weights(0.0, q_of_map, len(whole))
        amplitudes = amplitudes_of_collapse(whole, weights)
        last, own = weights[-1], float(amplitudes[-1])
        # A spinning element's eigenvalues leave the real axis, and its J stays positive.
        if math.isnan(own) or np.linalg.det(_deformation(whole, last, own)) > NEAR_COLLAPSE:
            continue
        true, error = limit(amplitudes)
        later = amplitudes_of_collapse(np.array(blurred), last)
        sooner, of_grid = _beyond_grid(own, *np.nan_to_num(later, nan=_AMPLITUDES[-1]).tolist())
        if true > 0:
            error, true = error / true, true / math.exp(sooner)
            # No element without spin outlasts its top-hat. One that expands has only false roots.
            doubt = _ERROR_BARS_THAT_SHOW_SPIN * (error + of_grid)
            if 0 < sphere < true and 1 - sphere / true < doubt:
                true = sphere
            found.append(Collapse(bands[0], clock, last, own / true, error, of_grid))
    return min(found, key=lambda collapse: collapse.of_orders, default=None)


def _top_hat_amplitude(element: Element, delta: float, clock: Clock, a: float) -> float:
    """The ε at which a sphere with the same δ and divergence collapses, whatever the grid."""
    timeline, linear = element.timeline, np.trace(element.gradient[0])[None] / 3
    radius = top_hat_series(timeline, linear, np.array([delta]), growing=not clock.a_start)
    strains = timeline.at(radius[1 : _TOP_HAT_ORDERS + 1, 0], a)[:, None, None] * np.eye(3)
    amplitudes = amplitudes_of_collapse(strains, np.tri(_TOP_HAT_ORDERS))
    return math.inf if math.isnan(amplitudes[-1]) else limit(amplitudes)[0]


def _beyond_grid(whole: float, blurred: float, more_blurred: float) -> tuple[float, float]:
    """By how much the modes that the grid lacks would lower ln ε, and that figure's error.

    They are summed as the geometric series that the two outer bands begin.
    """
    last, before = math.log(blurred / whole), math.log(more_blurred / blurred)
    decay = min(max(last / before, 0.0), _SLOWEST_BAND_DECAY) if before else 0.0
    sooner = last * decay / (1 - decay)
    return sooner, max(abs(sooner), abs(last))


def amplitudes_of_collapse(strains: Array, weights: Array) -> Array:
    """The least ε at which 1 + Σ weights[m] εᵐ⁺¹ strains[m] is singular.

    One of the two arguments has a leading axis, which the result keeps. An entry is NaN if there is
    no such ε up to 2.5, or if the secant method has not converged on it.
    """

    def stretch(amplitudes: Array) -> Array:
        return least_stretch(_deformation(strains, weights, amplitudes[..., None]))

    scanned = stretch(_AMPLITUDES[:, None])
    after, each = np.argmax(scanned <= 0, axis=0), np.arange(scanned.shape[1])
    low, high = _AMPLITUDES[np.maximum(after - 1, 0)], _AMPLITUDES[after]
    old, new = (low, scanned[after - 1, each]), (high, scanned[after, each])
    for _ in range(_SECANT_STEPS):
        fall = np.where(old[1] == new[1], np.inf, old[1] - new[1])
        guess = np.clip(new[0] + new[1] * (new[0] - old[0]) / fall, low, high)
        old, new = new, (guess, stretch(guess))
    return np.where((after > 0) & (np.abs(new[1]) < _MOST_RESIDUAL), new[0], np.nan)


def _deformation(strains: Array, weights: Array, amplitude: float | Array) -> Array:
    factors = weights * amplitude ** np.arange(1, len(weights) + 1)
    return np.asarray(np.eye(3) + np.einsum("...n,...nij->...ij", factors, strains))
