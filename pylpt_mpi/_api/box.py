"""The box, as a user sees it."""

from typing import Any, Literal, Self

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.world import World


class Box:
    """A periodic cube with a grid, shared among MPI ranks. Making one is collective.

    Index [i, j, k] of a field is the point (i, j, k) · size / grid. Each rank holds one block of
    every field. Without MPI there is one rank, whose block is the whole cube.

    Args:
        size: The side, in comoving Mpc/h.
        grid: The points on a side, an even number from 8. The number of ranks need not divide it.
        comm: The mpi4py communicator whose ranks share the box. By default it has all ranks. To run
            several boxes at once, give each its own, from `MPI.COMM_WORLD.Split`.
        decomposition: Whether the grid is divided along one axis ("slab") or two ("pencil").
        threads: The threads that each rank runs. By default, its share of the node's cores.
    """

    def __init__(
        self,
        size: float,
        grid: int,
        *,
        comm: Any = None,
        decomposition: Literal["auto", "slab", "pencil"] = "auto",
        threads: int | None = None,
    ) -> None:
        decomposition = in_lower_case(decomposition)
        self._box = PeriodicBox(size, grid, World(comm, threads), decomposition)

    @classmethod
    def _of(cls, box: PeriodicBox) -> Self:
        public = cls.__new__(cls)
        public._box = box
        return public

    @property
    def size(self) -> float:
        """The side, in comoving Mpc/h."""
        return self._box.size

    @property
    def grid(self) -> int:
        """The number of points on a side."""
        return self._box.grid

    @property
    def rank(self) -> int:
        """This process's rank among those that share the box."""
        return self._box.world.rank

    @property
    def block(self) -> tuple[slice, slice, slice]:
        """This rank's part of the grid: its block of a field is `whole[..., *box.block]`."""
        return self._box.block

    def coordinates(self) -> tuple[Array, ...]:
        """x, y and z of this rank's points, in Mpc/h, shaped to broadcast."""
        return self._box.coordinates()

    def gather(self, block: Array) -> Array:
        """The whole field, on every rank. Collective.

        Every rank needs the memory for all of it. For a large grid, save the snapshot or take its
        statistics instead: those work on the blocks.

        Args:
            block: This rank's block of a field, such as `snapshot.delta` or `snapshot.velocity`.
        """
        with self._box.world.together():
            if getattr(block, "shape", ())[-3:] != self._box.shape:
                raise InputError(f"gather needs this rank's block, of shape {self._box.shape}.")
        return self._box.gather(block)

    def __repr__(self) -> str:
        return f"Box(size={self.size}, grid={self.grid})"
