"""What the user asks of a run past its first caustic, and what is chosen to give it."""

from dataclasses import dataclass
from typing import Literal

from pylpt_mpi._checks import is_count, is_number, require_switches, respell_words
from pylpt_mpi._errors import InputError

#: The most steps that a user may name, for the series or for the mesh: more is surely a mistake.
MOST_NAMED_STEPS = 100_000
# The most points a side that a user may name, for the same reason.
_MOST_POINTS = 2**16


@dataclass(frozen=True, kw_only=True)
class Multistream:
    """What to ask of the particle mesh, which goes on past the first caustic.

    Pass it as `evolve(..., at_caustic="continue", multistream=Multistream(...))`. Say how far in k
    the density's power must be right, and the run chooses the rest. The arguments are the keys of a
    configuration's `[multistream]`.

    Args:
        k_max: The wavenumber in h/Mpc up to which the power must be right. It is at most the
            Nyquist frequency. "auto" takes what the grid can give.
        tolerance: The most relative error of that power, in each shell. It may be from 1e-4.
        particles: How many particles a side, an even number from 8.
        mesh: How many points a side the force's mesh has, an even number from 8.
        steps: How many steps lead from the hand-over to the last output.
        estimate_error: False saves the cost of the error's estimate. There is then no `trusted_k`.
    """

    k_max: float | Literal["auto"] = "auto"
    tolerance: float = 0.01
    particles: int | Literal["auto"] = "auto"
    mesh: int | Literal["auto"] = "auto"
    steps: int | Literal["auto"] = "auto"
    estimate_error: bool = True

    def __post_init__(self) -> None:
        respell_words(self)
        require_switches(**{"multistream.estimate_error": self.estimate_error})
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
        }
        for name in ("particles", "mesh"):
            side = getattr(self, name)
            rules[name] = (
                side == "auto" or (is_count(side, 8, _MOST_POINTS) and side % 2 == 0),
                f'"auto" or how many a side: an even number from 8 to {_MOST_POINTS}',
            )
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"multistream.{name} must be {rule}, not {getattr(self, name)!r}.")


@dataclass(frozen=True)
class MeshChoices:
    """The keys of `Multistream` as a run uses them, with a number for each "auto"."""

    k_max: float
    particles: int
    mesh: int
    steps: int
