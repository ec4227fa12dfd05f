"""The times that matter to one step: its start, the outputs to come, and its planned end."""

from dataclasses import dataclass
from functools import cached_property

from pylpt_mpi._control.clock import Clock
from pylpt_mpi._control.series.choices import PartialSeries, StepEnd
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart


@dataclass(frozen=True, eq=False)
class Schedule:
    """Where a step starts, and what is still asked of the run from there."""

    start: StepStart
    settings: Settings

    @property
    def clock(self) -> Clock:
        return self.start.clock

    @property
    def grid(self) -> int:
        """The user's points a side. A series may be built on fewer."""
        return self.start.fields.box.grid

    @cached_property
    def outputs(self) -> list[float]:
        """The output times that earlier steps have not reached."""
        run, is_first = Clock(self.start.a_first), self.start.index == 0
        return [
            a for a in self.settings.outputs if is_first or run.is_before(self.clock.a_start, a)
        ]

    @property
    def outputs_done(self) -> int:
        return len(self.settings.outputs) - len(self.outputs)

    @property
    def a_last(self) -> float:
        return self.settings.outputs[-1]

    @property
    def a_planned(self) -> float:
        """Where the step ends if the user fixed the steps; the last output otherwise."""
        steps = self.settings.fixed_steps
        fraction = (self.start.index + 1) / steps if steps else 1
        return Clock(self.start.a_first).between(self.a_last, fraction)

    def outputs_until(self, a_end: float) -> list[float]:
        return [a for a in self.outputs if not self.clock.is_before(a_end, a)]

    def ends_with(self, step: StepEnd) -> bool:
        """Whether this is the last step: it reaches the last output, or meets a caustic."""
        return step.a_end == self.a_last or step.crossing is not None

    def probe_time(self, partial: PartialSeries) -> float:
        """The latest time at which a series must be accurate, where its error is measured."""
        clock, horizon = self.clock, partial.series.timeline.a_end
        if crossing := partial.crossing:
            before = [a for a in self.outputs_until(horizon) if clock.is_before(a, crossing.a_sure)]
            return before[-1] if before else crossing.a_last_valid
        is_plain = self.settings.fixed_order and not self.settings.fixed_steps
        if is_plain and clock.is_before(horizon, self.a_last):
            return clock.earliest(horizon, partial.validity.a_safe)
        return clock.earliest(horizon, self.a_last)
