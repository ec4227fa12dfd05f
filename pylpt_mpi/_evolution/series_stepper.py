"""LPT re-expansion, as in the conclusion of Nadkarni-Ghosh & Chernoff (2013).

`_control` chooses, and this carries each choice out. All here is collective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from pylpt_mpi._control.series import memory, orders
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.choices import FirstOrder, NextOrder, PartialSeries
from pylpt_mpi._control.series.ending import choose_end
from pylpt_mpi._control.series.errors import SeriesErrors
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.validity import Validity, time_of_validity
from pylpt_mpi._control.series.working_grid import choose_grid
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._errors import Error
from pylpt_mpi._evolution.records import Progress
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._evolution.stored import Values
from pylpt_mpi._evolution.stored_series import series_values
from pylpt_mpi._lpt.expansion import first_order, next_order, on_grid
from pylpt_mpi._lpt.gradient_cache import GradientCache
from pylpt_mpi._parallel.thread_pool import one_blas_thread

_MOST_AUTOMATIC_STEPS = 300

_Listener = Callable[["SeriesStepper", Progress], None]


@dataclass(frozen=True, eq=False)
class SeriesStepper:
    """The step of this `schedule`, whose series may be built in part `so_far`."""

    schedule: Schedule
    so_far: PartialSeries | None = None
    hand_over = None

    @property
    def outputs_done(self) -> int:
        return self.schedule.outputs_done

    def stored(self) -> Values:
        assert self.so_far, "A run tells its progress only once it has a first order."
        return series_values(self.schedule.start, self.so_far)

    @one_blas_thread()
    def take_step(self, on_progress: _Listener) -> SeriesStep["SeriesStepper"]:
        schedule, start = self.schedule, self.schedule.start
        if start.index >= _MOST_AUTOMATIC_STEPS and not schedule.settings.fixed_steps:
            raise Error(
                f"{start.index} steps reached only a = {start.clock.a_start:.5g}: the grid does "
                "not resolve this flow. Use more smoothing, a finer grid or a higher order."
            )
        validity = (
            self.so_far.validity if self.so_far else time_of_validity(start.fields, schedule.a_last)
        )
        built = self.so_far or self._begin(validity, orders.first_choice(schedule, validity))
        while True:
            # Expand about the present density and velocity, in the frame of the mean flow. Then
            # advance within the tolerance and the first caustic.
            step = _ended(self._expand(built, on_progress))
            # The series is built on as coarse a grid as seemed enough. Seldom, it was not.
            if not (grid := step.found.finer_grid(step.end)):
                return step
            choice = orders.first_choice(schedule, validity, grid, step.found.partial.tightening)
            del step
            built = self._begin(validity, choice)

    def _expand(self, built: PartialSeries, on_progress: _Listener) -> Assessment:
        schedule, gradients = self.schedule, GradientCache()
        spare = memory.spare_bytes(schedule)
        while True:
            found, series = Assessment(schedule, built), built.series
            span = schedule.clock.a_start, series.timeline.a_end
            error = found.errors.of_output(schedule.probe_time(built))
            progress = Progress(schedule.start.index, span, len(series.orders), error)
            on_progress(SeriesStepper(schedule, built), progress)
            if (choice := orders.next_choice(found, spare)) is None:
                return found
            del found, series  # what they have seen of the fields is large
            if isinstance(choice, FirstOrder):
                built, gradients = self._begin(built.validity, choice), GradientCache()
            else:
                built = self._reviewed(self._with_order(built, choice, gradients))

    def _begin(self, validity: Validity, choice: FirstOrder) -> PartialSeries:
        """The first order, on the working grid that it shows to be enough."""
        start, limits = self.schedule.start, (choice.accuracy, choice.dealias, choice.rounding)
        series = first_order(start.fields, choice.a_horizon, *limits)
        first = self._reviewed(PartialSeries(series, validity, tightening=choice.tightening))
        if (grid := choose_grid(self.schedule, first, choice.least_grid)) == series.box.grid:
            return first
        return replace(first, series=on_grid(first.series, start.powers, grid))

    def _reviewed(self, built: PartialSeries) -> PartialSeries:
        return orders.review(Assessment(self.schedule, built))

    def _with_order(
        self, built: PartialSeries, choice: NextOrder, cache: GradientCache
    ) -> PartialSeries:
        sums, a = SeriesErrors(self.schedule, built).sums, choice.a_probe
        probe = built.series.factors(a, VALUE, sums.at(a).weights)
        series = next_order(
            built.series, choice.accuracy, probe, choice.precision, cache, packed=choice.packed
        )
        return replace(built, series=series, added=(*built.added, choice))


def _ended(found: Assessment) -> SeriesStep[SeriesStepper]:
    """A step whose regrid was tried keeps it."""
    step_with = cache(partial(SeriesStep, found, next_stepper=SeriesStepper))
    return step_with(choose_end(found, lambda end: step_with(end).next_start))
