"""A step of the series, built in part, as the named values of a checkpoint."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from pylpt_mpi._control.series.choices import Crossing, PartialSeries, Point
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.validity import Validity
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.timeline import PANEL_NODES, Timeline
from pylpt_mpi._evolution.stored import Shared, Stored, Values
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.series import Order, Series
from pylpt_mpi._lpt.sketch import sketches
from pylpt_mpi._particles.container import on_lattice
from pylpt_mpi._state.start import Fluid, GrowingMode, coarsened_start

_GROWING_MODE = Stored("start", "delta smoothed lost")
_FLUID = Stored("start", "a delta velocity smoothed lost")
_STEP_START = Stored("origin", "a_first reaches_nyquist:rough index errors brought")
_VALIDITY = Stored("validity", "a_valid a_safe densest crest")
_SERIES = Stored("series", "dealias moments dropped rounding")
_ORDER = "histories grams neglected correlation:coherence amplification min_jacobian"
_COLUMNS = "displacement", "mass", "baryons", "linear"


def series_values(start: StepStart, partial: PartialSeries) -> dict[str, Any]:
    """Of a series that has at least its first order."""
    series, box = partial.series, start.fields.box
    values = {
        **(_FLUID if start.clock.a_start else _GROWING_MODE).values(start.fields),
        **_STEP_START.values(start),
        **Stored("draft", "tightening a_cross").values(partial),
        **_VALIDITY.values(partial.validity),
        **_SERIES.values(series),
        "draft.crossing": msgspec.json.encode(partial.crossing).decode(),
        "draft.peak": msgspec.json.encode(partial.peak).decode(),
        "timeline.span": [series.timeline.a_start, series.timeline.a_end],
        "series.grid": series.box.grid,
        "series.terms": [len(order.fields) for order in series.orders],
    }
    for key in sorted(values.keys() & {"start.delta", "start.velocity"}):
        values[key] = Shared(values[key], box, "modes")
    for name, column in (start.particles.arrays if start.particles else {}).items():
        values[f"origin.{name}"] = Shared(column, box, "points")
    for n, order in enumerate(series.orders, 1):
        values |= Stored(f"order{n}", _ORDER).values(order)
        for m, modes in enumerate(order.fields):
            values[f"order{n}.field{m}"] = Shared(modes, series.box, "modes")
    return values


def series_from(
    values: Values, box: PeriodicBox, cosmology: Cosmology, settings: Settings
) -> tuple[Schedule, PartialSeries]:
    """The reverse, from a checkpoint of any version. Collective."""
    kind = Fluid if "start.velocity" in values else GrowingMode
    fields = kind(box, cosmology, **_FLUID.arguments(values))
    coarse = coarsened_start(fields, values.get("series.grid", box.grid))
    counts = enumerate(values["series.terms"], 1)
    orders = tuple(_order(values, n, terms, coarse.box) for n, terms in counts)
    a_start, a_end = values["timeline.span"].tolist()
    timeline = Timeline(cosmology, a_start, a_end, orders[0].histories.shape[-1] // PANEL_NODES)
    partial = PartialSeries(
        series=Series(start=coarse, timeline=timeline, orders=orders, **_SERIES.arguments(values)),
        validity=Validity(**_VALIDITY.arguments(values)),
        crossing=_crossing(values),
        peak=msgspec.json.decode(values.get("draft.peak", "null"), type=Point | None),
        **Stored("draft", "tightening").arguments(values),
    )
    columns: dict[str, Any] = {name: values.get(f"origin.{name}") for name in _COLUMNS}
    particles = on_lattice(box, **columns) if settings.follows_particles else None
    start = StepStart(fields=fields, particles=particles, **_STEP_START.arguments(values))
    return Schedule(start, settings), partial


def _order(values: Values, n: int, terms: int, box: PeriodicBox) -> Order:
    """Version 1 has one figure of what was neglected, for all times."""
    fields = tuple(values[f"order{n}.field{m}"] for m in range(terms))
    stored = Stored(f"order{n}", _ORDER).arguments(values)
    order = Order(fields=fields, sketches=sketches(box, fields), **stored)
    return replace(order, neglected=order.neglected * np.ones(order.histories.shape[-1]))


def _crossing(values: Values) -> Crossing | None:
    """Version 1 has only its time, which serves until a higher order finds it again."""
    if (a := values.get("draft.a_cross")) is None:
        return None
    if "draft.crossing" in values:
        return msgspec.json.decode(values["draft.crossing"], type=Crossing)
    return Crossing(a, 0.0, a, a, (0.0, 0.0, 0.0), order=0, of_orders=1.0, of_others=0.0)
