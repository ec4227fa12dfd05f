"""A run's progress as plain lines, and its closing words."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

from pylpt_mpi._cli.closing import about_cone, accuracy, next_commands
from pylpt_mpi._cli.console import duration
from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._formats.native.summary import SUMMARY, OutputRecord, Summary, in_both_spaces
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.listener import Listener, counted
from pylpt_mpi._run.stopping import Request
from pylpt_mpi._say import say

NOTHING, WARNINGS, USUAL, DETAILS = range(4)


class Log(Listener):
    """A listener that prints each event whose level is at or below its own `level`."""

    def __init__(self, request: Request, level: int) -> None:
        self._request, self._level = request, level
        #: Entered for as long as the run works. Plain lines need nothing of it.
        self.live: AbstractContextManager[object] = nullcontext()

    def note(self, sentence: str) -> None:
        self._line(USUAL, sentence)

    def detail(self, sentence: str) -> None:
        self._event(DETAILS, sentence)

    def warning(self, sentence: str) -> None:
        self._line(WARNINGS, f"Warning: {sentence}", "yellow")

    def progress(self, progress: Progress) -> None:
        if progress.steps_left is not None:
            return  # such a step is one piece of work, and has its line at its end
        where = f"step {progress.index + 1}, order {progress.order}"
        self._event(
            USUAL, f"{where}, towards a = {progress.span[1]:.4g}: error {progress.error:.1e}"
        )

    def step(self, step: int, record: StepRecord) -> None:
        if record.multistream:
            span = f"a = {record.a_start:.4g} to {record.a_end:.4g}"
            self._event(USUAL, f"step {step}: {span} on the particle mesh")
            return
        self._event(
            USUAL,
            f"step {step}: a = {record.a_start:.4g} to {record.a_end:.4g} at order "
            f"{record.order}, error {record.error_estimate:.1e}, "
            f"min J {record.min_jacobian:.3g}",
        )
        dealiased = "dealiased" if record.dealiased else "not dealiased"
        self.detail(f"{counted(record.fields or 0, 'field')} on {record.grid}³, {dealiased}")

    def output(self, record: OutputRecord) -> None:
        what = "last valid state" if record.last_valid else "output"
        self._event(USUAL, f"{what} at a = {record.a:.5g}: {', '.join(record.files)}", "green")

    def conclude(self, summary: Summary, config: Config) -> None:
        """What was written, how accurate it is, and what to do next."""
        spent = (f"{name} {duration(x)}" for name, x in summary.seconds_by_activity.items())
        self._line(DETAILS, f"Time: {', '.join(spent)}.")
        self._line(USUAL, "")
        is_whole = summary.status == "completed"
        self._line(USUAL if is_whole else WARNINGS, _verdict(summary), "bold")
        for line in _account(summary, config) if self._level >= USUAL else ():
            self.note(line)

    @property
    def _elapsed(self) -> str:
        return duration(time.monotonic() - self._request.began)

    def _event(self, level: int, text: str, style: str = "") -> None:
        self._line(level, f"[{self._elapsed:>7}] {text}", style)

    def _line(self, level: int, text: str, style: str = "") -> None:
        if level <= self._level:
            self._print(text, style)

    def _print(self, text: str, style: str) -> None:
        say(text, sys.stderr if self._level == WARNINGS else sys.stdout)


def _verdict(summary: Summary) -> str:
    if summary.status == "interrupted":
        return "The run is not finished. To go on, give the same command with --restart."
    if summary.status == "caustic" and summary.caustic:
        place = ", ".join(f"{x:.4g}" for x in summary.caustic.position)
        return (
            f"The first caustic forms at a = {summary.caustic.a:.5g}, at ({place}) Mpc/h, "
            f"too soon for the last output, so the run ends at a = {summary.a_reached:.5g}. To go "
            'further, set evolution.at_caustic = "continue", or use more smoothing or a smaller '
            'amplitude; for particles alone, there is at_caustic = "extrapolate".'
        )
    return (
        f"Reached a = {summary.a_reached:.5g} in {counted(len(summary.steps), 'step')}: "
        f"{duration(summary.seconds)}, {summary.peak_memory_bytes / 1e9:.2f} GB of memory."
    )


def _trust(output: OutputRecord, tolerance: float) -> Iterator[str]:
    """How far the power is trusted: for the user's whole spectrum, then for the grid's part."""
    if not (leading := output.leading_trusted_k):
        yield "not estimated (multistream.estimate_error is false)"
        return
    promise = f"the power to {100 * tolerance:g}% up to k = {in_both_spaces(leading)}"
    yield f"at a = {output.a:.5g}, {promise}"
    if (own := output.trusted_k) and own != leading:
        yield f"if the modes beyond box.grid are not counted, {in_both_spaces(own)}"


def _trusted_mass(mass: float | None, tolerance: float) -> str:
    reach = f"from {mass:.2g} M☉/h up" if mass and math.isfinite(mass) else "at no mass"
    return f"their median mass is right to {100 * tolerance:g}% {reach}"


def _account(summary: Summary, config: Config) -> Iterator[str]:
    directory, outputs = config.output.directory, summary.snapshots
    if not outputs:
        return
    yield f"Written:  {counted(len(outputs), 'output')} and {SUMMARY}, in {directory}/"
    if single := [x for x in outputs if not x.multistream]:
        yield f"Accuracy: {accuracy(single, config)}"
    if outputs[-1].multistream:
        yield from _headed("Trusted:", _trust(outputs[-1], config.multistream.tolerance))
    if "haloes" in config.output.write and outputs[-1].multistream:
        yield f"Haloes:   {_trusted_mass(outputs[-1].trusted_mass, config.haloes.tolerance)}"
    if config.lightcone and summary.has_finished:
        yield from _headed("Cone:", about_cone(config))
    if summary.warnings:
        yield f"Warnings: {len(summary.warnings)}, which {SUMMARY} also lists"
    if summary.status != "interrupted":
        yield from _headed("Next:", next_commands(summary, config))


def _headed(heading: str, lines: Iterable[str]) -> Iterator[str]:
    return (f"{'' if index else heading:10}{line}" for index, line in enumerate(lines))
