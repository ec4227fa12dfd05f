"""Beyond the paper: the true error of each order in ΛCDM, against an Eulerian solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pylpt_mpi._api import starts
from pylpt_mpi._api.evolution import drive, first_stepper
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.setups import generic_field
from pylpt_mpi._parallel.world import World
from pylpt_mpi._state.start import GrowingMode, InitialFields
from pylpt_mpi._validation import eulerian
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import TOLERANCE, relative_error

_COSMOLOGY = Cosmology(omega_m=0.31)
_A_START = 0.4
_AMPLITUDES: dict[str, Any] = {"delta_rms": 0.2, "longitudinal_rms": 0.025, "transverse_rms": 0.035}


@dataclass(frozen=True)
class TrueErrors:
    """Relative rms errors at a = 1, at each order from 1, and the program's own `estimate`."""

    delta: Array
    velocity: Array
    estimate: Array


@dataclass(frozen=True)
class HighOrders:
    growing: TrueErrors
    vortical: TrueErrors

    def checks(self) -> list[Check]:
        errors = np.array([[run.delta, run.velocity] for run in (self.growing, self.vortical)])
        highest = errors.shape[-1]
        return [
            Check(
                "Convergence is exponential in the order",
                f"true error in δ and v over that two orders later, to order {highest}",
                errors[..., :-2] / errors[..., 2:], least=2,
            ),
            Check(
                "and reaches the default tolerance",
                f"true error in δ and v at order {highest}",
                errors[..., -1], most=1e-6,
            ),
        ]  # fmt: skip


def measure(world: World, quick: bool) -> HighOrders:
    """Take a growing mode and a vortical flow to a = 1, in one step of each order. Collective."""
    box, order = PeriodicBox(100.0, 24 if quick else 32, world), 15 if quick else 16
    fluid = generic_field(box, _COSMOLOGY, a=_A_START, cutoff=2, **_AMPLITUDES)
    delta, velocity = (box.gather(box.inverse(modes)) for modes in (fluid.delta, fluid.velocity))
    # The solver takes twice the points, so that its own error is out of sight.
    grid = 2 * box.grid
    grown = partial(eulerian.growing_mode, _COSMOLOGY, box.size, delta, 1.0, grid=grid)
    evolved = partial(
        eulerian.evolve, _COSMOLOGY, box.size, delta, velocity, _A_START, 1.0, grid=grid
    )
    growing = GrowingMode(box, _COSMOLOGY, fluid.delta, smoothed=True)
    return HighOrders(_true_errors(growing, order, grown), _true_errors(fluid, order, evolved))


def _true_errors(
    start: InitialFields, order: int, solve: Callable[[], tuple[Array, Array]]
) -> TrueErrors:
    """One series is built, and its state after each order is finished as a run of that order."""
    box = start.box
    shared = box.world.on_root(lambda: [field[..., ::2, ::2, ::2] for field in solve()])
    delta, velocity = (field[..., *box.block] for field in shared)
    settings = Settings(
        (1.0,), tolerance=TOLERANCE, order=order, steps=1, frame_shift="geodesic", dealias=False
    )
    stages: list[Any] = []
    next(drive(first_stepper(starts.Start(start), settings), (), lambda x, _: stages.append(x)))

    def errors(stage: SeriesStepper, order: int) -> tuple[float, float, float]:
        stopped_here = replace(stage.schedule, settings=replace(settings, order=order))
        end = next(drive(replace(stage, schedule=stopped_here))).snapshot(1.0)
        of_delta = relative_error(box, end.delta, delta)
        return of_delta, relative_error(box, end.velocity, velocity), end.error_estimate

    return TrueErrors(*np.transpose([errors(stage, n) for n, stage in enumerate(stages, 1)]))
