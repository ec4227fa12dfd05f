"""The frame shift: the uniform motion Δx(a) that takes the expansion's frame to the observer's.

An element is at x = X + Ψ + Δx, with ⟨Ψ⟩ = 0. The expansion fixes only the derivatives of the
displacement (the paper's sections 2.7 and 2.8), so Δx needs an equation of its own. The paper's is
`geodesic_shift`. `momentum_shift` agrees with it to the order of the series, needs no Fourier
transform, and is the default.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.timeline import FORCE, RATE, VALUE, Timeline
from pylpt_mpi._fields.calculus import mean_product, mean_value
from pylpt_mpi._lpt.jacobian import jacobian
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._state.start import Fluid, GrowingMode

FrameShiftKind = Literal["momentum", "geodesic", "off"]
#: From a to [Δx or Δx', axis], in Mpc/h. Collective.
FrameShift = Callable[[float], Array]
#: From a and a row to the modes of Ψ, Ψ' or 𝒯Ψ, however the series is summed. Collective.
ModesAtTime = Callable[[float, int], Array]


def frame_shift(
    series: Series, modes: ModesAtTime, kind: FrameShiftKind, a_end: float
) -> FrameShift:
    """The shift at any time up to `a_end`. The growing mode needs none. Collective."""
    start = series.start
    if kind == "off" or isinstance(start, GrowingMode):
        return lambda _: np.zeros((2, 3))
    if kind == "geodesic" and a_end != start.a:
        return geodesic_shift(start, modes, a_end)
    return momentum_shift(start, modes, series.timeline)


def momentum_shift(start: Fluid, modes: ModesAtTime, timeline: Timeline) -> FrameShift:
    """The shift that keeps the box's momentum decaying as 1/a, to round-off at any order.

    With the momentum P = ⟨(1 + δ0) u0⟩, and its decay d = a0² H0 / (a² H),

        Δx = P ∫ d ds - ⟨δ0 Ψ⟩.
    """
    box = start.box
    flow = mean_value(box, start.velocity) + mean_product(box, start.delta, start.velocity)
    momentum = flow / velocity_unit(start.cosmology, start.a)
    drift = timeline.solve(np.zeros_like(timeline.a), longitudinal=False, rate=1.0)

    def shift(a: float) -> Array:
        internal = [mean_product(box, start.delta, modes(a, row)) for row in (VALUE, RATE)]
        return np.asarray(np.outer(timeline.at(drift[:FORCE], a), momentum) - internal)

    return shift


def geodesic_shift(start: Fluid, modes: ModesAtTime, a_end: float) -> FrameShift:
    """The paper's shift, 𝒯Δx = -⟨J 𝒯Ψ⟩: gravity has no mean over the Eulerian volume."""
    box, timeline = start.box, Timeline(start.cosmology, start.a, a_end)

    def mean_force(a: float) -> Array:
        excess = jacobian(box, modes(a, VALUE), with_modes=True).excess
        return mean_product(box, np.asarray(excess), modes(a, FORCE))

    source = -np.transpose([mean_force(a) for a in timeline.a])
    mean_flow = mean_value(box, start.velocity) / velocity_unit(start.cosmology, start.a)
    histories = timeline.solve(source, longitudinal=False, rate=mean_flow)
    return lambda a: timeline.at(histories[:, :FORCE], a).T
