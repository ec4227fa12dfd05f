"""Choose the particles, the mesh and the steps that give the power to a tolerance, up to k_max.

- The particles are the fewest, from one for each cell, whose `foreseen_error` fits the tolerance.
  They must also give the haloes' `min_mass`.
- The mesh has twice their number a side.
- The steps grow with the number of particle spacings across a halo.
- The force between pairs has a softening in proportion to the spacing, and more steps.
- An automatic k_max is the highest that fits the memory and a modest number of particles.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from pylpt_mpi._control.mesh.forecast import foreseen_error
from pylpt_mpi._control.mesh.halo_errors import HaloResolution, growth_a_step
from pylpt_mpi._control.mesh.linear_bands import LinearBands, average_bands, linear_bands
from pylpt_mpi._control.mesh.memory import largest_window, peak_bytes
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MOST_POINTS, SPACES, MeshChoices, Multistream
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology, gravity
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._errors import InputError
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._state.start import GrowingMode, InitialFields

#: The force's mesh over the grid whose Nyquist frequency is its cut. On a coarser one, the
#: lattice's own wavenumber would come back as an alias inside the cut. A finer one gains little.
MESH_OVER_CUT = 2
#: With the force between pairs: on a smaller mesh, that would reach too far round the box.
LEAST_MESH = 16
#: The most that an orbit turns in a step, in radians. Beside Gadget-4, the power is then within 1%
#: to half of the particles' Nyquist frequency.
USUAL_ANGLE = 0.3
#: The share of the tolerance that such a run aims at. Chaos scatters its estimate of its error.
SHARE_WITH_PAIRS = 0.7

# The share of the tolerance that the mesh may have. In quadrature, it leaves the series 0.44.
_MESH_SHARE = 0.9
# An automatic k_max is at most this, in h/Mpc, and at most what so many particles along each side
# of a cell give. The cost rises steeply beyond.
_USUAL_K_MAX, _USUAL_PARTICLES_A_SIDE = 0.3, 2
# The steps for each spacing in the collapsed length. With fewer, the steps' error leads.
_STEPS_TO_CROSS = 6.0
# The fewest steps at the default tolerance: in all, or for each e-fold of a general flow.
_LEAST_STEPS = 8
# The same two with the force between pairs, whose haloes are smaller and faster. The energy then
# balances to 0.2%. With 8 steps to cross, it is off by 0.7% on average, and at times by over 1%.
_TO_CROSS_WITH_PAIRS, _LEAST_WITH_PAIRS = 11.0, 16
# In spacings. It is usual for N-body runs: less lets pairs scatter, and more widens small haloes.
_SOFTENING = 1 / 30
# A softening that a user names is within this range of spacings. Positions cannot resolve less.
_NAMED_SOFTENINGS = 1e-3, 1.0
# Each k_max that is tried is at most this much of the last.
_NEXT_K_RATIO = 0.97
# Keeps a number that is round but for rounding from going to the next round one.
_ROUNDING = 1e-9


#: The size, the grid and the ranks in x and y, of a box that a start is a small sample of.
Sampled = tuple[float, int, tuple[int, int]]


@dataclass(frozen=True)
class MeshSizing:
    """Sizes the particle mesh for a run in a box of this `size` and `grid`.

    The mesh takes over at `a_start`, and `bands` is the linear field at the last output. `window`
    is the most of the mesh that a rank holds, over its block. The mesh's error may have this
    `share` of the tolerance.
    """

    settings: Settings
    cosmology: Cosmology
    size: float
    grid: int
    a_start: float
    bands: LinearBands
    is_growing_mode: bool
    window: float
    share: float = _MESH_SHARE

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
            # Haloes need the start's small modes, so more particles than cells gain them little.
            most = self.fewest if self.settings.haloes else most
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
        _require_possible_pairs(chosen, self.size / chosen.particles)
        return chosen

    @cached_property
    def fewest(self) -> int:
        """The particles a side that give one to each cell, and that `haloes.min_mass` needs."""
        particles, finder = self.grid, self.settings.haloes
        if finder and finder.min_mass != "auto" and self.settings.has_pairs:
            while (
                finder.min_mass < self._trusted_mass(particles, finder) < math.inf
                and particles < MOST_POINTS
            ):
                particles = _even(particles + 1)
        return particles

    def _trusted_mass(self, particles: int, finder: HaloFinder) -> float:
        """At the last output, with usual steps. An earlier output's is higher, and may warn."""
        steps = self._steps(particles, self.settings.multistream.tolerance)
        growth = growth_a_step(self._e_folds, self._e_folds, steps, self.is_growing_mode)
        named, spacing = self.settings.multistream.softening, self.size / particles
        softening = _SOFTENING if named == "auto" else min(named / spacing, _NAMED_SOFTENINGS[1])
        count = HaloResolution(
            finder.linking_length, softening, self.bands.rms, growth
        ).trusted_count(finder.tolerance)
        return count * mean_matter(self.cosmology, spacing)

    def _for(self, k_max: float, most: float = math.inf) -> MeshChoices:
        """The choices for this `k_max`, with the search for particles ending at `most` a side."""
        options = self.settings.multistream
        particles = options.particles
        if particles == "auto":
            particles = self.fewest
            while particles < most and not self._is_enough(k_max, particles):
                particles = _even(particles + 1)
        mesh = MESH_OVER_CUT * particles if options.mesh == "auto" else options.mesh
        cut, tolerance = cut_of(particles, mesh, self.settings.has_pairs), options.tolerance
        steps = self._steps(cut, tolerance) if options.steps == "auto" else options.steps
        chosen = MeshChoices(float(k_max), int(particles), int(mesh), int(steps))
        if not self.settings.has_pairs:
            return chosen
        softening = options.softening
        softening = _SOFTENING * self.size / particles if softening == "auto" else softening
        # More steps than usual shorten the substeps too, so that all of the error falls.
        angle = USUAL_ANGLE * min(self._steps(cut, Multistream.tolerance) / steps, 1)
        return replace(chosen, softening=float(softening), angle=angle)

    def _is_enough(self, k_max: float, cut: float) -> bool:
        """For the shell that holds k_max. Most of a shell's modes lie in its outer half."""
        shell = max(round(k_max * self.size / (2 * math.pi)), 1)
        k = (shell + 1 / (3 * shell)) * 2 * math.pi / self.size
        beta = float(gravity(self.cosmology, self.settings.outputs[-1]))
        keys, spacing = self.settings.multistream, self.size / cut
        spaces = [*map(SPACES.index, keys.trust)] if self.settings.has_pairs else [None]
        setting = k, spacing, self.size, self.bands, self._e_folds, beta
        error = max(foreseen_error(*setting, space) for space in spaces)
        return (
            error <= (SHARE_WITH_PAIRS if self.settings.has_pairs else self.share) * keys.tolerance
        )

    def _is_modest(self, choices: MeshChoices, most_particles: int) -> bool:
        """Whether these may be the default: few particles, and both errors within the tolerance."""
        options, a = self.settings.multistream, self.settings.outputs[-1]
        spectrum, k_max = self.settings.drawn_from, choices.k_max
        lacking = missing_power(spectrum, self.cosmology, self.size, self.grid, a, k_max)
        cut = cut_of(choices.particles, choices.mesh, self.settings.has_pairs)
        return (
            (choices.particles <= most_particles or options.particles != "auto")
            and self._is_enough(k_max, cut)
            and lacking[0] <= options.tolerance
        )

    def _steps(self, cut: float, tolerance: float) -> int:
        e_folds = 1 if self.is_growing_mode else self._e_folds
        finer = math.sqrt(Multistream.tolerance / tolerance)
        spacings = self.bands.collapsed_length * cut / self.size
        steps = max(_LEAST_STEPS * e_folds * finer, _STEPS_TO_CROSS * spacings)
        if self.settings.has_pairs:
            steps = max(_LEAST_WITH_PAIRS, _TO_CROSS_WITH_PAIRS * spacings)
            steps *= e_folds * max(finer, 1)
        return 2 * math.ceil(steps / 2)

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
        if self.grid < chosen.particles == self.fewest:
            return (
                f"For haloes.min_mass the run needs {chosen.particles}³ particles. They take "
                f"{self._bytes(chosen) / 2**30:.3g} GiB of memory, and {max(room, 0) / 2**30:.3g} "
                "are free. Raise that mass or haloes.tolerance, shrink the box, or use more nodes. "
                "A finer box.grid may help too, if the start lacks the waves that make such haloes."
            )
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
    named, last = settings.multistream.hand_over, settings.outputs[-1]
    if named != "auto" and not a_start < named < last:
        raise InputError(
            f"multistream.hand_over is a = {named:g}, but it must be after the start, at "
            f"{a_start:g}, and before the last output, at {last:g}."
        )
    k_max, nyquist = settings.multistream.k_max, math.pi * grid / size
    if k_max != "auto" and k_max > nyquist * (1 + _ROUNDING):
        raise InputError(
            f"multistream.k_max is {k_max:g} h/Mpc, past the grid's Nyquist frequency, "
            f"{nyquist:.4g}. Ask for at most {_two_digits(nyquist):g}, or raise box.grid to "
            f"{2 * math.ceil(k_max * size / (2 * math.pi))} at the least, and better to twice that."
        )


def _require_possible_pairs(chosen: MeshChoices, spacing: float) -> None:
    low, high = (spacing * x for x in _NAMED_SOFTENINGS)
    if chosen.softening and not low <= chosen.softening <= high:
        raise InputError(
            f"multistream.softening must be from {low:.3g} to {high:.3g} Mpc/h, which is the "
            f"spacing of {chosen.particles}³ particles, not {chosen.softening:g}. The usual is "
            f"{_SOFTENING * spacing:.2g}."
        )
    if chosen.softening and chosen.mesh < LEAST_MESH:
        raise InputError(
            f"The force between pairs needs a multistream.mesh of {LEAST_MESH} or more, not "
            f"{chosen.mesh}."
        )


def cut_of(particles: int, mesh: int, has_pairs: bool = False) -> float:
    """The grid whose Nyquist frequency is the force's cut: the lattice, if the force allows."""
    return particles if has_pairs else min(particles, mesh / MESH_OVER_CUT)


def _even(least: float) -> int:
    """An even size that transforms quickly."""
    return fast_length(least - 2 * _ROUNDING)


def _two_digits(k: float) -> float:
    """Rounded down."""
    unit = 10.0 ** (math.floor(math.log10(k)) - 1)
    return float(f"{math.floor(k / unit + _ROUNDING) * unit:.2g}")
