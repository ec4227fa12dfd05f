"""The measurement beside the model, with a panel for each job and kind of scaling."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pylpt_mpi._errors import Error
from pylpt_mpi._report.figures import house_style
from pylpt_mpi._scaling.study import ScalingPoint

_PANEL = (4.4, 3.3)
_DPI = 120


def draw(curves: dict[str, list[ScalingPoint]], block: int, path: Path) -> None:
    rows = (len(curves) + 1) // 2
    with house_style():
        figure = Figure((2 * _PANEL[0], rows * _PANEL[1]), layout="constrained")
        for index, (title, points) in enumerate(curves.items(), start=1):
            _panel(figure.add_subplot(rows, 2, index, title=title), points, block)
        try:
            figure.savefig(path, dpi=_DPI, metadata={"Software": None})
        except OSError as error:
            raise Error(f"Cannot write {path}: {error.strerror}.") from error


def _panel(axes: Axes, points: list[ScalingPoint], block: int) -> None:
    """Weak scaling's grids are rounded, so its times are scaled to exactly one block a rank."""
    ranks, first = [point.run.ranks for point in points], points[0].run
    is_weak = first.kind == "weak"
    scales = [x.run.ranks * (block / x.run.grid) ** 3 if is_weak else 1 for x in points]
    measured = [x.measured.seconds * scale for x, scale in zip(points, scales, strict=True)]
    modelled = [x.modelled * scale for x, scale in zip(points, scales, strict=True)]
    ideal = [measured[0] * (1 if is_weak else first.ranks / count) for count in ranks]
    axes.plot(ranks, ideal, ":", color="grey", label="ideal")
    axes.plot(ranks, modelled, label="model")
    axes.plot(ranks, measured, "o", label="measured")
    if 1 in (nodes := [point.nodes for point in points]) and nodes[-1] > 1:
        axes.axvline(ranks[nodes.count(1) - 1], color="grey", lw=0.6, label="one full node")
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, map(str, ranks))
    axes.set_xlabel("ranks")
    if is_weak:
        axes.set_ylabel(f"seconds for {block}³ cells a rank")
        axes.set_ylim(0, 1.1 * max(*measured, *modelled))
    else:
        axes.set(ylabel=f"seconds for {first.grid}³", yscale="log")
    axes.legend()
