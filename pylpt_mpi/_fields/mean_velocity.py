"""The mass-weighted mean velocity of particles, from their band-limited density and momentum."""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import mean_value

# Below this 1 + δ, the ringing of nearby haloes may be most of a band-limited density.
_LEAST_SHARP_DENSITY = 0.5
# Below this, a mean over a cell or so is lost in single precision's rounding.
_LEAST_MEAN_DENSITY = 1e-3


class MeanVelocity:
    """The velocity field of particles whose density contrast has the modes `delta`. Collective.

    The velocity is the momentum over the density, v = p / (1 + δ). In voids that ratio is noise, so
    there it gives way to the mean velocity of the mass within about a cell; and where there is no
    mass, to the box's. The attribute `delta` is δ at the grid points.
    """

    def __init__(self, box: PeriodicBox, delta: Array) -> None:
        self._box, self._modes, self._window = box, delta, _positive_window(box)
        self.delta = box.inverse(delta)
        density = np.maximum(1 + self.delta, 0)
        self._sharp = np.minimum(density / _LEAST_SHARP_DENSITY, 1) ** 2
        self._per_mass = self._sharp / np.maximum(density, np.finfo(float).tiny)
        self._nearby = np.maximum(1 + box.inverse(self._window * delta), _LEAST_MEAN_DENSITY)

    def component(self, modes: Array) -> tuple[Array, Array]:
        """One component of v and of p at the grid points, from the modes of that component of p."""
        box = self._box
        momentum, mean = box.inverse(modes), mean_value(box, modes)
        velocity = box.inverse(self._window * (modes - mean * self._modes)) - mean
        velocity = velocity / self._nearby
        velocity += mean  # as it is in voids
        velocity *= 1 - self._sharp
        velocity += self._per_mass * momentum
        return velocity, momentum


def _positive_window(box: PeriodicBox) -> Array:
    """Bohman's window: the narrowest with no negative weight and no mode past the Nyquist one.

    In real space its standard deviation is one cell along each axis.
    """
    x, y, z = (
        ((1 - t) * np.cos(np.pi * t) + np.sin(np.pi * t) / np.pi).astype(np.float32)
        for t in np.ix_(*(np.abs(waves) * 2 / box.grid for waves in box.waves))
    )
    return np.asarray(x * (y * z))
