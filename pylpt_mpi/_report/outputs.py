"""The parts of the page that show the outputs: their fields, and their statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markupsafe import Markup

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.summary import LinearPower, OutputRecord, Summary, in_both_spaces
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report import figures
from pylpt_mpi._report.haloes import HaloPortrait, halo_portrait
from pylpt_mpi._report.markup import figure, number, section, tag
from pylpt_mpi._report.planes import OutputFile, open_source
from pylpt_mpi._report.scan import Scan, Slices, scan, seen_multipoles
from pylpt_mpi._report.web import Web, web_of

_GROWING_KINDS = ("spectrum", "linear_field")
_TRUSTED = (
    "A dotted line marks trusted_k, or for a start from a spectrum spectrum_trusted_k, which also "
    "counts the modes beyond the grid. Past it the power may be off by more than the tolerance."
)


@dataclass(frozen=True)
class Portrait:
    """An output's part of the page; and if it could be read, its curves and how they were made."""

    markup: Markup
    curves: figures.Curves | None = None
    method: tuple[str, ...] = ()
    has_slices: bool = False
    haloes: HaloPortrait | None = None


def portray(directory: Path, output: OutputRecord, summary: Summary, alone: World) -> Portrait:
    """Read and draw one output. A file that is gone or damaged gives a notice, and no error."""
    try:
        haloes, notice = halo_portrait(directory, output, summary.linear_power, alone), Markup()
    except InputError as error:
        haloes, notice = None, tag("p", f"Its haloes are not shown. {error}", class_="notice")
    try:
        with open_source(directory, output, summary) as source:
            scanned = None if source.multistream and source.lagrangian else scan(source)
            web = web_of(source) if source.multistream else None
            poles = seen_multipoles(source)
    except InputError as error:
        notice += tag("p", f"This output has no pictures. {error}", class_="notice")
        return Portrait(tag("article", _heading(output, output.a, haloes), notice), haloes=haloes)
    shown = (
        _web_figure(source, web, haloes) if web else scanned and _slices_figure(source, scanned[0])
    )
    markup = tag("article", _heading(output, source.a, haloes), notice, shown or "")
    if scanned is None:
        return Portrait(markup, haloes=haloes)
    found, trusted = scanned[1], output.leading_trusted_k or {}
    linear = _linear_power(summary.linear_power, source, found.k)
    method = _method(source, found) + (_TRUSTED,) * bool(trusted)
    seen = (output.trusted_k or {}).get("redshift_space"), output.quadrupole_trusted_k
    curves = figures.Curves(source.a, found, linear, trusted.get("delta"), poles, seen)
    return Portrait(markup, curves, method, web is None, haloes)


def _slices_figure(source: OutputFile, slices: Slices) -> Markup:
    picture = figures.slices_picture(slices, source.size, source.lagrangian)
    place = f"{source.size / 2:g} Mpc/h, from {source.name}"
    caption = (
        f"The particles that began at z = {place}, each drawn at its starting point q. "
        "The colours leave out 0.5% at each end."
        if source.lagrangian
        else f"The plane z = {place}."
    )
    return figure(picture, "Slices of density, velocity divergence and vorticity", caption)


def _web_figure(source: OutputFile, web: Web, haloes: HaloPortrait | None) -> Markup:
    caption = (
        f"The mean density through a slab {web.thickness:.3g} Mpc/h thick about x = "
        f"{source.size / 2:g} Mpc/h, from {source.name}."
    )
    if haloes:
        caption += " The circles are its heaviest haloes, with the radius r200m."
    if not web.is_of_particles:
        caption += (
            ' It is as sharp as the grid. For a sharper one, add "particles" to output.write.'
        )
    picture = figures.web_picture(web, source.size, haloes.circles if haloes else None)
    return figure(picture, "The cosmic web", caption)


def fields_section(portraits: Sequence[Portrait]) -> Markup:
    if not portraits:
        return section("Fields", tag("p", "The run has written no output yet.", class_="note"))
    about = (
        "Each picture has its own colour scale. Gravity makes no vorticity before the first "
        "caustic: where the start has none, its picture shows the numerical error."
    )
    notes = [tag("p", about, class_="note")] * any(each.has_slices for each in portraits)
    return section("Fields", *notes, *(each.markup for each in portraits))


def statistics_section(portraits: Sequence[Portrait], summary: Summary) -> Markup:
    curves = [portrait.curves for portrait in portraits if portrait.curves]
    if not curves:
        return Markup()
    growing = summary.configuration.get("initial", {}).get("kind") in _GROWING_KINDS
    label = "linear theory" if growing else "initial density, grown linearly"
    sentences = [
        "The dashed lines are the spectrum of this run's own start, smoothing included, "
        "times the square of the linear growth since."
        if any(output.linear is not None for output in curves)
        else "This run has no linear spectrum to compare with.",
        *dict.fromkeys(sentence for portrait in portraits for sentence in portrait.method),
    ]
    picture = figures.statistics_picture(curves, label)
    description = "The power spectrum and the density's PDF, at each output"
    shown = [figure(picture, description, " ".join(sentences))]
    if seen := [output for output in curves if output.multipoles is not None]:
        caption = "In redshift space, seen along z, by the usual estimator."
        if any(output.trusted_k for output in seen):
            caption += " The dotted lines mark trusted_k and quadrupole_trusted_k."
        shown.append(figure(figures.multipoles_picture(seen), "The power's multipoles", caption))
    return section("Statistics", *shown)


def haloes_section(portraits: Sequence[Portrait]) -> Markup:
    found = [each.haloes for each in portraits if each.haloes and each.haloes.total]
    if not found:
        return Markup()
    caption = (
        "Friends-of-friends groups, with their Poisson noise. A dotted line marks trusted_mass."
    )
    if any(each.fit is not None for each in found):
        caption += (
            " The dashed lines are the fit of Watson et al. (2013), for the start's own modes."
        )
    return section(
        "Haloes", figure(figures.mass_function_picture(found), "The mass function", caption)
    )


def _heading(output: OutputRecord, a: float | None, haloes: HaloPortrait | None) -> Markup:
    title = f"a = {a:.5g}, z = {1 / a - 1:.4g}" if a else "An output"
    marks = ["the last valid state"] if output.last_valid else []
    if output.crossed_fraction is not None:
        marks.append(f"extrapolated: {100 * output.crossed_fraction:.3g}% of elements have crossed")
    marks += ["multi-stream"] * output.multistream
    names = "error estimate", "grid error"
    if output.multistream:
        names = "power error", "beyond the grid"
    errors = zip(names, (output.error_estimate, output.grid_error), strict=True)
    facts = [f"{name} {number(x, '.1e')}" for name, x in errors if x is not None]
    if (leading := output.leading_trusted_k) and (own := output.trusted_k):
        facts[:0] = [f"trusted up to k = {in_both_spaces(leading)}"]
        facts += [f"trusted_k, of the grid's own modes: {in_both_spaces(own)}"] * (own != leading)
    if haloes:
        trust = f", trusted from {output.trusted_mass:.2g} M☉/h" if output.trusted_mass else ""
        facts.append(f"haloes: {haloes.total:,}{trust}")
    return tag(
        "header",
        tag("h3", title),
        *(tag("span", mark, class_="badge caustic") for mark in marks),
        tag("span", " · ".join([*facts, ", ".join(output.files)]), class_="note"),
    )


def _method(source: OutputFile, found: Scan) -> tuple[str, ...]:
    """What the curves are, where that is not simply the whole of the density."""
    sentences = []
    if source.lagrangian:
        sentences.append(
            "For particles, the spectrum is that of the Lagrangian δ₀ − ∇·Ψ, which is δ at first "
            "order only; the PDF is of each element's density, weighted by its volume."
        )
    if found.coarse_grid < source.grid:
        sentences.append(
            f"The files were read plane by plane, and the spectrum keeps the modes of a "
            f"{found.coarse_grid}³ cube out of {source.grid}³: up to k = {found.k[-1]:.3g} h/Mpc."
        )
    if found.sheets < source.grid:
        sentences.append(f"The PDF samples {found.sheets} of the {source.grid} planes in z.")
    return tuple(sentences)


def _linear_power(start: LinearPower | None, source: OutputFile, k: Array) -> Array | None:
    """The start's spectrum, grown linearly to the output's time, at its k; None if unknown."""
    power = start and start.grown(source.cosmology, source.a)
    return np.asarray(np.interp(k, start.k, power)) if start and power else None
