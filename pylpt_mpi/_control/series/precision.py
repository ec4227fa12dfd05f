"""Decide where single precision is enough. It halves the memory and the traffic.

An order of size s in single precision errs by about 2e-7 s, so high orders can have it at no cost
in accuracy. Rounding differs between decompositions, which must agree at any tolerance. So its
limit is fixed, and does not loosen with the tolerance.
"""

from dataclasses import replace

import numpy as np

from pylpt_mpi._control.settings import Settings
from pylpt_mpi._lpt.compression import precision
from pylpt_mpi._lpt.gradient_cache import PACKING_ERROR
from pylpt_mpi._lpt.nodes import TimeBasis
from pylpt_mpi._lpt.series import ALL_SINGLE, Series
from pylpt_mpi._lpt.thinning import ORDERS_THAT_SHOW_A_TREND, coming_size
from pylpt_mpi._state.start import Fluid, InitialFields

#: Below this, a grid is too small for single precision to save anything that matters.
LEAST_GRID_FOR_SINGLE = 80
# The third order rounds at least as a term does whose size is this times the strain squared.
_THIRD_ORDER_ROUNDING = 0.1
# What rounding may cost, for outputs in double precision and in single. Decompositions must agree
# to 1e-9, or to the last digit. These are bounds: at the first, two runs differ by 3e-10 at most.
_ROUNDING_FOR_DOUBLE, _ROUNDING_FOR_SINGLE = 2e-9, 1e-8
# Single precision throughout takes no noticeable share of a tolerance from this on.
_LEAST_TOLERANCE_FOR_SINGLE = 1e-5
# Packing gradients in 16 bits may cost this share of an order's accuracy.
_PACKING_SHARE = 0.5
# It may cost so many times what rounding may. Decompositions pack nearly the same numbers, so they
# differ by far less than that.
_PACKING_OVER_ROUNDING = 20


def allowed_rounding(settings: Settings, grid: int) -> float:
    """The relative error that single precision may cost a series. With 0, none is used."""
    if grid < LEAST_GRID_FOR_SINGLE and not settings.mixed_precision:
        return 0.0
    is_loose = (
        settings.tolerance >= _LEAST_TOLERANCE_FOR_SINGLE or not settings.is_held_to_tolerance
    )
    # Initial conditions of a named order lack far more than rounding costs them.
    is_for_n_body = settings.single_outputs and settings.fixed_order and not settings.wants_grid
    if settings.feeds_mesh or (is_for_n_body and is_loose):
        return ALL_SINGLE
    return _ROUNDING_FOR_SINGLE if settings.single_outputs else _ROUNDING_FOR_DOUBLE


def in_working_precision(start: InitialFields, settings: Settings) -> InitialFields:
    """The start, rounded if the whole run is in single precision: it is held to the end."""
    if isinstance(start, Fluid) or allowed_rounding(settings, start.box.grid) < ALL_SINGLE:
        return start
    return replace(start, delta=start.delta.astype(np.complex64))


def next_precision(series: Series, basis: TimeBasis, accuracy: float) -> str:
    """The complex type for the next order's sources: "F" if it errs by less than `accuracy`."""
    if len(series.orders) < 2:
        return "F" if series.is_single else "D"
    coming = coming_size(series)
    if len(series.orders) == 2:
        # Products of Ψ1 alone may cancel, as in a plane wave, but their rounding does not.
        strain = float(series.linear_strain.max())
        coming = max(coming, _THIRD_ORDER_ROUNDING * strain**2)
    return precision(coming * basis.rounding_gain, accuracy)


def can_pack(series: Series, basis: TimeBasis, accuracy: float) -> bool:
    """Whether the next order can take the lower ones' gradients in 16 bits."""
    if series.dealias or len(series.orders) < ORDERS_THAT_SHOW_A_TREND:
        return False
    limit = min(_PACKING_SHARE * accuracy, _PACKING_OVER_ROUNDING * series.rounding)
    return coming_size(series) * basis.rounding_gain * PACKING_ERROR < limit
