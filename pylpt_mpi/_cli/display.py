"""A run's progress on a terminal: the lines of the log, above one that is redrawn."""

from rich.console import Console, RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from pylpt_mpi._cli.log import DETAILS, Log
from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._run.stopping import Request

_BAR = 12


class Display(Log):
    """The log of a run that a person watches, with a spinner and the work in hand."""

    def __init__(self, request: Request, level: int) -> None:
        super().__init__(request, level)
        self._console, self._spinner = Console(), Spinner("dots", style="cyan")
        self._doing = Text("making the start")
        self.live = Live(
            console=self._console, get_renderable=self._status, refresh_per_second=8, transient=True
        )

    def progress(self, progress: Progress) -> None:
        step = f"step [b]{progress.index + 1}[/]"
        span = f"a [b]{progress.span[0]:.4g} → {progress.span[1]:.4g}[/]"
        if progress.steps_left is None:
            parts = step, f"order [b]{progress.order}[/]", span, f"error [b]{progress.error:.1e}[/]"
        else:
            # Steps grow dearer as haloes form, so the bar is of the work and not of the steps.
            filled = round(_BAR * progress.work_done)
            bar = f"[cyan]{'━' * filled}[/][dim]{'━' * (_BAR - filled)}[/] {progress.work_done:.0%}"
            parts = f"{step} of {progress.index + progress.steps_left}", "particle mesh", span, bar
        self._doing = Text.from_markup("   ".join(parts))
        if self._level >= DETAILS:
            super().progress(progress)

    def step(self, step: int, record: StepRecord) -> None:
        self._doing = Text.from_markup(f"step [b]{step}[/]   making the fields")
        super().step(step, record)

    def _print(self, text: str, style: str) -> None:
        # Sentences break between words, but a command must stay whole to be copied.
        self._console.print(Text(text, style), soft_wrap="  pylpt " in text)

    def _status(self) -> RenderableType:
        line = Text.assemble(self._doing, (f"   {self._elapsed}", "dim"))
        if self._request.stop:
            line.append("\nStopping at the next checkpoint. Ctrl-C again quits at once.", "yellow")
        self._spinner.update(text=line)
        return self._spinner
