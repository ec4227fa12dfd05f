"""Which grids to run on which ranks, so that each run fits the memory of its nodes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, Self

from pylpt_mpi._control.series.memory import RANK_BYTES, USABLE
from pylpt_mpi._errors import InputError
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._parallel.layout import Decomposition, misalignment, rank_grid
from pylpt_mpi._parallel.resources import memory_limit
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.sizing import in_units
from pylpt_mpi._scaling.jobs import ScalingJob

Kind = Literal["strong", "weak"]

#: The side of a rank's cells, if memory allows. The first is beyond any cache, yet quick.
BLOCKS = (128, 96, 64, 48, 32)
# By default, strong scaling goes from this many blocks on each rank to the inverse of it.
_MOST_BLOCKS = 8
# The series' stencil is usually on a grid that is so much finer.
_OVERSAMPLING = 1.25


@dataclass(frozen=True)
class Cluster:
    """The ranks on each node of a job, the bytes of fields that it holds, and a rank's threads."""

    ranks_by_node: tuple[int, ...]
    room_by_node: tuple[float, ...]
    threads: int

    @classmethod
    def of(cls, world: World) -> Self:
        """In the order of `World.first`. Collective."""
        room = USABLE * memory_limit() - world.node.size * RANK_BYTES
        nodes = filter(None, world.allgather((world.node.size, room) * world.node.is_root))
        ranks, rooms = zip(*nodes, strict=True)
        return cls(ranks, rooms, world.thread_pool.size)

    @property
    def ranks(self) -> int:
        return sum(self.ranks_by_node)

    def rank_counts(self) -> list[int]:
        """1, 2, 4, … ranks until the first node is full; then 2, 4, … whole nodes, and all."""
        filled = list(accumulate(self.ranks_by_node))
        return sorted({*_doublings(filled[0]), *(filled[n - 1] for n in _doublings(len(filled)))})

    def placed(self, ranks: int) -> list[int]:
        """How many of the first so many ranks are on each of their nodes."""
        nodes = [node for node, count in enumerate(self.ranks_by_node) for _ in range(count)]
        return list(Counter(nodes[:ranks]).values())

    def room(self, ranks: int) -> float:
        """The bytes that each of the first so many ranks may fill."""
        return min(x / n for x, n in zip(self.room_by_node, self.placed(ranks), strict=False))


@dataclass(frozen=True)
class Run:
    """On a grid of ranks of this `shape`, of which the fullest needs so many bytes of `memory`."""

    job: ScalingJob
    kind: Kind
    grid: int
    shape: tuple[int, int]
    memory: float

    @property
    def ranks(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class StudyPlan:
    """The `runs`, with about `block`³ cells a rank in weak scaling; and why any is `left_out`."""

    block: int
    runs: list[Run]
    left_out: list[str]


def plan_runs(
    cluster: Cluster,
    jobs: Sequence[ScalingJob],
    block: int | None,
    grid: int | None,
    decomposition: Decomposition,
) -> StudyPlan:
    """Weak scaling with a `block`, and strong scaling on a `grid`. None is the default of each."""
    counts = cluster.rank_counts()

    def fits(side: int) -> bool:
        sizes = [(job, _weak_grid(side, n), n) for job in jobs for n in counts]
        return all(_least_memory(*size, decomposition) <= cluster.room(size[2]) for size in sizes)

    block = block or next(filter(fits, BLOCKS), BLOCKS[-1])
    crowd = cluster.ranks_by_node[0]
    if (need := max(job.bytes_a_cell for job in jobs) * block**3) > cluster.room(crowd):
        raise InputError(
            f"A block of {block}³ needs {in_units(need)} on each rank, and "
            f"{in_units(cluster.room(crowd))} are free. Lower --block, or ask for more memory."
        )
    fewest = 1 if grid else cluster.ranks / _MOST_BLOCKS**2
    strong = grid or _weak_grid(block, max(cluster.ranks / _MOST_BLOCKS, 1))
    wanted: list[tuple[Kind, int, int]] = [("strong", strong, n) for n in counts if n >= fewest]
    wanted += [("weak", _weak_grid(block, n), n) for n in counts]
    plan = StudyPlan(block, [], [])
    for job in jobs:
        for kind, side, ranks in wanted:
            try:
                plan.runs.append(_sized(job, kind, side, ranks, cluster, decomposition))
            except InputError as error:
                if grid and kind == "strong" and ranks == cluster.ranks and not plan.runs:
                    raise InputError(f"No run can have --grid {grid}. {error}") from error
                plan.left_out.append(f"{job.title}, {kind} scaling: {error}")
    return plan


def _sized(
    job: ScalingJob,
    kind: Kind,
    grid: int,
    ranks: int,
    cluster: Cluster,
    decomposition: Decomposition,
) -> Run:
    shape = rank_grid(grid, ranks, decomposition)
    if (need := _memory(job, grid, shape)) > cluster.room(ranks):
        raise InputError(
            f"A grid of {grid} on {ranks} of the ranks needs {in_units(need)} on each, and "
            f"{in_units(cluster.room(ranks))} are free."
        )
    return Run(job, kind, grid, shape, need)


def _least_memory(job: ScalingJob, grid: int, ranks: int, decomposition: Decomposition) -> float:
    """0 if the ranks cannot share the grid: that run is left out, whatever the memory."""
    try:
        return _memory(job, grid, rank_grid(grid, ranks, decomposition))
    except InputError:
        return 0.0


def _memory(job: ScalingJob, grid: int, shape: tuple[int, int]) -> float:
    fine = fast_length(_OVERSAMPLING * grid)
    ghosts = (job.ghost + misalignment(grid, fine, parts) // 2 for parts in shape)
    sides = (
        min(math.ceil(grid / p) + 2 * ghost, grid) for p, ghost in zip(shape, ghosts, strict=True)
    )
    return job.bytes_a_cell * math.prod(sides) * grid


def _weak_grid(block: int, ranks: float) -> int:
    """The first even grid that is quick to transform, from that with a block for each rank."""
    return block if ranks == 1 else fast_length(2 * round(block * ranks ** (1 / 3) / 2))


def _doublings(most: int) -> set[int]:
    return {most, *(2**n for n in range(most.bit_length()))}
