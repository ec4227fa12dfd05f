"""The particle mesh beside FastPM."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import ROOT
from benchmarks.jobs import cost_line, ours, time_split
from benchmarks.measure import fft_seconds, run, side_by_side

PARTICLES, MESH, STEPS, SIZE = 128, 256, 10, 512.0
SPECTRUM = ROOT / "examples" / "camb_matterpower.dat"

JOB = f"""
cosmology = {{omega_m = 0.3096}}
box = {{size = {SIZE}, grid = {PARTICLES}}}
initial = {{path = "{SPECTRUM}", seed = 100}}
evolution = {{at_caustic = "continue"}}
multistream = {{particles = {PARTICLES}, mesh = {MESH}, steps = {STEPS}, estimate_error = false}}
output = {{z = 0, write = "particles", precision = "single"}}
"""

# FastPM finds the force at each of its times, and so has as many of them as we have steps.
_FASTPM = f"""
nc = {PARTICLES}
boxsize = {SIZE}
time_step = linspace(0.1, 1, {STEPS})
output_redshifts = {{0.0}}
Omega_m = 0.3096
h = 0.6766
read_powerspectrum = "power.txt"
random_seed = 100
force_mode = "fastpm"
growth_mode = "LCDM"
pm_nc_factor = {MESH // PARTICLES}
lpt_nc_factor = 1
np_alloc_factor = 1.5
write_snapshot = "snapshot"
"""


def particle_mesh(options):
    """128³ particles on a mesh of 256³, in 10 steps to z = 0, to a single-precision snapshot."""

    def fastpm():
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "power.txt"), np.loadtxt(SPECTRUM))
            Path(folder, "run.lua").write_text(_FASTPM)
            return run([options.fastpm, "run.lua"], ranks=2, folder=folder)

    jobs = {
        "pylpt_mpi": lambda: ours(JOB),
        "  with its error": lambda: ours(JOB, "multistream.estimate_error=true"),
        "  1 rank, 1 thread": lambda: ours(JOB, "parallel.threads=1", ranks=1),
    }
    if options.fastpm:
        jobs["FastPM"] = fastpm
    else:
        yield "FastPM is skipped: name its program with --fastpm."
    unit, costs = fft_seconds(PARTICLES), side_by_side(jobs.values(), options)
    for name, cost in zip(jobs, costs, strict=True):
        yield cost_line(name, cost, unit, PARTICLES)
    if options.fastpm:
        yield f"{costs[-1].seconds / costs[0].seconds:.1f} times as fast as FastPM"
    yield f"2 ranks are {costs[2].seconds / costs[0].seconds:.2f} times as fast as 1 thread"
    yield time_split(costs[0])
