"""The report's pictures, as data URIs. None has text from the user in it."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, style, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pylpt_mpi._arrays import Array
from pylpt_mpi._evolution.records import StepRecord
from pylpt_mpi._report.haloes import HaloPortrait
from pylpt_mpi._report.scan import Scan, Slices
from pylpt_mpi._report.web import Web

WIDTH, _DPI = 11.0, 150
_INK, _ACCENT = "#39424e", "#31688e"
_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), _INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), _INK),
}
_MOST_PIXELS = 512
_MOST_LABELS = 6
_DECADES = 9
_WEB_DENSITIES, _PARTICLE_DENSITIES = (0.15, 12.0), (0.15, 80.0)


@dataclass(frozen=True)
class Curves:
    """One output's statistics, with the linear spectrum at its k if that is known."""

    a: float
    scan: Scan
    linear: Array | None
    trusted_k: float | None = None
    #: k, P_0 and P_2; and the k up to which each is trusted.
    multipoles: Array | None = None
    multipoles_trusted_k: tuple[float | None, float | None] = None, None


@contextmanager
def house_style() -> Iterator[None]:
    """Pictures that do not depend on the user's matplotlibrc."""
    with style.context(["default", _STYLE]):
        yield


def slices_picture(slices: Slices, size: float, lagrangian: bool) -> str:
    """The density, the velocity's divergence and the vorticity, on one plane."""
    low, high = np.percentile(slices.delta, (0.1, 99.9))
    logarithmic = low > -1 and 1 + high > 4 * (1 + low)
    density = np.log10(1 + np.maximum(slices.delta, low)) if logarithmic else slices.delta
    panels = (
        (density, "Density, " + (r"$\log_{10}(1 + δ)$" if logarithmic else "δ"), "magma"),
        (slices.theta, "Velocity divergence, θ = ∇·v / aH", "cividis_r"),
        (slices.vorticity, "Vorticity, |∇×v| / aH", "viridis"),
    )
    figure = Figure(figsize=(WIDTH, 3.3))
    stride = -(-len(density) // _MOST_PIXELS)
    # Pixels are centred on their points.
    extent = (np.array([0, len(density[::stride])]) - 0.5) * stride * size / len(density)
    for axes, (values, title, colours) in zip(figure.subplots(1, 3), panels, strict=True):
        shown = values[::stride, ::stride].T
        image = axes.imshow(
            shown,
            colours,
            origin="lower",
            extent=(*extent, *extent),
            interpolation="bicubic",
            interpolation_stage="data",
        )
        # Elements that have nearly crossed would otherwise set the whole scale.
        image.set_clim(*np.percentile(shown, (0.5, 99.5) if lagrangian else (0, 100)))
        x, y = ("$q_x$", "$q_y$") if lagrangian else "xy"
        axes.set(title=title, xlabel=f"{x} [Mpc/h]", ylabel=f"{y} [Mpc/h]")
        axes.spines[:].set_visible(False)
        bar = figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
        bar.ax.spines[:].set_visible(False)
        bar.ax.yaxis.set_offset_position("left")
    return data_uri(figure, "webp")


def web_picture(web: Web, size: float, circles: Array | None = None) -> str:
    """The density through a slab in each space. `circles` [y, z or radius, n] go on real space."""
    figure = Figure(figsize=(WIDTH, 5.0))
    panels = figure.subplots(1, len(web.densities), squeeze=False)[0]
    scale = LogNorm(*(_PARTICLE_DENSITIES if web.is_of_particles else _WEB_DENSITIES), clip=True)
    for axes, (title, density) in zip(panels, web.densities.items(), strict=True):
        stride = -(-len(density) // (2 * _MOST_PIXELS))
        image = axes.imshow(
            np.maximum(density[::stride, ::stride].T, _WEB_DENSITIES[0]),
            "magma",
            scale,
            origin="lower",
            extent=(0, size, 0, size),
            interpolation="bicubic",
            interpolation_stage="rgba",
        )
        axes.set(title=title, xlabel="y [Mpc/h]", ylabel="z [Mpc/h]")
        axes.spines[:].set_visible(False)
    for y, z, radius in () if circles is None else circles.T:
        panels[0].add_patch(Circle((y, z), radius, fill=False, color="#7fe7ff", lw=0.6))
    panels[0].set(xlim=(0, size), ylim=(0, size))
    bar = figure.colorbar(image, cax=panels[-1].inset_axes((1.03, 0, 0.035, 1)), label="1 + δ")
    bar.ax.spines[:].set_visible(False)
    return data_uri(figure, "webp")


def statistics_picture(outputs: Sequence[Curves], linear_label: str) -> str:
    """The spectra, their ratios to the linear ones, and the PDFs."""
    figure = Figure(figsize=(WIDTH, 4.4))
    compared = any(output.linear is not None for output in outputs)
    layout = "PD;RD" if compared else "PD"
    axes = figure.subplot_mosaic(layout, height_ratios=(3, 1) if compared else None)
    for output, line in zip(outputs, _lines([x.a for x in outputs]), strict=True):
        found, colour = output.scan, line["color"]
        axes["P"].plot(found.k, _positive(found.power), marker=".", markersize=4, **line)
        axes["D"].stairs(
            _positive(found.distribution.pdf), found.distribution.edges, lw=1.4, **line
        )
        for panel in {"P", "R"} & axes.keys() if output.trusted_k else ():
            axes[panel].axvline(output.trusted_k or 0, color=colour, ls=":", lw=1.4)
        if output.linear is not None:
            axes["P"].plot(found.k, _positive(output.linear), "--", color=colour, lw=1)
            # Far down the smoothing's tail, the ratio says nothing of the field.
            strong = np.where(output.linear > 1e-4 * output.linear.max(), output.linear, np.nan)
            axes["R"].plot(found.k, found.power / strong, color=colour, marker=".", markersize=4)
    if any(output.trusted_k for output in outputs):
        axes["P"].plot([], [], ":", color=_INK, lw=1.4, label="trusted up to")
    if compared:
        axes["P"].plot([], [], "--", color=_INK, lw=1, label=linear_label)
        axes["P"].tick_params(labelbottom=False, which="both")
        axes["R"].sharex(axes["P"])
        axes["R"].axhline(1, color=_INK, lw=0.6)
        axes["R"].set(ylabel="P / linear", ylim=np.clip(axes["R"].get_ylim(), 0, 3))
    axes["P"].set(title="Power spectrum", ylabel="P(k) [(Mpc/h)³]", xscale="log")
    _label_wavenumbers(axes["R" if compared else "P"])
    _log_scale(axes["P"], np.concatenate([output.scan.power for output in outputs]))
    axes["D"].set(title="Density PDF", xlabel="δ", ylabel="fraction of the volume per unit of δ")
    if axes["D"].get_xlim()[1] > 10:
        axes["D"].set_xscale("symlog", linthresh=1)
        axes["D"].set_xlim(left=-1)
    _log_scale(axes["D"], np.concatenate([output.scan.distribution.pdf for output in outputs]))
    axes["P"].legend(loc="lower left")
    axes["D"].legend(loc="upper right")
    return data_uri(figure, "png")


def multipoles_picture(outputs: Sequence[Curves]) -> str:
    """The monopole, and the quadrupole as a share of it."""
    figure = Figure(figsize=(WIDTH, 3.6))
    panels = figure.subplots(1, 2, sharex=True)
    for output, line in zip(outputs, _lines([x.a for x in outputs]), strict=True):
        k, monopole, quadrupole = np.asarray(output.multipoles)
        curves = k * _positive(monopole), quadrupole / _positive(monopole)
        for axes, curve, trusted in zip(panels, curves, output.multipoles_trusted_k, strict=True):
            axes.plot(k, curve, marker=".", markersize=4, **line)
            if trusted:
                axes.axvline(trusted, color=line["color"], ls=":", lw=1.4)
    panels[0].set(title="Monopole", ylabel="k P₀(k) [(Mpc/h)²]", xscale="log", ylim=0)
    panels[1].set(title="Quadrupole", ylabel="P₂ / P₀")
    panels[1].axhline(0, color=_INK, lw=0.6)
    panels[0].legend()
    for axes in panels:
        _label_wavenumbers(axes)
    return data_uri(figure, "png")


def mass_function_picture(outputs: Sequence[HaloPortrait]) -> str:
    """The haloes' counts with their noise, and their ratios to the fit."""
    figure = Figure(figsize=(WIDTH, 3.6))
    counts, ratios = figure.subplots(1, 2, sharex=True)
    for output, line in zip(outputs, _lines([x.a for x in outputs]), strict=True):
        mass, found, error = (
            output.table["M"],
            _positive(output.table["dn_dlnM"]),
            output.table["error"],
        )
        counts.errorbar(mass, found, error, fmt="o", markersize=3, lw=1, **line)
        if output.fit is not None:
            fit = _positive(output.fit)
            counts.plot(mass, fit, "--", color=line["color"], lw=1)
            ratios.errorbar(mass, found / fit, error / fit, fmt="o", markersize=3, lw=1, **line)
        for axes in (counts, ratios) if np.isfinite(output.trusted_mass) else ():
            axes.axvline(output.trusted_mass, color=line["color"], ls=":", lw=1.4)
    counts.set(
        title="Mass function", xlabel="M [M☉/h]", ylabel="dn / d ln M [(h/Mpc)³]", xscale="log"
    )
    _log_scale(counts, np.concatenate([output.table["dn_dlnM"] for output in outputs]))
    counts.legend()
    ratios.axhline(1, color=_INK, lw=0.6)
    ratios.set(title="Over the fit", xlabel="M [M☉/h]", ylim=(0.5, 1.5))
    ratios.set_visible(any(output.fit is not None for output in outputs))
    return data_uri(figure, "png")


def steps_picture(steps: Sequence[StepRecord]) -> str:
    """The order, the error estimate and the least Jacobian of each step."""
    figure = Figure(figsize=(WIDTH, 2.4))
    order, error, jacobian = figure.subplots(1, 3, sharex=True)
    spans = np.array([(step.a_start, step.a_end) for step in steps])
    for axes, name, title in (
        (order, "order", "Order"),
        (error, "error_estimate", "Error estimate"),
        (jacobian, "min_jacobian", "Least Jacobian, min J"),
    ):
        values = np.array([getattr(step, name) for step in steps], float)
        if axes is error:
            values = _positive(values)
        axes.plot(spans.T, [values, values], color=_ACCENT, lw=1, alpha=0.6)
        axes.plot(spans[:, 1], values, "o", color=_ACCENT, markersize=4, clip_on=False)
        axes.set(title=title, xlabel="scale factor a")
        if axes is error:
            _log_scale(axes, values)
        else:
            axes.set_ylim(min(0, axes.get_ylim()[0]), 1.1 * axes.get_ylim()[1])
    order.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    return data_uri(figure, "png")


def _lines(times: Sequence[float]) -> Iterator[dict[str, Any]]:
    """A colour for each output, and a label for a few of them and the last."""
    colours = colormaps["viridis"](np.linspace(0.75, 0.1, len(times) + 1)[1:])
    for index, (a, colour) in enumerate(zip(times, colours, strict=True)):
        labelled = (len(times) - 1 - index) % -(-len(times) // _MOST_LABELS) == 0
        yield {"color": colour, "label": f"a = {a:.4g}" if labelled else None}


def _label_wavenumbers(axes: Axes) -> None:
    axes.set_xlabel("k [h/Mpc]")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _positive(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _log_scale(axes: Axes, values: Array) -> None:
    """A logarithmic y axis that stops short of round-off, if there is anything to show on it."""
    values = values[np.isfinite(values) & (values > 0)]
    if values.size:
        axes.set_yscale("log")
        axes.set_ylim(max(values.min(), values.max() / 10**_DECADES) / 3, 3 * values.max())


def data_uri(figure: Figure, kind: str) -> str:
    data = io.BytesIO()
    options = {"quality": 92, "method": 2} if kind == "webp" else None
    # Matplotlib would put the address of its web site in a PNG.
    metadata = {"Software": None} if kind == "png" else None
    figure.savefig(data, format=kind, dpi=_DPI, pil_kwargs=options, metadata=metadata)
    return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
