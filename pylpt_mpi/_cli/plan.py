"""`pylpt plan`: check a configuration, and predict its decomposition, memory and disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pylpt_mpi._api.pilot import is_piloted
from pylpt_mpi._cli.console import duration
from pylpt_mpi._control.mesh.hand_over import HandOver, about_pairs
from pylpt_mpi._control.series.memory import RANK_BYTES, USABLE
from pylpt_mpi._errors import Error
from pylpt_mpi._parallel.layout import length, rank_grid, share
from pylpt_mpi._parallel.resources import memory_limit
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import PreparedLoad
from pylpt_mpi._run import sizing, trial_start
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.dry_run import Forecast, dry_run
from pylpt_mpi._run.inputs import check_inputs, settings_of
from pylpt_mpi._run.listener import counted
from pylpt_mpi._run.sizing import Footprint, in_units
from pylpt_mpi._say import say

#: Lines of the plan, each as a heading and its text.
Rows = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class RunPlan:
    """What is foreseen of a run on a grid of `ranks` along x and y.

    Without a `forecast` the dry run has failed, and only the least need is known.
    """

    config: Config
    ranks: tuple[int, int]
    forecast: Forecast | None
    warnings: tuple[str, ...]
    load: PreparedLoad | None = None

    @property
    def largest_block(self) -> tuple[int, ...]:
        return tuple(length(share(self.config.box.grid, n, 0)) for n in (*self.ranks, 1))

    @property
    def hand_over(self) -> HandOver | None:
        return self.forecast.hand_over if self.forecast else None

    @property
    def footprint(self) -> Footprint:
        if not self.forecast:
            return self.leanest
        grid, plan = self.config.box.grid, self.hand_over
        lattice = plan.lattice(settings_of(self.config), grid) if plan else grid
        return sizing.with_cone(self.forecast.footprint, self.config, lattice)

    @property
    def leanest(self) -> Footprint:
        return sizing.leanest_footprint(self.config, self.load)

    def memory(self, footprint: Footprint) -> float:
        """The bytes of all ranks together."""
        return footprint.memory * self.config.box.grid**3 + math.prod(self.ranks) * RANK_BYTES


def plan(config: Config, ranks: int, closing: Callable[[RunPlan], Rows] | None = None) -> int:
    """Print the plan. The run may be meant for another machine, so its size is no error.

    Its `closing` lines are by default those on the disk.
    """
    world = World()
    made = make_plan(config, ranks, world)
    if world.is_root:
        rows = [*_choices(made), *_memory(made), *(closing or _disk)(made)]
        rows += [("warning", warning) for warning in made.warnings]
        say("\n".join(f"{name:<15}{text}" for name, text in rows))
    return 0


def make_plan(config: Config, ranks: int, world: World) -> RunPlan:
    """Check the inputs, and take a dry run to foresee a run on so many `ranks`. Collective."""
    inputs = check_inputs(config, world)
    load = inputs.settings.load
    shape = rank_grid(config.box.grid, ranks, config.parallel.decomposition)
    try:
        forecast = dry_run(config, inputs, shape, world)
        return RunPlan(config, shape, forecast, (*inputs.warnings, *forecast.warnings), load)
    except Error as error:
        if config.box.grid <= trial_start.GRID:
            raise
        failure = f"The dry run on {trial_start.GRID}³ cells failed, though the run need not"
        return RunPlan(config, shape, None, (*inputs.warnings, f"{failure}: {error}"), load)


def _choices(plan: RunPlan) -> Rows:
    """The decomposition, and what the run is expected to choose."""
    config, (px, py) = plan.config, plan.ranks
    parts = counted(px, "slab") if py == 1 else f"{px} × {py} pencils"
    block = " × ".join(map(str, plan.largest_block))
    yield "decomposition", f"{config.box.grid}³ cells in {parts}, of at most {block}"
    if forecast := plan.forecast:
        steps = "in several steps" if forecast.re_expands else "in one step"
        terms = f"{counted(forecast.terms, 'term')} on {forecast.grid}³"
        yield "series", f"about order {forecast.order}, with {terms}, {steps}"
    else:
        yield "series", "not known: the figures below are the least that any run needs"
    if load := plan.load:
        lattice = f"{load.kind} on {load.grid}³ cells"
        start = f"a glass tiled {load.tiles}³ times" if load.glass else lattice
        species = "dark matter, and as many of gas" if load.has_gas else "dark matter"
        yield "particles", f"{load.count:,} of {species}: {start}"
    if hand_over := plan.hand_over:
        yield "particle mesh", _mesh(hand_over, config)
        if is_piloted(settings_of(config), hand_over):
            yield "note", "A pilot run may find that fewer particles are enough."
    if forecast and (seconds := forecast.mesh_seconds):
        cores = px * py * (1 if config.parallel.threads == "auto" else config.parallel.threads)
        shared = f", or {duration(seconds / cores)} at best on {cores}" * (cores > 1)
        yield "its time", f"about {duration(seconds)} on one core like this machine's{shared}"


def _mesh(hand_over: HandOver, config: Config) -> str:
    if hand_over.served == len({*config.output.scale_factors}):
        return "probably not needed: the series should reach the last output"
    chosen = hand_over.choices
    sizes = f"{chosen.particles}³ particles on a mesh of {chosen.mesh}³"
    steps = f"{chosen.steps} steps from about a = {hand_over.a:.2g}"
    return f"{sizes}, in {steps}, for k up to {chosen.k_max:.3g} h/Mpc{about_pairs(chosen)}"


def _memory(plan: RunPlan) -> Rows:
    config, footprint = plan.config, plan.footprint
    total, least = plan.memory(footprint), plan.memory(plan.leanest)
    largest = footprint.memory * math.prod(plan.largest_block) + RANK_BYTES
    yield "memory", f"{in_units(total)} in all, and {in_units(largest)} on the fullest rank"
    yield "to ask for", f"{in_units(largest / USABLE)} a rank, as a run fills only {USABLE:.0%}"
    yield "refused below", f"{in_units(least)} in all"
    if total > USABLE * memory_limit():
        nodes = counted(math.ceil(total / (USABLE * memory_limit())), "node")
        yield "note", f"That is {nodes} with this machine's {in_units(memory_limit())}."
    if config.parallel.memory != "auto" and largest > config.parallel.memory * 2**30:
        outcome = "be slower, and less accurate" if config.evolution.order == "auto" else "fail"
        yield "note", f"parallel.memory allows less: the run may {outcome}."


def _disk(plan: RunPlan) -> Rows:
    config, folder = plan.config, plan.config.output.directory
    outputs = sizing.output_bytes(config, plan.hand_over, plan.load)
    checkpoint = plan.footprint.checkpoint * config.box.grid**3
    # The last good checkpoint stays until the next is whole.
    total, free = outputs + 2 * checkpoint, sizing.free_disk(folder)
    parts = f"{in_units(outputs)} of outputs, and two checkpoints of {in_units(checkpoint)}"
    yield "disk", f"{in_units(total)}: {parts}"
    if config.lightcone:
        files, parts_of_files = map(in_units, sizing.cone_bytes(config, plan.hand_over))
        yield "light cone", f"{files} of those outputs, and {parts_of_files} more until it is whole"
    if total > free:
        yield "note", f"{folder} has only {in_units(free)} free."
