"""A user's field on a cubic grid, in an array or a file, from which each rank takes one block."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.redistribute import redistributed

Block = tuple[slice, slice, slice]
Shape = tuple[int, ...]

_SMALLEST_GRID = 4


@dataclass(frozen=True, eq=False)
class SampledField:
    """Samples at `grid`³ points. `read(block)` gives them as [component, x, y, z], unchecked."""

    name: str
    grid: int
    components: int
    read: Callable[[Block], Array] = field(repr=False)


@dataclass(frozen=True)
class Cube:
    """How an array holds a field: its side, and which axis has the components, if any does."""

    grid: int
    component_axis: int | None

    def take(self, array: Any, block: Block, components: slice = slice(None)) -> Array:
        """A block [component, x, y, z] of anything that is sliced as an array is."""
        if self.component_axis is None:
            return np.asarray(array[block])[None]
        if self.component_axis == 0:
            return np.asarray(array[components, *block])
        return np.moveaxis(np.asarray(array[*block, components]), -1, 0)


def array_field(
    box: PeriodicBox, name: str, values: ArrayLike, *, vector: bool = False
) -> SampledField:
    """A field from this rank's block, or from a whole cube that may be coarser. Collective.

    A vector's components are on the first axis or the last.
    """
    components = 3 if vector else 1
    with box.world.together():
        array = as_array(name, values)
        require_real(name, array.dtype)
        blocks = _arrangements(box.shape, components)
        if array.shape in blocks:
            cube = Cube(box.grid, blocks[array.shape])
            whole = (slice(None),) * 3
            result = SampledField(name, box.grid, components, lambda _: cube.take(array, whole))
        else:
            other = f", or that of this rank's block, {next(iter(blocks))}"
            cube = find_cube(name, array.shape, components, other if box.world.size > 1 else "")
            result = SampledField(name, cube.grid, components, partial(cube.take, array))
    grids = sorted(set(box.world.allgather(result.grid)))
    if len(grids) > 1:
        raise InputError(f"The shape of {name} differs between the ranks: it has grids of {grids}.")
    return result


def held_field(box: PeriodicBox, name: str, block: Array) -> SampledField:
    """A field of which each rank holds its block on `box`, to be read in other blocks.

    Reading it is collective: each rank is sent the parts of its new block that the others hold.
    """
    own = block[None] if block.ndim == 3 else block
    return SampledField(name, box.grid, len(own), partial(redistributed, box.world, own, box.block))


def find_cube(name: str, shape: Shape, components: int, other_shapes: str = "") -> Cube:
    """How an array of this shape holds a field, or an error that says which shapes would do."""
    grid = shape[1] if len(shape) > 1 else 0
    axes = _arrangements((grid,) * 3, components)
    if shape not in axes or grid < _SMALLEST_GRID:
        expected = "(N, N, N)"
        if components > 1:
            expected = f"({components}, N, N, N) or (N, N, N, {components})"
        raise InputError(
            f"The shape of {name} is {shape}, but it must be {expected} with N from "
            f"{_SMALLEST_GRID}{other_shapes}."
        )
    if len(axes) == 1 and components > 1:
        raise InputError(
            f"The shape of {name} is {shape}, which does not show which axis has the components. "
            "Give the density and the velocity as two arrays."
        )
    return Cube(grid, axes[shape])


def require_real(name: str, dtype: np.dtype[Any]) -> None:
    """Refuse an array that does not hold real numbers."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex: give real values at the grid points, not modes.")
    if dtype.kind not in "fiu":
        raise InputError(f"{name} is not numeric: it holds {dtype}, and must hold real numbers.")


def require_fit(field: SampledField, grid: int) -> None:
    """Refuse a field that a box of `grid` points a side would have to cut."""
    if field.grid > grid:
        raise InputError(
            f"{field.name} has a grid of {field.grid}, finer than box.grid = {grid}, and its small "
            f"scales would be lost. Set box.grid to {field.grid + field.grid % 2} or more, or "
            "resample the field first."
        )


def _arrangements(points: Shape, components: int) -> dict[Shape, int | None]:
    """The shapes that hold these points, each with its axis of components."""
    if components == 1:
        return {points: None}
    return {(components, *points): 0, (*points, components): -1}


def as_array(name: str, values: Any) -> Any:
    """An array; or a dataset in a file, which is left there until a part of it is wanted."""
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.any():
        raise InputError(f"{name} has masked values: give a value in every place.")
    if hasattr(values, "read_direct"):
        return values
    try:
        return np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of one shape: {error}") from error
