"""The fluid's elements as particles, from the start of a run to every file."""

from dataclasses import dataclass

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Particles:
    """This rank's block of the elements that began the run at a lattice's points, their labels.

    `displacement` is x - q in Mpc/h, not wrapped; None before they have moved. `velocity` is in
    km/s; between outputs it is None, since the fluid carries it. `mass` is in units of the mean;
    None if all are equal. `lattice` is None for the points of the run's own grid.
    """

    displacement: Array | None = None
    velocity: Array | None = None
    mass: Array | None = None
    lattice: Mesh | None = None
