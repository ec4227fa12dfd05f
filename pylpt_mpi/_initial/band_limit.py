"""The modes that a random field may have: those inside a cube, a sphere, or both.

A mode is k = 2π n / size, for a vector n of whole numbers. A band limit leaves the modes beyond it
empty, so that the field is the same on every grid that holds the band. N-GenIC and Gadget-4 cut
their fields so. A band is both shapes at once where a sphere stands out of a grid's cube.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_number
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.linear import share_beyond_grid

BandShape = Literal["cube", "sphere"]

_ROUND_OFF = 1e-12  # a limit of √3 keeps the mode (1, 1, 1)
_WIDEST = 1 << 16  # a wider limit is as good as none, on any grid that a machine can hold


@dataclass(frozen=True)
class Band:
    """The whole vectors n with every |n_i| ≤ `reach`, and n² ≤ `squared_radius`."""

    reach: int
    squared_radius: int

    @classmethod
    def up_to(cls, limit: float | None, shape: BandShape = "cube") -> "Band":
        """For a limit in fundamental modes, which is inclusive."""
        limit = min(limit or _WIDEST, _WIDEST) * (1 + _ROUND_OFF)
        reach = math.floor(limit)
        return cls(reach, math.floor(limit**2) if shape == "sphere" else 3 * reach**2)

    def on_grid(self, grid: int) -> "Band":
        """The part that is below a grid's Nyquist frequency."""
        reach = min(self.reach, (grid - 1) // 2)
        return Band(reach, min(self.squared_radius, 3 * reach**2))

    @property
    def is_cube(self) -> bool:
        return self.squared_radius == 3 * self.reach**2

    @property
    def covering_grid(self) -> int:
        """The coarsest grid whose corner modes have as high a |k| as any of these."""
        return 2 * (math.ceil(math.sqrt(self.squared_radius / 3)) + 1)

    def cut(self, box: PeriodicBox, modes: Array) -> None:
        """Set the modes outside it to zero."""
        if self.is_cube and self.reach >= box.grid // 2 - 1:
            return
        x, y, z = (waves.astype(np.int64) ** 2 for waves in box.waves)
        across, beyond = y[:, None] + z, np.maximum(y[:, None], z) > self.reach**2
        for along, plane in zip(x, modes, strict=True):
            if along > self.reach**2:
                plane[...] = 0
            else:
                plane[beyond | (across > self.squared_radius - along)] = 0

    def share_beyond_grid(self, box: PeriodicBox, power: Callable[[Array], Array]) -> float:
        """The share of the rms of a field in this band that the grid cannot hold. Collective."""
        if self.reach < box.grid // 2:
            return 0.0
        if not self.is_cube:
            k_max = box.fundamental * math.sqrt(self.squared_radius)
            return share_beyond_grid(box, lambda k: power(k) * (k <= k_max))
        lost = share_beyond_grid(box, power)
        if self.reach == _WIDEST:
            return lost
        cut = share_beyond_grid(box.with_grid(2 * self.reach + 2), power)
        return math.sqrt((lost**2 - cut**2) / (1 - cut**2)) if cut < lost else 0.0


def check_band(limit: float | None, shape: BandShape, grid: int) -> None:
    if shape not in get_args(BandShape):
        raise InputError(f'initial.band_shape must be "cube" or "sphere", not {shape!r}.')
    if limit is None:
        if shape == "sphere":
            raise InputError(
                'initial.band_shape = "sphere" needs a radius: set initial.band_limit, for '
                f"example to the Nyquist frequency, {grid // 2}."
            )
    elif not (is_number(limit) and limit >= 1):
        raise InputError(
            f"initial.band_limit must be a number from 1, not {limit!r}: it counts fundamental "
            "modes, and is not in h/Mpc. Leave it out to keep all of the grid's modes."
        )
