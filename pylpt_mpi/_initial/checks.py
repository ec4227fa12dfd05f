"""Checks on the numbers that describe a start. Every rank has the same ones, so all raise."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox


def require_finite(**values: float) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"initial.{name} must be a finite number, not {value!r}.")


def require_positive(**values: float) -> None:
    require_finite(**values)
    for name, value in values.items():
        if value <= 0:
            raise InputError(f"initial.{name} must be positive, not {value}.")


def require_not_negative(**values: float) -> None:
    require_finite(**values)
    for name, value in values.items():
        if value < 0:
            raise InputError(f"initial.{name} must be 0 or more, not {value}.")


def require_seed(seed: object) -> None:
    if not isinstance(seed, Integral) or isinstance(seed, bool):
        raise InputError(f"initial.seed must be a whole number, not {seed!r}.")


def three_numbers(name: str, values: Sequence[float]) -> Array:
    """A vector of finite numbers, for x, y and z."""
    if np.asarray(values, object).shape != (3,):
        raise InputError(f"initial.{name} must be three numbers, for x, y and z, not {values!r}.")
    for value in values:
        require_finite(**{name: value})
    return np.array(values, float)


def require_density(box: PeriodicBox, delta: Array, remedy: str) -> None:
    """Refuse modes whose density is negative at a grid point. Collective."""
    least = float(box.world.min(box.inverse(delta).min()))
    if least < -1:
        raise InputError(
            f"The initial density contrast falls to {least:.6g}, and δ < -1 is a negative "
            f"density. {remedy}"
        )
