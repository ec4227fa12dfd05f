"""Whole runs of the command line: the main job, and initial conditions beside monofonIC's."""

import compileall
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks import ROOT
from benchmarks.measure import fft_seconds, run, side_by_side

MAIN_GRID, MAIN_SPACING = 128, 1000 / 128
IC_GRID, IC_SIZE, IC_REDSHIFT = 256, 300.0, 24.0

_INITIAL_CONDITIONS = f"""
cosmology = {{omega_m = 0.3099, omega_b = 0.0489, h = 0.6774, n_s = 0.9682, sigma8 = 0.81}}
box = {{size = {IC_SIZE}, grid = {IC_GRID}}}
initial = {{kind = "spectrum", seed = 12345}}
evolution = {{order = 3, dealias = true, at_caustic = "extrapolate"}}
output = {{z = {IC_REDSHIFT}, write = "gadget", precision = "single"}}
"""

# The same job: the Eisenstein-Hu fit, and a Gadget file in single precision.
_MONOFONIC = f"""
[setup]
GridRes = {IC_GRID}
BoxLength = {IC_SIZE}
zstart = {IC_REDSHIFT}
LPTorder = 3
DoBaryons = no
DoBaryonVrel = no
DoFixing = no
DoInversion = no
ParticleLoad = sc
[cosmology]
ParameterSet = Planck2018EE+BAO+SN
transfer = eisenstein
ZeroRadiation = true
[random]
generator = NGENIC
seed = 12345
[execution]
NumThreads = 1
[output]
format = gadget_hdf5
filename = ics.hdf5
"""


def ours(config, *settings, ranks=2):
    """The cost of a run in a scratch folder, with its summary as the result."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(config, str):
            Path(folder, "run.toml").write_text(config)
            config = "run.toml"
        overrides = [word for setting in settings for word in ("--set", setting)]
        cost = run(
            [sys.executable, "-m", "pylpt_mpi", config, *overrides], ranks=ranks, folder=folder
        )
        summary = json.loads(Path(folder, "pylpt_output", "summary.json").read_text())
    return replace(cost, output=json.dumps(summary))


def main_job(*settings, grid=MAIN_GRID, ranks=2):
    box = f"box.grid={grid}", f"box.size={grid * MAIN_SPACING}"
    return ours(ROOT / "examples" / "planck.toml", *box, *settings, ranks=ranks)


def compile_kernels():
    """And the Python sources, as an installation does."""
    compileall.compile_dir(ROOT / "pylpt_mpi", quiet=1)
    main_job(grid=32, ranks=1)
    main_job("evolution.at_caustic=continue", "initial.smoothing=0", grid=16, ranks=1)


def initial_conditions(options):
    """Third order, 256³, unsmoothed and dealiased, to a Gadget file."""

    def monofonic():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "ics.conf").write_text(_MONOFONIC)
            return run([options.monofonic, "ics.conf"], ranks=2, folder=folder)

    jobs = {
        "pylpt_mpi": lambda: ours(_INITIAL_CONDITIONS),
        "  in double precision": lambda: ours(_INITIAL_CONDITIONS, 'output.precision="double"'),
    }
    if options.monofonic:
        jobs["monofonIC"] = monofonic
    else:
        yield "monofonIC is skipped: name its program with --monofonic."
    unit, costs = fft_seconds(IC_GRID), side_by_side(jobs.values(), options)
    for name, cost in zip(jobs, costs, strict=True):
        yield cost_line(name, cost, unit, IC_GRID)
    if options.monofonic:
        yield f"{costs[-1].seconds / costs[0].seconds:.1f} times as fast as monofonIC"
    yield time_split(costs[0])


def main(options):
    """The main job: 128³ in 1000 Mpc/h, smoothed on 20 Mpc/h, to a = 1 at 1e-6."""
    jobs = {
        "2 ranks": main_job,
        "1 rank, 1 thread": lambda: main_job("parallel.threads=1", ranks=1),
        "1 rank, 2 threads": lambda: main_job("parallel.threads=2", ranks=1),
    }
    unit, costs = fft_seconds(MAIN_GRID), side_by_side(jobs.values(), options)
    for name, cost in zip(jobs, costs, strict=True):
        yield cost_line(name, cost, unit, MAIN_GRID)
    yield f"2 ranks are {costs[1].seconds / costs[0].seconds:.2f} times as fast as 1 thread"
    yield f"order {costs[0].result['steps'][0]['order']}; {time_split(costs[0])}"


def growth(options):
    """The main job on ten times the cells, at the same resolution."""
    grids = (96, 208)
    costs = side_by_side([lambda n=n: main_job(grid=n) for n in grids], options)
    for grid, cost in zip(grids, costs, strict=True):
        yield cost_line(
            f"{grid}³, order {cost.result['steps'][0]['order']}", cost, fft_seconds(grid), grid
        )
    cells = (grids[1] / grids[0]) ** 3
    time, memory = (
        getattr(costs[1], x) / getattr(costs[0], x) / cells for x in ("seconds", "bytes")
    )
    yield f"for each cell, {time:.2f} times the time and {memory:.2f} times the memory"


def cost_line(name, cost, unit, grid):
    time = f"{cost.seconds:6.2f} s, {cost.seconds / unit:4.0f} FFTs of {1e3 * unit:.1f} ms"
    return f"{name:22} {time}, {cost.bytes / 1e9:.2f} GB, {cost.bytes / grid**3:.0f} bytes a cell"


def time_split(cost):
    activities = cost.result["seconds_by_activity"]
    return ", ".join(f"{name} {seconds:.2f} s" for name, seconds in activities.items())
