"""The paper's section 3.4: three orthogonal waves, order by order, against their closed forms."""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.setups import buchert_model_1
from pylpt_mpi._parallel.world import World
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.model_one_solution import model_one_orders
from pylpt_mpi._validation.runs import EINSTEIN_DE_SITTER, ROUND_OFF, one_expansion

_A_END = 1.5 ** (2 / 3)
_GRID = 16
_LINE = (slice(None), 3, 1)  # off every plane of symmetry


@dataclass(frozen=True)
class ModelOne:
    """`errors` of each order and the largest `shift` are over the rms of Ψ1.

    `found` and `exact` are each order's Ψ_x along a line of labels.
    """

    errors: Array
    shift: float
    found: Array
    exact: Array

    def checks(self) -> list[Check]:
        return [
            Check(
                "Orders 1 to 3 are the analytic ones", "rms error of each, over the rms of Ψ1",
                self.errors, most=ROUND_OFF,
            ),
            Check(
                "The frame shift is zero", "Δx and Δx', over the rms of Ψ1", self.shift,
                most=ROUND_OFF,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> ModelOne:
    """Expand to third order. The paper's own grid is quick enough. Collective."""
    box, amplitudes = PeriodicBox(2 * math.pi, _GRID, world), np.ones(3)
    start = buchert_model_1(box, EINSTEIN_DE_SITTER, a=1.0, amplitudes=tuple(amplitudes))
    labels = np.stack(np.broadcast_arrays(*box.coordinates()))
    exact = np.array(model_one_orders(labels, amplitudes, _A_END))
    steps = [one_expansion(start, _A_END, order) for order in (1, 2, 3)]
    found = np.array([steps[-1].displacement(_A_END, order) for order in (1, 2, 3)])
    scale = box.rms(exact[0])
    return ModelOne(
        np.array([box.rms(error) for error in found - exact]) / scale,
        float(np.abs([step._expansion.shift(_A_END) for step in steps]).max()) / scale,
        *(box.gather(orders[:, 0])[:, *_LINE] for orders in (found, exact)),
    )
