"""What recording the maps of a light cone adds to a run."""

import json
import math
import sys
from dataclasses import replace
from functools import partial

import pylpt_mpi as lpt
from benchmarks.jobs import SPECTRUM, scratch
from benchmarks.measure import run, side_by_side

SIZE, GRID, DEPTH = 1000.0, 128, 0.5
_JOB = f"""
cosmology.omega_m = 0.31
box = {{size = {SIZE}, grid = {GRID}}}
initial.path = "{SPECTRUM}"
evolution.at_caustic = "continue"
multistream = {{particles = {GRID}, steps = 10, estimate_error = false}}
output.directory = "out"
parallel.threads = 1
"""
_CONE = f"lightcone = {{z_edges = [0, 0.1, 0.2, 0.3, 0.4, {DEPTH}], z_sources = [{DEPTH}]}}"


def lightcone(options):
    """128³ particles in 1000 Mpc/h, with and without a whole sky to z = 0.5 at nside 256."""

    def job(text, ranks):
        with scratch({"run.toml": text}) as folder:
            cost = run([sys.executable, "-m", "pylpt_mpi", "run.toml"], ranks=ranks, folder=folder)
            return replace(
                cost, output=json.dumps(json.loads((folder / "out/summary.json").read_text()))
            )

    far = lpt.Cosmology(0.31).comoving_distance(1 / (1 + DEPTH))
    crossings = 4 * math.pi / 3 * (far / SIZE * GRID) ** 3
    for ranks in 1, 2:
        plain, cone = side_by_side([partial(job, _JOB + x, ranks) for x in ("", _CONE)], options)
        added = cone.result["seconds"] - plain.result["seconds"]
        yield (
            f"{ranks} × 1: {plain.seconds:.1f} s, and {cone.seconds:.1f} s with the cone. That is "
            f"{crossings / added / ranks / 1e6:.1f} million crossings a second on each core, and "
            f"{cone.bytes / plain.bytes:.2f} times the memory"
        )
