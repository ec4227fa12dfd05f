"""The controller's record: all that it chose for a step, as plain numbers.

`_evolution.series_stepper` carries each choice out, as it is made or later from the record.
"""

from dataclasses import dataclass, replace

from msgspec import Struct

from pylpt_mpi._control.validity import Validity
from pylpt_mpi._lpt.series import Series


class FirstOrder(Struct, frozen=True, tag=True):
    """Begin a series for the times up to `a_horizon`, for a working grid of at least `least_grid`.

    Compression may leave out `accuracy` of it, and single precision may cost it `rounding`.
    """

    a_horizon: float
    accuracy: float
    dealias: bool
    rounding: float
    least_grid: float


class WorkingGrid(Struct, frozen=True, tag=True):
    """Move the first order to a coarser grid, of so many points a side."""

    grid: int


class NextOrder(Struct, frozen=True, tag=True):
    """Add an order, from so many `channels` of sources in this `precision`, "D" or "F".

    The same pass over the grid measures the least J at `a_probe`.
    """

    accuracy: float
    a_probe: float
    precision: str
    channels: int


class Shorten(Struct, frozen=True, tag=True):
    """Give up the times after `a_horizon`, so that later orders spend no terms on them."""

    a_horizon: float


Choice = FirstOrder | WorkingGrid | NextOrder | Shorten


class StepChoices(Struct, frozen=True):
    """How a step's `series` is built, and the time `a_end` up to which it is used.

    `a_caustic` is when the least J reaches zero, if that ends the run or is extrapolated past.
    `a_cross` is as in `PartialSeries`.
    """

    series: tuple[Choice, ...]
    a_cross: float | None
    a_end: float
    a_caustic: float | None = None


@dataclass(frozen=True, eq=False)
class PartialSeries:
    """A series that may still gain orders, and the `choices` that have made it.

    `a_cross` is roughly when its J first reaches 0, if it does.
    """

    series: Series
    validity: Validity
    a_cross: float | None = None
    choices: tuple[Choice, ...] = ()

    def after(self, choice: Choice, series: Series) -> "PartialSeries":
        return replace(self, series=series, choices=(*self.choices, choice))

    def until(self, a_horizon: float) -> "PartialSeries":
        return self.after(Shorten(a_horizon), self.series.until(a_horizon))
