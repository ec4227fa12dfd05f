"""Run the program as the paper ran its own, and measure what it gives. All of it is collective.

The paper's units are a = H = 1 at the start, so its unit of velocity is 100 km/s.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pylpt_mpi._api import evolution, starts
from pylpt_mpi._api.step import Step
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE, Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._state.start import Fluid, InitialFields

EINSTEIN_DE_SITTER = Cosmology(omega_m=1.0)
ORDERS = (1, 2, 3)
#: Δt / t0 of most of the paper's tests, and the scale factor at which they end.
DURATION = 0.75
A_END = (1 + DURATION) ** (2 / 3)

#: This keeps compression and interpolation out of the way.
TOLERANCE = 1e-13
#: A relative error below this counts as round-off.
ROUND_OFF = 10 * TOLERANCE


@dataclass(frozen=True)
class PaperFields:
    """This rank's blocks of δ and the velocity, in the paper's units, on the Eulerian grid."""

    box: PeriodicBox
    delta: Array
    velocity: Array

    @property
    def momentum(self) -> Array:
        return self.box.mean((1 + self.delta) * self.velocity)


def paper_steps(
    start: InitialFields,
    a: float,
    order: int,
    steps: int,
    frame_shift: FrameShiftKind = "geodesic",
    **more: Any,
) -> Iterator[Step]:
    """Steps of one order, equal in ln a, without dealiasing."""
    more |= {"order": order, "steps": steps, "frame_shift": frame_shift, "dealias": False}
    return evolution.steps(starts.Start(start), a, tolerance=TOLERANCE, **more)


def one_expansion(start: InitialFields, a: float, order: int) -> Step:
    """A single step, whether or not its series converges."""
    return next(
        paper_steps(start, a, order, 1, at_caustic="extrapolate", grid=False, particles=True)
    )


def end_of(step: Step) -> PaperFields:
    """The fields at the end of a step."""
    snapshot = step.snapshot(step.a_end)
    return PaperFields(snapshot.box._box, snapshot.delta, snapshot.velocity / HUBBLE)


def final_fields(
    start: InitialFields, a: float, order: int, steps: int, frame_shift: FrameShiftKind = "geodesic"
) -> PaperFields:
    """The fields at `a`, after so many of the paper's steps."""
    return end_of(deque(paper_steps(start, a, order, steps, frame_shift), maxlen=1).pop())


def momentum_error(start: Fluid, fields: PaperFields, a: float) -> float:
    """How far the momentum at `a` is from that of the start, decayed as 1/a."""
    box = start.box
    initial = PaperFields(box, box.inverse(start.delta), box.inverse(start.velocity) / HUBBLE)
    return float(np.linalg.norm(fields.momentum - initial.momentum * start.a / a))


def largest(box: PeriodicBox, field: Array) -> float:
    return float(box.world.max(np.abs(field).max()))


def relative_error(box: PeriodicBox, found: Array, exact: Array) -> float:
    """The rms of the difference, over the exact field's."""
    return box.rms(found - exact) / box.rms(exact)
