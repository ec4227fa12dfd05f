"""The errors that a user's density and velocity bring with them.

Values at grid points do not fix a field between the points. If the true field has power beyond the
Nyquist frequency, that power is missing, and its aliases are in the modes that remain. The size of
both is estimated from how the given spectrum falls. A snapshot also states errors of its own, which
are added in quadrature. A run that starts from such fields counts all this in its estimates.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved
from pylpt_mpi._state.start import Fluid

# What lies beyond the Nyquist frequency, with its aliases, is at most this many times what lies on
# it. That is for the slowest fall that `unresolved` allows.
_BEYOND_NYQUIST = 4.0


@dataclass(frozen=True, eq=False)
class StatedErrors:
    """What a snapshot says of itself, as in a `State`. An older one has no `field_errors`."""

    error_estimate: float = 0.0
    grid_error: float = 0.0
    field_errors: Array | None = None


def input_errors(
    fluid: Fluid, grids: tuple[int, int], lost: tuple[float, float], stated: StatedErrors | None
) -> Array:
    """The rms errors of a fluid whose δ and velocity were given on these two `grids`. Collective.

    The result's rows are the errors from the series and from the grid. Its columns are those of δ
    and of the velocity's gradient, in units of aH.

    A snapshot's fields are samples, with aliases that no finer grid removes. Other fields count as
    band-limited if they have nothing at their own Nyquist frequency. `lost` is the share of each
    field's rms that was in Nyquist modes, which the fluid's grid has dropped.
    """
    box, unit = fluid.box, velocity_unit(fluid.cosmology, fluid.a)
    powers = (
        power_by_frequency(box, fluid.delta),
        power_by_frequency(box, fluid.velocity) / unit**2,
    )
    sizes, errors = np.sqrt(np.sum(powers, axis=1)), np.zeros((2, 2))
    nyquist = math.pi * grids[1] / box.size
    for i, (power, half, k) in enumerate(
        zip(powers, np.floor_divide(grids, 2), (1, nyquist), strict=True)
    ):
        errors[1, i] = unresolved((of_gradient(box, power) if i else power)[:half])
        if stated is None:
            on_nyquist = math.hypot(lost[i] * sizes[i], math.sqrt(3 * power[half:].sum()))
            errors[1, i] = min(errors[1, i], _BEYOND_NYQUIST * k * on_nyquist)
    if stated is None:
        return errors
    if stated.field_errors is not None:
        return np.asarray(np.hypot(errors, stated.field_errors))
    # Nothing says at which wavenumber the velocity's error is: take the middle.
    known = np.outer([stated.error_estimate, stated.grid_error], sizes * [1, nyquist / 2])
    return np.asarray(np.hypot(errors, known))
