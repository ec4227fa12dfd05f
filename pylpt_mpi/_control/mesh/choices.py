"""Choose the particles, the mesh and the steps that give the power to a tolerance, up to k_max.

- The particles are the fewest, from one for each cell, whose `foreseen_error` fits the tolerance.
- The mesh has twice their number a side.
- The steps grow with the number of particle spacings across a halo.
- An automatic k_max is the highest that fits the memory and a modest number of particles.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from pylpt_mpi._control.mesh.forecast import foreseen_error
from pylpt_mpi._control.mesh.linear_bands import LinearBands, average_bands, linear_bands
from pylpt_mpi._control.mesh.memory import largest_window, peak_bytes
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MeshChoices, Multistream
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology, gravity
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._errors import InputError
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._state.start import GrowingMode, InitialFields

#: The force's mesh over the grid whose Nyquist frequency is its cut. On a coarser one, the
#: lattice's own wavenumber would come back as an alias inside the cut. A finer one gains little.
MESH_OVER_CUT = 2

# The share of the tolerance that the mesh may have. In quadrature, it leaves the series 0.44.
_MESH_SHARE = 0.9
# An automatic k_max is at most this, in h/Mpc, and at most what so many particles along each side
# of a cell give. The cost rises steeply beyond.
_USUAL_K_MAX, _USUAL_PARTICLES_A_SIDE = 0.3, 2
# The steps for each spacing in the collapsed length. With fewer, the steps' error leads.
_STEPS_TO_CROSS = 6.0
# The fewest steps at the default tolerance: in all, or for each e-fold of a general flow.
_LEAST_STEPS = 8
# Each k_max that is tried is at most this much of the last.
_NEXT_K_RATIO = 0.97
# Keeps a number that is round but for rounding from going to the next round one.
_ROUNDING = 1e-9


#: The size, the grid and the ranks in x and y, of a box that a start is a small sample of.
Sampled = tuple[float, int, tuple[int, int]]


@dataclass(frozen=True)
class MeshSizing:
    """Sizes the particle mesh for a run in a box of this `size` and `grid`.

    The mesh takes over at `a_start`, and `bands` is the linear field at the last output. `load` is
    the particles of the fullest rank over the mean.
    """

    settings: Settings
    cosmology: Cosmology
    size: float
    grid: int
    a_start: float
    bands: LinearBands
    is_growing_mode: bool
    window: float

    @classmethod
    def of(
        cls, start: InitialFields, settings: Settings, a_start: float, box: Sampled | None = None
    ) -> Self:
        """For a start, or for a `box` that it is a small sample of. Collective."""
        size, grid, ranks = box or (start.box.size, start.box.grid, start.box.ranks)
        a, cosmology = settings.outputs[-1], start.cosmology
        if grid != start.box.grid and (drawn := settings.drawn_from):
            growth = linear_growth(cosmology, a)[0]
            bands = average_bands(lambda k: growth**2 * drawn(k), size, grid)
        else:
            bands = linear_bands(start, a)
        is_growing_mode, window = isinstance(start, GrowingMode), largest_window(bands, size, ranks)
        return cls(settings, cosmology, size, grid, a_start, bands, is_growing_mode, window)

    def choose(self, room: float) -> MeshChoices:
        """The choices that fit in `room` bytes on all ranks together, or else an `InputError`."""
        asked = self.settings.multistream.k_max
        if asked == "auto":
            most = _even(_USUAL_PARTICLES_A_SIDE * self.grid)
            usual = (
                choices
                for choices in map(self._for, self._wavenumbers(_USUAL_K_MAX))
                if self._is_modest(choices, most) and self._bytes(choices) <= room
            )
            chosen = next(usual, self._for(2 * math.pi / self.size, most))
        else:
            chosen = self._for(asked)
        if self._bytes(chosen) > room:
            raise InputError(self._refusal(chosen, room))
        return chosen

    def _for(self, k_max: float, most: float = math.inf) -> MeshChoices:
        """The choices for this `k_max`, with the search for particles ending at `most` a side."""
        options = self.settings.multistream
        particles = options.particles
        if particles == "auto":
            particles = self.grid
            while particles < most and not self._is_enough(k_max, particles):
                particles = _even(particles + 1)
        mesh = MESH_OVER_CUT * particles if options.mesh == "auto" else options.mesh
        steps = self._steps(cut_of(particles, mesh)) if options.steps == "auto" else options.steps
        return MeshChoices(float(k_max), int(particles), int(mesh), int(steps))

    def _is_enough(self, k_max: float, cut: float) -> bool:
        """For the shell that holds k_max. Most of a shell's modes lie in its outer half."""
        shell = max(round(k_max * self.size / (2 * math.pi)), 1)
        k = (shell + 1 / (3 * shell)) * 2 * math.pi / self.size
        beta = float(gravity(self.cosmology, self.settings.outputs[-1]))
        error = foreseen_error(k, self.size / cut, self.size, self.bands, self._e_folds, beta)
        return error <= _MESH_SHARE * self.settings.multistream.tolerance

    def _is_modest(self, choices: MeshChoices, most_particles: int) -> bool:
        """Whether these may be the default: few particles, and both errors within the tolerance."""
        options, a = self.settings.multistream, self.settings.outputs[-1]
        spectrum, k_max = self.settings.drawn_from, choices.k_max
        lacking = missing_power(spectrum, self.cosmology, self.size, self.grid, a, k_max)
        return (
            (choices.particles <= most_particles or options.particles != "auto")
            and self._is_enough(k_max, cut_of(choices.particles, choices.mesh))
            and lacking[0] <= options.tolerance
        )

    def _steps(self, cut: float) -> int:
        least = _LEAST_STEPS * (1 if self.is_growing_mode else self._e_folds)
        least *= math.sqrt(Multistream.tolerance / self.settings.multistream.tolerance)
        crossing = _STEPS_TO_CROSS * self.bands.collapsed_length * cut / self.size
        return 2 * math.ceil(max(least, crossing) / 2)

    @property
    def _e_folds(self) -> float:
        """Even a short run has the lattice's aliases in its fields."""
        return max(math.log(self.settings.outputs[-1] / self.a_start), 1.0)

    def _wavenumbers(self, highest: float) -> Iterator[float]:
        """Round numbers, downwards, as far as the box's longest wave."""
        k = min(highest, math.pi * self.grid / self.size)
        while (k := _two_digits(k)) >= 2 * math.pi / self.size:
            yield k
            k *= _NEXT_K_RATIO

    def _bytes(self, choices: MeshChoices) -> float:
        return peak_bytes(choices, self.settings, self.grid, self.window)

    def _refusal(self, chosen: MeshChoices, room: float) -> str:
        lower = map(self._for, self._wavenumbers(chosen.k_max))
        fits = next((choices for choices in lower if self._bytes(choices) <= room), None)
        remedy = (
            f"That gives multistream.k_max = {fits.k_max:g}, with {fits.particles}³ particles"
            if fits
            else "No lower k_max fits: lower multistream.particles, multistream.mesh or box.grid"
        )
        options = self.settings.multistream
        named = [f"multistream.{x}" for x in ("particles", "mesh") if getattr(options, x) != "auto"]
        looser = "" if named else ", or a looser multistream.tolerance"
        cause = (
            f"With your {' and '.join(named)}, the run has"
            if named
            else f"The power to {options.tolerance:g} up to k = {chosen.k_max:.3g} h/Mpc takes"
        )
        return (
            f"{cause} {chosen.particles}³ particles and a mesh of {chosen.mesh}³. They need "
            f"{self._bytes(chosen) / 2**30:.3g} GiB of memory, and {max(room, 0) / 2**30:.3g} are "
            f"free. {remedy}. Or use more nodes{looser}."
        )


def require_attainable(settings: Settings, size: float, grid: int, a_start: float) -> None:
    """Refuse what no particle mesh can give: a backward run, or a k_max beyond the grid's."""
    if not settings.continues:
        return
    if settings.outputs[-1] < a_start:
        raise InputError(
            'A backward run cannot go past a caustic, so it cannot have at_caustic = "continue". '
            "The particle mesh is made for growth, and backward in time its errors grow faster "
            'than the flow itself. Use "stop".'
        )
    k_max, nyquist = settings.multistream.k_max, math.pi * grid / size
    if k_max != "auto" and k_max > nyquist * (1 + _ROUNDING):
        raise InputError(
            f"multistream.k_max is {k_max:g} h/Mpc, past the grid's Nyquist frequency, "
            f"{nyquist:.4g}. Ask for at most {_two_digits(nyquist):g}, or raise box.grid to "
            f"{2 * math.ceil(k_max * size / (2 * math.pi))} at the least, and better to twice that."
        )


def cut_of(particles: int, mesh: int) -> float:
    """The grid whose Nyquist frequency is the force's cut: the lattice, if the mesh allows."""
    return min(particles, mesh / MESH_OVER_CUT)


def _even(least: float) -> int:
    """An even size that transforms quickly."""
    return fast_length(least - 2 * _ROUNDING)


def _two_digits(k: float) -> float:
    """Rounded down."""
    unit = 10.0 ** (math.floor(math.log10(k)) - 1)
    return float(f"{math.floor(k / unit + _ROUNDING) * unit:.2g}")
