"""What is fixed while the particle mesh runs: its lattices, its forces, and its steps' times.

Beside the run itself go two of half its resolution, the second with steps twice as long. Their
differences from it give its error. The three are its levels.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.errors import COARSE_SHARE
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._multistream.forces import Forces
from pylpt_mpi._multistream.integrators import BullFrog, Integrator, Leapfrog
from pylpt_mpi._multistream.mesh_force import MeshForce
from pylpt_mpi._particles.container import Particles

OWN, COARSE, LONG_STEPS = range(3)


def forces_on(lattice: PeriodicBox, points: int) -> Forces:
    """All that acts on the particles of a lattice, with a mesh of so many `points` a side."""
    gravity = MeshForce(lattice, points)
    return Forces(lattice, gravity.mesh, [gravity])


@dataclass(frozen=True, eq=False)
class MeshRun:
    """A run from its hand-over at `a_start`.

    The first step and the first output have these numbers in the whole run. `series_errors` are
    those of the hand-over, as `Assessment.of_hand_over` gives them. `linear_variance` is the
    start's in each shell, grown to the last output. Older checkpoints lack it.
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

    @cached_property
    def levels(self) -> list[Forces]:
        """The forces of the run itself, and then those of its coarse runs."""
        sides = self.choices.particles, self.choices.mesh
        own = forces_on(self.box.with_grid(sides[0]), sides[1])
        if not self.settings.multistream.estimate_error:
            return [own]
        particles = max(2 * math.ceil(COARSE_SHARE * sides[0] / 2), 8)
        points = max(2 * round(particles * sides[1] / sides[0] / 2), 8)
        coarse = forces_on(self.box.with_grid(particles), points)
        return [own, coarse, coarse]

    @cached_property
    def integrator(self) -> Integrator:
        kind = BullFrog if self.is_growing_mode else Leapfrog
        return kind(self.cosmology, self.a_start, self.settings.outputs[-1])

    @cached_property
    def times(self) -> list[float]:
        return self.integrator.times(self.choices.steps)

    def advance(self, level: int, particles: Particles, a_from: float, a_to: float) -> Particles:
        """One level's particles, after one step. Collective."""
        if a_from == a_to:
            return particles
        return self.integrator.advance(particles, self.levels[level], a_from, a_to)

    def outputs_until(self, a: float) -> int:
        return max(sum(output <= a for output in self.settings.outputs), self.first_output)
