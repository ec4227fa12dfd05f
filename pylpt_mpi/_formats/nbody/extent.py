"""Whether particles fill their periodic box, as a sample of their positions shows.

Positions in another unit than the box's would be wrapped, or leave a part of it empty, and either
gives a wrong spectrum. Here a sample is [axis, particle], sorted along each axis.
"""

import math
from collections.abc import Iterable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._formats.nbody.part import Subfile
from pylpt_mpi._parallel.layout import length
from pylpt_mpi._parallel.world import World

# Of each type. Its widest gap is then under a thousandth of the side, if the particles are random.
_SAMPLE = 2**14
# Its multiples spread evenly, and keep step with no lattice.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# An empty slab at the faces counts if it is so many times the widest one between the particles.
_GAPS = 2
# Less than this share of the side, or of the particles, is no sign of another unit.
_SLACK = 0.005
# Beyond the box, particles that are only unwrapped thin out: they have under a third of the mean
# density there. Those in another unit have all of it.
_DENSE = 0.5
# No code leaves a particle a whole box outside, on either side.
_WIDEST = 3
# Fewer particles often leave a wide slab empty by chance.
_FEWEST = 8
# With a wider margin, as a share of the side, they do not show the side. A lattice of 16³ has 0.13.
_WIDEST_MARGIN = 0.15


def sample_positions(world: World, shares: dict[int, list[tuple[Subfile, slice]]]) -> Array:
    """A sample of the positions, which is the same on any number of ranks. Collective.

    `shares` has this rank's rows of each type. Integer positions span the box by their definition,
    and are left out.
    """
    counts = np.array(world.allgather([sum(length(x) for _, x in own) for own in shares.values()]))
    firsts, found = counts[: world.rank].sum(0), [np.empty((0, 3))]
    with world.together():
        for (n, own), first, total in zip(shares.items(), firsts, counts.sum(0), strict=True):
            wanted = sampled_rows(total) - first
            for part, rows in own:
                these = wanted[(wanted >= 0) & (wanted < length(rows))] + rows.start
                wanted = wanted - length(rows)
                if these.size and (read := part.types[n].positions):
                    values = read(slice(int(these[0]), int(these[-1]) + 1))[these - these[0]]
                    found += [values] * (values.dtype.kind == "f")
    with np.errstate(invalid="ignore"):  # a NaN is refused when its piece is read
        sample = np.concatenate([x for own in world.allgather(found) for x in own])
    return np.sort(sample[np.isfinite(sample).all(1)].T)


def fills(sample: Array, side: float) -> bool:
    """Whether the particles may fill a box of this side: only all three axes can deny it."""
    if sample.shape[1] < _FEWEST:
        return True
    outside = _share_outside(sample, side)
    span = np.ptp(sample, axis=1)
    is_dense = outside > _DENSE * (1 - side / np.maximum(span, side))
    # Particles that have only moved out have done so through both faces.
    starts_at_zero = np.abs(sample[:, 0]) < _margin(sample, side)
    is_over = (outside > 2 * _SLACK) & (is_dense | starts_at_zero | (span > _WIDEST * side))
    return not (is_over.all() or _falls_short(sample, side).all())


def side_among(sample: Array, sides: Iterable[float]) -> float | None:
    """The one side that the particles fill from face to face, if there is just one."""
    fitting = [side for side in {float(f"{x:.12g}") for x in sides} if _is_side(sample, side)]
    return fitting[0] if len(fitting) == 1 else None


def _is_side(sample: Array, side: float) -> bool:
    """Whether they fill a box of this side whose corner, or whose centre, is at zero."""
    margin, low = _margin(sample, side), sample[:, 0]
    return bool(
        margin.max() < _WIDEST_MARGIN * side
        and any(np.all(np.abs(low - face) < margin) for face in (0, -side / 2))
        and not _falls_short(sample, side).any()
        and _share_outside(sample, side).max() < _SLACK
    )


def sampled_rows(count: int) -> Array:
    """Those of so many that make the sample."""
    if count <= _SAMPLE:
        return np.arange(count)
    return np.unique((np.arange(_SAMPLE) * _GOLDEN_RATIO % 1 * count).astype(np.int64))


def _margin(sample: Array, side: float) -> Array:
    """How far each axis's outermost particles may be from the faces by chance, or on a lattice."""
    return np.asarray(_GAPS * np.diff(sample).max(1) + _SLACK * side)


def _falls_short(sample: Array, side: float) -> Array:
    return np.asarray(np.ptp(sample, axis=1) < side - _margin(sample, side))


def _share_outside(sample: Array, side: float) -> Array:
    """For each axis, of the stretch of this length that holds the most particles."""
    held = [np.max(np.searchsorted(x, x + side, "right") - np.arange(len(x))) for x in sample]
    return np.asarray(1 - np.array(held) / sample.shape[1])
