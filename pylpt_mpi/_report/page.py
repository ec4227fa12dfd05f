"""The report: one HTML file that needs no other, and has no script."""

import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from markupsafe import Markup

from pylpt_mpi._control.mesh.hand_over import about_pairs
from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.records import Caustic, StepRecord
from pylpt_mpi._formats.native.summary import SUMMARY, OutputRecord, Summary, read_summary
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report import figures
from pylpt_mpi._report.markup import figure, number, section, table, tag
from pylpt_mpi._report.outputs import (
    Portrait,
    fields_section,
    haloes_section,
    portray,
    statistics_section,
)
from pylpt_mpi._report.sky import cone_section

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_VERDICTS = {
    "completed": "The run reached its last output.",
    "caustic": "The first caustic came before the last output. What was valid is written. "
    'To go past it, set evolution.at_caustic = "continue".',
    "interrupted": "The run was stopped before its end. Go on with --restart.",
    "failed": "The run failed.",
    "unknown": "There is no summary.json, so this page shows the snapshots alone.",
}
_ACTIVITIES = {
    "fft": "Fourier transforms",
    "regrid": "regridding",
    "pairs": "the force between pairs",
    "haloes": "finding haloes",
    "lightcone": "the light cone",
    "compilation": "compiling",
}
_MOST_OPEN_STEPS = 12


def write_report(directory: Path, world: World) -> Path:
    """Write report.html in a run's directory. The ranks share out its outputs. Collective."""
    directory = Path(directory)
    path = directory / "report.html"
    summary = world.on_root(lambda: _summary(directory))
    outputs, alone = summary.snapshots, world.in_groups(1)
    with figures.house_style():
        with world.together():
            mine = [
                portray(directory, x, summary, alone) for x in outputs[world.rank :: world.size]
            ]
        shares = world.allgather(mine)
        portraits = [shares[n % world.size][n // world.size] for n in range(len(outputs))]
        name = directory.resolve().name
        world.on_root(lambda: write_atomically(path, _page(name, summary, portraits, directory)))
    return path


def _summary(directory: Path) -> Summary:
    """The run's summary; or for a run that was killed before it left one, its snapshots alone."""
    if (directory / SUMMARY).exists():
        return read_summary(directory)
    snapshots = [
        OutputRecord(None, [file.name]) for file in sorted(directory.glob("snapshot_*.h5"))
    ]
    if not snapshots:
        raise InputError(
            f"{directory} is not the directory of a run: it has no summary.json and no snapshot. "
            "Give the output.directory of a single run: an ensemble has no report."
        )
    return Summary("unknown", snapshots=snapshots, ranks=0, version="")


def _page(name: str, summary: Summary, portraits: Sequence[Portrait], directory: Path) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", f"{name} · pylpt_mpi"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Markup(files("pylpt_mpi._report").joinpath("style.css").read_text("utf-8"))),
    )
    body = tag(
        "body",
        _overview(name, summary),
        _warnings(summary),
        fields_section(portraits),
        statistics_section(portraits, summary),
        haloes_section(portraits),
        cone_section(directory),
        _steps(summary),
        _time(summary),
        _configuration(summary),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _overview(name: str, summary: Summary) -> Markup:
    sentences = [_VERDICTS.get(summary.status, ""), summary.error or ""]
    if caustic := summary.caustic:
        place = ", ".join(map(number, caustic.position))
        sentences.append(f"Trajectories first cross at a = {caustic.a:.5g}, at ({place}) Mpc/h.")
    errors = [max(one.error_estimate or 0, one.grid_error or 0) for one in summary.snapshots]
    trusted = [k["delta"] for one in summary.snapshots if (k := one.leading_trusted_k)]
    memory = summary.peak_memory_bytes
    facts = {
        "a reached": summary.a_reached and f"{summary.a_reached:.5g}",
        "steps": len(summary.steps),
        "highest order": max((step.order or 0 for step in summary.steps), default=None),
        "error estimate": any(errors) and f"{max(errors):.1e}",
        "power trusted up to": trusted and f"{min(trusted):.2g} h/Mpc",
        "σ₈ before smoothing": summary.sigma8 and f"{summary.sigma8:.4f}",
        "time": summary.seconds and _duration(summary.seconds),
        "ranks × threads": summary.ranks and f"{summary.ranks} × {summary.threads}",
        "peak memory": memory and f"{memory / 1e9:,.2f} GB",
    }
    tiles = (tag("div", tag("dt", key), tag("dd", str(x))) for key, x in facts.items() if x)
    tone = summary.status if summary.status in _VERDICTS else "unknown"
    return tag(
        "header",
        tag("p", f"pylpt_mpi {summary.version}", class_="note"),
        tag("h1", name, tag("span", summary.status, class_=f"badge {tone}")),
        tag("p", " ".join(filter(None, sentences))),
        tag("dl", *tiles),
    )


def _warnings(summary: Summary) -> Markup:
    notices = [tag("p", warning, class_="notice") for warning in summary.warnings]
    return section("Warnings", *notices) if notices else Markup()


def _steps(summary: Summary) -> Markup:
    steps = [step for step in summary.steps if not step.multistream]
    if not steps:
        return Markup()
    rows = (
        (
            str(index),
            number(step.a_start, ".5g"),
            number(step.a_end, ".5g"),
            str(step.order),
            number(step.error_estimate, ".1e"),
            number(step.min_jacobian),
            _valid_until(step, summary.caustic if step is steps[-1] else None),
        )
        for index, step in enumerate(steps, 1)
    )
    headings = ("step", "from a", "to a", "order", "error estimate", "min J", "valid until a")
    listing = table(headings, rows, class_="numbers")
    if len(steps) > _MOST_OPEN_STEPS:
        listing = tag("details", tag("summary", f"All {len(steps)} steps"), listing)
    listing += _mesh_steps(summary)
    if len(steps) == 1:
        return section("Steps", listing)
    caption = "J is an element's volume over that at its step's start. It is 0 at a caustic."
    picture = figure(figures.steps_picture(steps), "Each step's order, error and min J", caption)
    return section("Steps", picture, listing)


def _valid_until(step: StepRecord, caustic: Caustic | None) -> str:
    """How far a step's series is known to hold: to the caustic, or else to the step's end."""
    return f"{caustic.a:.5g} (the caustic)" if caustic else f"{step.a_end:.5g} at least"


def _mesh_steps(summary: Summary) -> Markup:
    steps, chosen = [step for step in summary.steps if step.multistream], summary.multistream
    if not (steps and chosen):
        return Markup()
    return tag(
        "p",
        f"From a = {steps[0].a_start:.4g}, a particle mesh took {len(steps)} steps to a = "
        f"{steps[-1].a_end:.4g}: {chosen.particles}³ particles on a mesh of {chosen.mesh}³, for "
        f"k up to {chosen.k_max:.3g} h/Mpc{about_pairs(chosen)}.",
    )


def _time(summary: Summary) -> Markup:
    spent = {name: seconds for name, seconds in summary.seconds_by_activity.items() if seconds > 0}
    total = sum(spent.values())
    rows = [
        (
            _ACTIVITIES.get(name, name),
            tag("div", class_="bar", style=f"width: {seconds / max(spent.values()):.1%}"),
            _duration(seconds),
            f"{seconds / total:.0%}",
        )
        for name, seconds in sorted(spent.items(), key=lambda item: -item[1])
    ]
    return section("Where the time went", table((), rows, class_="time")) if rows else Markup()


def _configuration(summary: Summary) -> Markup:
    groups = []
    for name, settings in summary.configuration.items():
        rows = [
            (key, json.dumps(value, ensure_ascii=False))
            for key, value in settings.items()
            if value is not None
        ]
        groups.append(tag("div", tag("h3", f"[{name}]"), table((), rows)))
    return section("Configuration", tag("div", *groups, class_="settings")) if groups else Markup()


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
