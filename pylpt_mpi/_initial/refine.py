"""The modes of a user's field whose grid is coarser than the box's.

The field keeps its own modes, and the finer ones are zero. That is Fourier interpolation, as
`scipy.signal.resample` does it.

The coarse grid may have fewer planes than there are ranks, so the box's transform cannot take it.
Instead the ranks share its planes in x and transform them. One exchange then brings each line in x
to the rank that holds its modes.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.sampled import Block
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World


def coarse_block(world: World, grid: int) -> Block:
    """This rank's planes of a coarse grid. There may be none."""
    return share(grid, world.size, world.rank), slice(0, grid), slice(0, grid)


def refined_modes(box: PeriodicBox, samples: Array) -> Array:
    """The box's modes, from samples [component, x, y, z] in the `coarse_block`. Collective.

    A coarse Nyquist mode is a cosine: half goes to +k and half to -k.
    """
    grid = samples.shape[-1]
    places = [np.flatnonzero(2 * np.abs(waves) <= grid) for waves in box.waves]
    x, y, z = (waves[place] for waves, place in zip(box.waves, places, strict=True))
    wanted = box.world.allgather((y % grid, z))
    modes = np.zeros((len(samples), *box.modes_shape), complex)
    for component, out in zip(samples, modes, strict=True):
        lines = _lines(box.world, component, wanted).reshape(grid, y.size, z.size)
        if lines.size:
            lines = np.fft.fft(lines, axis=0, norm="forward", out=lines)[x % grid]
            for waves in np.ix_(x, y, z):
                lines *= np.where(2 * np.abs(waves) == grid, 0.5, 1.0)
            out[np.ix_(*places)] = lines
    return modes


def _lines(world: World, planes: Array, wanted: list[tuple[Array, Array]]) -> Array:
    """Transform planes in y and z, and send each rank the (ky, kz) it wants, flat and x first."""
    pieces = [np.empty(0, complex)] * world.size
    if len(planes):
        with world.stopwatch.timing("fft"):
            planes = np.fft.rfft2(np.asarray(planes, float), norm="forward")
        pieces = [planes[:, ky[:, None], kz].ravel() for ky, kz in wanted]
    return world.exchange(np.concatenate(pieces), [piece.size for piece in pieces])[0]
