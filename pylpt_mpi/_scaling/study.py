"""Measure the machine, and then the runs of a plan beside what the model says of them."""

from dataclasses import dataclass, field
from operator import attrgetter

from pylpt_mpi._parallel.idle import on_first_ranks
from pylpt_mpi._parallel.layout import Decomposition
from pylpt_mpi._parallel.network import Network, measure_network
from pylpt_mpi._parallel.world import World
from pylpt_mpi._scaling.jobs import ScalingJob, Timing
from pylpt_mpi._scaling.model import Model, Prediction
from pylpt_mpi._scaling.plan import Cluster, Run, StudyPlan

# A run on it has all of a job's fixed costs, such as step control, and next to no others.
_LEAST_GRID = 8


@dataclass(frozen=True)
class ScalingPoint:
    """A run on so many `nodes`, as it was `measured` and as the model has it, in seconds."""

    run: Run
    nodes: int
    measured: Timing
    predicted: Prediction
    modelled: float


@dataclass
class ScalingStudy:
    """Its methods that measure are collective, and leave the same results on every rank.

    `crowding` is a job's time while every rank of a node runs its own copy, over its time alone:
    they share the memory's bandwidth, and the processor's power.
    """

    world: World
    cluster: Cluster
    plan: StudyPlan
    decomposition: Decomposition
    repeats: int
    networks: dict[int, Network] = field(default_factory=dict)
    models: dict[ScalingJob, Model] = field(default_factory=dict)
    crowding: dict[ScalingJob, float] = field(default_factory=dict)
    points: list[ScalingPoint] = field(default_factory=list)

    def calibrate(self, jobs: list[ScalingJob]) -> None:
        """The network among each count of ranks, and each job's speed on one block."""
        for ranks in self.cluster.rank_counts():
            self.networks[ranks] = on_first_ranks(self.world, ranks, measure_network)
        crowd = self.cluster.ranks_by_node[0]
        for job in jobs:
            overhead = self._best_run(job, _LEAST_GRID, 1).seconds
            alone = self._best_run(job, self.plan.block, 1)
            self.models[job] = Model(job, alone, overhead)
            crowded = self._crowded_seconds(job, crowd) if crowd > 1 else alone.seconds
            self.crowding[job] = crowded / alone.seconds

    def measure(self, run: Run) -> ScalingPoint:
        size = run.job, run.grid, run.ranks
        known = {(x.run.job, x.run.grid, x.run.ranks): x.measured for x in self.points}
        known[run.job, self.plan.block, 1] = self.models[run.job].serial
        measured = known.get(size) or self._best_run(*size)
        predicted = self.models[run.job].predict(run.grid, run.shape)
        nodes = len(self.cluster.placed(run.ranks))
        self.points.append(
            ScalingPoint(run, nodes, measured, predicted, self.modelled_seconds(run))
        )
        return self.points[-1]

    def modelled_seconds(self, run: Run) -> float:
        """Work and communication do not overlap. Crowding grows evenly as a node fills."""
        predicted = self.models[run.job].predict(run.grid, run.shape)
        crowd = self.cluster.ranks_by_node[0]
        filled = min((run.ranks - 1) / max(crowd - 1, 1), 1)
        work = predicted.work * (1 + filled * (self.crowding[run.job] - 1))
        return work + predicted.communication(self.networks[run.ranks])

    def _best_run(self, job: ScalingJob, grid: int, ranks: int) -> Timing:
        def best(active: World) -> Timing:
            runs = [job.run(active, grid, self.decomposition) for _ in range(self.repeats)]
            return min(runs, key=attrgetter("seconds"))

        return on_first_ranks(self.world, ranks, best)

    def _crowded_seconds(self, job: ScalingJob, crowd: int) -> float:
        def slowest(node: World) -> float:
            with node.together():
                seconds = job.run(node.in_groups(1), self.plan.block).seconds
            return float(node.max(seconds))

        return min(on_first_ranks(self.world, crowd, slowest) for _ in range(self.repeats))
