"""The first caustic of a series: the earliest collapse of any element, with its error.

The search takes the few lowest minima of J at a trial time, and extrapolates each one's collapse
with `collapse_of`. The minima move as the flow evolves, so it searches again at the earliest of
those times, until that settles. Every function here is collective.
"""

import numpy as np

from pylpt_mpi._control.caustic.collapse import BANDS, Collapse, collapse_of
from pylpt_mpi._control.clock import Clock
from pylpt_mpi._control.series.assessment import Assessment
from pylpt_mpi._control.series.choices import Crossing
from pylpt_mpi._control.series.measures import STRAIN, TINY
from pylpt_mpi._lpt.dips import NEAR_COLLAPSE, descend, least_stretch
from pylpt_mpi._lpt.element import element, value_at
from pylpt_mpi._lpt.sensitivity import Sensitivity
from pylpt_mpi._state.start import Fluid

#: The state that is written before a caustic is the one whose least J is this.
LAST_VALID_JACOBIAN = 0.05
#: A caustic's time with a greater relative error than this draws a warning.
DOUBTFUL_ERROR = 0.02

# So many minima of J are followed. By the first caustic, its element is among the lowest.
_ELEMENTS_FOLLOWED = 3
# The search is repeated at most so often. If it has not settled, that counts in the error.
_MOST_SEARCHES = 4
# An element is located to a thousandth of a cell, which leaves this relative error in its time.
_LABEL_ERROR = 1e-6
# A time within so many error bars of a caustic counts as past it.
_ERROR_BARS = 2
# An error in the strain at a collapsing peak is taken to be so many times its rms.
_PEAK_ERROR_OVER_RMS = 3.0


def first_crossing(found: Assessment, a_end: float) -> Crossing | None:
    """The first caustic, or None if by `a_end` it is still more than its error away."""
    clock, earlier = found.schedule.clock, found.partial.crossing
    a = clock.earliest(earlier.a, a_end) if earlier else None
    a = a or found.min_jacobian.crossing(a_end) or a_end
    if not earlier and a == a_end and found.min_jacobian(a) > NEAR_COLLAPSE:
        return None
    for _ in range(_MOST_SEARCHES):
        a_seen, collapses = a, _collapses(found, a)
        a = clock.earliest(a_end, *(time for time, _ in collapses))
        errors = [each.of_orders + each.of_grid for _, each in collapses[:1]]
        if _misplaced(clock, a, a_seen) <= max([_LABEL_ERROR, *errors]) / 2:
            break
    if not collapses:
        return _of_diverged_sum(found, a_end)
    crossing = _crossing(found, collapses, a_seen)
    return None if clock.is_before(a_end, crossing.a_sure) else crossing


def _of_diverged_sum(found: Assessment, a_end: float) -> Crossing | None:
    """Where the sum's J reaches 0 though no element collapses. Its time has an error of 100%."""
    if (a := found.min_jacobian.crossing(a_end)) is None:
        return None
    x, y, z = found.at(a).dips[0].label.tolist()
    half, order = found.schedule.clock.between(a, 1 / 2), len(found.series.orders)
    return Crossing(a, abs(a - half), a, half, (x, y, z), order, of_orders=1.0, of_others=0.0)


def _misplaced(clock: Clock, a: float, a_seen: float) -> float:
    """The relative error in a collapse at `a`, if its element was sought at `a_seen`.

    The lowest element moves in proportion to the time, and is at a minimum: hence the square.
    """
    return (clock.fraction(a, a_seen) - 1) ** 2


def _collapses(found: Assessment, a: float) -> list[tuple[float, Collapse]]:
    """The collapses of the elements with the least J at `a`, with their times, earliest first."""
    series, then, clock = found.series, found.at(a), found.schedule.clock
    box, q = series.box, found.errors.sums.at(a).q
    # Dips of one depth are a symmetry, and collapse together.
    distinct = {x.value // _LABEL_ERROR: x.label for x in then.dips[:_ELEMENTS_FOLLOWED][::-1]}
    dips = [descend(box, then.displacement, x, least_stretch) for x in distinct.values()]
    elements = [[element(series, dip.label, band) for band in BANDS] for dip in dips]
    is_fluid = isinstance(series.start, Fluid)
    contrasts = [value_at(box, series.start.delta, dip.label) * is_fluid for dip in dips]

    def in_order() -> list[tuple[float, Collapse]]:
        collapses = (collapse_of(*x, clock, a, q) for x in zip(elements, contrasts, strict=True))
        timed = [(time, each) for each in collapses if each and (time := each.time())]
        return sorted(timed, key=lambda pair: float(clock.elapsed(pair[0])))

    return box.world.on_root(in_order)


def _crossing(
    found: Assessment, collapses: list[tuple[float, Collapse]], a_seen: float
) -> Crossing:
    """The record of the first of these collapses, whose elements were sought at `a_seen`."""
    (a, first), clock, a_horizon = collapses[0], found.schedule.clock, found.series.timeline.a_end
    inherited = _inherited_error(found, a_seen) + _misplaced(clock, a, a_seen) + _LABEL_ERROR
    a_within = clock.earliest(a, a_horizon)

    def crossing() -> Crossing:
        # Another element, whose time is less sure, may come first after all.
        times = (x.time(1 + x.of_orders + x.of_grid + inherited) or a for _, x in collapses)
        doubt = min(1 - clock.fraction(clock.earliest(a, *times), a), 1 / 2)
        a_soonest, a_sure = (clock.between(a, 1 - min(n * doubt, 1 / 2)) for n in (1, _ERROR_BARS))
        # A named order is taken at its word.
        most = 0.0 if found.schedule.settings.fixed_order else DOUBTFUL_ERROR * a
        a_sure = min(max(a_sure, a - most), a + most)
        volume = LAST_VALID_JACOBIAN + max(float(np.linalg.det(first.matrices(a_within))), 0)
        valid = clock.earliest(a_within, *(x.time_of_volume(volume) or a for _, x in collapses))
        x, y, z = first.element.position(a_within, first.weights).tolist()
        return Crossing(
            a=a,
            a_error=abs(a - a_soonest),
            a_sure=a_sure,
            a_last_valid=clock.earliest(valid, a_soonest, a_sure),
            position=(x, y, z),
            order=len(found.series.orders),
            of_orders=first.of_orders,
            of_others=first.of_grid + inherited,
        )

    return found.series.box.world.on_root(crossing)


def _inherited_error(found: Assessment, a: float) -> float:
    """The relative error in the strain that more orders would not lower."""
    errors, start = found.errors, found.schedule.start
    inherited = start.errors.sum(axis=0) + found.brought(density=False).sum(axis=0)
    own = errors.sums.at(a)
    total = errors.carried(inherited, a, Sensitivity()) + own.compression + own.rounding
    rms = float(total[STRAIN] / (own.size[STRAIN] + TINY)) + start.fields.lost
    return _PEAK_ERROR_OVER_RMS * rms
