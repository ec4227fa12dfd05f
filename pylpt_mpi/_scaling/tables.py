"""A study as text: Markdown tables, with their columns lined up for a terminal."""

import math
from collections.abc import Iterable, Sequence

from pylpt_mpi._parallel.layout import rank_grid
from pylpt_mpi._parallel.network import Network
from pylpt_mpi._run.listener import counted
from pylpt_mpi._run.sizing import in_units
from pylpt_mpi._scaling.jobs import ScalingJob
from pylpt_mpi._scaling.study import ScalingPoint, ScalingStudy

#: For a job on one node, which has none to measure: 100 Gbit/s, shared by 32 ranks.
ASSUMED_NETWORK = Network(latency=3e-6, bandwidth=0.4e9)
# The grids and the ranks to which the model is carried.
_FORECASTS = ((1024, 64), (1024, 256), (1024, 1024), (1024, 4096), (2048, 512), (4096, 4096))


def machine(study: ScalingStudy) -> str:
    cluster, block = study.cluster, study.plan.block
    networks = [
        (ranks, len(cluster.placed(ranks)), x.latency * 1e6, x.bandwidth / 1e9)
        for ranks, x in study.networks.items()
        if ranks > 1
    ]
    speeds = [
        (job.title, model.serial.seconds, model.serial.seconds * study.crowding[job])
        for job, model in study.models.items()
    ]
    parts = [_table((f"{block}³ on one rank", "alone, s", "on a full node, s"), speeds)]
    if networks:
        parts.append(_table(("ranks", "nodes", "latency, μs", "GB/s for each rank"), networks))
    layout = f"{counted(cluster.ranks, 'rank')} × {counted(cluster.threads, 'thread')}"
    return _section(f"{layout} on {counted(len(cluster.ranks_by_node), 'node')}", *parts)


def cost(study: ScalingStudy) -> str:
    runs = study.plan.runs
    seconds = study.repeats * sum(map(study.modelled_seconds, runs))
    memory = in_units(max((run.memory for run in runs), default=0))
    sentence = (
        f"By the model, the {len(runs)} runs take {math.ceil(seconds / 60)} min, besides making "
        f"their starts. A rank's fields need up to {memory}."
    )
    return "\n".join([sentence, *(f"Left out. {line}" for line in study.plan.left_out)])


def measurements(study: ScalingStudy) -> str:
    """Efficiency is the first row's time for a cell on a rank, over the row's own."""
    header = ["ranks", "nodes", "along x and y", "grid", "seconds", "model", "efficiency"]
    header += ["GB sent", "model", "fullest"]
    return "\n\n".join(
        _section(title, _table(header, (_row(point, points[0]) for point in points)))
        for title, points in curves(study).items()
    )


def curves(study: ScalingStudy) -> dict[str, list[ScalingPoint]]:
    """The points of each job and kind of scaling, by a title."""
    found: dict[str, list[ScalingPoint]] = {}
    for point in study.points:
        found.setdefault(f"{point.run.job.title}: {point.run.kind} scaling", []).append(point)
    return found


def forecast(study: ScalingStudy) -> str:
    is_measured = len(study.cluster.ranks_by_node) > 1
    network = study.networks[study.cluster.ranks] if is_measured else ASSUMED_NETWORK
    parts = [
        f"The ranks are like these, on full nodes. The network is "
        f"{'as measured' if is_measured else 'assumed'}: {network.bandwidth / 1e9:.2g} GB/s for "
        f"each rank, and {network.latency * 1e6:.2g} μs for each message."
    ]
    parts += [_large_runs(study, job, network) for job in study.models]
    return _section("A model, not a measurement", *parts)


def _row(point: ScalingPoint, first: ScalingPoint) -> Sequence[object]:
    run, measured, predicted = point.run, point.measured, point.predicted
    costs = [x.measured.seconds * x.run.ranks / x.run.grid**3 for x in (first, point)]
    sent = sum(measured.counts[name] for name in predicted.counts if name.endswith("bytes"))
    return (
        *(run.ranks, point.nodes, _shape(run.shape), f"{run.grid}³"),
        *(measured.seconds, point.modelled, f"{costs[0] / costs[1]:.0%}"),
        *(sent / 1e9, predicted.total("bytes") / 1e9),
        f"{measured.fullest:.2f}",
    )


def _large_runs(study: ScalingStudy, job: ScalingJob, network: Network) -> str:
    def row(grid: int, ranks: int) -> Sequence[object]:
        shape = rank_grid(grid, ranks)
        found = study.models[job].predict(grid, shape)
        return (
            *(f"{grid}³", ranks, _shape(shape), round(found.total("messages"))),
            found.total("bytes") / 1e9,
            *(found.work * study.crowding[job], found.communication(network)),
        )

    header = (job.title, "ranks", "along x and y", "messages", "GB sent")
    return _table((*header, "work, s", "communication, s"), (row(*size) for size in _FORECASTS))


def _shape(ranks: tuple[int, int]) -> str:
    return f"{ranks[0]} × {ranks[1]}"


def _section(title: str, *parts: str) -> str:
    return "\n\n".join([f"## {title}", *parts])


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [header, ["---"] * len(header), *([*map(_cell, row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _cell(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)
