"""Predict the first caustic from the linear field, before any higher order is built.

A run that stops at a caustic uses this to warn early, and one that goes on uses it to plan its
hand-over. Every function here is collective.

At their true collapse, linear theory leaves a sphere with J = (1 - 1.686/3)³ = 0.084, a cylinder
with (1 - 1.466/2)² = 0.071, and a plane with 0. So the time at which the first order's least J
falls to the cylinder's is within a tenth of the caustic's, whatever the shape. An unsmoothed field
has peaks between its grid points too, which bring the caustic about a fifth sooner.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pylpt_mpi._analysis.windows import gaussian_window
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.clock import Clock, start_time
from pylpt_mpi._control.step_start import first_step_start
from pylpt_mpi._cosmology.growth import early_timeline, growth_history, linear_growth
from pylpt_mpi._cosmology.timeline import VALUE, Timeline
from pylpt_mpi._fields.calculus import divergence, mean_product
from pylpt_mpi._lpt.collapse import growth_to_collapse
from pylpt_mpi._lpt.expansion import first_order
from pylpt_mpi._state.start import Fluid, GrowingMode, InitialFields

#: A resolved flow's caustic comes within this factor in growth of the foreseen one, on either side.
UNCERTAINTY = 1.15
#: The accuracy of a first order that is built only for a forecast.
LINEAR_ACCURACY = 1e-3
#: A search for a grid or a smoothing length to advise raises it by at least this factor a try.
LEAST_INCREASE = 1.1

# The linear J of a cylinder at its true collapse.
_LINEAR_VOLUME_AT_COLLAPSE = 0.071
# An unsmoothed field meets its caustic at this part of the foreseen strain.
_SOONER_IF_UNSMOOTHED = 0.8
# With a smaller rms strain, a collapse needs a peak of 20 σ. That is left for the series to find.
_LEAST_STRAIN = 0.05
# A flow with a lower rms strain and a lower peak than these is far from collapse. A plane wave
# collapses at an rms of 0.7, and the highest peak of a random field at δ ≈ 1.4.
_SAFE_STRAIN, _SAFE_PEAK = 0.5, 1.3
# Linear theory has a void with this -δ expand a fifth too far, and so crush its walls too soon.
_DEEP_VOID = 3.0
# Each try at a smoothing length costs a forecast, so the search gives up after so many.
_MOST_SMOOTHING_TRIES = 12


class Foresight:
    """What linear theory predicts of the first caustic, for a run from `start` to `a_last`.

    `growth` is the factor by which the linear flow at `a_last` could still grow before it
    collapses. Below 1, the caustic comes first. The prediction `is_sure` if it is of a caustic
    before `a_last`, and no deep void drives that.
    """

    def __init__(self, start: InitialFields, a_last: float) -> None:
        self.start, self._a_last = start, a_last
        self._timeline: Timeline | None = None
        self._strain, self.growth = np.zeros(0), math.inf
        self.is_sure = False
        if a_last == start_time(start):
            return
        if isinstance(start, GrowingMode):
            self._foresee_growing_mode(start)
        else:
            self._foresee_fluid(start)

    def time(self, fraction: float = 1.0) -> float:
        """When the linear strain is this fraction of that at the caustic, or else `a_last`."""
        if self._timeline is None or self.growth * fraction >= 1:
            return self._a_last
        rising = np.maximum.accumulate(self._strain)
        return float(np.interp(self.growth * fraction * rising[-1], rising, self._timeline.a))

    def _foresee_growing_mode(self, start: GrowingMode) -> None:
        box, timeline = start.box, early_timeline(start.cosmology, self._a_last)
        growth = growth_history(timeline)[VALUE]
        strain = growth * math.sqrt(mean_product(box, start.delta, start.delta))
        if strain[-1] > _LEAST_STRAIN:
            potential = start.delta * box.isotropic(lambda k: growth[-1] / k**2)
            self._measure(timeline, strain, potential[None])

    def _foresee_fluid(self, start: Fluid) -> None:
        """The flow changes its shape as it grows, so it is measured again nearer the caustic."""
        series = first_order(start, self._a_last, LINEAR_ACCURACY, dealias=False)
        timeline, strain = series.timeline, series.linear_strain
        if strain.max() > _LEAST_STRAIN:
            self._measure(timeline, strain, series.modes(float(timeline.a[strain.argmax()])))
            if self.growth < 1 / UNCERTAINTY:
                a, so_far = self.time(), self.growth
                self._measure(timeline, strain, series.modes(a))
                self.growth *= so_far

    def _measure(self, timeline: Timeline, strain: Array, field: Array) -> None:
        self._timeline, self._strain = timeline, strain
        box, most = self.start.box, 2 * UNCERTAINTY
        self.growth = growth_to_collapse(box, field, _LINEAR_VOLUME_AT_COLLAPSE, most)
        if self.growth < 1:
            laplacian = field[0] * box.isotropic(lambda k: -(k**2))
            expansion = box.inverse(divergence(box, field) if len(field) == 3 else laplacian)
            deepest = float(box.world.max(expansion.max()))
            self.is_sure = self.growth * deepest < _DEEP_VOID


def smoothing_needed(start: InitialFields, a_last: float, growth: float) -> float | None:
    """The length, in Mpc/h, on which a start of this `growth` must be smoothed to reach `a_last`.

    It has two digits, and has been tried. None if no length below a quarter of the box will do.
    """
    box, length = start.box, start.box.spacing / 2
    for _ in range(_MOST_SMOOTHING_TRIES):
        # Smoothing on R lowers the peaks of a realistic spectrum about as 1/R.
        length = float(f"{length * max(UNCERTAINTY / growth, LEAST_INCREASE):.2g}")
        if length > box.size / 4:
            break
        window = box.isotropic(partial(gaussian_window, smoothing=length))
        smoothed = replace(start, delta=start.delta * window)
        if isinstance(smoothed, Fluid):
            smoothed = replace(smoothed, velocity=smoothed.velocity * window)
        if (growth := Foresight(smoothed, a_last).growth) >= UNCERTAINTY:
            return length
    return None


def _is_far_from_collapse(start: GrowingMode, a: float) -> bool:
    """One transform tells this of most runs, where the whole strain takes six."""
    box, growth = start.box, linear_growth(start.cosmology, a)[0]
    if growth * math.sqrt(mean_product(box, start.delta, start.delta)) > _SAFE_STRAIN:
        return False
    return growth * float(box.world.max(box.inverse(start.delta).max())) < _SAFE_PEAK


def about_coming_caustic(starts: Sequence[InitialFields], a_last: float) -> list[str]:
    """A warning, if a run that is to stop at its first caustic will surely meet one.

    `starts` is the run's own, or several samples of it. The worst of them counts.
    """
    possible = (x for x in starts if isinstance(x, Fluid) or not _is_far_from_collapse(x, a_last))
    foreseen = [Foresight(start, a_last) for start in possible]
    if not (sure := [x for x in foreseen if x.is_sure and x.growth * UNCERTAINTY < 1]):
        return []
    first, ways = starts[0], []
    is_unsmoothed = first_step_start(first, particles=False).reaches_nyquist
    sooner = _SOONER_IF_UNSMOOTHED if is_unsmoothed else 1.0
    a = Clock(start_time(first)).earliest(*(x.time(sooner) for x in sure))
    if a_last > start_time(first):
        ways.append('set evolution.at_caustic = "continue", for a particle mesh')
    if length := max(smoothing_needed(x.start, a_last, x.growth) or 0 for x in sure):
        more = " more (lengths add in quadrature)" if first.smoothed else ""
        ways.append(f"smooth the start on {length:g} Mpc/h{more}")
    remedy = f" To reach a = {a_last:.5g}, {', or '.join(ways)}." if ways else ""
    return [
        f"The linear field foresees a caustic by about a = {a:.2g} (z = {1 / a - 1:.2g}), and the "
        f"run will stop there.{remedy}"
    ]
