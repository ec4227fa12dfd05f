"""The paper's section 3.6.1: a Gaussian field without vorticity, and Kelvin's theorem."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.setups import zeldovich_field
from pylpt_mpi._parallel.world import World
from pylpt_mpi._validation import cauchy
from pylpt_mpi._validation.cauchy import ALIKE, DENSITY, LONGITUDINAL, TRANSVERSE, Convergence
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import EINSTEIN_DE_SITTER


@dataclass(frozen=True)
class Zeldovich:
    """The `runs` on a grid that resolves the flow; and `coarse`, the same on the paper's 16³."""

    runs: Convergence
    coarse: Convergence

    def checks(self) -> list[Check]:
        runs = self.runs
        transverse, ratios = runs.sizes[TRANSVERSE], runs.over_top_hat[DENSITY]
        return [
            Check(
                "The velocity stays longitudinal", "v^T over v^L",
                transverse / runs.sizes[LONGITUDINAL], most=1e-3,
            ),
            Check(
                "v^T falls with the steps (Kelvin's theorem)",
                "v^T over that with one step fewer, from 3 steps on",
                transverse[:, 2:] / transverse[:, 1:-1], most=1,
            ),
            Check(
                "and with the order", "v^T at order 3 over that at orders 1 and 2, from 2 steps on",
                transverse[2, 1:] / transverse[:2, 1:], most=1,
            ),
            Check(
                "One step of first order has almost none",
                "its v^T over that of two such steps, and of one of second order",
                transverse[0, 0] / transverse[[0, 1], [1, 0]], most=0.01,
            ),
            Check(
                "The mean velocity is lost in the grid's error",
                "its size over the Nyquist error, on the paper's 16³ grid",
                self.coarse.mean_velocity / self.coarse.nyquist, most=1,
            ),
            *runs.checks([DENSITY, LONGITUDINAL], "δ and v^L"),
            Check(
                "and changes little with the order",
                "δ's ratio over the last order's, over a Gaussian field's √(2n + 1)",
                ratios[1:] / ratios[:-1] / np.sqrt([[5], [7]]), 1 / ALIKE, ALIKE,
            ),
            Check(
                "v^T also falls as steps⁻ⁿ at orders 2 and 3", "fitted power minus n",
                runs.exponents[TRANSVERSE, 1:] - (2, 3), -0.5, 0.5,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> Zeldovich:
    """Run a random start with no vorticity, on a fine grid and on the paper's. Collective."""
    coarse = zeldovich_field(PeriodicBox(100.0, 16, world), EINSTEIN_DE_SITTER, a=1.0)
    fine = cauchy.random_start(zeldovich_field, world, quick)
    return Zeldovich(cauchy.convergence(fine, 5), cauchy.convergence(coarse, 3 if quick else 5))
