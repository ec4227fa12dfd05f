"""What the user asks of an evolution."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pylpt_mpi._checks import is_count, is_number, require_switches
from pylpt_mpi._errors import InputError
from pylpt_mpi._lpt.frame_shift import FrameShiftKind

HIGHEST_FIXED_ORDER = 40
_SCALE_FACTORS = (1e-5, 1e3)


@dataclass(frozen=True)
class Settings:
    """`outputs` are scale factors, in the order that they are reached. None leaves a choice to us.

    `grid` says whether the Eulerian fields are wanted, and `particles` the Lagrangian ones.
    `single_outputs` says that all will be rounded to single precision. `memory` is the bytes that
    each rank may use. `mixed_precision` lets even a small grid hold small terms in single
    precision, as a large one does.
    """

    outputs: tuple[float, ...]
    tolerance: float = 1e-6
    order: int | None = None
    steps: int | None = None
    frame_shift: FrameShiftKind = "momentum"
    dealias: bool | None = None
    extrapolate: bool = False
    grid: bool = True
    particles: bool = False
    single_outputs: bool = False
    memory: int | None = None
    mixed_precision: bool = False

    def __post_init__(self) -> None:
        if not (is_number(self.tolerance) and 1e-15 <= self.tolerance < 1):
            raise InputError(
                f"evolution.tolerance must be from 1e-15 to below 1, not {self.tolerance!r}."
            )
        for name, most in (("order", HIGHEST_FIXED_ORDER), ("steps", 100_000)):
            count = getattr(self, name)
            if count is not None and not is_count(count, 1, most):
                raise InputError(
                    f'evolution.{name} must be "auto" or a whole number from 1 to {most}, '
                    f"not {count!r}."
                )
        if self.frame_shift not in get_args(FrameShiftKind):
            raise InputError(
                f"evolution.frame_shift must be one of {get_args(FrameShiftKind)}, "
                f"not {self.frame_shift!r}."
            )
        require_switches(grid=self.grid, particles=self.particles)
        if not (self.grid or self.particles):
            raise InputError("There is nothing to make: ask for the grid, the particles or both.")
        if self.extrapolate and (self.order is None or self.steps not in (None, 1) or self.grid):
            raise InputError(
                'at_caustic = "extrapolate" gives particles from one step of fixed order: set '
                'evolution.order to a number, leave evolution.steps alone, and ask for no "grid".'
            )


def settings_from_options(
    outputs: list[float],
    a_start: float,
    *,
    order: int | Literal["auto"] = "auto",
    steps: int | Literal["auto"] = "auto",
    dealias: bool | Literal["auto"] = "auto",
    at_caustic: Literal["stop", "extrapolate"] = "stop",
    **others: Any,
) -> Settings:
    """From the words of a configuration or a call, for a run from `a_start`."""
    if at_caustic not in ("stop", "extrapolate"):
        raise InputError(
            f'evolution.at_caustic must be "stop" or "extrapolate", not {at_caustic!r}.'
        )
    if dealias not in ("auto", True, False):
        raise InputError(f'evolution.dealias must be "auto", true or false, not {dealias!r}.')
    return Settings(
        _in_order_reached(outputs, a_start),
        order=None if order == "auto" else order,
        steps=None if steps == "auto" else steps,
        dealias=None if dealias == "auto" else bool(dealias),
        extrapolate=at_caustic == "extrapolate",
        **others,
    )


def _in_order_reached(outputs: list[float], a_start: float) -> tuple[float, ...]:
    """The distinct outputs of a run from `a_start`, which is 0 for the growing mode."""
    if not outputs:
        raise InputError("There is no output time: give output.a or output.z.")
    for a in outputs:
        if not (is_number(a) and _SCALE_FACTORS[0] <= a <= _SCALE_FACTORS[1]):
            raise InputError(
                "An output's scale factor must be from {:g} to {:g}, not {!r}.".format(
                    *_SCALE_FACTORS, a
                )
            )
    # A redshift names the start only to rounding.
    times = {a_start if math.isclose(a, a_start, rel_tol=1e-12) else float(a) for a in outputs}
    if min(times) < a_start < max(times):
        raise InputError(
            f"The outputs lie on both sides of the start, a = {a_start:g}. "
            "A run goes one way in time: make it two runs."
        )
    return tuple(sorted(times, reverse=min(times) < a_start))
