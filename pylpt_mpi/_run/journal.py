"""The summary of a run as it goes. Every rank keeps it, so that any can record a failure."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pylpt_mpi._api.observers import Observer
from pylpt_mpi._api.step import Step
from pylpt_mpi._control.clock import start_time
from pylpt_mpi._errors import Error
from pylpt_mpi._formats.native.summary import LinearPower, OutputRecord, Summary, write_summary
from pylpt_mpi._parallel.resources import peak_memory
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.listener import Listener
from pylpt_mpi._state.start import InitialFields
from pylpt_mpi._state.state import State


class Journal(Observer):
    """Entries go in by their number, so those that a restart makes again replace the old."""

    def __init__(
        self, summary: Summary, directory: Path, world: World, listener: Listener, began: float
    ) -> None:
        self.summary, self.listener = summary, listener
        self._directory, self._world, self._began = directory, world, began
        # Times add up over the restarts of a run.
        self._seconds_before = summary.seconds
        self._activities_before = dict(summary.seconds_by_activity)

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self.summary.warnings:
                self.summary.warnings.append(warning)
                self.listener.warning(warning)

    def add_start(self, start: InitialFields) -> None:
        """Collective."""
        self.summary.a_reached, self.summary.linear_power = start_time(start), LinearPower.of(start)

    def see(self, step: Step) -> None:
        taken = step._step
        self.summary.steps[taken.index :] = [taken.record]
        self.listener.step(taken.index + 1, taken.record)
        self.warn(taken.warnings())

    def add_output(self, number: int, state: State, files: list[str], *, last_valid: bool) -> None:
        errors = state.error_estimate, state.grid_error, state.crossed_fraction
        trusted = state.trusted_k, state.spectrum_trusted_k, state.quadrupole_trusted_k
        record = OutputRecord(
            state.a, files, *errors, last_valid, state.multistream, *trusted, state.trusted_mass
        )
        self.summary.snapshots[number:] = [record]
        self.summary.a_reached = state.a
        self.listener.output(record)

    def close_step(self, step: Step) -> None:
        """Say that a step's outputs are all written, and whether the run ends there. Collective."""
        summary, taken, last = self.summary, step._step, step._step.settings.outputs[-1]
        summary.a_reached, summary.caustic = step.a_end, taken.caustic or summary.caustic
        if step.a_end == last or (taken.caustic and not taken.settings.continues):
            summary.status = "completed" if step.a_end == last else "caustic"
        self.publish()

    def measure(self) -> None:
        """Bring the time and the memory up to date. Collective."""
        summary, world = self.summary, self._world
        seconds = world.stopwatch.seconds()
        elapsed = world.broadcast(time.monotonic() - self._began)
        # What came before the stopwatch, the imports above all, counts as "other".
        seconds["other"] += elapsed - sum(seconds.values())
        memory, *totals = world.sum([peak_memory(), *seconds.values()]).tolist()
        summary.peak_memory_bytes = max(summary.peak_memory_bytes, int(memory))
        summary.seconds = self._seconds_before + elapsed
        summary.seconds_by_activity = {
            name: self._activities_before.get(name, 0.0) + total / world.size
            for name, total in zip(seconds, totals, strict=True)
        }

    def publish(self) -> None:
        """Write summary.json. Collective."""
        self.measure()
        self._world.on_root(lambda: write_summary(self._directory, self.summary))

    def publish_failure(self, message: str) -> None:
        """From any one rank, if the disk allows it."""
        self.summary.status, self.summary.error = "failed", message
        self.summary.seconds = self._seconds_before + time.monotonic() - self._began
        with suppress(Error, MemoryError):
            write_summary(self._directory, self.summary)
