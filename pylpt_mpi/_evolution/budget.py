"""How the tolerance is shared among a run's steps, and what each series achieves of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._evolution import accuracy
from pylpt_mpi._evolution.accuracy import STRAIN, STRAIN_RATE, VELOCITY
from pylpt_mpi._evolution.clock import Clock
from pylpt_mpi._evolution.origin import GRID, SERIES, Draft, Origin
from pylpt_mpi._evolution.settings import Settings

# Shares of the tolerance. Errors that are handed to a later step go on growing there.
_OUTPUT_SHARE = 0.7
_HANDED_ON_SHARE = 0.1
# Shares of the series' own allowance, for errors that add to it in quadrature.
INTERPOLATION_SHARE = 0.3
WORKING_GRID_SHARE = 0.8

_LEAST_ERROR = 1e-14


@dataclass(frozen=True, eq=False)
class Budget:
    """The times and errors that one step's series must meet."""

    origin: Origin
    settings: Settings

    @cached_property
    def outputs(self) -> list[float]:
        """Those that are still to come."""
        start, run = self.origin.clock.a_start, Clock(self.origin.a_first)
        first = self.origin.index == 0
        return [a for a in self.settings.outputs if first or run.is_before(start, a)]

    @property
    def a_last(self) -> float:
        return self.settings.outputs[-1]

    @property
    def a_planned(self) -> float:
        """Where the step ends if the user fixed the steps; the last output otherwise."""
        fraction = (self.origin.index + 1) / self.settings.steps if self.settings.steps else 1
        return Clock(self.origin.a_first).between(self.a_last, fraction)

    def at_output(self) -> float:
        """The relative error that the series may have at an output."""
        return _OUTPUT_SHARE * self.settings.tolerance / self._backward_growth(1.5)

    def handed_on(self, a: float) -> float:
        """The relative error that the series may hand to a next step that starts at `a`."""
        part = max(self.origin.clock.fraction(a, self.a_last), 0.1)
        if self.settings.steps:
            part = 1 / self.settings.steps
        elif self.origin.index:
            part *= max(1 - Clock(self.origin.a_first).fraction(a, self.a_last), 0.3)
        return _HANDED_ON_SHARE * part * self.settings.tolerance / self._backward_growth(2.5)

    def allowed(self, a: float) -> float:
        """The relative error that the series may have, if it is used up to `a`."""
        is_written = a in self.outputs and (a == self.a_last or not self.settings.steps)
        return max(self.at_output() if is_written else self.handed_on(a), _LEAST_ERROR)

    def survey_time(self, draft: Draft) -> float:
        """The latest time at which the series must be accurate."""
        clock, horizon = self.origin.clock, draft.series.timeline.a_end
        if draft.a_cross is not None:
            before = [a for a in self.outputs if clock.is_before(a, draft.a_cross)]
            return before[-1] if before else clock.between(draft.a_cross, 0.8)
        if self.settings.steps or not clock.is_before(horizon, self.a_last):
            return clock.earliest(horizon, self.a_last)
        return clock.earliest(horizon, draft.validity.a_safe)

    def _backward_growth(self, power: float) -> float:
        """Backward in time the decaying mode grows as a^-1.5, and the field may shrink as a."""
        return float(max(self.origin.clock.a_start / self.a_last, 1.0) ** power)


class Errors:
    """A draft's errors as functions of time, each [measure, node] as in `accuracy`."""

    def __init__(self, budget: Budget, draft: Draft) -> None:
        self._series = series = draft.series
        #: The measures of the fields that are written.
        self.written = [STRAIN, VELOCITY] * budget.settings.grid
        self.written += [VELOCITY, accuracy.DISPLACEMENT] * budget.settings.particles
        self.scales = accuracy.scales(series)
        compression = accuracy.amplification(series, budget.survey_time(draft))
        self.amplification = draft.validity.densest * compression
        self.own = accuracy.series_errors(series, self.amplification)
        self.carried = {
            kind: accuracy.carried(series, budget.origin.errors[kind], compression)
            for kind in (SERIES, GRID)
        }
        self.dropped = accuracy.carried(series, series.dropped, compression)

    def at(self, curves: Array, a: float) -> Array:
        return accuracy.at(self._series, curves, a)

    def of_output(self, a: float) -> float:
        """The series' own relative error in the fields that are written."""
        return float(self.at(self.own / self.scales, a)[self.written].max())

    def of_restart(self) -> Array:
        """At each node, the relative error that the missing orders would leave to a next step."""
        missing = accuracy.truncation(self._series) / self.scales
        return np.asarray(np.maximum(missing[STRAIN] * self.amplification, missing[STRAIN_RATE]))

    def of_caustic(self, a: float) -> float:
        """The relative error in ∇Ψ, which sets that of the caustic's time."""
        strain = accuracy.sizes(self._series)[STRAIN, 0] + 1e-150
        return float(self.at(accuracy.truncation(self._series)[STRAIN] / strain, a))
