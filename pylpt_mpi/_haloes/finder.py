"""What the user asks of a halo finder."""

from dataclasses import dataclass
from typing import Literal

from pylpt_mpi._checks import is_count, is_number, respell_words
from pylpt_mpi._errors import InputError

# Below this mass in M☉/h, a number is surely in another unit, or is a logarithm.
_LEAST_MASS = 1e3


@dataclass(frozen=True, kw_only=True)
class HaloFinder:
    """How haloes are found, and how well a run must make them.

    Two particles are friends if they are closer than the linking length. A halo is a group that
    friends of friends join (Davis et al. 1985). Pass this as `evolve(..., haloes=HaloFinder(...))`,
    or to `find_haloes`. The arguments are the keys of a configuration's `[haloes]`.

    Args:
        linking_length: In mean spacings of the dark matter's particles.
        min_members: The fewest particles of a halo that is listed.
        min_mass: The mass in M☉/h from which a run's haloes must be right. A number chooses the
            run's particles. "auto" takes what the particles can give.
        tolerance: The most relative error of the median halo's mass, at each mass above that.
    """

    linking_length: float = 0.2
    min_members: int = 20
    min_mass: float | Literal["auto"] = "auto"
    tolerance: float = 0.05

    def __post_init__(self) -> None:
        respell_words(self)
        rules = {
            "linking_length": (
                is_number(self.linking_length) and 1e-3 <= self.linking_length < 1,
                "in mean spacings, from 0.001 to below 1 (a longer one percolates: it links the "
                "whole box)",
            ),
            "min_members": (is_count(self.min_members, 1, 2**53), "a whole number from 1"),
            "min_mass": (
                self.min_mass == "auto"
                or (is_number(self.min_mass) and self.min_mass >= _LEAST_MASS),
                '"auto" or a mass in M☉/h, such as 1e13',
            ),
            "tolerance": (
                is_number(self.tolerance) and 0.01 <= self.tolerance < 1,
                "from 0.01 to below 1",
            ),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"haloes.{name} must be {rule}, not {getattr(self, name)!r}.")
