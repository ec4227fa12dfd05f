"""The paper's sections 3.6.2 and 3.6.3: independent density and velocity, and frame shifts."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._initial.setups import generic_field
from pylpt_mpi._parallel.world import World
from pylpt_mpi._validation import cauchy
from pylpt_mpi._validation.cauchy import ALIKE, DENSITY, LONGITUDINAL, TRANSVERSE, Convergence
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import A_END, end_of, paper_steps


@dataclass(frozen=True)
class Generic:
    """The runs with frame shifts, and without.

    `transverse` is the rms of v^T at `a`, the ends of the steps of a first-order run.
    """

    shifted: Convergence
    unshifted: Convergence
    a: Array
    transverse: Array

    @property
    def fit(self) -> Array:
        """The slope and intercept of ln v^T against ln a."""
        return np.polyfit(np.log(self.a), np.log(self.transverse), 1)

    def checks(self) -> list[Check]:
        on, off = self.shifted.momentum_error, self.unshifted.momentum_error
        _, second, third = self.unshifted.differences[DENSITY]
        return [
            Check("v^T decays as 1/a (it fits -0.99)", "the slope in a", self.fit[0], -1.02, -0.98),
            *self.shifted.checks([DENSITY, LONGITUDINAL, TRANSVERSE], "δ, v^L and v^T"),
            Check(
                "Without frame shifts, order 3 is no better than 2",
                "δ's Cauchy differences at order 2 over those at 3", second / third,
                1 / ALIKE, ALIKE,
            ),
            Check(
                "With them, momentum converges with the order", "its error over the next order's",
                on[:-1] / on[1:], least=ALIKE,
            ),
            Check(
                "and with the steps", "its error at 1 step over that at the most",
                on[:, 0] / on[:, -1], least=ALIKE,
            ),
            Check(
                "Without them it does not", "its error at order 1 and 1 step, over that at order 3 "
                "and the most", off[0, 0] / off[-1, -1], most=ALIKE,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> Generic:
    """Run a random start that has vorticity, with and without frame shifts. Collective."""
    start, most_steps = cauchy.random_start(generic_field, world, quick), 5 if quick else 6
    a, transverse = np.transpose([
        (step.a_end, start.box.rms(cauchy.components(end_of(step))[TRANSVERSE]))
        for step in paper_steps(start, A_END, 1, most_steps)
    ])  # fmt: skip
    unshifted = cauchy.convergence(start, most_steps, "off")
    return Generic(cauchy.convergence(start, most_steps), unshifted, a, transverse)
