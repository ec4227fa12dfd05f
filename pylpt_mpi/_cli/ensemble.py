"""`pylpt ensemble`: run the seeds with a log, and say how it went. And its plan."""

import math
import os
from argparse import Namespace
from typing import Any

from pylpt_mpi._cli.console import duration
from pylpt_mpi._cli.log import USUAL, WARNINGS, Log
from pylpt_mpi._cli.plan import Rows, RunPlan, plan
from pylpt_mpi._compiled import notices
from pylpt_mpi._ensemble import checks
from pylpt_mpi._ensemble.runner import Ensemble, Options
from pylpt_mpi._ensemble.seeds import checked_seeds
from pylpt_mpi._ensemble.store import SUMMARY
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.listener import counted
from pylpt_mpi._run.runner import shared_config
from pylpt_mpi._run.sizing import in_units, output_bytes
from pylpt_mpi._run.stopping import Request
from pylpt_mpi._say import say


def run_seeds(arguments: Namespace, comm: Any, request: Request) -> str:
    """Returns the ensemble's status. Collective."""
    is_root = comm is None or comm.rank == 0
    if arguments.quiet or not is_root:
        os.environ[notices.QUIET] = "1"
    seeds = checked_seeds(",".join(arguments.seeds))
    options = Options(seeds, arguments.ranks_per_run, arguments.paired, None, arguments.keep_files)
    config = shared_config(arguments.config, arguments.overrides, comm)
    log = Log(request, WARNINGS if arguments.quiet else USUAL)
    ensemble = Ensemble(config, options, comm, request, log)
    summary = ensemble.run(restart=arguments.restart, overwrite=arguments.overwrite)
    if is_root:
        for warning in summary.warnings:
            log.warning(warning)
        finished = len(checked_seeds(summary.finished)) if summary.finished else 0
        log.note(
            f"{finished} of {counted(len(seeds), 'seed')} done, in {duration(summary.seconds)}. "
            f"Wrote {', '.join([*summary.files, SUMMARY])} in {config.output.directory}/"
        )
        if summary.status == "interrupted":
            say("The ensemble is not finished. To go on, give the same command with --restart.")
    return summary.status


def plan_seeds(config: Config, arguments: Namespace) -> int:
    """Print the plan of one seed's run, and then that of them all."""
    seeds, each = checked_seeds(",".join(arguments.seeds)), arguments.ranks_per_run
    ranks = each if arguments.ranks == 1 else arguments.ranks
    checks.require_groups(each, ranks)
    checks.require_random_start(config, seeds, paired=arguments.paired)
    checks.require_use_for_cones(config, is_used=arguments.keep_files)
    groups, runs = ranks // each, 1 + arguments.paired

    def of_all(one: RunPlan) -> Rows:
        turns = runs * math.ceil(len(seeds) / groups)
        shared = f"{counted(groups, 'group')} of {counted(each, 'rank')}"
        yield (
            "ensemble",
            f"{counted(len(seeds), 'seed')} on {shared}: {counted(turns, 'run')} in turn",
        )
        yield "its memory", f"{in_units(groups * one.memory(one.footprint))} in all"
        if one.forecast and (seconds := one.forecast.mesh_seconds):
            yield "its whole time", f"about {duration(turns * seconds / each)} at best"
        if arguments.keep_files:
            files = runs * len(seeds) * output_bytes(config, one.hand_over, one.load)
            yield "disk", f"{in_units(files)} of the seeds' own files"

    return plan(config, each, of_all)
