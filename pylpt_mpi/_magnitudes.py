"""The range of numbers that the package computes with.

A finite input can still overflow, and come out as NaN. So what goes in is held to a range, and so
is what comes out: a start, a snapshot, a reconstruction and a table each check their own values.
"""

import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError

#: No quantity comes near it in our units, and its square still fits in single precision.
LARGEST = 1e18


def require_scale(name: str, value: float) -> None:
    """Refuse a length, a time or a factor that is too small to divide by, or too large."""
    if not 1 / LARGEST <= value <= LARGEST:
        raise InputError(f"{name} must be from {1 / LARGEST:g} to {LARGEST:g}, not {value:g}.")


def largest_size(values: Array) -> float:
    """The greatest |value|, or of complex ones the greatest part; infinite if there is a NaN."""
    if np.iscomplexobj(values):
        values = np.ascontiguousarray(values).view(values.real.dtype)
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    return math.inf if math.isnan(most) else max(-least, most)


def require_in_range(
    name: str,
    values: Array | None,
    remedy: str = "Check its units.",
    over_ranks: Callable[[float], Array | float] = float,
) -> None:
    """Refuse NaN, and values beyond `LARGEST`. It is collective if `over_ranks` is `world.max`."""
    if values is not None and (size := float(over_ranks(largest_size(values)))) > LARGEST:
        fault = "a NaN or an infinity" if math.isinf(size) else f"a value of size {size:.3g}"
        raise InputError(
            f"{name} has {fault}, and nothing above {LARGEST:g} can be computed with. {remedy}"
        )
