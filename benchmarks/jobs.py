"""Whole runs, ours and a peer's, and the main job."""

import json
import re
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks import ROOT
from benchmarks.measure import Cost, fft_seconds, run, side_by_side
from benchmarks.plan_accuracy import LIMITS

MAIN_GRID, MAIN_SPACING = 128, 1000 / 128
SPECTRUM = ROOT / "examples" / "camb_matterpower.dat"
MAIN_CONFIG = ROOT / "examples" / "planck.toml"
ONE_THREAD = "parallel.threads=1"

# A peer's ranks have a thread each, as ours do, and likewise skip Open MPI's search for fabrics.
_LIKE_OURS = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^ofi,openib,uct,usnic",
}


@dataclass(frozen=True)
class OurCost(Cost):
    """With the configuration, the settings and the ranks of the run."""

    job: tuple = ()

    def planned(self, heading):
        """That line of `pylpt plan`."""
        config, settings, ranks = self.job
        with _program("plan", config, settings) as (command, folder):
            plan = run([*command, f"--ranks={ranks}"], folder=folder).output
        return re.search(rf"^{heading} +(.*)", plan, re.MULTILINE)[1]

    def planned_bytes(self):
        size, prefix = re.match(r"(\S+) (.)iB", self.planned("memory")).groups()
        return float(size) * 1024 ** " KMGT".index(prefix)


@contextmanager
def scratch(files):
    """A folder that holds these texts or bytes, by name."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        yield Path(folder)


@contextmanager
def _program(verb, config, settings):
    """The command and its folder. `config` is a file's path, or its text."""
    files = {"run.toml": config} if isinstance(config, str) else {}
    words = [verb, "run.toml" if files else config, *(f"--set={key}" for key in settings)]
    with scratch(files) as folder:
        yield [sys.executable, "-m", "pylpt_mpi", *words], folder


def ours(config, *settings, ranks=2, inspect=None, **launch):
    """The cost of a run, with its summary as the result, and in it what `inspect(outputs)` adds."""
    for _ in range(2):  # again, if the first had to compile kernels
        with _program("run", config, settings) as (command, folder):
            cost = run(command, ranks=ranks, folder=folder, **launch)
            outputs = folder / "pylpt_output"
            summary = json.loads((outputs / "summary.json").read_text())
            summary |= inspect(outputs) if inspect else {}
        if not summary["seconds_by_activity"].get("compilation"):
            break
    return OurCost(cost.seconds, cost.bytes, json.dumps(summary), (config, settings, ranks))


def peer(command, files, writes):
    """The cost of another program on 2 ranks. Some exit with 0 on bad input, hence `writes`."""
    with scratch(files) as folder:
        cost = run(command, ranks=2, folder=folder, environment=_LIKE_OURS)
        if not any(folder.glob(writes)):
            raise RuntimeError(f"{command} wrote no {writes}:\n{cost.output[-2000:]}")
    return cost


def beside(jobs, name, job, grid, options, each="cell"):
    """The lines of our jobs and of the peer `name`, whose `job` takes its program."""
    if program := getattr(options, name.lower()):
        jobs = jobs | {name: partial(job, program)}
    else:
        yield f"{name} is skipped: name its program with --{name.lower()}."
    costs = yield from table(jobs, grid, options, each)
    if program:
        yield f"we are {advantage(costs[0], costs[-1])} of {name}"
    yield time_split(costs[0])


def table(jobs, grid, options, each="cell"):
    """Yields a line for each job, and returns their costs."""
    unit, costs = fft_seconds(grid), side_by_side(jobs.values(), options)
    for name, cost in zip(jobs, costs, strict=True):
        yield cost_line(name, cost, unit, grid, each)
    return costs


def cost_line(name, cost, unit, grid, each="cell"):
    time = f"{cost.seconds:6.2f} s, {cost.seconds / unit:6.1f} FFTs of {1e3 * unit:.1f} ms"
    memory = f"{cost.bytes / 1e9:.2f} GB, {cost.bytes / grid**3:.0f} bytes a {each}"
    return f"{name:22} {time}, {memory}{planned(cost)}"


def planned(cost):
    """What `pylpt plan` predicts, over the true peak."""
    if not isinstance(cost, OurCost):
        return ""
    ratio = cost.planned_bytes() / cost.bytes
    return f"; plan {ratio:.2f} of that" + ", TOO FAR OFF" * (not LIMITS[0] <= ratio <= LIMITS[1])


def advantage(cost, other):
    speed, memory = other.seconds / cost.seconds, cost.bytes / other.bytes
    return f"{speed:.2f} times as fast, in {memory:.2f} of the memory"


def time_split(cost):
    activities = cost.result["seconds_by_activity"]
    return ", ".join(f"{name} {seconds:.2f} s" for name, seconds in activities.items())


def main_job(*settings, grid=MAIN_GRID, **launch):
    box = f"box.grid={grid}", f"box.size={grid * MAIN_SPACING}"
    return ours(MAIN_CONFIG, *box, *settings, **launch)


def main(options):
    """The main job: 128³ in 1000 Mpc/h, smoothed on 20 Mpc/h, to a = 1 at 1e-6."""
    jobs = {
        "2 ranks": main_job,
        "1 rank, 1 thread": lambda: main_job(ONE_THREAD, ranks=1),
        "1 rank, 2 threads": lambda: main_job("parallel.threads=2", ranks=1),
    }
    two, one, _ = yield from table(jobs, MAIN_GRID, options)
    yield f"2 ranks are {one.seconds / two.seconds:.2f} times as fast as 1 thread"
    yield f"order {two.result['steps'][0]['order']}; {time_split(two)}"
