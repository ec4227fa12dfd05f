"""The cosmic web of a multi-stream output: the mean density through a slab of constant x."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._report.planes import OutputFile

# In Mpc/h: thick enough for filaments to join up, and thin enough for voids to stay empty.
_THICKNESS = 16.0
_LEAST_PLANES = 3
# This takes out the ringing of a band-limited field, which is at the Nyquist frequency.
_BINOMIAL = np.array([1, 2, 1]) / 4
# Particles are drawn on so many pixels a side, and smoothed on at least this radius in pixels. The
# radius holds about so many of them, down to this share of the mean density.
_PIXELS, _SHARPEST, _FEW, _EMPTIEST = 768, 0.5, 3.0, 0.2
REAL_SPACE, _REDSHIFT_SPACE = "Real space", "Redshift space, seen along z"


@dataclass(frozen=True)
class Web:
    """1 + δ [y, z] by the name of its space, through a slab of this `thickness` in Mpc/h."""

    densities: dict[str, Array]
    thickness: float
    is_of_particles: bool


def slab_thickness(size: float) -> float:
    """In Mpc/h, about the middle of the box in x."""
    return min(_THICKNESS, size / 4)


def web_of(source: OutputFile) -> Web:
    """From the particles, if the output has them: they show far more than its grid does."""
    particles = source if source.lagrangian else source.particles
    web = _of_particles(particles) if particles else _of_grid(source)
    if not all(np.isfinite(values).all() for values in web.densities.values()):
        raise InputError(f"{source.name} has a NaN or an infinity.")
    return web


def _of_grid(source: OutputFile) -> Web:
    spacing = source.size / source.grid
    count = max(round(slab_thickness(source.size) / spacing), _LEAST_PLANES)
    planes = range((source.grid - count) // 2, (source.grid + count) // 2)

    def through(delta: Callable[[int], Array]) -> Array:
        values = np.asarray(1 + sum(map(delta, planes)) / count)
        for axis in range(2):
            values = convolve1d(values, _BINOMIAL, axis, mode="wrap")
        return values

    densities = {REAL_SPACE: through(lambda x: source.plane(x).delta)}
    if source.redshift_space is not None:
        densities[_REDSHIFT_SPACE] = through(source.redshift_space)
    return Web(densities, count * spacing, False)


def _of_particles(source: OutputFile) -> Web:
    size, grid, thickness = source.size, source.grid, slab_thickness(source.size)
    q, masses = np.arange(grid) * size / grid, np.zeros((2, _PIXELS**2))
    for n in range(grid):
        plane = source.plane(n)
        start = np.array(np.broadcast_arrays(q[n], q[:, None], q))
        x, y, z = np.nan_to_num(start + np.asarray(plane.displacement))
        inside = np.abs(x % size - size / 2) < thickness / 2
        for mass, depth in zip(masses, (z, z + np.nan_to_num(plane.flow[2])), strict=True):
            row, column = (
                np.floor(v[inside] * _PIXELS / size).astype(int) % _PIXELS for v in (y, depth)
            )
            np.add.at(mass, row * _PIXELS + column, 1 + plane.delta[inside])
    mean = grid**3 * thickness / size / _PIXELS**2
    real, seen = (_smoothed(mass.reshape(_PIXELS, _PIXELS), mean) / mean for mass in masses)
    return Web({REAL_SPACE: real, _REDSHIFT_SPACE: seen}, thickness, True)


def _smoothed(mass: Array, mean: float) -> Array:
    """Each place on the least scale that holds a few particles: haloes are sharp, voids smooth."""
    radius = math.sqrt(_FEW / (2 * math.pi * mean * _EMPTIEST))
    image = gaussian_filter(mass, radius, mode="wrap")
    while (radius := radius / math.sqrt(2)) > _SHARPEST:
        held = (2 * math.pi * radius**2 * image / _FEW) ** 4
        image += held / (1 + held) * (gaussian_filter(mass, radius, mode="wrap") - image)
    return np.asarray(image)
