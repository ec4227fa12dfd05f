"""An evolution's whole state, an origin and a draft, as the named values of a checkpoint."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.timeline import Timeline
from pylpt_mpi._evolution.origin import Draft, Origin
from pylpt_mpi._evolution.validity import Validity
from pylpt_mpi._fields.coarsen import coarsened_start
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.state import Fluid, GrowingMode, Start
from pylpt_mpi._formats.checkpoint import Shared, Space
from pylpt_mpi._lpt.series import Order, Series

Part = TypeVar("Part")

_SPACES: dict[str, Space] = {
    "start.delta": "modes",
    "start.velocity": "modes",
    "origin.displacement": "points",
    "origin.mass": "points",
}


def pack(origin: Origin, draft: Draft) -> dict[str, Any]:
    series = draft.series
    values = {
        **_plain_fields("start", origin.start, "mesh", "cosmology"),
        **_plain_fields("origin", origin, "start"),
        **_plain_fields("draft", draft, "series", "validity"),
        **_plain_fields("validity", draft.validity),
        **_plain_fields("series", series, "start", "timeline", "orders"),
        "timeline.span": [series.timeline.a_start, series.timeline.a_end],
        "series.grid": series.mesh.grid,
        "series.terms": [len(order.fields) for order in series.orders],
    }
    for n, order in enumerate(series.orders, 1):
        values |= _plain_fields(f"order{n}", order, "fields")
        for m, modes in enumerate(order.fields):
            values[f"order{n}.field{m}"] = Shared(modes, series.mesh, "modes")
    mesh = origin.start.mesh
    return {
        key: Shared(x, mesh, _SPACES[key]) if key in _SPACES else x for key, x in values.items()
    }


def unpack(values: Mapping[str, Any], mesh: Mesh, cosmology: Cosmology) -> tuple[Origin, Draft]:
    """Collective."""
    build = _Builder(values)
    kind = Fluid if "start.velocity" in values else GrowingMode
    start: Start = build("start", kind, mesh=mesh, cosmology=cosmology)  # type: ignore[assignment]
    orders = tuple(
        build(f"order{n}", Order, fields=tuple(values[f"order{n}.field{m}"] for m in range(terms)))
        for n, terms in enumerate(values["series.terms"], 1)
    )
    timeline = Timeline(cosmology, *values["timeline.span"].tolist())
    coarse = coarsened_start(start, values.get("series.grid", mesh.grid))
    series = build("series", Series, start=coarse, timeline=timeline, orders=orders)
    draft = build("draft", Draft, series=series, validity=build("validity", Validity))
    return build("origin", Origin, start=start), draft


def _plain_fields(name: str, part: Any, *others: str) -> dict[str, Any]:
    """A dataclass's numbers and arrays: all its fields but these `others`, and those at None."""
    values = {key.name: getattr(part, key.name) for key in fields(part) if key.name not in others}
    return {f"{name}.{key}": value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class _Builder:
    """The inverse of `_plain_fields`. A field that is newer than the file keeps its default."""

    values: Mapping[str, Any]

    def __call__(self, name: str, kind: type[Part], **others: Any) -> Part:
        stored = {
            key.name: self.values.get(f"{name}.{key.name}")
            for key in fields(kind)  # type: ignore[arg-type]
            if f"{name}.{key.name}" in self.values or key.default is key.default_factory is MISSING
        }
        return kind(**stored | others)
