"""The cosmic web of a multi-stream output: the mean density through a slab of constant x."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._report.planes import OutputFile

# In Mpc/h: thick enough for filaments to join up, and thin enough for voids to stay empty.
_THICKNESS = 16.0
_LEAST_PLANES = 3
# This takes out the ringing of a band-limited field, which is at the Nyquist frequency.
_BINOMIAL = np.array([1, 2, 1]) / 4


@dataclass(frozen=True)
class Web:
    """1 + δ [y, z] by the name of its space, through a slab of this `thickness` in Mpc/h."""

    densities: dict[str, Array]
    thickness: float


def web_of(source: OutputFile) -> Web:
    """Average the planes about the middle of the box in x. Particles are counted in cells."""
    spacing = source.size / source.grid
    count = min(max(round(_THICKNESS / spacing), _LEAST_PLANES), source.grid // 2)
    planes = range((source.grid - count) // 2, (source.grid + count) // 2)

    def through(delta: Callable[[int], Array]) -> Array:
        return np.asarray(1 + sum(map(delta, planes)) / count)

    if source.lagrangian:
        densities = {"Real space": _counted(source, planes) / count}
    else:
        densities = {"Real space": through(lambda x: source.plane(x).delta)}
        if source.redshift_space is not None:
            densities["Redshift space, seen along z"] = through(source.redshift_space)
    if not all(np.isfinite(values).all() for values in densities.values()):
        raise InputError(f"{source.name} has a NaN or an infinity.")
    return Web({name: _softened(values) for name, values in densities.items()}, count * spacing)


def _counted(source: OutputFile, planes: range) -> Array:
    """The mass that is nearest to each point [y, z] of these planes, wherever it began."""
    grid, total = source.grid, np.zeros(source.grid**2)
    for first in range(grid):
        plane = source.plane(first)
        labels = np.array(np.broadcast_arrays(first, *np.ix_(range(grid), range(grid))))
        moved = np.nan_to_num(np.asarray(plane.displacement)) * grid / source.size
        x, y, z = np.rint(labels + moved).astype(np.int64) % grid
        inside = (x >= planes.start) & (x < planes.stop)
        total += np.bincount((y * grid + z)[inside], 1 + plane.delta[inside], grid**2)
    return total.reshape(grid, grid)


def _softened(values: Array) -> Array:
    for axis in range(2):
        values = convolve1d(values, _BINOMIAL, axis, mode="wrap")
    return values
