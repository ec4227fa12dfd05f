"""The whole study: its options, its runs, and its table and figure."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pylpt_mpi._checks import is_count
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.layout import Decomposition
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.listener import counted
from pylpt_mpi._scaling import tables
from pylpt_mpi._scaling.jobs import JOBS, USUAL_JOBS
from pylpt_mpi._scaling.plan import Cluster, plan_runs
from pylpt_mpi._scaling.study import ScalingStudy

TABLE_FILE, FIGURE_FILE = "scaling.md", "scaling.png"
# On less, the box is too small for the jobs' fields. The most is the particle mesh's own limit.
_LEAST_SIDE, _MOST_SIDE = 16, 2**15


def measure_scaling(
    output: Path,
    comm: Any = None,
    *,
    only: str | None = None,
    block: int | None = None,
    grid: int | None = None,
    decomposition: Decomposition = "auto",
    threads: int | None = None,
    repeats: int = 2,
    model_only: bool = False,
    say: Callable[[str], None] = print,
) -> ScalingStudy:
    """Time the jobs on 1, 2, 4, … of the ranks, and write a table and a figure. Collective.

    Weak scaling has about `block`³ cells on each rank, and strong scaling one `grid`³. Each time is
    the least of `repeats`. The table is written after every run, so a job that is cut short leaves
    what it has measured.
    """
    _check(only, block, grid, threads, repeats)
    # Ranks must be alike for their counts to compare, so all have the threads of the poorest.
    world = World(comm, threads)
    world = World(comm, int(world.min(world.thread_pool.size)))
    jobs, cluster = [JOBS[only]] if only else USUAL_JOBS, Cluster.of(world)
    plan = plan_runs(cluster, jobs, block, grid, decomposition)
    world.on_root(lambda: _prepare(output))

    def tell(text: Callable[[], str]) -> None:
        world.on_root(lambda: say(text()))

    study = ScalingStudy(world, cluster, plan, decomposition, repeats)
    tell(lambda: f"Timing the network, and one rank on {plan.block}³.\n")
    study.calibrate(jobs)
    tell(lambda: f"{tables.machine(study)}\n\n{tables.cost(study)}\n")
    forecast = world.on_root(lambda: tables.forecast(study))
    for number, run in enumerate([] if model_only else plan.runs, start=1):
        world.on_root(lambda: _write_table(study, forecast, output))
        where = f"{run.job.title}, {run.grid}³ on {counted(run.ranks, 'rank')}"
        seconds = study.measure(run).measured.seconds
        if world.is_root:
            say(f"{number} of {len(plan.runs)}. {where}: {seconds:.3g} s")
    world.on_root(lambda: _conclude(study, forecast, output, say))
    return study


def _check(
    only: str | None, block: int | None, grid: int | None, threads: int | None, repeats: int
) -> None:
    if only is not None and only not in JOBS:
        raise InputError(f"--only must be one of {', '.join(JOBS)}, not {only!r}.")
    for name, side in (("block", block), ("grid", grid)):
        if side is not None and not (is_count(side, _LEAST_SIDE, _MOST_SIDE) and side % 2 == 0):
            raise InputError(
                f"--{name} must be an even number from {_LEAST_SIDE} to {_MOST_SIDE}, not {side!r}."
            )
    for name, count in (("threads", threads), ("repeats", repeats)):
        if count is not None and not is_count(count, 1):
            raise InputError(f"--{name} must be a whole number from 1, not {count!r}.")


def _prepare(output: Path) -> None:
    """Find a folder that cannot be written before any time is spent, and leave no stale figure."""
    try:
        output.mkdir(parents=True, exist_ok=True)
        (output / TABLE_FILE).write_bytes(b"")
        (output / FIGURE_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"--output {output} cannot be written: {error.strerror}.") from error


def _write_table(study: ScalingStudy, forecast: str, output: Path) -> None:
    parts = tables.machine(study), tables.measurements(study), *study.plan.left_out, forecast
    write_atomically(output / TABLE_FILE, "\n\n".join(filter(None, parts)) + "\n")


def _conclude(study: ScalingStudy, forecast: str, output: Path, say: Callable[[str], None]) -> None:
    _write_table(study, forecast, output)
    parts = [forecast, f"Wrote {output / TABLE_FILE}"]
    if study.points:
        from pylpt_mpi._scaling.figure import draw  # only one rank waits for Matplotlib

        draw(tables.curves(study), study.plan.block, output / FIGURE_FILE)
        parts = [f"\n{tables.measurements(study)}", forecast, f"{parts[1]} and {FIGURE_FILE}"]
    say("\n\n".join(parts))
