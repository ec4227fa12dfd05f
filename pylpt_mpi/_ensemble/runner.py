"""An ensemble, from its configuration to its files.

The ranks form equal groups, and each group takes every so-manyth seed. The groups do not talk
until all are done, so one that is slow or has a failing seed holds up no other.
"""

import math
import os
import re
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from pylpt_mpi._checks import require_switches
from pylpt_mpi._control.series.memory import RANK_BYTES, free_bytes
from pylpt_mpi._ensemble import checks
from pylpt_mpi._ensemble.measuring import Measure, with_seed
from pylpt_mpi._ensemble.member import Recipe
from pylpt_mpi._ensemble.seeds import checked_seeds, in_ranges
from pylpt_mpi._ensemble.store import EnsembleSummary, Store
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.snapshot import background_of
from pylpt_mpi._formats.provenance import as_text
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.idle import all_arrive
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run import directory, sizing
from pylpt_mpi._run.checkpoints import Stopped
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.inputs import Inputs, check_inputs
from pylpt_mpi._run.listener import Listener, counted
from pylpt_mpi._run.restart import input_digests
from pylpt_mpi._run.runner import guarded, shared_config
from pylpt_mpi._run.stopping import Deadline, Request

# Seconds for which a rank whose seed has failed waits for the rest of its group.
_PATIENCE = 60.0


def run_ensemble(
    config_path: str | os.PathLike[str],
    seeds: Iterable[int] | str,
    overrides: Iterable[str] = (),
    *,
    ranks_per_run: int = 1,
    paired: bool = False,
    measure: Measure | None = None,
    keep_files: bool = False,
    restart: bool = False,
    overwrite: bool = False,
    comm: Any = None,
) -> dict[str, Any]:
    """Run a configuration with many seeds, as `pylpt ensemble` does. Collective.

    For each output it writes `ensemble_000.h5` in `output.directory`. That has each seed's power
    spectrum, their mean and their covariance; with "redshift_space" in `output.write`, the
    multipoles' too. Every seed has the particles and the steps that the first one chose.

    A seed that fails raises no exception, and does not end the others: read the summary's "failed"
    and "warnings".

    Args:
        config_path: The TOML file. Its own `initial.seed` is not used.
        seeds: Whole numbers, or text such as "1-1000".
        overrides: Changes to its keys, each as "section.key=value".
        ranks_per_run: The ranks that share one seed. It must divide their number.
        paired: Whether each seed also runs with its phases inverted. Its sample is then the mean of
            the two runs (Angulo & Pontzen 2016).
        measure: A function of a `Snapshot`, or of that and its seed. It returns an array or a
            dictionary of arrays, whose shapes are the same for all seeds. Every rank of the seed's
            group calls it, and the first one's result counts. Inside it, "all ranks" are that
            group's.
        keep_files: Whether to write each seed's own outputs too, in a folder `seed_N`.
        restart: Whether to go on with the ensemble in the output directory. It may be given more
            seeds, and those that failed are tried again.
        overwrite: Whether to replace the ensemble in the output directory.
        comm: The mpi4py communicator whose ranks share the work. By default it has all ranks.

    Returns:
        The content of ensemble.json.
    """
    request = Request()
    with guarded(comm) as (comm, _):
        options = Options(checked_seeds(seeds), ranks_per_run, paired, measure, keep_files)
        config = shared_config(config_path, overrides, comm)
        ensemble = Ensemble(config, options, comm, request, Listener())
        summary = ensemble.run(restart=restart, overwrite=overwrite)
    return asdict(summary)


@dataclass(frozen=True)
class Options:
    """The arguments of `run_ensemble` that say what to run."""

    seeds: list[int]
    ranks_per_run: int
    paired: bool
    measure: Measure | None
    keep_files: bool

    def __post_init__(self) -> None:
        require_switches(paired=self.paired, keep_files=self.keep_files)
        if self.measure is not None:
            with_seed(self.measure)


class Ensemble:
    """One launch of an ensemble, on the ranks of `comm`. Making one is collective.

    The `listener` of each group's first rank hears of its seeds, and that of the very first rank
    of the whole.
    """

    def __init__(
        self, config: Config, options: Options, comm: Any, request: Request, listener: Listener
    ) -> None:
        threads = config.parallel.threads
        self._world = world = World(comm, None if threads == "auto" else threads)
        world.require_alike(seeds=in_ranges(options.seeds))
        checks.require_groups(options.ranks_per_run, world.size)
        checks.require_random_start(config, options.seeds, paired=options.paired)
        checks.require_use_for_cones(config, is_used=bool(options.measure or options.keep_files))
        self._config = replace(config, initial=replace(config.initial, seed=None))
        self._options, self._request = options, request
        self._group = world.in_groups(options.ranks_per_run)
        self._of_seeds = listener if self._group.is_root else Listener()
        self._listener = listener if world.is_root else Listener()
        self._store = Store(config.output.directory, len({*config.output.scale_factors}))

    def run(self, *, restart: bool, overwrite: bool) -> EnsembleSummary:
        """An `InputError` means that the directory is as it was. Collective."""
        if restart and overwrite:
            raise InputError("--restart goes on with an ensemble, and --overwrite replaces it.")
        world, store, options = self._world, self._store, self._options
        inputs = self._inputs(restart)
        summary = EnsembleSummary(
            seeds=in_ranges(options.seeds),
            paired=bool(options.paired),
            keep_files=bool(options.keep_files),
            has_measure=options.measure is not None,
            configuration=self._config.as_tables(),
            input_digests=input_digests(self._config, world),
        )
        summary.configuration["initial"].pop("seed", None)
        with ExitStack() as lock:
            unlocked = world.on_root(lambda: lock.enter_context(directory.claimed(store.folder)))
            summary, done = world.on_root(lambda: self._earlier(summary, restart, overwrite))
            pending = [seed for seed in options.seeds if seed not in done]
            recipe = self._recipe(inputs, summary, pending)
            summary.multistream, summary.finished = recipe.choices, in_ranges(done)
            world.on_root(lambda: self._begin(summary, inputs, overwrite))
            failed, before = self._work(recipe, pending), summary.seconds
            all_arrive(world.comm)
            summary.failed = {x: why for each in world.allgather(failed) for x, why in each.items()}
            summary.seconds = before + time.monotonic() - self._request.began
            summary = world.on_root(lambda: self._conclude(summary, inputs, unlocked, done))
        return world.broadcast(summary)  # no rank returns before the directory is free

    def _inputs(self, restart: bool) -> Inputs:
        """Read and checked once, on all ranks, for every seed."""
        config, world = self._config, self._world
        in_records = replace(config, output=replace(config.output, directory=self._store.records))
        inputs = check_inputs(in_records, world, restart=restart)
        with world.together():
            sizing.require_memory(config, inputs.settings.load, self._group.size, world.node.size)
        # A group alone would take the whole of its node for its own.
        memory = int(free_bytes(inputs.settings.memory, world) + RANK_BYTES)
        wants_grid = inputs.settings.wants_grid or not inputs.settings.wants_particles
        settings = replace(inputs.settings, memory=memory, wants_grid=wants_grid)
        return replace(inputs, settings=settings)

    def _earlier(
        self, summary: EnsembleSummary, restart: bool, overwrite: bool
    ) -> tuple[EnsembleSummary, set[int]]:
        """The summary to go on from, and the seeds that are done. For one rank."""
        store = self._store
        if overwrite or not (found := store.contents()):
            return summary, set()
        if not restart:
            raise InputError(
                f"{store.folder} already holds an ensemble ({found[0].name}). Go on with "
                "--restart, replace it with --overwrite, or choose another output.directory."
            )
        checks.require_same_ensemble(earlier := store.read_summary(), summary, self._config)
        checks.require_all_kept(finished := store.finished(), self._options.seeds)
        return replace(summary, multistream=earlier.multistream, seconds=earlier.seconds), {
            *finished
        }

    def _recipe(self, inputs: Inputs, summary: EnsembleSummary, pending: list[int]) -> Recipe:
        config, world, options = self._config, self._world, self._options
        box = PeriodicBox(
            config.box.size, config.box.grid, self._group, config.parallel.decomposition
        )
        store = self._store if options.keep_files else None
        recipe = Recipe(config, inputs, box, options.paired, options.measure, store)
        choices = summary.multistream
        if pending and not choices:
            # Every group finds the same, which is no slower than to wait for one.
            choices = world.broadcast(recipe.choices_for(options.seeds[0]))
        if options.keep_files:
            runs = len(pending) * (1 + options.paired)
            world.on_root(
                lambda: sizing.require_disk_for(runs, config, choices, inputs.settings.load)
            )
        groups = counted(world.size // self._group.size, "group")
        self._listener.note(
            f"{counted(len(pending), 'seed')} to run, of {len(options.seeds)}, on {groups} of "
            f"{counted(self._group.size, 'rank')}."
            + (f" Past a caustic each has {choices.particles}³ particles." if choices else "")
            + " Their own files are not kept, without --keep-files." * (not options.keep_files)
        )
        return replace(recipe, choices=choices)

    def _begin(self, summary: EnsembleSummary, inputs: Inputs, overwrite: bool) -> None:
        """For one rank."""
        if overwrite:
            self._store.clear()
        self._store.write_summary(summary)
        self._store.records.mkdir(exist_ok=True)
        if inputs.camb_table:
            write_atomically(self._store.records / directory.CAMB_TABLE, inputs.camb_table)

    def _work(self, recipe: Recipe, pending: list[int]) -> dict[int, str]:
        """This group's seeds, until they are done or it must stop. Returns those that failed."""
        group, failed = self._group, {}
        deadline = Deadline(self._request.began, self._config.checkpoint.time_limit)
        own = pending[self._world.rank // group.size :: self._world.size // group.size]
        channel = group.private()

        def poll() -> None:
            if group.max(int(self._request.stop is not None)):
                raise Stopped

        for seed in own:
            # Each launch gains something, however short its time limit.
            if group.max(int(deadline.is_near())) and seed != own[0]:
                break
            began, failure = time.monotonic(), None
            try:
                samples = recipe.samples(seed, poll)
            except Stopped:
                break
            except Exception as error:
                failure = checks.cause_of(error)
            if not all_arrive(channel, _PATIENCE if failure else math.inf):
                raise Error(
                    f"Seed {seed} failed on one rank, and its group cannot go on: {failure}"
                )
            if failure := next(filter(None, group.allgather(failure)), None):
                failed[seed] = failure
                self._of_seeds.warning(f"Seed {seed} failed. {failure}")
                continue
            group.on_root(partial(self._store.add, seed, samples))
            self._of_seeds.note(f"Seed {seed} is done, in {time.monotonic() - began:.3g} s.")
        return failed

    def _conclude(
        self, summary: EnsembleSummary, inputs: Inputs, warnings: list[str], earlier: set[int]
    ) -> EnsembleSummary:
        """Merge what is done, and say how it went. For one rank."""
        config, store, finished = self._config, self._store, self._store.finished()
        summary.failed = dict(sorted((summary.failed | checks.misfits(finished, earlier)).items()))
        finished = {seed: x for seed, x in finished.items() if seed not in summary.failed}
        is_over = len(finished) + len(summary.failed) == len(self._options.seeds)
        summary.status = ("failed" if summary.failed else "completed") if is_over else "interrupted"
        summary.warnings = [*warnings, *checks.about_results(summary, finished, config)]
        summary.finished, summary.files = (
            in_ranges(finished),
            [x.name for x in store.files if finished],
        )
        common = background_of(config.cosmology) | {
            "box_size": config.box.size,
            "grid": config.box.grid,
            "paired": int(summary.paired),
            "configuration": as_text(re.sub(r"(?m)^seed = .*\n", "", config.as_toml())),
            "missing_seeds": in_ranges({*self._options.seeds} - finished.keys()),
            "warnings": as_text("\n".join(summary.warnings)),
        }
        attributes = [common | {"a": a} for a in inputs.settings.outputs]
        store.merge(self._world.alone(), finished, attributes)
        store.write_summary(summary)
        return summary
