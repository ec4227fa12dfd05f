"""What an ensemble costs beside its seeds' own computing, and what a second group gains.

As a script, this is that computing alone: a warm loop that writes nothing. It prints its seconds.
"""

import sys
import time
from dataclasses import replace
from functools import partial

import pylpt_mpi as lpt
from benchmarks.jobs import SPECTRUM, scratch
from benchmarks.measure import run, side_by_side
from pylpt_mpi._parallel.resources import spare_the_page_faults

SEEDS, SIZE, GRID, STEPS = 100, 500.0, 64, 10
_JOB = f"""
cosmology.omega_m = 0.31
box = {{size = {SIZE}, grid = {GRID}}}
initial.path = "{SPECTRUM}"
evolution.at_caustic = "continue"
multistream = {{k_max = 0.1, particles = {GRID}, steps = {STEPS}, estimate_error = false}}
parallel.threads = 1
"""


def computing():
    spare_the_page_faults()  # as the program does for itself
    cosmology, box = lpt.Cosmology(0.31), lpt.Box(SIZE, GRID, threads=1)
    mesh = lpt.Multistream(k_max=0.1, particles=GRID, steps=STEPS, estimate_error=False)
    for seed in range(SEEDS + 1):
        if seed == 1:
            began = time.perf_counter()
        start = lpt.from_spectrum(cosmology, box, SPECTRUM, seed=seed)
        lpt.statistics.power_spectrum(
            lpt.evolve(start, 1.0, at_caustic="continue", multistream=mesh)
        )
    print(time.perf_counter() - began)


def ensemble(options):
    """100 seeds of 64³ particles in 10 steps of the mesh, to their power's covariance."""

    def whole(ranks):
        with scratch({"run.toml": _JOB}) as folder:
            words = "-m", "pylpt_mpi", "ensemble", "run.toml", f"--seeds=1-{SEEDS}"
            return run([sys.executable, *words], ranks=ranks, folder=folder)

    def alone():
        cost = run([sys.executable, "-m", __name__], environment={"OPENBLAS_NUM_THREADS": "1"})
        return replace(cost, seconds=cost.result)

    jobs = {"computing alone": alone, "one group": partial(whole, 1), "two": partial(whole, 2)}
    bare, one, two = costs = side_by_side(jobs.values(), options)
    yield from (f"{name:16} {x.seconds:6.1f} s" for name, x in zip(jobs, costs, strict=True))
    yield f"the ensemble costs {one.seconds / bare.seconds:.2f} times its computing"
    yield f"two groups are {one.seconds / two.seconds:.2f} times as fast as one"


if __name__ == "__main__":
    computing()
