"""How much a linear displacement must grow before some element's volume falls to a given J.

With μᵢ the invariants of ∇Ψ, J(ε) = 1 + μ₁ε + μ₂ε² + μ₃ε³ at each grid point. `Foresight` predicts
the first caustic from the least ε at which that reaches the given J.
"""

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._fft.transform import Tile
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.matrices import invariants
from pylpt_mpi._lpt.gradients import entries, gradient_components

# The gradients are in single precision, whose 24 bits a bisection cannot improve on.
_BISECTIONS = 24


def growth_to_collapse(box: PeriodicBox, field: Array, volume: float, most: float) -> float:
    """The least ε at which det(1 + ε ∇Ψ) = `volume` at a grid point, or `most`. Collective.

    `field` holds the modes of Ψ, or as a single component those of its potential.
    """
    compiled = _least_factor.compiled(box.world)

    def visit(_: Tile, gradients: Array, __: Array) -> float:
        rows = gradients.reshape(-1, *gradients.shape[2:])
        return float(compiled(rows, entries(field), volume, most))

    _, found = box.transform.sweep(gradient_components(box, field, "F"), visit, 0, "F")
    return float(box.world.min(min([most, *found])))


@kernel("f8(f4[:, :, ::1], UniTuple(i8, 9), f8, f8)")
def _least_factor(rows: Array, at: tuple[int, ...], volume: float, most: float) -> float:
    """Few points beat the least so far, so few need the bisection."""
    least = most
    for row in rows:
        for z in range(row.shape[1]):
            mu = invariants((
                row[at[0], z], row[at[1], z], row[at[2], z],
                row[at[3], z], row[at[4], z], row[at[5], z],
                row[at[6], z], row[at[7], z], row[at[8], z],
            ))  # fmt: skip
            if _has_collapsed(mu, least, volume):
                low, high = 0.0, most
                while high - low > high * 0.5**_BISECTIONS:
                    middle = (low + high) / 2
                    low, high = (
                        (low, middle) if _has_collapsed(mu, middle, volume) else (middle, high)
                    )
                least = min(least, high)
    return least


@inlined
def _has_collapsed(mu: tuple[float, float, float], factor: float, volume: float) -> bool:
    """After two axes have crossed J is positive again, but a lower invariant of 1 + ε ∇Ψ is not."""
    first, second, third = factor * mu[0], factor**2 * mu[1], factor**3 * mu[2]
    return 1 + first + second + third < volume or 3 + first < 0 or 3 + 2 * first + second < 0
