"""When a run must stop before its end: on a signal, or ahead of its time limit."""

import math
import os
import re
import subprocess
import time
from dataclasses import dataclass, field

# The job script needs time after the run, to requeue it.
_MARGIN_SECONDS, _MARGIN_SHARE = 60.0, 0.1
# Each order takes longer than the last, and a checkpoint must follow it.
_SAFETY = 2.0


@dataclass
class Request:
    """When the run `began`, by the monotonic clock; and the signal that has asked it to `stop`."""

    began: float = field(default_factory=time.monotonic)
    stop: str | None = None


class Deadline:
    """Foresees the time limit from the longest stretch of work so far. For one rank."""

    def __init__(self, began: float, time_limit: float | str) -> None:
        self._last, self._longest = time.monotonic(), 0.0
        if isinstance(time_limit, str):
            left = seconds_left_in_job()
            self._end = self._last + left - min(_MARGIN_SECONDS, _MARGIN_SHARE * left)
        else:
            self._end = began + time_limit

    def is_near(self) -> bool:
        """Whether the work until the next call might not end in time."""
        now = time.monotonic()
        self._last, self._longest = now, max(self._longest, now - self._last)
        return now + _SAFETY * self._longest >= self._end


def seconds_left_in_job() -> float:
    """The time left in SLURM's job. It is infinite outside a job, or if SLURM does not answer."""
    end, job = (os.environ.get(f"SLURM_JOB_{name}", "") for name in ("END_TIME", "ID"))
    # An end that has passed is that of a job which has since been given more time.
    if end.isdigit() and int(end) > time.time():
        return int(end) - time.time()
    if not job.isdigit():
        return math.inf
    # One task of an array has the array's own id, for which squeue would list every task.
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID", "") for name in ("JOB", "TASK"))
    if array.isdigit() and task.isdigit():
        job = f"{array}_{task}"
    # A user's defaults for squeue, such as a partition, could hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        question = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
        reply = subprocess.run(question, capture_output=True, text=True, timeout=5, env=plain)
    except (OSError, subprocess.TimeoutExpired):
        return math.inf
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", reply.stdout.strip())
    if match is None:
        return math.inf
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60.0 + seconds
