"""The program: it turns every outcome, on any ranks, into one message and an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from types import FrameType
from typing import Any

from pylpt_mpi._cli import commands
from pylpt_mpi._cli.arguments import parse
from pylpt_mpi._cli.console import BAD_INPUT, FAILED
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._parallel import launcher
from pylpt_mpi._parallel.resources import spare_the_page_faults
from pylpt_mpi._parallel.whole_job import KNOWN
from pylpt_mpi._run.alarm import Alarm, explain
from pylpt_mpi._run.stopping import Request
from pylpt_mpi._say import say

# Ranks have their own threads. OMP_NUM_THREADS is left alone: it is the user's limit on those.
_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Under a wrapper such as timeout, one Ctrl-C arrives twice: from the terminal and from the wrapper.
_SAME_KEYSTROKE = 0.2


def main(words: Sequence[str] | None = None) -> int:
    """Run the command in `words`, or else in the process's arguments. Returns the exit status."""
    request = Request()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _tune_this_process()
    is_first = launcher.launched_as()[0] == 0
    try:
        with redirect_stdout(sys.stdout if is_first else io.StringIO()):
            arguments = parse(sys.argv[1:] if words is None else words)
            if arguments.command == "init":
                return commands.init(arguments.name, is_first=is_first)
        if arguments.command == "doctor":
            from pylpt_mpi._cli.doctor import doctor

            return doctor()  # it starts MPI itself, to say what is wrong with it
        if arguments.command in ("run", "ensemble"):
            _stop_on_signals(request)
        comm = launcher.default_communicator()
    except InputError as error:
        if is_first:
            _report(error, verbose=False)
        else:
            time.sleep(launcher.TIME_TO_SPEAK)
        return BAD_INPUT
    return _guarded(arguments, comm, request)


def _tune_this_process() -> None:
    """Settings that a library must leave alone, but a program may choose."""
    for name in _THREAD_POOLS:
        os.environ.setdefault(name, "1")
    launcher.skip_the_network_on_one_node()
    spare_the_page_faults()
    KNOWN.exits_together = True
    # Imports make many objects and no garbage: collect them seldom, and not at all on the way out.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _guarded(arguments: Namespace, comm: Any, request: Request) -> int:
    """Carry out the command. After a failure, one rank reports it, and no rank is left waiting."""
    alarm = Alarm(comm)
    try:
        return commands.perform(arguments, comm, alarm, request)
    except KeyboardInterrupt:
        if comm is None or comm.rank == 0:
            say("Quit. --restart goes on from the last checkpoint, if there is one.", sys.stderr)
        if comm is not None and comm.size > 1:
            comm.Abort(128 + signal.SIGINT)
        return 128 + signal.SIGINT
    except Exception as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        verdict = alarm.sound(error)
        if verdict.is_speaker:
            _report(error, arguments.verbose, None if verdict.unanimous else comm.rank)
        if not verdict.unanimous:
            time.sleep(0.1 if verdict.is_speaker else launcher.TIME_TO_SPEAK)
            comm.Abort(status)
        return status


def _report(error: Exception, verbose: bool, rank: int | None = None) -> None:
    lines = traceback.format_exception(error) if verbose else []
    lines.append(f"pylpt: error{'' if rank is None else f' on rank {rank}'}: {explain(error)}")
    if not (verbose or isinstance(error, Error | MemoryError)):
        place = traceback.extract_tb(error.__traceback__)[-1]
        lines.append(f" It arose in {place.filename}, line {place.lineno}.")
    say("".join(lines), sys.stderr)


def _stop_on_signals(request: Request) -> None:
    """Have a signal stop the run at its next chance, with a checkpoint. A second Ctrl-C quits."""

    interrupts: list[float] = []

    def handle(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT:
            interrupts.append(time.monotonic())
            if interrupts[-1] - interrupts[0] > _SAME_KEYSTROKE:
                raise KeyboardInterrupt
        request.stop = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, handle)
