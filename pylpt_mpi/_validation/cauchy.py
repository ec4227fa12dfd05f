"""Convergence without an exact answer: one random start, at each order and number of steps.

This is the paper's section 3.6. A Cauchy difference is the rms change in a field when a run takes
one more step. If the error of order n falls as steps⁻ⁿ, that difference falls as steps⁻ⁿ⁻¹. The
velocity is split into a longitudinal part v^L, with no curl, and a transverse part v^T, with no
divergence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import divergence, gradient, inverse_laplacian
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._parallel.world import World
from pylpt_mpi._state.start import Fluid
from pylpt_mpi._validation import runs
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import A_END, DURATION, EINSTEIN_DE_SITTER, ORDERS, PaperFields

DENSITY, LONGITUDINAL, TRANSVERSE = range(3)
DELTA_RMS = 0.077
#: "Approximately constant" and "on top of each other" mean within this factor.
ALIKE = 2.0


@dataclass(frozen=True)
class Convergence:
    """The end of each run, as [order, steps - 1] after any other axis.

    `sizes` and `differences` are the rms of δ, v^L and v^T, and of their change with one more
    step. `nyquist` is the greater of δ's and the velocity's rms in the Nyquist modes.
    """

    sizes: Array
    differences: Array
    mean_velocity: Array
    momentum_error: Array
    nyquist: Array

    @property
    def steps(self) -> Array:
        return np.arange(1, self.sizes.shape[-1] + 1)

    @property
    def exponents(self) -> Array:
        """[field, order]: the p of an error ∝ steps⁻ᵖ, whose differences fall one power faster.

        The difference from a single step is left out, as it is far from that limit.
        """
        between = np.log(self.steps[1:-1] + 0.5)
        slopes = [np.polyfit(between, np.log(field[:, 1:].T), 1)[0] for field in self.differences]
        return np.subtract(-1, slopes)

    @property
    def over_top_hat(self) -> Array:
        """The differences, over those of a top-hat with the Zel'dovich field's rms."""
        n, steps = np.array(ORDERS)[:, None], self.steps
        theta, strength = math.atan(-1 / 3), math.sqrt(10) / 3 * DELTA_RMS
        k = (-2 / 3) ** n / 9 * (steps - n / (n + 2)) / steps ** (n + 1)
        g = k * math.cos(theta) * math.sin(theta) ** n * strength ** (n + 1) * DURATION ** (n + 2)
        return np.asarray(self.differences / np.abs(np.diff(g)))

    def checks(self, fields: list[int], names: str) -> list[Check]:
        """Those that hold for every start, for these fields."""
        differences, ratios = self.differences[fields], self.over_top_hat[fields][..., 1:]
        return [
            Check(
                "The grid's error does not interfere", "Cauchy differences over the Nyquist error",
                differences / self.nyquist[:, 1:], least=1,
            ),
            Check(
                "Errors fall as steps⁻ⁿ", f"fitted power minus n, for {names}",
                self.exponents[fields] - ORDERS, -0.5, 0.5,
            ),
            Check(
                "Each order does better", "Cauchy differences over the next order's",
                differences[:, :-1] / differences[:, 1:], least=ALIKE,
            ),
            Check(
                "The ratio to the top-hat's formula is constant",
                "its largest over its least, from 2 steps on",
                ratios.max(axis=-1) / ratios.min(axis=-1), most=ALIKE,
            ),
        ]  # fmt: skip


def random_start(setup: Callable[..., Fluid], world: World, quick: bool) -> Fluid:
    """The paper's field, on a grid that keeps its error below the series'. Collective."""
    grid, cutoff = (16, 2) if quick else (40, 4)
    box = PeriodicBox(100.0, grid, world)
    return setup(box, EINSTEIN_DE_SITTER, a=1.0, delta_rms=DELTA_RMS, cutoff=cutoff)


def convergence(start: Fluid, most_steps: int, shift: FrameShiftKind = "geodesic") -> Convergence:
    """Run a start at each order, with 1 to `most_steps` steps. Collective."""
    by_order = [_of_one_order(start, order, most_steps, shift) for order in ORDERS]
    return Convergence(*(np.stack(each, axis=-2) for each in zip(*by_order, strict=True)))


def components(fields: PaperFields) -> tuple[Array, Array, Array]:
    """δ, v^L and v^T. Collective."""
    box = fields.box
    modes = box.forward(fields.velocity)
    potential = inverse_laplacian(box, divergence(box, modes))
    longitudinal = box.inverse(gradient(box, potential))
    mean = box.mean(fields.velocity)[:, None, None, None]
    return fields.delta, longitudinal, box.inverse(modes) - longitudinal - mean


def _of_one_order(
    start: Fluid, order: int, most_steps: int, shift: FrameShiftKind
) -> tuple[Array, ...]:
    box = start.box
    ends = [runs.final_fields(start, A_END, order, steps + 1, shift) for steps in range(most_steps)]
    by_field = list(zip(*map(components, ends), strict=True))
    return (
        np.array([[box.rms(x) for x in field] for field in by_field]),
        np.array([[box.rms(x - y) for x, y in pairwise(field)] for field in by_field]),
        np.linalg.norm([box.mean(end.velocity) for end in ends], axis=1),
        np.array([runs.momentum_error(start, end, A_END) for end in ends]),
        np.array([_nyquist_error(end) for end in ends]),
    )


def _nyquist_error(fields: PaperFields) -> float:
    """The rms in the Nyquist modes: a transform there and back drops those, and nothing else."""
    box = fields.box
    return max(box.rms(x - box.inverse(box.forward(x))) for x in (fields.delta, fields.velocity))
