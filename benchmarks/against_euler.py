"""A real spectrum to a = 1 at 1e-4, beside the Eulerian spectral solver."""

import json
import sys
import tempfile

import ducc0
import h5py
import numpy as np
from scipy import fft
from scipy.signal import resample

import pylpt_mpi as lpt
from benchmarks import ROOT
from benchmarks.jobs import SPECTRUM
from benchmarks.measure import median_time, run
from pylpt_mpi._validation import eulerian
from support.fields import relative_error

COSMOLOGY, SIZE, GRID, SMOOTHING, TOLERANCE = lpt.Cosmology(0.31), 500.0, 64, 20.0, 1e-4
THREADS = 2

_THEIR_GRIDS = (64, 72, 80, 90, 96, 100, 108, 120, 128)
_STARTS = (0.3, 0.25, 0.2, 0.14, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 3e-4, 1e-4, 5e-5)
# The order of the Eulerian perturbation theory from which the solver starts.
_START_ORDERS = {1: "linear theory", 2: "second order", 6: "sixth order"}

# The solver has its own process, as BLAS's idle threads would spin on the cores of its transforms.
_SOLVER = """
import json, sys, numpy
from benchmarks.against_euler import median_time, solver
linear, (settings, repeats) = numpy.load(sys.argv[1]), json.loads(sys.argv[2])
print(median_time(lambda: solver(linear, **settings), repeats))
"""


class DuccTransforms:
    """A backend of scipy.fft, so that the solver is timed on ducc0's faster transforms."""

    __ua_domain__ = "numpy.scipy.fft"

    @staticmethod
    def __ua_function__(method, arguments, options):
        shared = {"axes": eulerian.AXES, "nthreads": THREADS}
        if method is fft.rfftn:
            return ducc0.fft.r2c(arguments[0], inorm=2, **shared)
        modes, shape = arguments[:2]
        return ducc0.fft.c2r(modes, lastsize=shape[-1], forward=False, **shared)


def solver(linear, **settings):
    with fft.set_backend(DuccTransforms):
        return eulerian.growing_mode(COSMOLOGY, SIZE, linear, 1, **settings)


def against_euler(options):
    """The solve alone, warm, on 2 threads: 500 Mpc/h, smoothed on 20 Mpc/h, to a = 1 at 1e-4."""
    box = lpt.Box(SIZE, GRID, threads=THREADS)
    linear = _linear_field(box, options.linear_field)

    def ours():
        start = lpt.from_linear_field(COSMOLOGY, box, linear)
        snapshot = lpt.evolve(start, 1.0, tolerance=TOLERANCE)
        return snapshot.delta, snapshot.velocity

    truth = solver(linear, grid=160, a_start=0.1, steps=4)

    def error(fields):
        """At the fields' own points."""
        return max(map(relative_error, fields, _sampled(truth, len(fields[0]))))

    solver_error = lambda **settings: error(solver(linear, **settings))  # noqa: E731
    grid = next(
        n for n in _THEIR_GRIDS if solver_error(grid=n, a_start=0.1, steps=3) < 0.8 * TOLERANCE
    )
    our_seconds = median_time(ours, 2 * options.repeats + 1)
    yield f"{'pylpt_mpi':22} {our_seconds:6.2f} s on {GRID}³, error {error(ours()):.1e}"
    for start_order, name in _START_ORDERS.items():
        settings = _cheapest(solver_error, grid, start_order)
        seconds = _solver_seconds(linear, settings, options.repeats)
        yield (
            f"{'Euler, ' + name:22} {seconds:6.2f} s on {grid}³, {settings['steps']} steps "
            f"from a = {settings['a_start']}: we are {seconds / our_seconds:.1f} times as fast"
        )


def _linear_field(box, path):
    if path is None:
        return lpt.from_spectrum(COSMOLOGY, box, SPECTRUM, seed=42, smoothing=SMOOTHING).delta
    with h5py.File(path) as file:
        return file["delta"][...]


def _solver_seconds(linear, settings, repeats):
    with tempfile.NamedTemporaryFile() as file:
        np.save(file, linear)
        file.flush()
        command = [sys.executable, "-c", _SOLVER, file.name, json.dumps([settings, repeats])]
        return run(command, folder=ROOT, environment={"OPENBLAS_NUM_THREADS": "1"}).result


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
