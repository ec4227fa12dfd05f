"""What is fixed while the particle mesh runs: its lattices, its forces, and its steps' times.

Beside the run itself go two of half its resolution, the second with other steps. Their
differences from it give its error. The three are its levels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.choices import LEAST_MESH
from pylpt_mpi._control.mesh.errors import COARSE_SHARE
from pylpt_mpi._control.mesh.halo_errors import HaloResolution, growth_a_step
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._multistream.forces import Forces
from pylpt_mpi._multistream.integrators import Integrator, integrator_for
from pylpt_mpi._multistream.mesh_force import MeshForce
from pylpt_mpi._multistream.pair_force import PairForce
from pylpt_mpi._multistream.substeps import stepped
from pylpt_mpi._multistream.work import step_work
from pylpt_mpi._particles.container import Particles

OWN, COARSE, OTHER_STEPS = range(3)


def forces_on(lattice: PeriodicBox, points: int, softening: float | None = None) -> Forces:
    """All that acts on the particles of a lattice, with a mesh of so many `points` a side.

    A `softening`, in spacings, adds the force between close pairs.
    """
    pairs = PairForce(lattice.grid, points, softening) if softening else None
    gravity = MeshForce(lattice, points, pairs.reach if pairs else 0.0)
    return Forces(lattice, gravity.mesh, [gravity], pairs)


@dataclass(frozen=True, eq=False)
class MeshRun:
    """A run from its hand-over at `a_start`.

    The first step and the first output have these numbers in the whole run. `series_errors` are
    those of the hand-over, as `Assessment.of_hand_over` gives them. `linear_variance` is the
    start's in each shell, grown to the last output. Older checkpoints lack it. `makes_haloes` is
    that of its `LinearBands`.
    """

    box: PeriodicBox
    cosmology: Cosmology
    settings: Settings
    choices: MeshChoices
    a_start: float
    is_growing_mode: bool
    first_index: int
    first_output: int
    series_errors: tuple[float, float]
    linear_variance: Array | None = None
    makes_haloes: bool = True

    @cached_property
    def levels(self) -> list[Forces]:
        """The forces of the run itself, and then those of its coarse runs."""
        sides = self.choices.particles, self.choices.mesh
        softening = self.choices.softening and self.choices.softening * sides[0] / self.box.size
        own = forces_on(self.box.with_grid(sides[0]), sides[1], softening)
        if not self.settings.multistream.estimate_error:
            return [own]
        particles = max(2 * math.ceil(COARSE_SHARE * sides[0] / 2), 8)
        points = max(2 * round(particles * sides[1] / sides[0] / 2), LEAST_MESH if softening else 8)
        coarse = forces_on(self.box.with_grid(particles), points, softening)
        return [own, coarse, coarse]

    @cached_property
    def integrator(self) -> Integrator:
        return integrator_for(
            self.cosmology, self.a_start, self.settings.outputs[-1], self.is_growing_mode
        )

    @cached_property
    def times(self) -> list[float]:
        return self.integrator.times(self.choices.steps)

    @cached_property
    def work(self) -> Array:
        """What each step should cost."""
        return step_work(self.integrator, self.cosmology, self.choices, self._rms)

    @property
    def _rms(self) -> float:
        return 0.0 if self.linear_variance is None else math.sqrt(self.linear_variance.sum())

    @property
    def has_long_steps(self) -> bool:
        """Whether the last level's steps are twice as long as the run's, or else half as long.

        Steps that are too long for the pairs blow haloes apart, and so say nothing of the run's.
        """
        return not self.choices.softening

    def advance(self, level: int, particles: Particles, a_from: float, a_to: float) -> Particles:
        """One level's particles, after one step. Collective."""
        if a_from == a_to:
            return particles
        angle, spans = self.choices.angle or math.inf, [(a_from, a_to)]
        if level == OTHER_STEPS and not self.has_long_steps:
            angle, spans = angle / 2, [*pairwise(self.integrator.span(a_from, a_to, angle).times)]
        for span in spans:
            particles = stepped(particles, self.levels[level], self.integrator.span(*span, angle))
        return particles

    def halo_resolution(self, a: float, finder: HaloFinder) -> HaloResolution | None:
        """None if no halo can be trusted, as without the force between pairs."""
        softening = self.choices.softening
        if not (softening and self.makes_haloes):
            return None
        first, now, last = self.integrator.growth((self.a_start, a, self.settings.outputs[-1]))
        e_folds = math.log(now / first), math.log(last / first)
        return HaloResolution(
            finder.linking_length,
            softening / self.levels[OWN].lattice.spacing,
            self._rms * now / last,
            growth_a_step(*e_folds, self.choices.steps, self.is_growing_mode),
        )

    def trusted_mass(self, a: float, finder: HaloFinder) -> float:
        resolution = self.halo_resolution(a, finder)
        count = resolution.trusted_count(finder.tolerance) if resolution else math.inf
        return count * mean_matter(self.cosmology, self.levels[OWN].lattice.spacing)

    def outputs_until(self, a: float) -> int:
        return max(sum(output <= a for output in self.settings.outputs), self.first_output)
