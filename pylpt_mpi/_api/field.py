"""A user's own density on a grid, as a source."""

import zlib
from collections.abc import Iterator
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis.fields import DensityFields
from pylpt_mpi._analysis.line_of_sight import Sight
from pylpt_mpi._api.box import Box
from pylpt_mpi._api.catalogue import shared_setting
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.plausibility import about_box
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._fields.redistribute import redistributed
from pylpt_mpi._fields.sampled import SampledField, array_field, as_array, require_real
from pylpt_mpi._initial.samples import contrast_modes
from pylpt_mpi._parallel.world import World

_LEAST_GRID = 8


class Field:
    """A density contrast δ = ρ / ⟨ρ⟩ - 1 on a cubic grid. Collective.

    It is a source for `statistics` and `reconstruct`. The values are taken as those at the grid
    points. So if they were made by a mass assignment, its window and its shot noise are in them.

    Args:
        delta: The whole cube, or this rank's block of a `Box` with that grid. Its mean must be
            zero. Of a dataset of h5py or a memory-mapped cube, each rank reads only its block. If
            one rank has the cube, and its grid is even, the others may give None. It is never
            changed.
        box_size: The box's side, in comoving Mpc/h.
        a: The scale factor. With `cosmology`, it is needed to reconstruct.
        cosmology: The background.
        in_redshift_space: Whether it is the density as an observer sees it.
        comm: The mpi4py communicator whose ranks share the field. By default it has all ranks.

    Attributes:
        box: The box and its grid. An odd grid is refined to the next even one.
        a: As it was given, or None.
        cosmology: As it was given, or None.
        in_redshift_space: As it was given.
        warnings: What looks amiss in the input. Every statistic repeats them.
    """

    def __init__(
        self,
        delta: ArrayLike | None,
        box_size: float,
        *,
        a: float | None = None,
        cosmology: Cosmology | None = None,
        in_redshift_space: bool = False,
        comm: Any = None,
    ) -> None:
        world = World(comm)
        size = shared_setting(world, box_size, a, cosmology, in_redshift_space)
        box, sampled = _on_a_box(world, delta, size)
        self._modes, _ = contrast_modes(box, sampled, 0.0, linear=True)
        self._samples: Array | None = None
        if sampled.grid == box.grid:
            with world.together():
                self._samples = np.array(sampled.read(box.block)[0], float, order="C")
        self._sight = Sight()
        self.box: Box = Box._of(box)
        self.a: float | None = None if a is None else float(a)
        self.cosmology: Cosmology | None = cosmology
        self.in_redshift_space: bool = bool(in_redshift_space)
        self.warnings: tuple[str, ...] = (*about_box(size, "box_size"),)

    def __repr__(self) -> str:
        return "\n".join([f"Field(box={self.box}, a={self.a})", *self.warnings])

    def _spread(self, grid: int | None, line_of_sight: str | None) -> Self:
        """With only the modes of a `grid`, and a line of sight of its own. Collective."""
        new, box = copy(self), self.box._box
        new._sight = self._sight.along(line_of_sight)
        if grid is not None and grid > box.grid:
            raise InputError(f"This Field has no modes beyond its grid of {box.grid}: lower grid.")
        if grid is not None and grid < box.grid:
            coarse, own = box.with_grid(grid), box.beside(grid)
            modes = coarsened(box, self._modes, coarse)
            new._modes = redistributed(box.world, modes, coarse.modes_block, own.modes_block)
            new.box, new._samples = Box._of(own), None
        return new

    def _fields(self) -> DensityFields:
        fields = DensityFields(self.box._box, self.cosmology, self.a, self._modes, self._samples)
        fields.warnings, fields.is_in_redshift_space = self.warnings, self.in_redshift_space
        fields.axis = self._sight.axis
        return fields


def _on_a_box(world: World, delta: Any, size: float) -> tuple[PeriodicBox, SampledField]:
    """The box whose blocks the ranks have given, or else the usual one."""
    with world.together():
        array = None if delta is None else as_array("delta", delta)
    shapes = world.allgather(() if array is None else array.shape)
    given = [shape for shape in shapes if shape and 0 not in shape]
    if not given or len(given[0]) != 3 or given[0][2] < _LEAST_GRID - 1:
        raise InputError(
            f"The shape of delta is {(given or shapes)[0]}, but it must be (N, N, N) with N from "
            f"{_LEAST_GRID}, or that of this rank's block."
        )
    grid = given[0][2]
    box = PeriodicBox(size, grid + grid % 2, world)
    if given.count((grid,) * 3) > 1:
        _require_one_cube(world, array if shapes[world.rank] == (grid,) * 3 else None)
    if len(given) < world.size and given[0] == (grid,) * 3:
        if grid % 2:
            raise InputError(f"delta has an odd grid, {grid}, so every rank must give the cube.")
        array = _own_block(box, array, shapes.index(given[0]))
    elif grid == box.grid and given[0] != (grid,) * 3:
        box = next((x for x in _decompositions(box) if world.allgather(x.shape) == shapes), box)
    return box, array_field(box, "delta", [] if array is None else array)


def _require_one_cube(world: World, cube: Any) -> None:
    """One plane stands for it, since it may be in a file."""
    with world.together():
        plane = None if cube is None else np.ascontiguousarray(cube[len(cube) // 2])
    digest = None if plane is None else zlib.crc32(plane.data)
    if len({*world.allgather(digest)} - {None}) > 1:
        raise InputError(
            "delta differs between the ranks. Each must give the same cube, or its own block of "
            "it, or all but one must give None."
        )


def _decompositions(usual: PeriodicBox) -> Iterator[PeriodicBox]:
    yield usual
    yield PeriodicBox(usual.size, usual.grid, usual.world, "pencil")
    if usual.world.size <= usual.grid:
        yield PeriodicBox(usual.size, usual.grid, usual.world, "slab")


def _own_block(box: PeriodicBox, cube: Any, holder: int) -> Array:
    """From the cube that one rank holds."""
    extent = box.grid * (box.world.rank == holder)
    with box.world.together():
        values = np.asarray(cube) if extent else np.empty((0, 0, 0))
        require_real("delta", values.dtype)
    held = slice(0, extent), slice(0, extent), slice(0, extent)
    return redistributed(box.world, values.astype(float, copy=False), held, box.block)
