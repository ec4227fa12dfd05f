"""What the user asks of a run past its first caustic, and what is chosen to give it."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from pylpt_mpi._checks import in_lower_case, is_count, is_number, require_switches, respell_words
from pylpt_mpi._errors import InputError

#: The most steps that a user may name, for the series or for the mesh: more is surely a mistake.
MOST_NAMED_STEPS = 100_000
#: The most points a side that a user may name, for the same reason.
MOST_POINTS = 2**16

Space = Literal["delta", "redshift_space"]
#: In the order that the arrays of errors have them.
SPACES: tuple[Space, ...] = get_args(Space)


@dataclass(frozen=True, kw_only=True)
class Multistream:
    """What to ask of the particle mesh, which goes on past the first caustic.

    Pass it as `evolve(..., at_caustic="continue", multistream=Multistream(...))`. Say how far in k
    the power must be right, and the run chooses the rest. The arguments are the keys of a
    configuration's `[multistream]`.

    Args:
        k_max: The wavenumber in h/Mpc up to which the power must be right. It is at most the
            Nyquist frequency. "auto" takes what the grid can give.
        tolerance: The most relative error of that power, in each shell. It may be from 1e-4.
        particles: How many particles a side, an even number from 8.
        mesh: How many points a side the force's mesh has, an even number from 8.
        steps: How many steps lead from the hand-over to the last output. With `short_range`, fast
            orbits get shorter steps inside these.
        estimate_error: False saves the cost of the error's estimate. There is then no `trusted_k`.
        trust: The fields whose power must meet the tolerance: "delta", "redshift_space" or both.
        short_range: Whether to add the force between close pairs, which holds haloes together.
            "auto" adds it for haloes, for a `trust` in redshift space, and for a `softening`.
        softening: That force's softening in comoving Mpc/h, Plummer-equivalent as Gadget has it.
            "auto" is a thirtieth of the particles' spacing.
        hand_over: The scale factor at which the mesh takes over from the series. "auto" takes it
            from the field's peaks. If a caustic comes sooner, the mesh takes over there.
        velocity: False leaves the velocity and the momentum out of the mesh's fields on the grid.
            They cost three times as much as its density.
    """

    k_max: float | Literal["auto"] = "auto"
    tolerance: float = 0.01
    particles: int | Literal["auto"] = "auto"
    mesh: int | Literal["auto"] = "auto"
    steps: int | Literal["auto"] = "auto"
    estimate_error: bool = True
    trust: tuple[Space, ...] = ("delta",)
    short_range: bool | Literal["auto"] = "auto"
    softening: float | Literal["auto"] = "auto"
    hand_over: float | Literal["auto"] = "auto"
    velocity: bool = True

    def __post_init__(self) -> None:
        respell_words(self)
        trust: Any = in_lower_case(self.trust)
        trust = (trust,) if isinstance(trust, str) else trust
        is_known = isinstance(trust, tuple) and trust and all(x in SPACES for x in trust)
        for name in "estimate_error", "velocity":
            require_switches(**{f"multistream.{name}": getattr(self, name)})
        rules = {
            "k_max": (
                self.k_max == "auto" or (is_number(self.k_max) and self.k_max > 0),
                '"auto" or a positive wavenumber in h/Mpc',
            ),
            # The mesh works in single precision.
            "tolerance": (
                is_number(self.tolerance) and 1e-4 <= self.tolerance < 1,
                "from 1e-4 to below 1",
            ),
            "steps": (
                self.steps == "auto" or is_count(self.steps, 1, MOST_NAMED_STEPS),
                f'"auto" or a whole number from 1 to {MOST_NAMED_STEPS}',
            ),
            "trust": (is_known, '"delta", "redshift_space" or a list of both'),
            "short_range": (self.short_range in ("auto", True, False), '"auto", true or false'),
            "softening": (
                self.softening == "auto" or (is_number(self.softening) and self.softening > 0),
                '"auto" or a positive length in Mpc/h',
            ),
            "hand_over": (
                self.hand_over == "auto" or (is_number(self.hand_over) and self.hand_over >= 1e-4),
                '"auto" or a scale factor from 1e-4',
            ),
        }
        for name in ("particles", "mesh"):
            side = getattr(self, name)
            rules[name] = (
                side == "auto" or (is_count(side, 8, MOST_POINTS) and side % 2 == 0),
                f'"auto" or how many a side: an even number from 8 to {MOST_POINTS}',
            )
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"multistream.{name} must be {rule}, not {getattr(self, name)!r}.")
        object.__setattr__(self, "trust", tuple(x for x in SPACES if x in trust))
        if not self.short_range and self.softening != "auto":
            raise InputError(
                "multistream.softening is that of the force between pairs, but "
                "multistream.short_range is false. Leave one of them out."
            )


@dataclass(frozen=True)
class MeshChoices:
    """The keys of `Multistream` as a run uses them, with a number for each "auto".

    Only a run with the force between pairs has a `softening`, and an `angle`: the most that an
    orbit may turn in one step, in radians.
    """

    k_max: float
    particles: int
    mesh: int
    steps: int
    softening: float | None = None
    angle: float | None = None
