"""The options of an evolution, their checks, and the outputs that it is to deliver."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, get_args

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, is_number, require_switches, require_type, respell_words
from pylpt_mpi._control.multistream import MOST_NAMED_STEPS, Multistream
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._lightcone.options import LightCone
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._particles.load import PreparedLoad

# The highest order that a user may name.
_HIGHEST_NAMED_ORDER = 40
# The least and the greatest scale factor of an output.
_SCALE_FACTORS = (1e-5, 1e3)
# A redshift names a scale factor only to rounding.
_SAME_TIME = 1e-12

AtCaustic = Literal["stop", "extrapolate", "continue"]


class _Default(float):
    """Marks the default tolerance, which initial conditions are not held to."""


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
    """The user's `Options`, and what a run is to deliver with them.

    - `outputs`: the scale factors, in the order that they are reached.
    - `wants_grid`, `wants_particles`: whether an output has the Eulerian fields, and the Lagrangian
      ones. `wants_redshift_space` adds a field that is made from the former, and
      `wants_deformation` one from the latter.
    - `single_outputs`: all outputs will be rounded to single precision.
    - `memory`: the bytes that each rank may use, or None for its share of the node.
    - `mixed_precision`: a small grid may hold small terms in single precision, as a large one does.
      A dry run needs that to imitate a large run.
    - `drawn_from`: the linear P(k) at a = 1 of a random start, smoothing included.
    - `feeds_mesh`: the series only places the mesh's particles. It is then in single precision, and
      need not find a caustic's exact time.
    - `load`: where the particles begin, if not at the grid points.
    - `haloes`: the finder, if the outputs are to have haloes.
    - `lightcone`: the cone to record on the way.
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
    haloes: HaloFinder | None = None
    wants_deformation: bool = False
    lightcone: LightCone | None = None

    @property
    def has_pairs(self) -> bool:
        """Whether a particle mesh is to have the force between close pairs."""
        keys = self.multistream
        if keys.short_range != "auto":
            return bool(keys.short_range)
        return bool(self.haloes) or "redshift_space" in keys.trust or keys.softening != "auto"

    @property
    def is_held_to_tolerance(self) -> bool:
        """Whether an error above the tolerance draws a warning.

        Particles of a named order are initial conditions, and are meant to lack the higher orders.
        They warn only if the user names a tolerance too.
        """
        return self.wants_grid or not (self.fixed_order and isinstance(self.tolerance, _Default))

    @property
    def follows_particles(self) -> bool:
        """Whether each step must track the elements that began the run, as a mesh needs."""
        return self.wants_particles or self.continues or bool(self.lightcone)

    def cone_in(self, cosmology: Cosmology, size: float, a_start: float) -> Geometry | None:
        """The light cone, for a run in this box from this time. It must lie within the run."""
        if not (cone := self.lightcone):
            return None
        first, last = 1 / (1 + cone.z_edges[-1]), 1 / (1 + cone.z_edges[0])
        if first < a_start * (1 - _SAME_TIME):
            raise InputError(
                f"The light cone begins at z = {cone.z_edges[-1]:g}, before the start at z = "
                f"{1 / a_start - 1:.4g}. Start earlier, or lower lightcone.z_edges."
            )
        if self.outputs[-1] < last * (1 - _SAME_TIME):
            raise InputError(
                f"The light cone ends at z = {cone.z_edges[0]:g}, after the last output at z = "
                f"{1 / self.outputs[-1] - 1:.4g}. Add a later output, or raise lightcone.z_edges."
            )
        if self.load and not self.continues:
            raise InputError(
                "A light cone has the grid's own particles, and not those of a load. Leave the "
                "keys of [particles] out, or make it two runs."
            )
        return Geometry(cone, cosmology, size, (a_start, self.outputs[-1]))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_switches(grid=self.wants_grid, particles=self.wants_particles)
        require_type("multistream", self.multistream, Multistream)
        if self.multistream != Multistream() and not self.continues:
            raise InputError(
                'The settings of multistream are for evolution.at_caustic = "continue", but that '
                f'is "{self.at_caustic}". Set it, or leave them out.'
            )
        if self.lightcone is not None:
            require_type("lightcone", self.lightcone, LightCone)
        if self.haloes is not None:
            require_type("haloes", self.haloes, HaloFinder)
            if not self.continues:
                raise InputError(
                    'Haloes form after the first caustic: set evolution.at_caustic = "continue".'
                )
        if self.wants_deformation and (self.continues or self.load):
            raise InputError(
                "The deformation is that of a single stream, at the grid's own particles. Leave "
                'out the load and at_caustic = "continue".'
            )
        if not (self.wants_grid or self.wants_particles or self.haloes):
            raise InputError("There is nothing to make: ask for the grid, the particles or haloes.")
        is_one_step = self.fixed_order and self.fixed_steps in (None, 1)
        if self.extrapolates and (self.wants_grid or not is_one_step):
            raise InputError(
                'at_caustic = "extrapolate" gives particles from one step of fixed order: set '
                'evolution.order to a number, leave evolution.steps alone, and ask for no "grid"'
                ' or "redshift_space". For fields on the grid past a caustic, set at_caustic = '
                '"continue" instead.'
            )


def in_order_reached(outputs: list[float], a_start: float) -> tuple[float, ...]:
    """Check and sort the output times of a run from `a_start`, and drop repeated ones."""
    if not outputs:
        raise InputError("There is no output time: give output.a or output.z.")
    low, high = _SCALE_FACTORS
    for a in outputs:
        if not (is_number(a) and low <= a <= high):
            raise InputError(
                f"An output's scale factor must be from {low:g} to {high:g}, not {a!r}."
            )
    times = {a_start if math.isclose(a, a_start, rel_tol=_SAME_TIME) else float(a) for a in outputs}
    if min(times) < a_start < max(times):
        raise InputError(
            f"The outputs lie on both sides of the start, a = {a_start:g}. "
            "A run goes one way in time: make it two runs."
        )
    return tuple(sorted(times, reverse=min(times) < a_start))
