"""The memory that a particle mesh needs, in bytes for all ranks together.

The peak comes at one of three moments: the hand-over, a step, or an output. Each is counted from
the arrays that are then alive.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.errors import COARSE_SHARE
from pylpt_mpi._control.mesh.linear_bands import LinearBands
from pylpt_mpi._control.mesh.linear_motion import farthest_cuts
from pylpt_mpi._control.multistream import MeshChoices, Multistream
from pylpt_mpi._control.series.memory import free_bytes
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._parallel.world import World

# A particle has 34 bytes, and half of what it needs for a while in a step, to be sorted and kicked.
# In a checkpoint it needs no site.
_ROW, _STORED, _TIDE = 42, 28, 4
# What sorting the particles for a field adds, once the mesh has gone.
_SORTING = 10
# With the force between pairs it has its tide too, and is copied as the fast ones are set apart.
_ROW_WITH_PAIRS = 55
# That force's sorted copy, its tree and its result.
_TREE = 30
# The halo finder's sorted copy, its tree, its labels and the haloes' members.
_FINDING = 160
# The force's mesh has its points, and with its modes cut to a `band`, those modes, their planes,
# the lines between the two, and half as much of a Green's function.
_POINT, _BAND_POINT = 4, 16
# Ψ and u in double precision. At the hand-over they are in single, and each cell of the grid has a
# series of low order.
_SAMPLED, _SERIES = 48, 70
# For each cell of the grid: the fields of an output, their modes, and the points to spread on.
_GRID_FIELDS, _DENSITIES, _SPECTRA = 140, 65, 45
#: Beyond this multiple of the force's cut k_c, where 0.6% of it is left, no mode is transformed.
BAND = 1.5
# One field differs from the next, and clusters move a cut further than linear theory does.
_CUTS_OVER_LINEAR = 1.5


def largest_window(bands: LinearBands, size: float, ranks: tuple[int, int]) -> float:
    """The most of the mesh that a rank may hold, over its block. It must cover its domain too."""
    volumes = 4 * math.pi * (bands.k * size / (2 * math.pi)) ** 2 / size**3

    def power(k: Array) -> Array:
        return np.asarray(np.interp(k, bands.k, bands.variance / volumes, right=0))

    blocks = _CUTS_OVER_LINEAR * farthest_cuts(power, size, ranks) * ranks / size
    return float(np.prod(np.minimum(1 + blocks, ranks)))


def peak_bytes(choices: MeshChoices, settings: Settings, grid: int, window: float) -> float:
    """A step holds the particles that it began with, and those that it makes."""
    particles, cells = choices.particles**3, grid**3
    band = min(BAND * choices.particles, choices.mesh) ** 3
    row = _ROW_WITH_PAIRS if choices.softening else _ROW
    held = row * particles * _with_coarse_runs(settings.multistream)
    stepping = 2 * held + _POINT * choices.mesh**3 * window + _BAND_POINT * band
    stepping += _TREE * particles * bool(choices.softening)
    # An output inside a step takes a short step of its own, beside both of its ends.
    has_inner_output = len(settings.outputs) > 1
    stepping += row * particles * has_inner_output
    fields = _SPECTRA * settings.multistream.estimate_error
    if settings.wants_grid:
        fields = _GRID_FIELDS if settings.multistream.velocity else _DENSITIES
    writing = fields * cells + particles * max(
        (_ROW if has_inner_output else _SORTING) * bool(fields),
        (_STORED + _SAMPLED * (not settings.single_outputs)) * settings.wants_particles,
    )
    writing = max(writing, _FINDING * particles * bool(settings.haloes))
    handing_over = _SERIES * cells + (_SAMPLED / 2 + _ROW) * particles
    return max(stepping, 2 * held + writing, handing_over)


def room(settings: Settings, world: World) -> float:
    """What the ranks may fill, if each has as little as the poorest. Collective."""
    return world.size * float(world.min(free_bytes(settings.memory, world)))


def checkpoint_bytes(choices: MeshChoices, options: Multistream) -> float:
    return (
        (_STORED + _TIDE * bool(choices.softening))
        * choices.particles**3
        * _with_coarse_runs(options)
    )


def _with_coarse_runs(options: Multistream) -> float:
    return 1 + 2 * COARSE_SHARE**3 * options.estimate_error
