"""The paper's section 3.5: the smoothed top-hat, as the grid and the order are refined.

The paper's table gives Δt / t0 = 0.75, but its text and figure describe a short step. Both are run.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.refine import coarse_block, refined_modes
from pylpt_mpi._initial.setups import top_hat
from pylpt_mpi._lpt.jacobian import jacobian
from pylpt_mpi._parallel.world import World
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import DURATION, EINSTEIN_DE_SITTER, ORDERS, one_expansion

SHORT_DURATION = 0.1
# From 24 points to 32, a Gaussian 1/24 of the box wide falls 46-fold at the Nyquist frequency, and
# its cube, which third order holds, by the cube root of that.
_LEAST_GAIN = math.exp(math.pi**2 / 2 * ((32 / 24) ** 2 - 1) / 3)


@dataclass(frozen=True)
class Differences:
    """Cauchy differences of δ on the Lagrangian grid, as [order, grid].

    `by_grid` is from each grid to the next, and `by_order` from each order to the next.
    """

    grids: Array
    by_grid: Array
    by_order: Array

    @property
    def crossovers(self) -> Array:
        """For each order, the grid at which the two are equal; NaN if that is none of these."""
        excess = np.log(self.by_order[:, :-1] / self.by_grid[:-1])
        return np.array([np.interp(0, row, self.grids[:-1], np.nan, np.nan) for row in excess])


@dataclass(frozen=True)
class TopHat:
    short: Differences
    long: Differences

    def checks(self) -> list[Check]:
        by_grid = np.array([self.short.by_grid, self.long.by_grid])
        by_order = np.array([self.short.by_order, self.long.by_order])
        return [
            Check(
                "Convergence with the grid is exponential",
                "fall of the Cauchy difference for 8 more points, both durations",
                by_grid[..., :-1] / by_grid[..., 1:], least=_LEAST_GAIN,
            ),
            Check(
                "The orders' differences are flat", "each over that on the finest grid",
                by_order / by_order[..., -1:], 0.9, 1.1,
            ),
            Check(
                "The grids' differences overlap for all orders", "each over order 1's, short step",
                self.short.by_grid[1:] / self.short.by_grid[0], 0.5, 2,
            ),
            Check(
                "The order's error takes over at some grid",
                "that grid for orders 1 and 2, short step",
                self.short.crossovers, 16, 48,
            ),
            Check(
                "which is finer at higher order", "the second over the first",
                self.short.crossovers[1] / self.short.crossovers[0], least=1,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> TopHat:
    """Expand the top-hat on each grid, for both durations. Collective."""
    boxes = [PeriodicBox(2.0, grid, world) for grid in range(24, 49 if quick else 65, 8)]
    return TopHat(_differences(boxes, SHORT_DURATION), _differences(boxes, DURATION))


def _differences(boxes: list[PeriodicBox], duration: float) -> Differences:
    densities = [(box, _densities(box, (1 + duration) ** (2 / 3))) for box in boxes]
    by_order = [[box.rms(x) for x in np.diff(delta, axis=0)] for box, delta in densities]
    by_grid = [
        [box.rms(x) for x in delta - _refined(*coarser, box)]
        for coarser, (box, delta) in pairwise(densities)
    ]
    grids = np.array([box.grid for box in boxes])
    return Differences(grids, np.transpose(by_grid), np.transpose(by_order))


def _densities(box: PeriodicBox, a: float) -> Array:
    """δ [order, x, y, z] of the elements that start at the grid points."""
    start = top_hat(box, EINSTEIN_DE_SITTER, a=1.0)
    series = one_expansion(start, a, max(ORDERS))._expansion.found.series
    volumes = (jacobian(box, series.modes(a, weights=[1] * n), with_modes=True) for n in ORDERS)
    excess = box.inverse(np.array([volume.excess for volume in volumes]))
    return np.asarray((box.inverse(start.delta) - excess) / (1 + excess))


def _refined(coarse: PeriodicBox, fields: Array, fine: PeriodicBox) -> Array:
    """Fields of a coarse grid at the points of a fine one, by their modes."""
    planes = coarse.gather(fields)[:, *coarse_block(coarse.world, coarse.grid)]
    return fine.inverse(refined_modes(fine, planes))
