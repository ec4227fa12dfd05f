"""A real spectrum to a = 1 at 1e-4, beside the Eulerian spectral solver on the same FFT engine."""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.signal import resample

import pylpt_mpi as lpt
from benchmarks import ROOT, jobs
from benchmarks.measure import median_time, run, side_by_side
from support import eulerian
from support.fields import relative_error

COSMOLOGY, SIZE, GRID, SMOOTHING, TOLERANCE = lpt.Cosmology(0.31), 500.0, 64, 20.0, 1e-4
THREADS = 2

_THEIR_GRIDS = (64, 72, 80, 90, 96, 100, 108, 120, 128)
_STARTS = (0.3, 0.25, 0.2, 0.14, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 3e-4, 1e-4, 5e-5)
# The order of the Eulerian perturbation theory from which the solver starts.
_START_ORDERS = {1: "linear theory", 2: "second order", 6: "sixth order"}

_CONFIG = """
cosmology.omega_m = {omega_m}
box = {{size = {size}, grid = {grid}}}
initial = {{kind = "linear_field", path = "{path}"}}
evolution.tolerance = {tolerance}
parallel.threads = {threads}
output = {{a = 1.0, write = "grid"}}
"""

# The solver as a program: it too reads the field and writes δ and v. It prints its own time.
_SOLVER = """
import json, sys, time, h5py
from pylpt_mpi import Cosmology
from pylpt_mpi._validation.eulerian import growing_mode
path, omega_m, size, settings = json.loads(sys.argv[1])
with h5py.File(path) as start, h5py.File("out.h5", "w") as out:
    linear, began = start["delta"][...], time.perf_counter()
    fields = growing_mode(Cosmology(omega_m), size, linear, 1.0, **settings)
    print(time.perf_counter() - began)
    out["delta"], out["velocity"] = fields
"""


def against_euler(options):
    """The Planck spectrum in 500 Mpc/h, smoothed on 20 Mpc/h, to a = 1 at 1e-4, on 2 threads."""
    box = lpt.Box(SIZE, GRID, threads=THREADS)
    linear = _linear_field(box, options.linear_field)

    def ours():
        start = lpt.from_linear_field(COSMOLOGY, box, linear)
        snapshot = lpt.evolve(start, 1.0, tolerance=TOLERANCE)
        return snapshot.delta, snapshot.velocity

    theirs = partial(eulerian.growing_mode, COSMOLOGY, SIZE, linear, 1, threads=THREADS)
    truth = theirs(grid=160, a_start=0.1, steps=4)

    def error(fields):
        """At the fields' own points."""
        return max(map(relative_error, fields, _sampled(truth, len(fields[0]))))

    solver_error = lambda **settings: error(theirs(**settings))  # noqa: E731
    grid = next(
        n for n in _THEIR_GRIDS if solver_error(grid=n, a_start=0.1, steps=3) < 0.8 * TOLERANCE
    )
    choices = [_cheapest(solver_error, grid, start_order) for start_order in _START_ORDERS]
    our_cost, *costs = _as_programs(linear, choices, options)
    our_solve = median_time(ours, 2 * options.repeats + 1)
    yield (
        f"{'pylpt_mpi':22} {our_cost.seconds:6.2f} s on {GRID}³, error {error(ours()):.1e}; "
        f"{our_solve:.2f} s for the solve alone, warm"
    )
    for name, settings, cost in zip(_START_ORDERS.values(), choices, costs, strict=True):
        yield (
            f"{'Euler, ' + name:22} {cost.seconds:6.2f} s on {grid}³, {settings['steps']} steps "
            f"from a = {settings['a_start']}: we are {cost.seconds / our_cost.seconds:.1f} times "
            f"as fast, and {cost.result / our_solve:.1f} times in the solve alone"
        )


def _linear_field(box, path):
    if path is None:
        table = ROOT / "examples" / "camb_matterpower.dat"
        return lpt.from_spectrum(COSMOLOGY, box, table, seed=42, smoothing=SMOOTHING).delta
    with h5py.File(path) as file:
        return file["delta"][...]


def _as_programs(linear, choices, options):
    """The cost of our whole process, and then of the solver's with each choice of settings."""
    with tempfile.TemporaryDirectory() as folder:
        path, omega_m = str(Path(folder, "linear.h5")), COSMOLOGY.omega_m
        with h5py.File(path, "w") as file:
            file["delta"] = linear
        config = _CONFIG.format(
            omega_m=omega_m, size=SIZE, grid=GRID, path=path, tolerance=TOLERANCE, threads=THREADS
        )

        def solver(settings):
            words = json.dumps([path, omega_m, SIZE, settings | {"threads": THREADS}])
            # BLAS's idle threads would spin on the cores that its transforms need.
            quiet = {"OPENBLAS_NUM_THREADS": "1"}
            return run([sys.executable, "-c", _SOLVER, words], folder=folder, environment=quiet)

        programs = [partial(jobs.ours, config, ranks=1), *(partial(solver, x) for x in choices)]
        return side_by_side(programs, options)


def _cheapest(error, grid, start_order):
    """The latest start, then the fewest fifth-order steps, that reach the tolerance."""
    fixed = {"grid": grid, "start_order": start_order}
    # The start's own error falls as this power of a, so there is no need to try far too late.
    for a_start in (a for a in _STARTS if a**start_order < 10 * TOLERANCE):
        if error(**fixed, a_start=a_start, steps=2 + int(-np.log(a_start))) < 0.95 * TOLERANCE:
            break
    choices = (
        fixed | {"a_start": a_start, "steps": steps, "order": 5}
        for steps in range(2 + int(-np.log(a_start)), 100)
    )
    return next(settings for settings in choices if error(**settings) <= TOLERANCE)


def _sampled(fields, grid):
    """The values at a coarser grid's points, with nothing filtered out."""
    for axis in (-3, -2, -1):
        fine = grid * -(-fields[0].shape[axis] // grid)
        points = np.arange(0, fine, fine // grid)
        fields = [resample(field, fine, axis=axis).take(points, axis) for field in fields]
    return fields
