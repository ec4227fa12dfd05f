"""Move a field from the blocks that the ranks hold to those that they want."""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._parallel.layout import length
from pylpt_mpi._parallel.world import World

Block = tuple[slice, slice, slice]


def redistributed(world: World, values: Array, held: Block, wanted: Block) -> Array:
    """A field [..., x, y, z] on the block that this rank `wanted`, from that `held`. Collective.

    The held blocks must not overlap. Each rank sends each other rank the part that both have.
    """
    everyones, asked = zip(*world.allgather((held, wanted)), strict=True)
    if everyones == asked:
        return values
    parts = [values[..., *_overlap(held, other)].ravel() for other in asked]
    received, counts = world.exchange(np.concatenate(parts), [part.size for part in parts])
    del parts
    field = np.empty((*values.shape[:-3], *map(length, wanted)), values.dtype)
    for other, part in zip(everyones, np.split(received, np.cumsum(counts)), strict=False):
        place = field[..., *_overlap(wanted, other)]
        place[...] = part.reshape(place.shape)
    return field


def swapped(world: World, values: Array, block: Block, axis: int) -> Array:
    """This rank's `block` of a field in which an axis has changed places with z. Collective."""
    cuts = [*block]
    cuts[axis], cuts[2] = cuts[2], cuts[axis]
    turned = redistributed(world, values.swapaxes(axis, 2), (cuts[0], cuts[1], cuts[2]), block)
    return np.ascontiguousarray(turned)


def _overlap(block: Block, other: Block) -> Block:
    """The part of a block that is also in another, in the block's own indices."""
    x, y, z = (
        slice(max(cut.start - own.start, 0), max(min(own.stop, cut.stop) - own.start, 0))
        for own, cut in zip(block, other, strict=True)
    )
    return x, y, z
