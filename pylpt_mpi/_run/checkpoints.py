"""The moments at which a run can be saved or stopped: after each order, and between outputs."""

import time
from collections.abc import Sequence

from pylpt_mpi._api.observers import Observer, states_of
from pylpt_mpi._api.step import Step
from pylpt_mpi._evolution.records import Progress
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._evolution.stored import Values
from pylpt_mpi._formats.native.checkpoint import CHECKPOINT, write_checkpoint
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.journal import Journal
from pylpt_mpi._run.stopping import Deadline, Request


class Stopped(Exception):
    """Every rank has agreed to stop, and the checkpoint is written. The argument says why."""


class Checkpoints(Observer):
    """Saves the latest stepper, and the states of the `observers`. Its methods are collective.

    It sees a step last of all. `resumed` says that the run began from the checkpoint.
    """

    def __init__(
        self, config: Config, world: World, journal: Journal, request: Request, *, resumed: bool
    ) -> None:
        self._path = config.output.directory / CHECKPOINT
        self._interval = config.checkpoint.interval
        self._world, self._journal, self._request = world, journal, request
        limit = config.checkpoint.time_limit
        self._deadline = Deadline(request.began, limit) if world.is_root else None
        self.observers: Sequence[Observer] = ()
        self._latest: tuple[Stepper, Values] | None = None
        self._resumed, self._is_saved, self._saved_at = resumed, False, time.monotonic()

    def on_progress(self, stepper: Stepper, progress: Progress) -> None:
        self._journal.listener.progress(progress)
        self._latest, self._is_saved = (stepper, states_of(self.observers)), self._resumed
        # Each restart gains something, however short its time limit.
        self.poll(heed_deadline=not self._resumed)
        self._resumed = False

    def poll(self, *, heed_deadline: bool = True) -> None:
        """Write a checkpoint if one is due. Raises `Stopped` if any rank has been asked to stop."""
        reason = self._reason_to_stop(heed_deadline)
        is_due = time.monotonic() - self._saved_at >= self._interval
        must_stop, is_due = self._world.max([int(reason is not None), int(is_due)])
        if (must_stop or is_due) and not self._is_saved:
            self._save()
        if must_stop:
            raise Stopped(next(filter(None, self._world.allgather(reason))))

    def see(self, step: Step) -> None:
        if not self._journal.summary.has_finished:
            # The deadline waits for the regrid, or a short job might never get past it.
            self.poll(heed_deadline=False)
        self._latest = None  # a series is large

    def pilot_goes_on(self, particles: int, step: int) -> bool:
        """A pilot gives way to a signal or to the time limit, so that the run can be saved."""
        note = self._journal.listener.note
        if step == 0:
            note(f"A pilot run of {particles}³ particles is measuring how many are needed.")
        if must_stop := self._world.max(int(self._reason_to_stop(True) is not None)):
            note("The pilot is cut short, so the run keeps the particles of its forecast.")
        return not must_stop

    def _reason_to_stop(self, heed_deadline: bool) -> str | None:
        is_late = self._deadline is not None and self._deadline.is_near() and heed_deadline
        return self._request.stop or ("the time limit" if is_late else None)

    def _save(self) -> None:
        if self._latest is not None:
            self._journal.measure()
            values = {**self._latest[0].stored(), **self._latest[1]}
            write_checkpoint(self._path, self._world, self._journal.summary, values)
            self._is_saved, self._saved_at = True, time.monotonic()
            self._journal.listener.detail(f"Wrote {self._path}.")
