"""Where a rank's time goes, and how much it sends and transforms."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Literal, get_args

Activity = Literal[
    "fft",
    "communication",
    "kernels",
    "pairs",
    "haloes",
    "lightcone",
    "regrid",
    "output",
    "compilation",
    "other",
]


class Stopwatch:
    """A rank's seconds by activity, and its `counts` of messages, bytes and transforms.

    Each moment is charged to the innermost `timing` block of the thread that made the stopwatch.
    That thread works beside the rank's others, so its split stands for theirs. Compilation keeps
    all the time within it, since a rank that communicates there is waiting for another's compiler.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._seconds: dict[str, float] = dict.fromkeys(get_args(Activity), 0.0)
        self._activity: Activity = "other"
        self._since = perf_counter()
        self._leader = threading.get_ident()

    @contextmanager
    def timing(self, activity: Activity) -> Iterator[None]:
        if threading.get_ident() != self._leader or self._activity == "compilation":
            yield
            return
        outer = self._switch(activity)
        try:
            yield
        finally:
            self._switch(outer)

    def seconds(self) -> dict[str, float]:
        self._switch(self._activity)
        return dict(self._seconds)

    def _switch(self, activity: Activity) -> Activity:
        """Begin an activity, and return the one that it interrupts."""
        now, outer = perf_counter(), self._activity
        self._seconds[outer] += now - self._since
        self._activity, self._since = activity, now
        return outer
