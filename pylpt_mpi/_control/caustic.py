"""The first caustic: the time and place at which the least J reaches zero. All is collective."""

from dataclasses import dataclass

from pylpt_mpi._arrays import Array
from pylpt_mpi._control import accuracy
from pylpt_mpi._control.assessment import Assessment
from pylpt_mpi._control.min_jacobian import COLLAPSED_JACOBIAN, LAST_VALID_JACOBIAN, MinJacobian
from pylpt_mpi._control.step_start import GRID, SERIES
from pylpt_mpi._control.validity import time_of_validity_at
from pylpt_mpi._fields.state import Fluid
from pylpt_mpi._lpt.jacobian import jacobian, least_between_points

_COLLAPSING_JACOBIAN = 0.12  # at a top-hat's collapse, even the first order has less
_TOP_HAT_ERROR = 0.005  # of a time of validity


@dataclass(frozen=True, kw_only=True)
class Caustic:
    """Its scale factor, with that figure's error, and its position in Mpc/h."""

    a: float
    a_error: float | None = None
    position: tuple[float, float, float]


def first_caustic(least: MinJacobian, a_end: float, *, needs_crossing: bool) -> float | None:
    """When it forms, if that is by `a_end`.

    Towards a collapse from all sides the series converges slowly, and its zero comes late. But no
    element without vorticity outlasts its top-hat, whose time of validity is its collapse. Unless
    it `needs_crossing`, that is enough to show a caustic.
    """
    a_cross = least.crossing(a_end)
    a = a_end if a_cross is None else a_cross
    sure = least.series.dealias or not isinstance(least.series.start, Fluid)
    collapsed = _COLLAPSING_JACOBIAN if sure else COLLAPSED_JACOBIAN
    if (needs_crossing and a_cross is None) or least(a) > collapsed:
        return None
    a_collapse = time_of_validity_at(least.series.start, a, least.dip(a).label)
    if least.clock.fraction(a_collapse, a) < 1 + _TOP_HAT_ERROR:
        a_collapse = least.clock.earliest(a_collapse, a)
        if least(a_collapse) < collapsed:
            return a_collapse
    return a_cross


def last_valid(least: MinJacobian, a_caustic: float) -> float:
    """The latest time before a caustic at which the fields are worth writing."""
    level = LAST_VALID_JACOBIAN + max(least(a_caustic), 0.0)
    return least.crossing(a_caustic, level, precision=1e-4) or least.clock.a_start


def locate(found: Assessment, a: float, shift: Array) -> Caustic:
    """The caustic that forms at `a`, when the frame has moved by `shift`."""
    series, mesh, least, errors = found.series, found.series.mesh, found.min_jacobian, found.errors
    dip, earlier = least.dip(a), least.clock.between(a, 0.95)
    a_error = abs(a - least.clock.between(a, 1 - _TOP_HAT_ERROR)) * (dip.jacobian > 1e-5)
    if len(series.orders) > 1 and series.orders[-1].fields:
        displacement = series.modes(a, orders=slice(-1))
        lower = least_between_points(mesh, displacement, jacobian(mesh, displacement))
        ratio = min(float(errors.at(accuracy.convergence_ratio(series), a)), 0.9)
        missing = abs(dip.jacobian - lower.jacobian) * ratio / (1 - ratio)
        fall = abs(least(earlier) - dip.jacobian) + 1e-12
        a_error = max(a_error, missing / fall * abs(a - earlier))
    # A relative error in the fields that this step began with is one in the time to collapse.
    carried = (errors.carried[SERIES] + errors.carried[GRID]) / errors.scales
    inherited = float(errors.at(carried[accuracy.STRAIN_RATE], a))
    a_error += min(inherited, 1) * abs(a - least.clock.a_start)
    x, y, z = map(float, (dip.position + shift) % mesh.size)
    return Caustic(a=a, a_error=a_error, position=(x, y, z))
