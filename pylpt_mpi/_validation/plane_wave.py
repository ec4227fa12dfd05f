"""The paper's section 3.3: first order is exact in one dimension, but only with frame shifts."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.setups import plane_wave
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._parallel.world import World
from pylpt_mpi._validation import runs
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import A_END, EINSTEIN_DE_SITTER, ROUND_OFF, largest
from pylpt_mpi._validation.sheets import PlaneWave

STEPS = (1, 2, 3, 4)
_SIZE, _GRID = 100.0, 16
_AMPLITUDE = 0.01  # of both δ and the velocity
_DETECTED = 1e3 * ROUND_OFF


@dataclass(frozen=True)
class WaveErrors:
    """At first order, for each of `STEPS`, over the exact velocity's amplitude.

    `velocity` is the largest error on the grid, and `from_one_step` the largest difference from
    the run of one step.
    """

    velocity: Array
    momentum: Array
    from_one_step: Array


@dataclass(frozen=True)
class Wave:
    """`higher_orders` is the size of orders 2 and 3, over the first's."""

    shifted: WaveErrors
    unshifted: WaveErrors
    higher_orders: Array

    def checks(self) -> list[Check]:
        on, off = self.shifted, self.unshifted
        return [
            Check(
                "Orders 2 and 3 vanish", "their size over order 1's", self.higher_orders,
                most=ROUND_OFF,
            ),
            Check(
                "With frame shifts it is exact", "largest error in v, 1 to 4 steps", on.velocity,
                most=ROUND_OFF,
            ),
            Check("and conserves momentum", "error in the momentum", on.momentum, most=ROUND_OFF),
            Check("Without them it is not", "largest error in v", off.velocity, least=_DETECTED),
            Check(
                "and depends on the steps", "largest difference in v from one step",
                off.from_one_step[1:], least=_DETECTED,
            ),
            Check("and loses momentum", "error in the momentum", off.momentum, least=_DETECTED),
            Check(
                "which more steps do not fix (in theory it falls as steps⁻²)",
                "its fitted power of the steps",
                np.polyfit(np.log(STEPS), np.log(off.momentum), 1)[0], -2.5, -1.5,
                corrects_paper=True,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> Wave:
    """Run the wave with and without frame shifts. The paper's grid is quick enough. Collective."""
    box = PeriodicBox(_SIZE, _GRID, world)
    start = plane_wave(
        box,
        EINSTEIN_DE_SITTER,
        a=1.0,
        delta_amplitude=_AMPLITUDE,
        velocity_amplitude=_AMPLITUDE / _SIZE,
    )
    sheets = PlaneWave(EINSTEIN_DE_SITTER, _SIZE, (1, 0, 0), 1.0, _AMPLITUDE, _AMPLITUDE * HUBBLE)
    exact = sheets.fields(_GRID, A_END)[1][:, *box.block] / HUBBLE
    speed = largest(box, exact)

    def errors(frame_shift: FrameShiftKind) -> WaveErrors:
        ends = [runs.final_fields(start, A_END, 1, steps, frame_shift) for steps in STEPS]
        return WaveErrors(
            np.divide([largest(box, end.velocity - exact) for end in ends], speed),
            np.divide([runs.momentum_error(start, end, A_END) for end in ends], speed),
            np.divide([largest(box, end.velocity - ends[0].velocity) for end in ends], speed),
        )

    step = runs.one_expansion(start, A_END, 3)
    sizes = np.array([box.rms(step.displacement(A_END, order)) for order in (1, 2, 3)])
    return Wave(errors("geodesic"), errors("off"), sizes[1:] / sizes[0])
