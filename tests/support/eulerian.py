"""The Eulerian solver, which the package keeps for `validate`."""

from pylpt_mpi._validation.eulerian import (
    Spectral,
    background,
    coasting,
    evolve,
    growing_mode,
    growth,
)

__all__ = ["Spectral", "background", "coasting", "evolve", "growing_mode", "growth"]
