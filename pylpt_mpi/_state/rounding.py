"""What it costs to round the fields to the numbers of a computer, or of a file."""

import math
from dataclasses import replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._state.state import State


def rounding_error(dtype: type[np.floating]) -> float:
    """The relative rms error of a number, which is uniform within half of its last place."""
    return float(np.finfo(dtype).eps) / math.sqrt(12)


def rounding_errors(box: PeriodicBox, delta: float, rate: float, dtype: type[np.floating]) -> Array:
    """The rms errors in δ and ∇u, from the rms of δ and u. White noise has an rms k of π / cell."""
    return np.multiply(rounding_error(dtype), [delta, rate * math.pi / box.spacing])


def in_single_precision(state: State) -> State:
    """The same fields, with the errors that they will have in such a file. Collective."""
    box, errors = state.box, state.field_errors
    if errors is not None and state.delta is not None and state.velocity is not None:
        rate = box.rms(state.velocity) / velocity_unit(state.cosmology, state.a)
        rounding = rounding_errors(box, box.rms(state.delta), rate, np.float32)
        errors = np.hypot(errors, [rounding, 0 * rounding])
    estimate = math.hypot(state.error_estimate, rounding_error(np.float32))
    return replace(state, error_estimate=estimate, field_errors=errors)
