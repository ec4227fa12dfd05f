"""The record of all that was chosen for a step, as plain numbers.

`_evolution.series_stepper` carries each choice out, as it is made or later from the record.
"""

from dataclasses import dataclass, replace

from msgspec import Struct

from pylpt_mpi._control.series.validity import Validity
from pylpt_mpi._lpt.series import Series

Point = tuple[float, float, float]


class FirstOrder(Struct, frozen=True, tag=True):
    """Begin a series for the times up to `a_horizon`, for a working grid of at least `least_grid`.

    Compression may leave out `accuracy` of it, and single precision may cost it `rounding`. Later
    orders are compressed less than at first seemed enough, by the factor `tightening`.
    """

    a_horizon: float
    accuracy: float
    dealias: bool
    rounding: float
    least_grid: float
    tightening: float = 1.0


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
    packed: bool = False


class Shorten(Struct, frozen=True, tag=True):
    """Give up the times after `a_horizon`, so that later orders spend no terms on them."""

    a_horizon: float


Choice = FirstOrder | WorkingGrid | NextOrder | Shorten


class Crossing(Struct, frozen=True):
    """The first caustic, as a series of this `order` shows it.

    - `a`, `a_error`: its scale factor, and the error of that.
    - `a_sure`: an output from this time on counts as past the caustic.
    - `a_last_valid`: the last time whose fields are worth writing.
    - `position`: where it forms, before the step's frame shift.
    - `of_orders`, `of_others`: the parts of the time's relative error that more orders would lower,
      and would not.
    """

    a: float
    a_error: float
    a_sure: float
    a_last_valid: float
    position: Point
    order: int
    of_orders: float
    of_others: float


class StepChoices(Struct, frozen=True):
    """How a step's `series` is built, and the time `a_end` up to which it is used.

    `foreseen` is the crossing that was last seen while the series was built. `crossing` is the one
    that ends the run, or is extrapolated past. `peak` is as in `PartialSeries`.
    """

    series: tuple[Choice, ...]
    foreseen: Crossing | None
    a_end: float
    crossing: Crossing | None = None
    peak: Point | None = None


@dataclass(frozen=True, eq=False)
class PartialSeries:
    """A series that may still gain orders, and the `choices` that have made it.

    `crossing` is the caustic that it last showed, and `tightening` is as in `FirstOrder`. `peak`
    is the label of an element that comes so near to collapse that the density's error is there.
    """

    series: Series
    validity: Validity
    crossing: Crossing | None = None
    choices: tuple[Choice, ...] = ()
    tightening: float = 1.0
    peak: Point | None = None

    @property
    def a_cross(self) -> float | None:
        return None if self.crossing is None else self.crossing.a

    def after(self, choice: Choice, series: Series) -> "PartialSeries":
        return replace(self, series=series, choices=(*self.choices, choice))

    def until(self, a_horizon: float) -> "PartialSeries":
        return self.after(Shorten(a_horizon), self.series.until(a_horizon))
