"""Predict a run's orders, terms and memory, by taking its first steps on a small grid.

They depend on the tolerance and on the field's amplitude and smoothness, and hardly on its volume.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from pylpt_mpi._api.evolution import drive, first_stepper
from pylpt_mpi._api.starts import Start
from pylpt_mpi._control.caustic.foresight import about_coming_caustic
from pylpt_mpi._control.mesh import memory as mesh_memory
from pylpt_mpi._control.mesh.advice import about_missing_mass, about_missing_power
from pylpt_mpi._control.mesh.hand_over import HandOver, plan_hand_over, stretch_settings
from pylpt_mpi._control.multistream import Multistream
from pylpt_mpi._control.series import memory, precision, working_grid
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import first_step_start
from pylpt_mpi._errors import CausticError
from pylpt_mpi._evolution.regrid import reach_along
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._multistream.integrators import integrator_for
from pylpt_mpi._multistream.work import seconds_a_particle, step_work, with_coarse_steps
from pylpt_mpi._parallel.ghost_cells import around_blocks, spans
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import PreparedLoad
from pylpt_mpi._run.config import BoxSection, Config
from pylpt_mpi._run.inputs import Inputs
from pylpt_mpi._run.sizing import Footprint, writer_bytes
from pylpt_mpi._run.trial_start import GRID, foresight_starts, trial_start

_STEPS = 3
_AMPLE_BYTES = 1 << 62
# The small box lacks the longest waves, which carry the fluid farthest.
_FARTHER = 1.5
# The rarer peaks of a larger box need up to this share more orders. Each is priced as the last.
_MORE_ORDERS = 0.2
# The choices of a real run scatter about the trial's, and too little memory is the worse mistake.
# This is for a run that chooses its order; `benchmarks.plan_accuracy --random` checks it.
_MARGIN = 1.08


@dataclass(frozen=True)
class Forecast:
    """The costliest step of a run, on its working `grid`. `re_expands` says that it has others.

    The `footprint` is the whole run's, with the particle mesh of its `hand_over`. That mesh's
    steps take about `mesh_seconds` on one core of this machine.
    """

    order: int
    terms: int
    grid: int
    re_expands: bool
    footprint: Footprint
    hand_over: HandOver | None = None
    warnings: tuple[str, ...] = ()
    mesh_seconds: float | None = None


def dry_run(config: Config, inputs: Inputs, ranks: tuple[int, int], world: World) -> Forecast:
    """Foresee a run on this grid of `ranks`, if it has all the memory that it wants. Collective."""
    is_mixed = config.box.grid >= precision.LEAST_GRID_FOR_SINGLE
    settings = replace(inputs.settings, memory=None, mixed_precision=is_mixed)
    if settings.extrapolates:
        return _of_series(config, inputs, settings, ranks, world)
    starts, box = foresight_starts(config, inputs, world), config.box
    if not settings.continues:
        warnings = about_coming_caustic(starts, settings.outputs[-1])
        return replace(_of_series(config, inputs, settings, ranks, world), warnings=(*warnings,))
    sample = first_step_start(starts[0], particles=False)
    ample = replace(settings, memory=_AMPLE_BYTES)
    plan = plan_hand_over(sample, ample, (box.size, box.grid, ranks))
    stretch = stretch_settings(settings, plan, feeds_mesh=not plan.served)
    stretch = replace(stretch, haloes=None, at_caustic="stop", multistream=Multistream())
    forecast = replace(_of_series(config, inputs, stretch, ranks, world), hand_over=plan)
    if plan.served == len(settings.outputs):
        return forecast
    footprint, cells = forecast.footprint, box.grid**3
    peak = mesh_memory.peak_bytes(plan.choices, settings, box.grid, plan.window) / cells
    stored = mesh_memory.checkpoint_bytes(plan.choices, settings.multistream) / cells
    footprint = Footprint(max(footprint.memory, peak), max(footprint.checkpoint, stored))
    a, k_max = settings.outputs[-1], plan.choices.k_max
    lacking = about_missing_power(settings, config.cosmology, box.size, box.grid, a, k_max)
    if (finder := settings.haloes) and finder.min_mass != "auto":
        lacking += about_missing_mass(settings, config.cosmology, box.size, box.grid, a, math.inf)
    integrator = integrator_for(config.cosmology, plan.a, a, not inputs.a_start)
    work = step_work(integrator, config.cosmology, plan.choices, plan.rms).sum()
    work *= plan.choices.particles**3 * with_coarse_steps(settings)
    seconds = float(work) * seconds_a_particle(world)
    return replace(forecast, footprint=footprint, warnings=(*lacking,), mesh_seconds=seconds)


def _of_series(
    config: Config, inputs: Inputs, settings: Settings, ranks: tuple[int, int], world: World
) -> Forecast:
    """The forecast of the costliest of the first few steps, from a trial start."""
    load, start = settings.load, Start(trial_start(config, inputs, world))
    steps = drive(first_stepper(start, replace(settings, load=None)))
    forecasts: list[Forecast] = []
    with suppress(CausticError):
        forecasts.extend(
            _forecast(x._expansion, config, ranks, load) for x in islice(steps, _STEPS)
        )
    return max(forecasts, key=lambda forecast: forecast.footprint.memory)


def _forecast(
    step: SeriesStep[object], config: Config, ranks: tuple[int, int], load: PreparedLoad | None
) -> Forecast:
    """The step's own choices, priced for the run's grid."""
    box = config.box
    schedule, series, grid = step.schedule, step.found.series, _working_grid(step, box)
    share, held = (grid / box.grid) ** 3, memory.start_bytes(schedule.start)
    added = step.found.partial.added
    if is_guess := box.grid > GRID and not schedule.settings.fixed_order:
        more = max(round(_MORE_ORDERS * len(series.orders)), 1)
        added += added[-1:] * more
        series = replace(series, orders=series.orders + series.orders[-1:] * more)
    terms = memory.terms_of(series)
    stored = share * memory.series_bytes(terms)
    re_expands = schedule.start.index > 0 or not schedule.ends_with(step.end)
    motion, density = memory.motion_of(series), schedule.settings.wants_grid
    writing = memory.load_bytes(load, box.grid, share, motion, math.prod(ranks))
    writing = max(writing, memory.output_bytes(share, motion))
    if writer := writer_bytes(config, load):
        output = memory.particle_bytes(load, box.grid, motion.width, math.prod(ranks))
        writing = max(writing, output + writer)
    writing = memory.after_regrid_bytes(schedule.settings, writing)
    if density or re_expands:
        writing = max(writing, memory.regrid_bytes(*_samples(step, box, grid, ranks), share))
    building = [
        memory.building_bytes(replace(series, orders=series.orders[:n]), choice, density=density)
        for n, choice in enumerate(added, 1)
    ]
    first = memory.first_order_bytes(schedule.start, terms[: len(series.orders[0].fields)])
    peak = held + max(first, share * max(building, default=0), stored + writing)
    footprint = Footprint(peak * (_MARGIN if is_guess else 1), held + stored)
    return Forecast(step.record.order or 0, step.record.fields or 0, grid, re_expands, footprint)


def _working_grid(step: SeriesStep[object], box: BoxSection) -> int:
    """The grid that the run's series will need: one with cells as fine as the small box's."""
    series, partial = step.found.series, step.found.partial
    first = replace(partial, series=replace(series, orders=series.orders[:1]))
    needed = math.inf if step.end.crossing else working_grid.needed_grid(step.schedule, first)
    # The modes of a grid of N reach (N - 1) / 2 fundamentals, halfway to the first that it lacks.
    return working_grid.usable_grid(1 + (needed - 1) * box.size / series.box.size, box.grid)


def _samples(
    step: SeriesStep[object], users: BoxSection, grid: int, ranks: tuple[int, int]
) -> tuple[float, float]:
    """The regrid's oversampling of the working grid, and the factor that its ghost cells add."""
    box, a = step.found.series.box, step.end.a_end
    is_last = step.schedule.ends_with(step.end)
    errors = step.found.interpolation(a, density=True, restart=not is_last)
    stencil = errors.stencil_of_like_flow(users.size, grid, users.grid)
    size = stencil.size
    farthest = max(reach_along(box, x) for x in step.found.errors.sums.modes(a))
    reach = _FARTHER * farthest * size / users.size
    ghost = math.ceil(reach + stencil.width / 2) + 1
    windows = [spans(size, stencil.width, around_blocks(size, n, ghost)) for n in (*ranks, 1)]
    extents = [int(high[0] - low[0]) / -(-size // len(low)) for low, high in windows]
    return size / grid, math.prod(extents)
