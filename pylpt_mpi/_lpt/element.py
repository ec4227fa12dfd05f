"""The series of one fluid element, which may lie between the grid points.

Each term is evaluated by its exact Fourier sum, Σ Fₖ exp(ik·X), in one pass over its modes. That
suits the few elements whose collapse is timed. For many points, use `_interpolation`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import VALUE, Timeline
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.dips import separable_product
from pylpt_mpi._lpt.series import Series

#: The modes past this part of the Nyquist frequency show what those beyond the grid would add.
OUTER_BAND = 0.75

_AXES = np.eye(3, dtype=int)


@dataclass(frozen=True, eq=False)
class Element:
    """Its `label` X, and each order's Ψ [order, i, node] and ∇Ψ [order, i, j, node]."""

    label: Array
    timeline: Timeline
    displacement: Array
    gradient: Array

    def strains(self, a: ArrayLike) -> Array:
        """[..., order, i, j] at these times."""
        return np.moveaxis(self.timeline.at(self.gradient, a), (0, 1, 2), (-3, -2, -1))

    def position(self, a: float, weights: Array) -> Array:
        """X + Ψ."""
        return np.asarray(self.label + weights @ self.timeline.at(self.displacement, a))


def element(series: Series, label: Array, band: float = 1.0) -> Element:
    """The series of the element with this `label`. Collective.

    Past the first, the orders keep only their modes within this `band` of the Nyquist frequency.
    """
    box, terms = series.box, []
    whole, cut = _phases(box, label, 1.0), _phases(box, label, band)
    with box.world.stopwatch.timing("kernels"):
        for n, order in enumerate(series.orders):
            terms += [_value_and_gradient(field, *(cut if n else whole)) for field in order.fields]
    values = box.world.sum(np.reshape(terms, (-1, 3, 4)))
    in_time = np.array(
        [np.tensordot(own, x.histories[:, VALUE], (0, 0)) for x, own in series.by_order(values)]
    )
    return Element(label, series.timeline, in_time[:, :, 0], in_time[:, :, 1:])


def volume_at(box: PeriodicBox, displacement: Array, label: Array, band: float = 1.0) -> float:
    """J of one element, from the modes of Ψ within this `band`. Collective."""
    mine = _value_and_gradient(displacement, *_phases(box, label, band))
    return float(np.linalg.det(np.eye(3) + box.world.sum(mine)[:, 1:]))


def value_at(box: PeriodicBox, modes: Array, label: Array) -> float:
    """A scalar field at one point. Collective."""
    x, y, z = (phases[0] for phases in _phases(box, label, 1.0))
    return float(box.world.sum((x @ (modes @ z) @ y).real))


def _phases(box: PeriodicBox, label: Array, band: float) -> list[Array]:
    """Along each axis, [derivative, mode]: what takes this rank's modes to the point."""
    phases = [
        (1j * k) ** np.arange(3)[:, None] * np.exp(1j * k * x) * (abs(n) < band * box.grid / 2)
        for k, n, x in zip(box.k, box.waves, label, strict=True)
    ]
    phases[2] *= box.multiplicity
    return phases


def _value_and_gradient(field: Array, x: Array, y: Array, z: Array) -> Array:
    """This rank's part of [i, F or its derivative along each axis], for a vector or a potential."""
    derivatives = separable_product(field, x.astype(field.dtype), y, z).real
    wanted = np.vstack([0 * _AXES[0], _AXES])
    if len(field) == 3:
        return np.asarray(derivatives[:, *wanted.T])
    return np.array([derivatives[0, *(wanted + axis).T] for axis in _AXES])
