"""The box, as a user sees it."""

from typing import Any, Literal, Self

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.world import World


class Box:
    """A periodic cube of side `size` (comoving Mpc/h), with `grid` points a side.

    Its points are shared among the ranks of the mpi4py communicator `comm`: by default those that
    the launcher started, or one process alone. Each rank runs `threads` threads, by default its
    share of the node's cores. Making a box is collective, as is all that is done with it.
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
        return self._box.size

    @property
    def grid(self) -> int:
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
        """The whole field on every rank, from each rank's block of it."""
        with self._box.world.together():
            if getattr(block, "shape", ())[-3:] != self._box.shape:
                raise InputError(f"gather needs this rank's block, of shape {self._box.shape}.")
        return self._box.gather(block)

    def __repr__(self) -> str:
        return f"Box(size={self.size}, grid={self.grid})"
