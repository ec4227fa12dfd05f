"""What a run tells of its progress."""

from pylpt_mpi._evolution.records import Progress, StepRecord
from pylpt_mpi._formats.native.summary import OutputRecord


class Listener:
    """Hears everything, and says nothing. Every rank has one, so it must not communicate."""

    def note(self, sentence: str) -> None:
        """What the run has found or decided."""

    def detail(self, sentence: str) -> None:
        """The same, for those who ask."""

    def warning(self, sentence: str) -> None:
        """One of the summary's warnings."""

    def progress(self, progress: Progress) -> None:
        """How far a step has come."""

    def step(self, step: int, record: StepRecord) -> None:
        """One of the summary's steps, counted from 1."""

    def output(self, record: OutputRecord) -> None:
        """One of the summary's snapshots."""


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
