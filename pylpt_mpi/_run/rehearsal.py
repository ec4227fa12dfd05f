"""Predict a run's orders, terms and memory, by taking its first steps on a small grid.

They depend on the tolerance and on the field's amplitude and smoothness, and hardly on its volume.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pylpt_mpi._evolution import memory, stepping, working_grid
from pylpt_mpi._evolution.origin import first_origin
from pylpt_mpi._evolution.regrid import reach_of
from pylpt_mpi._evolution.step import Step
from pylpt_mpi._lpt.compression import gains_from_single_precision
from pylpt_mpi._lpt.expansion import next_basis, next_precision
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._parallel.halo import window
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import BoxSection, Config
from pylpt_mpi._run.inputs import Inputs
from pylpt_mpi._run.sizing import Footprint
from pylpt_mpi._run.stand_in import stand_in

_STEPS = 3
# About what each order may leave out, of the error that an output may have.
_SHARE_OF_AN_ORDER = 0.1
# The small box lacks the longest waves, which carry the fluid farthest.
_FARTHER = 1.5


@dataclass(frozen=True)
class Forecast:
    """The costliest step of a run, on its working `grid`. `re_expands` says that it has others."""

    order: int
    terms: int
    grid: int
    re_expands: bool
    footprint: Footprint


def rehearse(config: Config, inputs: Inputs, ranks: tuple[int, int], world: World) -> Forecast:
    """For a run on this grid of `ranks`, with all the memory that it wants. Collective."""
    mixed_precision = gains_from_single_precision(config.box.grid)
    settings = replace(inputs.settings, memory=None, mixed_precision=mixed_precision)
    origin = first_origin(stand_in(config, inputs, world), particles=settings.particles)
    steps = islice(stepping.steps(origin, settings), _STEPS)
    forecasts = [_forecast(step, config.box, ranks) for step in steps]
    return max(forecasts, key=lambda forecast: forecast.footprint.memory)


def _forecast(step: Step, box: BoxSection, ranks: tuple[int, int]) -> Forecast:
    origin, series, settings = step.budget.origin, step.draft.series, step.budget.settings
    grid = _working_grid(step, box)
    share = (grid / box.grid) ** 3
    held, stored = memory.origin_bytes(origin), share * memory.series_bytes(memory.terms_of(series))
    re_expands = origin.index > 0 or not step.is_last
    writing = memory.particle_bytes(share)
    if settings.grid or re_expands:
        writing = memory.regrid_bytes(*_samples(step, box.size, grid, ranks), share)
    accuracy = _SHARE_OF_AN_ORDER * step.budget.at_output()
    building = [share * _order_bytes(series, n, accuracy) for n in range(1, len(series.orders))]
    footprint = Footprint(held + max([*building, stored + writing]), held + stored)
    return Forecast(len(series.orders), len(series.fields), grid, re_expands, footprint)


def _working_grid(step: Step, box: BoxSection) -> int:
    """The run's series will need cells of the size that the small box's would."""
    series = step.draft.series
    first = replace(step.draft, series=replace(series, orders=series.orders[:1]))
    needed = math.inf if step.a_caustic else working_grid.needed_grid(step.budget, first)
    # The modes of a grid of N reach (N - 1) / 2 fundamentals, halfway to the first that it lacks.
    return working_grid.usable_grid(1 + (needed - 1) * box.size / series.mesh.size, box.grid)


def _order_bytes(series: Series, orders: int, accuracy: float) -> float:
    """To add an order to the first so many. Its sources are many more than its terms."""
    lower = replace(series, orders=series.orders[:orders])
    basis = next_basis(lower, accuracy)
    width = np.dtype(next_precision(lower, basis, accuracy)).itemsize // 2
    return memory.order_bytes(memory.terms_of(lower), basis.channels, width, dealias=series.dealias)


def _samples(step: Step, length: float, grid: int, ranks: tuple[int, int]) -> tuple[float, float]:
    """The regrid's oversampling of the run's working grid, and what its halos multiply that by."""
    mesh, instant = step.draft.series.mesh, step.volumes.at(step.a_end)
    stencil = step.flow(step.a_end, density=True, restart=not step.is_last).stencil(density=True)
    size = max(grid, math.ceil(stencil.size * length / mesh.size))
    reach = _FARTHER * max(reach_of(mesh, instant.displacement)) * size / length
    halo = math.ceil(reach + stencil.width / 2) + 1
    extents = [window(size, n, 0, halo, stencil.width).extent / -(-size // n) for n in (*ranks, 1)]
    return size / grid, math.prod(extents)
