"""The ranks' own rows as one list of objects, with the checks that need them all. Collective."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE, HUBBLE_LENGTH
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.extent import fills, sampled_rows
from pylpt_mpi._formats.objects.arrays import rows_of
from pylpt_mpi._magnitudes import largest_size
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, in_turn
from pylpt_mpi._particles.stream import Population

# A sum of weights below this share of their sizes may be only the rounding of single precision.
_NOTHING = 1e-6
# Positions that span so many boxes, or so many that all lie in this part of one about the origin,
# are surely in another unit. Between those, they may be unwrapped, or be one cluster's.
_MOST_BOXES, _LEAST_PART, _ENOUGH = 10, 1 / 20, 100


def listed(world: World, positions: Any, velocities: Any, weights: Any) -> Particles:
    """With the columns "position", and if they are given "velocity" and "mass"."""
    with world.together():
        columns = {"position": rows_of("positions", positions, 3, "Mpc/h")}
        if velocities is not None:
            columns["velocity"] = rows_of("velocities", velocities, 3, "km/s")
        if weights is not None:
            columns["mass"] = rows_of("weights", weights, None)
        held = columns["position"].shape[1]
        for name, column in ("velocities", "velocity"), ("weights", "mass"):
            if column in columns and (rows := columns[column].shape[-1]) != held:
                raise InputError(
                    f"The shape of {name} has {rows} rows, but that of positions has {held}."
                )
        if (speed := largest_size(columns.get("velocity", np.zeros(0)))) > HUBBLE * HUBBLE_LENGTH:
            raise InputError(f"velocities reach {speed:.3g}, faster than light. Give them in km/s.")
    given = {names for names in world.allgather((*columns,) * bool(held)) if names}
    if not given:
        raise InputError("There are no objects: positions has no rows, on any rank.")
    if len(given) > 1:
        raise InputError("Some ranks give velocities or weights for their rows, and some do not.")
    none = {"position": np.zeros((3, 0)), "velocity": np.zeros((3, 0)), "mass": np.zeros(0)}
    own = {name: (columns if held else none)[name] for name in given.pop()}
    return in_turn(world, Particles(own, (held,))).numbered_from(1)


def population_of(world: World, objects: Particles) -> Population:
    """A weight may be negative, as long as their sum is not."""
    weights = objects.get("mass")
    if weights is None:
        total = sizes = squares = float(objects.count)
        objects = objects.with_columns(mass=lambda some: np.ones(some.shape))
    else:
        sums = (
            x.sum(dtype=float) for x in (weights, abs(weights), np.square(weights, dtype=float))
        )
        total, sizes, squares = world.sum([*sums]).tolist()
    if not total > _NOTHING * sizes:
        raise InputError(
            f"The weights sum to {total:.3g}, so there is no mean density to divide by. Their sum "
            "must be above zero. For weights w of zero mean, measure 1 + w, and subtract."
        )
    if "velocity" not in objects:
        objects = objects.with_columns(velocity=lambda some: np.zeros((3, *some.shape)))
    return Population([objects], objects.count, total, squares)


def doubts_about(world: World, objects: Particles, size: float) -> Iterator[str]:
    """Refuses positions that cannot be in the box's unit, and warns of those that may not be."""
    positions, (own,) = objects["position"], objects.block
    rows = sampled_rows(objects.count)
    taken = positions[:, rows[(own.start <= rows) & (rows < own.stop)] - own.start]
    if not fills(sample := np.sort(np.hstack(world.allgather(taken)).astype(float)), size):
        low, high = sample.min(), sample.max()
        misfit = (
            f"The positions run from {low:.4g} to {high:.4g}, but box_size is {size:g}. Both must "
            "be in the same units, Mpc/h."
        )
        is_tiny = max(-low, high) < _LEAST_PART * size and objects.count >= _ENOUGH
        if is_tiny or np.ptp(sample, axis=1).min() > _MOST_BOXES * size:
            raise InputError(misfit)
        yield f"{misfit} They are taken as they are, in a periodic box."
    digests = [x for x in world.allgather(_digest(positions)) if x]
    if len({*digests}) < len(digests):
        yield (
            "Several ranks gave the same positions, so each object counts more than once, and the "
            "shot noise is too low. Each rank must give only its own rows, or none."
        )


def require_in_the_box(world: World, positions: Array, size: float) -> None:
    """Refuses positions so far out that they cannot be in the box's unit."""
    if (farthest := float(world.max(largest_size(positions)))) > _MOST_BOXES * size:
        raise InputError(
            f"The positions reach {farthest:.4g}, but the box's side is {size:g}. Both must be in "
            "Mpc/h."
        )


def _digest(positions: Array) -> tuple[int, int] | None:
    """The same for any order of the rows."""
    bits = positions.view(f"u{positions.itemsize}")
    return (positions.size, int(bits.sum(dtype=np.uint64))) if positions.size else None
