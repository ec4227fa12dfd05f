"""The commands. Each imports what it needs, so that none waits for the libraries of another."""

import gc
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pylpt_mpi._cli.arguments import BUILT_IN, examples
from pylpt_mpi._cli.console import CAUSTIC, DONE, FAILED, STOPPED, on_terminal
from pylpt_mpi._errors import InputError
from pylpt_mpi._run.alarm import Alarm
from pylpt_mpi._run.known_names import nearest
from pylpt_mpi._run.stopping import Request
from pylpt_mpi._say import say

_STATUSES = {"completed": DONE, "failed": FAILED, "caustic": CAUSTIC, "interrupted": STOPPED}


def init(word: str, *, is_first: bool = True) -> int:
    """Print an example, or another code's parameter file as a configuration.

    An example goes before a file, since `pylpt init void.toml > void.toml` first makes a file of
    that name.
    """
    known, name = examples(), word.removesuffix(".toml")
    if name in known:
        say(known[name].read_text("utf-8").rstrip())
    elif os.path.exists(word) and not os.path.isdir(word):  # noqa: PTH110, PTH112 (never raise)
        from pylpt_mpi._converters.convert import convert

        conversion = convert(Path(word))
        say(conversion.toml.rstrip())
        for message in conversion.messages if is_first else ():
            say(f"pylpt: {message}", sys.stderr)
    else:
        guess = f" Did you mean {guess}?" if (guess := nearest(name, known)) else ""
        raise InputError(
            f"There is no example {name}, only {', '.join(known)}; and no such file to convert."
            f"{guess}"
        )
    return DONE


def perform(arguments: Namespace, comm: Any, alarm: Alarm, request: Request) -> int:
    """Carry out a command on the launcher's ranks, and return its exit status. Collective."""
    from pylpt_mpi._parallel.world import World

    is_root = comm is None or comm.rank == 0
    match arguments.command:
        case "run":
            return _run(arguments, comm, alarm, request)
        case "ensemble":
            from pylpt_mpi._cli.ensemble import run_seeds

            return _STATUSES[run_seeds(arguments, comm, request)]
        case "plan":
            from pylpt_mpi._cli.ensemble import plan_seeds
            from pylpt_mpi._cli.plan import plan
            from pylpt_mpi._run.runner import shared_config

            if arguments.ranks < 1:
                raise InputError(f"--ranks must be 1 or more, not {arguments.ranks}.")
            config = shared_config(arguments.config, arguments.overrides, comm)
            return (
                plan_seeds(config, arguments) if arguments.seeds else plan(config, arguments.ranks)
            )
        case "scaling":
            from pylpt_mpi._scaling.command import measure_scaling

            options = {k: x for k, x in vars(arguments).items() if k not in ("command", "verbose")}
            measure_scaling(comm=comm, say=say, **options)
            return DONE
        case "validate":
            from pylpt_mpi._validation.command import validate

            agrees = validate(arguments.output, quick=arguments.quick, world=World(comm))
            return DONE if agrees else FAILED
        case "analyse":
            from pylpt_mpi._cli.analyse import analyse

            paths, remarks = analyse(arguments, comm)
            for remark in remarks if is_root else ():
                say(remark)
        case "haloes":
            from pylpt_mpi._cli.haloes import write_haloes

            paths = [write_haloes(arguments, comm)]
        case "reconstruct":
            from pylpt_mpi._cli.reconstruct import write_reconstruction

            paths = [write_reconstruction(arguments, comm)]
        case _:
            from pylpt_mpi._report.page import write_report

            paths = [write_report(arguments.directory, World(comm))]
    if is_root:
        say("\n".join(f"Wrote {path}" for path in paths))
    return DONE


def _run(arguments: Namespace, comm: Any, alarm: Alarm, request: Request) -> int:
    from pylpt_mpi._cli.log import DETAILS, NOTHING, USUAL, WARNINGS, Log
    from pylpt_mpi._compiled import notices
    from pylpt_mpi._run.runner import Job, shared_config

    if arguments.quiet:
        os.environ[notices.QUIET] = "1"
    gc.freeze()  # what the imports made need never be searched for garbage
    config = shared_config(arguments.config or BUILT_IN, arguments.overrides, comm)
    asked = WARNINGS if arguments.quiet else DETAILS if arguments.verbose else USUAL
    level = asked if comm is None or comm.rank == 0 else NOTHING
    log = Log(request, level)
    if level >= USUAL and on_terminal():
        from pylpt_mpi._cli.display import Display

        log = Display(request, level)
    with log.live:
        if arguments.config is None:
            folder = config.output.directory
            log.note(f"Running the built-in example into {folder}/. `pylpt init` prints it.")
        job = Job(config, comm, alarm, request, log)
        summary = job.run(restart=arguments.restart, overwrite=arguments.overwrite)
        log.detail(f"The kernels ran {notices.path_in_use()}.")
    log.conclude(summary, config)
    return _STATUSES[summary.status]
