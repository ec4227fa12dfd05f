"""Linear growth at any times that a user asks for, from the equation of the growth rate.

`Cosmology.growth_factor` and `growth_rate` use it. So does the estimate of another code's growth,
which needs the equation with a weaker gravity.

A run solves the same equation on a `Timeline`, in `growth`, without SciPy's slow import. The two
differ by a few parts in 1e11, so to merge them would change the numbers that users have. A test
holds them together.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError

# Far wider than any use, and narrow enough that no density overflows.
_EARLIEST, _LATEST = 1e-9, 1e6
# On ln D and on f in each step. The results are then good to about 1e-10.
_TOLERANCE = 1e-12


def scale_factors(a: ArrayLike) -> Array:
    """A user's times, checked."""
    try:
        times = np.asarray(a)
    except ValueError:  # ragged
        times = np.asarray(None)
    if times.dtype.kind not in "iuf":
        raise InputError(f"a must be a scale factor or an array of them, not {a!r}.")
    if (bad := times[~((times >= _EARLIEST) & (times <= _LATEST))]).size:
        raise InputError(
            f"a must be from {_EARLIEST:g} to {_LATEST:g}, not {bad[0]:g}. It is the scale factor "
            "1 / (1 + z)."
        )
    return times.astype(float)


def solve_growth(
    coefficients: Callable[[float], tuple[Array, Array]], a_start: float, rate: float, a: Array
) -> tuple[Array, Array]:
    """D, with D(1) = 1, and f at each `a`, from f = `rate` at `a_start`.

    With s = ln a, D'' + γD' = βD is (ln D)' = f and f' = β - γf - f², in which nothing grows as a
    power of a. `coefficients(a)` gives β and γ.
    """
    from scipy.integrate import solve_ivp  # slow to import, and no run needs it

    def slopes(s: float, state: Array) -> tuple[Array, Array]:
        (gravity, drag), f = coefficients(np.exp(s)), state[1]
        return f, gravity - (drag + f) * f

    times = np.log(np.append(a, 1.0))
    span = np.log(a_start), times.max()
    # In the radiation era f is tiny, and must keep its relative precision.
    limits = {"rtol": _TOLERANCE, "atol": [_TOLERANCE, _TOLERANCE * rate]}
    found = solve_ivp(slopes, span, [0.0, rate], "DOP853", dense_output=True, **limits)
    if not found.success:
        raise InputError(
            f"This background's growth can be followed only up to a = {np.exp(found.t[-1]):.3g}."
        )
    log_growth, f = found.sol(times)
    return np.exp(log_growth[:-1] - log_growth[-1]).reshape(a.shape), f[:-1].reshape(a.shape)
