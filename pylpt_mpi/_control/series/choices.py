"""What is chosen for a step of the series, as plain numbers.

`_evolution.series_stepper` carries each choice out.
"""

from dataclasses import dataclass, replace

from msgspec import Struct

from pylpt_mpi._control.series.validity import Validity
from pylpt_mpi._lpt.series import Series

Point = tuple[float, float, float]


class FirstOrder(Struct, frozen=True):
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


class NextOrder(Struct, frozen=True):
    """Add an order, from so many `channels` of sources in this `precision`, "D" or "F".

    The same pass over the grid measures the least J at `a_probe`.
    """

    accuracy: float
    a_probe: float
    precision: str
    channels: int
    packed: bool = False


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


class StepEnd(Struct, frozen=True):
    """The time up to which a series is used; and a `crossing` that ends the run, or is passed."""

    a_end: float
    crossing: Crossing | None = None


@dataclass(frozen=True, eq=False)
class PartialSeries:
    """A series that may still gain orders, and how those so far were `added`, for `plan` to price.

    `crossing` is the caustic that it last showed, and `tightening` is as in `FirstOrder`. `peak`
    is the label of an element that comes so near to collapse that the density's error is there.
    """

    series: Series
    validity: Validity
    crossing: Crossing | None = None
    added: tuple[NextOrder, ...] = ()
    tightening: float = 1.0
    peak: Point | None = None

    @property
    def a_cross(self) -> float | None:
        return None if self.crossing is None else self.crossing.a

    def until(self, a_horizon: float) -> "PartialSeries":
        """Give up the times after this, so that later orders spend no terms on them."""
        return replace(self, series=self.series.until(a_horizon))
