"""The four things whose errors are followed, and the kinds of error that one step hands on."""

from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._lpt.series import FIELD, GRADIENT

#: The rms of ∇Ψ, ∇u, u and Ψ. Where a field's error is meant, δ takes the place of ∇Ψ.
STRAIN, STRAIN_RATE, VELOCITY, DISPLACEMENT = range(4)
#: The (row, norm) of each.
MEASURES = ((VALUE, GRADIENT), (RATE, GRADIENT), (RATE, FIELD), (VALUE, FIELD))

#: Errors that a tighter tolerance lowers; that a finer grid lowers; and that nothing does.
SERIES, GRID, ROUNDING = range(3)

#: A number this far below those that it is computed from may be nothing but their rounding.
ROUNDING_LEVEL = 1e-13
#: Keeps 0 / 0 away from a field that vanishes.
TINY = 1e-150
