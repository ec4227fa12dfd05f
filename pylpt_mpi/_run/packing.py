"""A stepper, which is an evolution's whole state, as the named values of a checkpoint.

The names are a format: old files have them. So each is spelt here, and follows no attribute's.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import msgspec
import numpy as np

from pylpt_mpi._control.mesh.hand_over import HandOver, leg_settings
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.series.choices import Choice, Crossing, PartialSeries, Point
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.series.validity import Validity
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.timeline import PANEL_NODES, Timeline
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.checkpoint import Shared, Space
from pylpt_mpi._lpt.series import Order, Series
from pylpt_mpi._lpt.sketch import sketches
from pylpt_mpi._multistream.approach import Approach
from pylpt_mpi._multistream.stepper import MeshRun, MeshStepper
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.patches import COLUMNS, DISPLACEMENT
from pylpt_mpi._particles.table import by_label, new_table, set_columns
from pylpt_mpi._state.start import Fluid, GrowingMode, coarsened_start

# For each type, its attributes in a checkpoint. One that is stored by another name is a pair.
_STORED: dict[type, str] = {
    GrowingMode: "delta smoothed lost",
    Fluid: "a delta velocity smoothed lost",
    StepStart: "a_first reaches_nyquist:rough index errors brought",
    Particles: "displacement mass baryons",
    PartialSeries: "tightening",
    Validity: "a_valid a_safe densest crest",
    Series: "dealias moments dropped rounding",
    Order: "histories grams neglected correlation:coherence amplification min_jacobian",
    Approach: "is_last_leg steps_repeated outputs_before",
    HandOver: "a served allows_aliases",
    MeshChoices: "k_max particles mesh steps",
    MeshRun: "a_start is_growing_mode first_index first_output series_errors linear_variance",
    MeshStepper: "done",
}
_SPACES: dict[str, Space] = {
    "start.delta": "modes",
    "start.velocity": "modes",
    "origin.displacement": "points",
    "origin.mass": "points",
    "origin.baryons": "points",
}


def pack(stepper: Any) -> dict[str, Any]:
    """Of any stepper that a run's progress was told with. Collective."""
    if isinstance(stepper, MeshStepper):
        return _pack_mesh(stepper)
    if isinstance(stepper, Approach):
        parts = {"approach": stepper, "hand_over": stepper.plan, "mesh": stepper.plan.choices}
        return _pack_series(stepper.series) | _values(parts)
    return _pack_series(stepper)


def unpack(
    values: Mapping[str, Any], box: PeriodicBox, cosmology: Cosmology, settings: Settings
) -> Stepper:
    """An attribute that is newer than the file keeps its default. Collective."""
    if not settings.continues:
        return _unpack_series(values, box, cosmology, settings)
    choices = _build(values, "mesh", MeshChoices)
    if "particles.done" in values:
        given = {"box": box, "cosmology": cosmology, "settings": settings, "choices": choices}
        return _unpack_mesh(values, _build(values, "run", MeshRun, **given))
    plan = _build(values, "hand_over", HandOver, choices=choices)
    leg = leg_settings(settings, plan, is_last_leg=values["approach.is_last_leg"])
    series = _unpack_series(values, box, cosmology, leg)
    parts = {"settings": settings, "plan": plan, "series": series}
    return cast(Stepper, _build(values, "approach", Approach, **parts))


def place_of(values: Mapping[str, Any]) -> str:
    """How far the run of a checkpoint had come."""
    if "particles.done" in values:
        return f"step {values['run.first_index'] + values['particles.done'] + 1}"
    step = values["origin.index"] + values.get("approach.steps_repeated", 0) + 1
    return f"order {len(values['series.terms'])} of step {step}"


def _pack_mesh(stepper: MeshStepper) -> dict[str, Any]:
    """Particles are stored by their labels, so that any ranks can read them."""
    values = _values({"particles": stepper, "run": stepper.run, "mesh": stepper.run.choices})
    for n, (level, table) in enumerate(zip(stepper.run.levels, stepper.tables, strict=True)):
        values[f"particles.level{n}"] = Shared(
            by_label(level.lattice, table), level.lattice, "points"
        )
    return values


def _unpack_mesh(values: Mapping[str, Any], run: MeshRun) -> MeshStepper:
    tables = []
    for n, level in enumerate(run.levels):
        table = new_table(level.lattice)
        set_columns(table, DISPLACEMENT, values[f"particles.level{n}"])
        tables.append(table.reshape(-1, COLUMNS))
    return cast(MeshStepper, _build(values, "particles", MeshStepper, run=run, tables=(*tables,)))


def _pack_series(stepper: Any) -> dict[str, Any]:
    """It has at least its first order."""
    start, partial, series = stepper.schedule.start, stepper.so_far, stepper.so_far.series
    parts = [("start", start.fields), ("origin", start), ("origin", start.particles or Particles())]
    parts += [("draft", partial), ("validity", partial.validity), ("series", series)]
    values = {
        "draft.choices": msgspec.json.encode(partial.choices).decode(),
        "draft.crossing": msgspec.json.encode(partial.crossing).decode(),
        "draft.peak": msgspec.json.encode(partial.peak).decode(),
        "timeline.span": [series.timeline.a_start, series.timeline.a_end],
        "series.grid": series.box.grid,
        "series.terms": [len(order.fields) for order in series.orders],
    }
    if partial.a_cross is not None:
        values["draft.a_cross"] = partial.a_cross
    for n, order in enumerate(series.orders, 1):
        parts.append((f"order{n}", order))
        for m, modes in enumerate(order.fields):
            values[f"order{n}.field{m}"] = Shared(modes, series.box, "modes")
    for prefix, part in parts:
        for attribute, key in _keys(prefix, type(part)).items():
            if (x := getattr(part, attribute)) is not None:
                values[key] = Shared(x, start.fields.box, _SPACES[key]) if key in _SPACES else x
    return values


def _unpack_series(
    values: Mapping[str, Any], box: PeriodicBox, cosmology: Cosmology, settings: Settings
) -> SeriesStepper:
    build = functools.partial(_build, values)
    kind = Fluid if "start.velocity" in values else GrowingMode
    fields = build("start", kind, box=box, cosmology=cosmology)
    coarse = coarsened_start(fields, values.get("series.grid", box.grid))
    counts = enumerate(values["series.terms"], 1)
    orders = tuple(_order(values, n, terms, coarse.box) for n, terms in counts)
    a_start, a_end = values["timeline.span"].tolist()
    timeline = Timeline(cosmology, a_start, a_end, orders[0].histories.shape[-1] // PANEL_NODES)
    partial = build(
        "draft",
        PartialSeries,
        series=build("series", Series, start=coarse, timeline=timeline, orders=orders),
        validity=build("validity", Validity),
        crossing=_crossing(values),
        peak=msgspec.json.decode(values.get("draft.peak", "null"), type=Point | None),
        choices=msgspec.json.decode(values.get("draft.choices", "[]"), type=tuple[Choice, ...]),
    )
    particles = build("origin", Particles) if settings.follows_particles else None
    start = build("origin", StepStart, fields=fields, particles=particles)
    return SeriesStepper(Schedule(start, settings), partial)


def _order(values: Mapping[str, Any], n: int, terms: int, box: PeriodicBox) -> Order:
    """Version 1 has one figure of what was neglected, for all times."""
    fields = tuple(values[f"order{n}.field{m}"] for m in range(terms))
    order = _build(values, f"order{n}", Order, fields=fields, sketches=sketches(box, fields))
    return cast(
        Order, replace(order, neglected=order.neglected * np.ones(order.histories.shape[-1]))
    )


def _crossing(values: Mapping[str, Any]) -> Crossing | None:
    """Version 1 has only its time, which serves until a higher order finds it again."""
    if (a := values.get("draft.a_cross")) is None:
        return None
    if "draft.crossing" in values:
        return msgspec.json.decode(values["draft.crossing"], type=Crossing)
    return Crossing(a, 0.0, a, a, (0.0, 0.0, 0.0), order=0, of_orders=1.0, of_others=0.0)


def _values(parts: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for prefix, part in parts.items()
        for attribute, key in _keys(prefix, type(part)).items()
        if (value := getattr(part, attribute)) is not None
    }


def _build(values: Mapping[str, Any], prefix: str, kind: type, **others: Any) -> Any:
    stored = {name: values[key] for name, key in _keys(prefix, kind).items() if key in values}
    return kind(**stored, **others)


def _keys(prefix: str, kind: type) -> dict[str, str]:
    return {x.split(":")[0]: f"{prefix}.{x.split(':')[-1]}" for x in _STORED[kind].split()}
