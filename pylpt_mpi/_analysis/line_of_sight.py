"""The line of sight, and whether a source's redshift space is what a user takes it for.

Along z, redshift space is x + ẑ v_z / aH. A file does not say whether its positions have been
moved so already. If they have, their velocities are gone, or they are about to be moved twice.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from pylpt_mpi._analysis.spectra import Shells, real_product
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox

LineOfSight = Literal["x", "y", "z"]
AXES: tuple[LineOfSight, ...] = "x", "y", "z"

# Moving all particles alike changes the modes' moduli by the spreading's error, a tenth of this.
_UNCHANGED = 1e-4
# Kaiser's P₂ / P₀ is 0.6 for today's matter, and 0.25 for tracers with a bias of 2.5.
_LEAST_QUADRUPOLE = 0.15
# In standard deviations. Four numbers estimate the deviation, so its tails are long.
_LEAST_SIGNIFICANCE = 6.0
# A shell with less than this share of the greatest power may hold only rounding errors.
_LEAST_POWER = 1e-6

_AT_REST = (
    "The source has no motion along {}, so it is measured as it stands. That is right if it is in "
    "redshift space already. Otherwise, give it its velocities."
)
_MOVED_TWICE = (
    "The particles' positions have a quadrupole about {} before their velocities move them. If "
    "they are in redshift space already, they have now been moved twice: give their real-space "
    "positions, or set their velocities to 0."
)


@dataclass(frozen=True)
class Sight:
    """The `axis` that a source is seen along, and whether a user has named it."""

    axis: int = 2
    is_named: bool = False

    @property
    def name(self) -> LineOfSight:
        return AXES[self.axis]

    def along(self, line_of_sight: str | None) -> "Sight":
        """With what a user now asks for, if anything."""
        if line_of_sight is None:
            return self
        if not isinstance(name := in_lower_case(line_of_sight), str) or name not in AXES:
            raise InputError(f'line_of_sight must be "x", "y" or "z", not {line_of_sight!r}.')
        if self.is_named and name != self.name:
            raise InputError(
                f"This source was spread with the line of sight {self.name}, and keeps it. Leave "
                f"line_of_sight out, or spread the original along {name}."
            )
        return Sight("xyz".index(name), is_named=True)


@dataclass(frozen=True, eq=False)
class RedshiftSpace:
    """The density's `modes` in redshift space, and those in `real_space`.

    The latter is None for a source with no such motion, which may be in redshift space already.
    """

    modes: Array
    real_space: Array | None
    warnings: tuple[str, ...]


def at_rest(modes: Array, axis: int) -> RedshiftSpace:
    return RedshiftSpace(modes, None, (_AT_REST.format(AXES[axis]),))


def checked_redshift_space(
    box: PeriodicBox, delta: Array, modes: Array, axis: int, *, may_be_moved: bool
) -> RedshiftSpace:
    """The `modes` that velocities make of `delta`, with a warning if at rest or moved twice."""
    sums = np.zeros(2)
    for before, after in zip(map(np.abs, delta), map(np.abs, modes), strict=True):
        sums += np.sum((after - before) ** 2), np.sum(before**2)
    change, power = box.world.sum(sums)
    if change < _UNCHANGED**2 * power:
        return at_rest(modes, axis)
    is_moved_twice = may_be_moved and has_quadrupole(box, delta, axis)
    return RedshiftSpace(modes, delta, (_MOVED_TWICE.format(AXES[axis]),) * is_moved_twice)


def has_quadrupole(box: PeriodicBox, modes: Array, axis: int) -> bool:
    """Whether the power below some k singles out an axis, by more than chance explains.

    A quadrupole has five components, which scatter alike in an isotropic field. Redshift space
    raises only the one about it. The other four measure the scatter, which haloes and filaments
    make larger than a Gaussian field's.
    """
    shells = Shells.of(box)
    power = shells.mean(lambda i: real_product(modes[i], modes[i]))
    if not (kept := power > _LEAST_POWER * power.max()).any():
        return False

    def weighted(component: int, i: int) -> Array:
        waves = 2 * (box.waves[0][i], *np.ix_(*box.waves[1:]))
        harmonic = _harmonic(component, *waves[axis + 1 : axis + 4])
        return np.asarray(real_product(modes[i], modes[i]) * harmonic)

    means = np.array([shells.mean(partial(weighted, n))[kept] for n in range(5)]) / power[kept]
    independent = shells.count[kept] / 2
    below = np.cumsum(independent)
    about_z, *others = np.abs(np.cumsum(independent * means, axis=1) / below)
    scatter = np.sqrt(np.maximum(1 / below, np.mean(np.square(others), axis=0)))
    is_large = np.sqrt(5) * about_z > _LEAST_QUADRUPOLE
    return bool(np.any(is_large & (about_z > _LEAST_SIGNIFICANCE * scatter)))


def _harmonic(component: int, x: Array, y: Array, z: Array) -> Array:
    """A real spherical harmonic of l = 2, with a mean square of 1. The first is √5 L₂(μ)."""
    forms = (2 * z**2 - x**2 - y**2) / np.sqrt(12), (x**2 - y**2) / 2, x * y, y * z, z * x
    return np.asarray(np.sqrt(15) * forms[component] / np.maximum(x**2 + y**2 + z**2, 1))
