"""The power in the Nyquist modes of a user's samples, which the transform leaves out.

A Nyquist mode changes sign from each point to the next, so it cannot tell +k from -k. A field that
has power there is not resolved by its grid, and a run counts that as an error. The modes of the
Nyquist plane across x are the 2D transform of the mean of (-1)^i f[i, j, k] over i.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.layout import edges


def nyquist_power(box: PeriodicBox, samples: Array) -> Array:
    """|mode|² on the three Nyquist planes, summed over them and the components. Collective.

    It is indexed by the two waves within a plane, of which the second is shared out as ky is.
    Parseval's theorem would give the total as a difference, which has lost half of its digits.
    """
    nyquist, power = -box.grid // 2, np.zeros(box.modes_shape[:2])
    edge_of = box.waves[0][:, None] == nyquist, box.waves[1] == nyquist
    for axis in range(3):
        for component in samples:
            found = np.abs(_plane_of_modes(box, component, axis)) ** 2
            for edge in edge_of[:axis]:  # the planes share their edges
                found *= ~edge
            power += found
    return power


def _plane_of_modes(box: PeriodicBox, field: Array, axis: int) -> Array:
    """The 2D transform of the alternating mean along an axis. No rank holds a whole plane."""
    grid, along, column = box.grid, box.block[axis], box.transform.column
    first, second = box.block[:axis] + box.block[axis + 1 :]
    signs = (-1.0) ** np.arange(along.start, along.stop) / grid
    strip = np.zeros((grid, first.stop - first.start))
    strip[second] = np.einsum("i,ijk->kj", signs, np.moveaxis(field, axis, 0))
    widths = np.diff(edges(grid, column.size))
    lines = np.fft.fft(strip, axis=0, norm="forward")
    received, counts = column.exchange(lines.ravel(), widths * strip.shape[1])
    plane = np.zeros((widths[column.rank], grid), complex)
    # A column of ranks shares out x: its strips add up for a mean along x, or else adjoin.
    starts = [first.start] * column.size if axis == 0 else edges(grid, column.size)
    for start, piece in zip(starts, np.split(received, np.cumsum(counts)[:-1]), strict=False):
        if piece.size:
            piece = piece.reshape(len(plane), -1)
            plane[:, start : start + piece.shape[1]] += piece
    return np.fft.fft(box.transform.row.sum(plane), norm="forward").T
