"""The paper's figures, drawn again from what was measured. Each order keeps its colour."""

from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pylpt_mpi._arrays import Array
from pylpt_mpi._validation import plane_wave, void
from pylpt_mpi._validation.cauchy import DENSITY, LONGITUDINAL, TRANSVERSE, Convergence
from pylpt_mpi._validation.generic import Generic
from pylpt_mpi._validation.high_orders import HighOrders
from pylpt_mpi._validation.model_one import ModelOne
from pylpt_mpi._validation.runs import DURATION, ORDERS
from pylpt_mpi._validation.top_hat import SHORT_DURATION, TopHat
from pylpt_mpi._validation.zeldovich import Zeldovich

_BLUE, _ORANGE, _GREEN, _GREY = "#31688e", "#d9730d", "#2a9d6f", "#39424e"
_COLOURS = (_BLUE, _ORANGE, _GREEN)
_FIELDS = ("δ", "$v^L$", "$v^T$")
_PANEL = (3.6, 3.1)


def void_series(found: void.Void) -> Figure:
    figure, (top_hat, box, error) = _panels(1, 3)
    shades = colormaps["viridis"](np.linspace(0.9, 0, void.HIGHEST_ORDER))
    for axes, sums, title in (
        (top_hat, found.top_hat, "The top-hat's series"),
        (box, found.single, "The centre of a void in three dimensions"),
    ):
        for order, (radius, shade) in enumerate(zip(sums, shades, strict=True), start=1):
            label = f"order {order}" if order in (1, 2, void.HIGHEST_ORDER) else None
            axes.plot(found.a, found.a * radius, color=shade, lw=0.9, label=label)
        axes.plot(found.a, found.a * void.exact_radius(found.a), "k:", lw=2, label="exact")
        axes.set(title=title, ylabel="radius b", ylim=(0, 0.9), xlim=(0, 1.03 * void.A_END))
    for order in (1, 5, 10, void.HIGHEST_ORDER):
        errors = found.error(found.single[order - 1])
        error.loglog(found.a, errors, color=shades[order - 1], label=f"order {order}")
    steps: dict[str, Any] = {"color": _ORANGE, "marker": "o", "ms": 4, "label": "re-expanded"}
    box.plot(found.a_steps, found.a_steps * found.re_expanded, ls="", **steps)
    error.plot(found.a_steps, found.re_expansion_error, **steps)
    error.set(title="Its error", ylabel="relative error in b", xlim=(found.a[0], 1.1 * void.A_END))
    error.set_ylim(1e-13, 1e9)
    error.set_yticks(np.logspace(-12, 0, 5))
    _label_ticks(error, [0.02, 0.05, 0.1, 0.2, 0.4])
    for axes in (top_hat, box, error):
        axes.axvline(found.a_valid, color=_GREY, lw=0.6, ls="--", label="time of validity")
        axes.set_xlabel("scale factor a")
        axes.legend(loc="upper left")
    return figure


def wave_errors(found: plane_wave.Wave) -> Figure:
    figure, (velocity, momentum) = _panels(1, 2)
    steps = np.array(plane_wave.STEPS)
    for errors, colour, label in (
        (found.unshifted, _ORANGE, "without frame shifts"),
        (found.shifted, _BLUE, "with frame shifts"),
    ):
        velocity.plot(steps, errors.velocity, "o-", color=colour, label=label)
        momentum.plot(steps, errors.momentum, "o-", color=colour, label=label)
    differences = found.unshifted.from_one_step[1:]
    velocity.plot(steps[1:], differences, "s--", color=_GREY, label="without, against one step")
    for axes, title in ((velocity, "Largest error in the velocity"), (momentum, "Momentum error")):
        _against_steps(axes, steps, title)
        axes.set(ylabel="over the wave's velocity", ylim=(1e-18, 1e-2))
        axes.legend(loc="center", bbox_to_anchor=(0.5, 0.58))
    return figure


def model_one_terms(found: ModelOne) -> Figure:
    figure, panels = _panels(1, 3)
    x = np.arange(found.exact.shape[1]) / found.exact.shape[1]
    for n, axes in enumerate(panels):
        axes.plot(x, found.exact[n], color=_GREY, lw=1, label="closed form")
        axes.plot(x, found.found[n], "o", color=_COLOURS[n], label="program")
        title = f"Order {n + 1}: error {found.errors[n]:.0e}"
        axes.set(title=title, xlabel="label X / box", ylabel="$kΨ_x$ along a line")
    panels[0].legend()
    return figure


def top_hat_differences(found: TopHat) -> Figure:
    figure, panels = _panels(1, 2)
    durations = (found.short, SHORT_DURATION), (found.long, DURATION)
    for axes, (run, duration) in zip(panels, durations, strict=True):
        for n, by_grid, colour in zip(ORDERS, run.by_grid, _COLOURS, strict=True):
            line = {"color": colour, "markersize": 10 - 2.5 * n, "label": f"N to N + 8, n = {n}"}
            axes.semilogy(run.grids[:-1], by_grid, "o:", **line)
        for n, by_order, colour in zip(ORDERS, run.by_order, _COLOURS[:-1], strict=False):
            axes.plot(run.grids, by_order, color=colour, label=f"n = {n} to {n + 1}")
        axes.plot(run.crossovers, run.by_order[:, -1], "kx", label="crossover")
        axes.set(title=f"Δt / t₀ = {duration}", xlabel="grid size N", xticks=run.grids)
    panels[0].set_ylabel("Cauchy difference of δ")
    _legend_beside(figure, panels[0])
    return figure


def zeldovich_velocities(found: Zeldovich) -> Figure:
    figure, panels = _panels(1, 2)
    _velocities(panels[0], found.runs, "On a grid that resolves the flow")
    _velocities(panels[1], found.coarse, "On the paper's 16³ grid")
    _legend_beside(figure, panels[0])
    return figure


def generic_velocities(found: Generic) -> Figure:
    figure, (sizes, decay) = _panels(1, 2)
    _velocities(sizes, found.shifted, "The velocity at the end")
    _legend_beside(figure, sizes, "outside left center")
    fit = np.exp(np.polyval(found.fit, np.log(found.a)))
    decay.loglog(found.a, fit, color=_GREY, lw=1, label=f"slope {found.fit[0]:.4f}")
    decay.plot(found.a, found.transverse, "o", color=_BLUE, label="first order")
    decay.set(title="The decay of $v^T$", xlabel="scale factor a", ylabel="rms")
    _label_ticks(decay, [1.1, 1.2, 1.3, 1.4])
    decay.yaxis.set_minor_formatter("{x:.2f}")
    decay.legend()
    return figure


def frame_shifts(found: Generic) -> Figure:
    figure, panels = _panels(2, 2, sharey="row")
    for column, (runs, word) in enumerate(((found.shifted, "with"), (found.unshifted, "without"))):
        differences, momentum = panels[column::2]
        _by_order(differences, runs.differences[DENSITY], f"δ's differences {word} frame shifts")
        _by_order(momentum, runs.momentum_error, f"Momentum error {word} frame shifts")
    panels[1].legend()
    return figure


def true_errors(found: HighOrders) -> Figure:
    figure, panels = _panels(1, 2, sharey="row")
    runs = (found.growing, "A growing mode in ΛCDM"), (found.vortical, "A vortical flow in ΛCDM")
    for axes, (run, title) in zip(panels, runs, strict=True):
        orders = np.arange(len(run.delta)) + 1
        axes.semilogy(orders, run.delta, "o-", color=_BLUE, markersize=4, label="δ")
        axes.plot(orders, run.velocity, "s-", color=_ORANGE, markersize=4, label="velocity")
        axes.plot(orders, run.estimate, "--", color=_GREY, lw=1, label="the program's estimate")
        axes.set(title=title, xlabel="order n", xticks=orders[1::2])
    panels[0].set_ylabel("true relative error")
    panels[0].legend()
    return figure


def _panels(
    rows: int, columns: int, sharey: Literal["none", "row"] = "none"
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(columns * _PANEL[0], rows * _PANEL[1]))
    return figure, list(figure.subplots(rows, columns, sharey=sharey, squeeze=False).flat)


def _legend_beside(figure: Figure, axes: Axes, place: Any = "outside right center") -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc=place)
    figure.set_figwidth(2.5 * _PANEL[0])


def _velocities(axes: Axes, runs: Convergence, title: str) -> None:
    axes.plot(runs.steps, runs.sizes[LONGITUDINAL, -1], color=_GREY, label="$v^L$")
    _by_order(axes, runs.sizes[TRANSVERSE], title, "$v^T$, ")
    for n, mean, colour in zip(ORDERS, runs.mean_velocity, _COLOURS, strict=True):
        axes.plot(runs.steps, mean, "--", color=colour, lw=1, label=f"mean, n = {n}")
    axes.plot(runs.steps, runs.nyquist.max(axis=0), ":", color=_GREY, label="Nyquist error")
    axes.set_ylabel("rms")


def differences_by_order(runs: Convergence) -> Figure:
    figure, panels = _panels(2, 3)
    for field, name in enumerate(_FIELDS):
        above, below = panels[field::3]
        _by_order(above, runs.differences[field], f"{name}: change with one more step")
        nyquist = runs.nyquist[:, 1:].max(axis=0)
        above.plot(runs.steps[:-1], nyquist, ":", color=_GREY, label="Nyquist error")
        _by_order(below, runs.over_top_hat[field], f"{name}: over the top-hat's formula")
        ratios = runs.over_top_hat[field]
        below.set_ylim(ratios.min() / 10, ratios.max() * 10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _by_order(axes: Axes, values: Array, title: str, prefix: str = "") -> None:
    """Markers shrink with the order, so that lines which coincide all show."""
    steps = np.arange(values.shape[1]) + 1
    for n, row, colour in zip(ORDERS, values, _COLOURS, strict=True):
        axes.plot(steps, row, "o-", color=colour, markersize=9 - 2 * n, label=f"{prefix}n = {n}")
    _against_steps(axes, steps, title)


def _against_steps(axes: Axes, steps: Array, title: str) -> None:
    axes.set(title=title, xlabel="steps", xscale="log", yscale="log")
    _label_ticks(axes, steps.tolist())


def _label_ticks(axes: Axes, ticks: list[float]) -> None:
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
