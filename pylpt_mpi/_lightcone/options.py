"""What the user asks of a light cone."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from pylpt_mpi._checks import as_spelt_in, is_count, is_number
from pylpt_mpi._errors import InputError
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._magnitudes import LARGEST

Part = Literal["maps", "particles", "haloes"]

# A pixel's number must fit in 32 bits.
_MOST_NSIDE = 2**14
_HIGHEST_Z = 1000.0
#: The radius of the whole sky, in degrees.
WHOLE_SKY = 180.0


@dataclass(frozen=True, kw_only=True)
class LightCone:
    """What an observer in the box sees: each particle at the time when its light left it.

    A particle is on the cone where |x(a) + n L - observer| = χ(a), for any periodic copy n of the
    box. Pass this as `evolve(..., lightcone=LightCone(...))`. The arguments are the keys of a
    configuration's `[lightcone]`.

    Args:
        z_edges: The redshifts between the shells, in rising order. The cone runs from the last to
            the first.
        observer: The observer's x, y and z in Mpc/h. It is at rest, at a = 1.
        nside: HEALPix's resolution, a power of two. A map has 12 nside² pixels.
        z_sources: The redshifts of the sources for which to make maps of the lensing convergence.
        write: Any of "maps", "particles" and "haloes".
        cap_radius: The radius in degrees of the part of the sky to record. 180 is all of it.
        cap_direction: A vector towards that cap's centre.
        fraction: The random share of the particles that is listed. The maps have them all.
    """

    z_edges: tuple[float, ...]
    observer: tuple[float, ...] = (0.0, 0.0, 0.0)
    nside: int = 256
    z_sources: tuple[float, ...] = ()
    write: tuple[Part, ...] = ("maps",)
    cap_radius: float = WHOLE_SKY
    cap_direction: tuple[float, ...] = (0.0, 0.0, 1.0)
    fraction: float = 1.0

    @property
    def _finder(self) -> HaloFinder | None:
        """That of a run which names none."""
        return HaloFinder() if "haloes" in self.write else None

    def __post_init__(self) -> None:
        for name in "z_edges", "observer", "z_sources", "cap_direction":
            given = np.array(getattr(self, name), object).ravel().tolist()
            if not all(is_number(x) and abs(x) <= LARGEST for x in given):
                raise InputError(f"lightcone.{name} must be finite numbers, not {given!r}.")
            object.__setattr__(self, name, tuple(map(float, given)))
        words = [as_spelt_in(Part, x) for x in np.array(self.write, object).ravel().tolist()]
        edges, parts = self.z_edges, get_args(Part)
        rules = {
            "z_edges": (
                len(edges) > 1
                and 0 <= edges[0] < edges[-1] <= _HIGHEST_Z
                and all(1 + low < 1 + high for low, high in pairwise(edges)),
                f"two or more redshifts in rising order, from 0 to {_HIGHEST_Z:g}",
            ),
            "observer": (len(self.observer) == 3, "x, y and z in Mpc/h"),
            "nside": (
                is_count(self.nside, 1, _MOST_NSIDE) and not self.nside & (self.nside - 1),
                f"a power of two, up to {_MOST_NSIDE}",
            ),
            "z_sources": (
                all(edges and edges[0] < z <= edges[-1] for z in self.z_sources),
                "above the first of lightcone.z_edges, and at most the last",
            ),
            "write": (words and all(x in parts for x in words), f"one or more of {parts}"),
            "cap_radius": (
                is_number(self.cap_radius) and 0 < self.cap_radius <= WHOLE_SKY,
                "in degrees, above 0 and at most 180",
            ),
            "cap_direction": (
                len(self.cap_direction) == 3 and np.linalg.norm(self.cap_direction) > 0,
                "x, y and z, not all zero",
            ),
            "fraction": (is_number(self.fraction) and 0 < self.fraction <= 1, "above 0, at most 1"),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"lightcone.{name} must be {rule}, not {getattr(self, name)!r}.")
        object.__setattr__(self, "write", tuple(x for x in parts if x in words))
        for key, is_set, part in (
            ("z_sources", self.z_sources, "maps"),
            ("fraction", self.fraction != 1, "particles"),
        ):
            if is_set and part not in self.write:
                raise InputError(f'lightcone.{key} has no use: add "{part}" to lightcone.write.')
