"""A stepper, which is an evolution's whole state, as the named values of a checkpoint.

The names are a format: old files have them. So each is spelt here, and follows no attribute's.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from pylpt_mpi._control.choices import Choice, PartialSeries
from pylpt_mpi._control.schedule import Schedule
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._control.validity import Validity
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.timeline import Timeline
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._fields.coarsen import coarsened_start
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.particles import Particles
from pylpt_mpi._fields.state import Fluid, GrowingMode
from pylpt_mpi._formats.checkpoint import Shared, Space
from pylpt_mpi._lpt.series import Order, Series

# For each type, its attributes in a checkpoint. One that is stored by another name is a pair.
_STORED: dict[type, str] = {
    GrowingMode: "delta smoothed lost",
    Fluid: "a delta velocity smoothed lost",
    StepStart: "a_first reaches_nyquist:rough index errors",
    Particles: "displacement mass",
    PartialSeries: "a_cross",
    Validity: "a_valid a_safe densest",
    Series: "dealias moments dropped rounding",
    Order: "histories grams neglected correlation:coherence amplification min_jacobian",
}
_SPACES: dict[str, Space] = {
    "start.delta": "modes",
    "start.velocity": "modes",
    "origin.displacement": "points",
    "origin.mass": "points",
}


def pack(stepper: Any) -> dict[str, Any]:
    """Of a `SeriesStepper` that has at least its first order."""
    start, partial, series = stepper.schedule.start, stepper.so_far, stepper.so_far.series
    parts = [("start", start.fields), ("origin", start), ("origin", start.particles or Particles())]
    parts += [("draft", partial), ("validity", partial.validity), ("series", series)]
    values = {
        "draft.choices": msgspec.json.encode(partial.choices).decode(),
        "timeline.span": [series.timeline.a_start, series.timeline.a_end],
        "series.grid": series.mesh.grid,
        "series.terms": [len(order.fields) for order in series.orders],
    }
    for n, order in enumerate(series.orders, 1):
        parts.append((f"order{n}", order))
        for m, modes in enumerate(order.fields):
            values[f"order{n}.field{m}"] = Shared(modes, series.mesh, "modes")
    for prefix, part in parts:
        for attribute, key in _keys(prefix, type(part)).items():
            if (x := getattr(part, attribute)) is not None:
                values[key] = Shared(x, start.fields.mesh, _SPACES[key]) if key in _SPACES else x
    return values


def unpack(
    values: Mapping[str, Any], mesh: Mesh, cosmology: Cosmology, settings: Settings
) -> SeriesStepper:
    """An attribute that is newer than the file keeps its default. Collective."""

    def build(prefix: str, kind: type, **others: Any) -> Any:
        stored = {name: values[key] for name, key in _keys(prefix, kind).items() if key in values}
        return kind(**stored, **others)

    kind = Fluid if "start.velocity" in values else GrowingMode
    fields = build("start", kind, mesh=mesh, cosmology=cosmology)
    orders = tuple(
        build(f"order{n}", Order, fields=tuple(values[f"order{n}.field{m}"] for m in range(terms)))
        for n, terms in enumerate(values["series.terms"], 1)
    )
    timeline = Timeline(cosmology, *values["timeline.span"].tolist())
    coarse = coarsened_start(fields, values.get("series.grid", mesh.grid))
    partial = build(
        "draft",
        PartialSeries,
        series=build("series", Series, start=coarse, timeline=timeline, orders=orders),
        validity=build("validity", Validity),
        choices=msgspec.json.decode(values.get("draft.choices", "[]"), type=tuple[Choice, ...]),
    )
    particles = build("origin", Particles) if settings.wants_particles else None
    start = build("origin", StepStart, fields=fields, particles=particles)
    return SeriesStepper(Schedule(start, settings), partial)


def _keys(prefix: str, kind: type) -> dict[str, str]:
    return {x.split(":")[0]: f"{prefix}.{x.split(':')[-1]}" for x in _STORED[kind].split()}
