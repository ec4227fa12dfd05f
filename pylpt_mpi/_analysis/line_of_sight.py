"""Whether a source's redshift space is what a user takes it for. All here is collective.

Redshift space is x + ẑ v_z / aH. A file does not say whether its positions have been moved so
already. If they have, either their velocities are gone, or they are about to be moved twice.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pylpt_mpi._analysis.spectra import Shells, real_product
from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox

# Moving all particles alike changes the modes' moduli by the spreading's error, a tenth of this.
_UNCHANGED = 1e-4
# Kaiser's P₂ / P₀ is 0.6 for today's matter, and 0.25 for tracers with a bias of 2.5.
_LEAST_QUADRUPOLE = 0.15
# In standard deviations. Four numbers estimate the deviation, so its tails are long.
_LEAST_SIGNIFICANCE = 6.0
# A shell with less than this share of the greatest power may hold only rounding errors.
_LEAST_POWER = 1e-6

_AT_REST = (
    "The source has no motion along z, so it is measured as it stands. That is right if it is in "
    "redshift space already. Otherwise, give it its velocities."
)
_MOVED_TWICE = (
    "The particles' positions have a quadrupole about z before their velocities move them. If "
    "they are in redshift space already, they have now been moved twice: give their real-space "
    "positions, or set their velocities to 0."
)


@dataclass(frozen=True, eq=False)
class RedshiftSpace:
    """The density's `modes` in redshift space, and those in `real_space`.

    The latter is None for a source with no motion along z, which may be in redshift space already.
    """

    modes: Array
    real_space: Array | None
    warnings: tuple[str, ...]


def checked_redshift_space(
    box: PeriodicBox, delta: Array, modes: Array, *, may_be_moved: bool
) -> RedshiftSpace:
    """The `modes` that velocities make of `delta`, with a warning if at rest or moved twice."""
    sums = np.zeros(2)
    for before, after in zip(map(np.abs, delta), map(np.abs, modes), strict=True):
        sums += np.sum((after - before) ** 2), np.sum(before**2)
    change, power = box.world.sum(sums)
    if change < _UNCHANGED**2 * power:
        return RedshiftSpace(modes, None, (_AT_REST,))
    is_moved_twice = may_be_moved and has_quadrupole_about_z(box, delta)
    return RedshiftSpace(modes, delta, (_MOVED_TWICE,) * is_moved_twice)


def has_quadrupole_about_z(box: PeriodicBox, modes: Array) -> bool:
    """Whether the power below some k singles out z, by more than chance explains.

    A quadrupole has five components, which scatter alike in an isotropic field. Redshift space
    raises only the one about z. The other four measure the scatter, which haloes and filaments
    make larger than a Gaussian field's.
    """
    shells = Shells.of(box)
    power = shells.mean(lambda i: real_product(modes[i], modes[i]))
    if not (kept := power > _LEAST_POWER * power.max()).any():
        return False

    def weighted(component: int, i: int) -> Array:
        harmonic = _harmonic(component, box.waves[0][i], *np.ix_(*box.waves[1:]))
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
