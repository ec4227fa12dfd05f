"""What the user asks of an evolution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, get_args

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, is_number, require_switches, require_type, respell_words
from pylpt_mpi._control.multistream import MOST_NAMED_STEPS, Multistream
from pylpt_mpi._errors import InputError
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._particles.load import PreparedLoad

# The highest order that a user may name, and the range of an output's scale factor.
_HIGHEST_NAMED_ORDER = 40
_SCALE_FACTORS = (1e-5, 1e3)

AtCaustic = Literal["stop", "extrapolate", "continue"]


class _Default(float):
    """A number that the user did not name."""


_TOLERANCE = _Default(1e-6)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys of a configuration's [evolution], which are also the options of `evolve`."""

    tolerance: float = _TOLERANCE
    order: int | Literal["auto"] = "auto"
    steps: int | Literal["auto"] = "auto"
    frame_shift: FrameShiftKind = "momentum"
    dealias: bool | Literal["auto"] = "auto"
    at_caustic: AtCaustic = "stop"

    def __post_init__(self) -> None:
        respell_words(self)
        rules = {
            "tolerance": (
                is_number(self.tolerance) and 1e-15 <= self.tolerance < 1,
                "from 1e-15 to below 1",
            ),
            "dealias": (self.dealias in ("auto", True, False), '"auto", true or false'),
        }
        for name, kind in (("frame_shift", FrameShiftKind), ("at_caustic", AtCaustic)):
            rules[name] = getattr(self, name) in get_args(kind), f"one of {get_args(kind)}"
        for name, most in (("order", _HIGHEST_NAMED_ORDER), ("steps", MOST_NAMED_STEPS)):
            holds = getattr(self, name) in ("auto", None) or is_count(getattr(self, name), 1, most)
            rules[name] = holds, f'"auto" or a whole number from 1 to {most}'
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"evolution.{name} must be {rule}, not {getattr(self, name)!r}.")

    @property
    def fixed_order(self) -> int | None:
        return None if self.order == "auto" else self.order

    @property
    def fixed_steps(self) -> int | None:
        return None if self.steps == "auto" else self.steps

    @property
    def extrapolates(self) -> bool:
        return self.at_caustic == "extrapolate"

    @property
    def continues(self) -> bool:
        return self.at_caustic == "continue"


@dataclass(frozen=True)
class Settings(Options):
    """The options, and what a run is to deliver with them.

    `outputs` are scale factors, in the order that they are reached. Each has the Eulerian fields if
    the run `wants_grid`, and the Lagrangian ones if it `wants_particles`. Redshift space
    comes from the former. `single_outputs` says
    that all will be rounded to single precision. `memory` is the bytes that each rank may use.
    `mixed_precision` lets a small grid hold small terms in single precision, as a large one does.
    `drawn_from` is the linear P(k) at a = 1 of a random start, smoothing included. A series that
    only `feeds_mesh` is rounded to single precision, and need not find a caustic's exact time.
    Without a `load`, the particles begin at the grid points.
    """

    outputs: tuple[float, ...]
    wants_grid: bool = True
    wants_particles: bool = False
    single_outputs: bool = False
    memory: int | None = None
    mixed_precision: bool = False
    wants_redshift_space: bool = False
    multistream: Multistream = field(default_factory=Multistream)
    drawn_from: Callable[[Array], Array] | None = None
    feeds_mesh: bool = False
    load: PreparedLoad | None = None

    @property
    def is_held_to_tolerance(self) -> bool:
        """Particles of a named order are initial conditions: their error is a figure, not a fault.

        That is unless the user names a tolerance too.
        """
        return self.wants_grid or not (self.fixed_order and isinstance(self.tolerance, _Default))

    @property
    def follows_particles(self) -> bool:
        """A particle mesh is handed the elements that began the run."""
        return self.wants_particles or self.continues

    def __post_init__(self) -> None:
        super().__post_init__()
        require_switches(grid=self.wants_grid, particles=self.wants_particles)
        require_type("multistream", self.multistream, Multistream)
        if self.multistream != Multistream() and not self.continues:
            raise InputError(
                'The settings of multistream are for evolution.at_caustic = "continue", but that '
                f'is "{self.at_caustic}". Set it, or leave them out.'
            )
        if not (self.wants_grid or self.wants_particles):
            raise InputError("There is nothing to make: ask for the grid, the particles or both.")
        is_one_step = self.fixed_order and self.fixed_steps in (None, 1)
        if self.extrapolates and (self.wants_grid or not is_one_step):
            raise InputError(
                'at_caustic = "extrapolate" gives particles from one step of fixed order: set '
                'evolution.order to a number, leave evolution.steps alone, and ask for no "grid"'
                ' or "redshift_space". For fields on the grid past a caustic, set at_caustic = '
                '"continue" instead.'
            )


def in_order_reached(outputs: list[float], a_start: float) -> tuple[float, ...]:
    """The distinct outputs of a run from `a_start`, which is 0 for the growing mode."""
    if not outputs:
        raise InputError("There is no output time: give output.a or output.z.")
    low, high = _SCALE_FACTORS
    for a in outputs:
        if not (is_number(a) and low <= a <= high):
            raise InputError(
                f"An output's scale factor must be from {low:g} to {high:g}, not {a!r}."
            )
    # A redshift names the start only to rounding.
    times = {a_start if math.isclose(a, a_start, rel_tol=1e-12) else float(a) for a in outputs}
    if min(times) < a_start < max(times):
        raise InputError(
            f"The outputs lie on both sides of the start, a = {a_start:g}. "
            "A run goes one way in time: make it two runs."
        )
    return tuple(sorted(times, reverse=min(times) < a_start))
