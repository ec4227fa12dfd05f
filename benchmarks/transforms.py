"""Our Fourier transform beside ducc0's and FFTW's, on one core, in double precision.

A padded transform goes from the modes of a grid to points 3/2 as fine, as a dealiased product
needs. The libraries are spared the zeros as we are: each axis is padded only when its turn comes.
"""

import ducc0
import numpy as np

from benchmarks.measure import side_by_side, timed
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.world import World

GRIDS = 192, 256, 202, 254, 334


def transforms(options):
    """From modes to points, plain and padded: each library's time over ours."""
    for grid in GRIDS:
        box = PeriodicBox(1.0, grid, World(threads=1))
        modes = box.forward(np.random.default_rng(1).normal(size=box.shape))
        for size in grid, fast_length(1.5 * grid):
            ways = _ours(box, modes, size), _staged(modes, size, _ducc), _staged(modes, size, _fftw)
            own, *others = (way() for way in ways)
            assert all(np.abs(other - own).max() < 1e-11 for other in others)
            costs = side_by_side([lambda way=way: timed(way) for way in ways], options)
            ours, ducc, fftw = (cost.seconds for cost in costs)
            yield f"{grid} to {size}: {ours:.3f} s; ducc0 {ducc / ours:.2f}, FFTW {fftw / ours:.2f}"


def _ours(box, modes, size):
    transform, points = box.finer(size, size), np.empty((1, size, size, size))

    def work():
        transform.to_points([Component(transform.to_planes(modes))], points)
        return points[0]

    return work


def _staged(modes, size, planned):
    """All arrays and plans are made beforehand."""
    grid, half = len(modes), len(modes) // 2
    shapes = (size, grid, half), (size, size, half), (size, size, size // 2 + 1)
    lines, planes, rows = (np.zeros(shape, complex) for shape in shapes)
    points = np.empty((size,) * 3)
    stages = planned(lines, lines, 0), planned(planes, planes, 1), planned(rows, points, 2)

    def work():
        for axis, source, target in (0, modes, lines), (1, lines, planes):
            source, target = source.swapaxes(0, axis), target.swapaxes(0, axis)
            target[:half], target[half:-half], target[-half:] = source[:half], 0, source[half:]
            stages[axis]()
        rows[..., :half], rows[..., half:] = planes, 0
        stages[2]()
        return points

    return work


def _ducc(source, target, axis):
    keys = {"axes": (axis,), "forward": False, "out": target}
    if axis < 2:
        return lambda: ducc0.fft.c2c(source, **keys)
    return lambda: ducc0.fft.c2r(source, lastsize=len(target), allow_overwriting_input=True, **keys)


def _fftw(source, target, axis):
    from mpi4py_fft import fftw

    kind = fftw.FFTW_BACKWARD if axis < 2 else fftw.C2R
    return fftw.get_planned_FFT(source, target, (axis,), kind, 1, (fftw.FFTW_MEASURE,), 1.0)
