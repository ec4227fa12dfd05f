"""The busiest rank's messages, bytes and seconds, on any grid and ranks, from a run on one rank.

That run counts its transforms. Geometry turns those into transposes and ghosts, and linear theory
gives what depends on the flow: the reach of the regrid, and the particles' migration and domains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import numpy as np

from pylpt_mpi._analysis.windows import gaussian_window
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh import linear_motion
from pylpt_mpi._cosmology.eisenstein_hu import eisenstein_hu_spectrum
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._fft.transform import planes_in_a_batch
from pylpt_mpi._interpolation.gather import FIELDS
from pylpt_mpi._multistream.pair_force import PairForce
from pylpt_mpi._parallel.ghost_cells import around_blocks, rounds, spans
from pylpt_mpi._parallel.layout import misalignment, share
from pylpt_mpi._parallel.network import Network
from pylpt_mpi._scaling.jobs import COSMOLOGY, ScalingJob, Timing

Ranks = tuple[int, int]
# How many exchanges among all ranks, and the messages and bytes that one rank sends in them.
_Traffic = tuple[float, float, float]

_SINGLE, _DOUBLE = 4, 8
# Its site, displacement, rate and mass.
_PARTICLE_BYTES = 3 * 2 + 7 * _SINGLE
# A ghost has no rate. A halo's member has also an ID, its group, and three slices.
_GHOST_BYTES, _MEMBER_BYTES = 3 * 2 + 4 * _SINGLE + 1, _PARTICLE_BYTES + 8 + 4 + 3
# A fast particle has also its mark, and its tides from two levels of steps.
_FAST_BYTES = _PARTICLE_BYTES + 1 + 2 * _SINGLE
# A pixel and three weights.
_CROSSING_BYTES = 4 * _SINGLE
# The finder's exchanges among all ranks: a question and its answer, the members, and the sorting.
_FINDERS_ROUNDS = 5


@dataclass(frozen=True)
class Prediction:
    """`counts` are as in a `Timing`, and `work` is in seconds of a rank.

    `handshakes` are the tiny messages by which ranks learn how many particles to expect.
    """

    counts: dict[str, float]
    work: float
    handshakes: int = 0

    def total(self, unit: str) -> float:
        """Of "messages" or "bytes"."""
        return sum(count for name, count in self.counts.items() if name.endswith(unit))

    def communication(self, network: Network) -> float:
        return network.seconds(self.total("messages") + self.handshakes, self.total("bytes"))


class Model:
    """Of a job, from its run on one rank. `overhead` is its seconds with next to no cells."""

    def __init__(self, job: ScalingJob, serial: Timing, overhead: float = 0.0) -> None:
        self.job, self.serial, self._overhead = job, serial, min(overhead, serial.seconds)
        self._spectrum = eisenstein_hu_spectrum(COSMOLOGY)
        # Particles change their ranks in the middle of each step.
        ends = [linear_growth(COSMOLOGY, a)[0] for a in serial.times]
        self._growth = [fmean(step) for step in pairwise(ends)]

    def predict(self, grid: int, ranks: Ranks) -> Prediction:
        return self._particle_mesh(grid, ranks) if self._growth else self._series(grid, ranks)

    def _series(self, grid: int, ranks: Ranks) -> Prediction:
        size, fine = grid * self.job.spacing, self._stencil_grid(grid)
        # The regrid's ghost reaches the farthest displacement, which is smooth over a few cells.
        patches = max(size / self.job.smoothing / math.sqrt(2 * math.pi), 1) ** 3
        farthest = linear_motion.expected_maximum(2 * patches) * self._rms_displacement(grid)
        reach = (farthest + self.job.spacing) * fine / size + self.serial.stencil_width / 2
        ghosts = [math.ceil(reach) + misalignment(grid, fine, parts) for parts in ranks]
        counts = self._transposes(grid, grid, ranks)
        counts |= self._ghosts(fine, ranks, ghosts, FIELDS * _DOUBLE)
        return Prediction(counts, self._work(grid, grid, ranks))

    def _particle_mesh(self, grid: int, ranks: Ranks) -> Prediction:
        size, points, steps = grid * self.job.spacing, self._stencil_grid(grid), len(self._growth)
        counts = self._transposes(grid, points, ranks)
        # Each step folds the density's ghost, and fills the potential's.
        # A cut that has moved adds to one side's ghosts what it takes from the other's.
        cells = linear_motion.farthest_cuts(self._power, size, ranks) * points / size
        least = self.serial.stencil_width / 2
        ghosts = [fmean(max(least, (least + d * x) / 2) for d in self._growth) for x in cells]
        counts |= self._ghosts(points, ranks, ghosts, _SINGLE, times=2 * steps)
        count = math.prod(ranks)
        move = self._rms_displacement(grid) * (self._growth[1] - self._growth[0])
        leaving = [linear_motion.share_that_leaves(move, size / p) if p > 1 else 0 for p in ranks]
        migrants = (1 - math.prod(1 - x for x in leaving)) * steps * grid**3 / count
        counts["exchange_messages"] = steps * _neighbours(ranks)
        counts["exchange_bytes"] = migrants * _PARTICLE_BYTES
        calls: float = steps
        parts = self._pairs(grid, ranks), self._finder(grid, ranks), self._cone(grid, ranks)
        for exchanges, messages, sent in parts:
            calls += exchanges
            counts["exchange_messages"] += messages
            counts["exchange_bytes"] += sent
        return Prediction(counts, self._work(grid, points, ranks), round(calls * (count - 1)))

    def _pairs(self, grid: int, ranks: Ranks) -> _Traffic:
        """Each force fetches the ghosts within its reach. A substep first shares out its particles.

        Its domains follow a few haloes, so each cut is taken to move by that reach too.
        """
        forces, targets = self.serial.counts["pair_forces"], self._own("pair_targets", grid, ranks)
        substeps = max(forces - len(self._growth), 0)
        reach = PairForce(grid, self._stencil_grid(grid), 0.0).reach
        border = math.prod(min(1 + 2 * reach * p / grid, p) for p in ranks) - 1
        exchanges = forces + substeps
        sent = targets * border * (_GHOST_BYTES + _FAST_BYTES / 2)
        return exchanges, exchanges * _neighbours(ranks), sent

    def _finder(self, grid: int, ranks: Ranks) -> _Traffic:
        """Each group is measured on a rank that is as good as random."""
        members, count = self._own("members", grid, ranks), math.prod(ranks)
        calls = _FINDERS_ROUNDS * bool(members)
        return calls, calls * (count - 1), members * (1 - 1 / count) * _MEMBER_BYTES

    def _cone(self, grid: int, ranks: Ranks) -> _Traffic:
        """Each crossing goes to its pixel's rank."""
        calls, count = self._own("cone_rounds", grid, ranks), math.prod(ranks)
        sent = self._own("crossings", grid, ranks) * (1 - 1 / count) * _CROSSING_BYTES
        return calls, calls * (count - 1), sent

    def _own(self, name: str, grid: int, ranks: Ranks) -> float:
        """One rank's share of a count that grows with the volume."""
        return self.serial.counts[name] * (grid / self.serial.grid) ** 3 / math.prod(ranks)

    def _transposes(self, grid: int, width: int, ranks: Ranks) -> dict[str, float]:
        """A transform sends its lines among px ranks, and each batch of its rows among py."""
        (px, py), counts = ranks, self.serial.counts
        batches = math.ceil(math.ceil(width / px) / planes_in_a_batch(width, py))
        lines, rows = counts["line_transforms"], counts["row_passes"] * batches
        sent = counts["line_bytes"] * (1 - 1 / px) + counts["row_bytes"] * (1 - 1 / py)
        return {
            "transpose_messages": lines * (px - 1) + rows * (py - 1),
            "transpose_bytes": sent * self._cells(grid, width, ranks),
        }

    def _ghosts(
        self,
        size: int,
        ranks: Ranks,
        ghosts: Sequence[float],
        point_bytes: int,
        times: int = 1,
    ) -> dict[str, float]:
        """Along x for the block's own rows, and along y for all the window's planes."""
        width, messages, sent = self.serial.stencil_width, 0, 0.0
        own = [share(size, parts, 0).stop for parts in ranks]
        low, high = spans(size, width, around_blocks(size, ranks[0], round(ghosts[0])))
        row_bytes, across = (size + width - 1) * point_bytes, (own[1], int(high[0] - low[0]))
        for parts, ghost, held, rows in zip(ranks, ghosts, own, across, strict=True):
            neighbours = min(2 * math.ceil(ghost * parts / size), parts - 1)
            messages += len(rounds(rows, round(2 * ghost), row_bytes)) * neighbours
            sent += min(2 * ghost, size - held) * rows * row_bytes
        return {"ghost_messages": times * messages, "ghost_bytes": times * sent}

    def _work(self, grid: int, width: int, ranks: Ranks) -> float:
        """Transforms grow as N³ log N."""
        serial = self.serial
        longer = math.log(grid) / math.log(serial.grid) - 1
        seconds = serial.seconds + longer * serial.fft_seconds
        return self._overhead + (seconds - self._overhead) * self._cells(grid, width, ranks)

    def _cells(self, grid: int, width: int, ranks: Ranks) -> float:
        """Those of the largest block, over those of the run on one rank."""
        return _largest_share(width, ranks) * (grid / self.serial.grid) ** 3

    def _stencil_grid(self, grid: int) -> int:
        return round(self.serial.stencil_grid * grid / self.serial.grid)

    def _rms_displacement(self, grid: int) -> float:
        return linear_motion.rms_displacement(self._power, grid * self.job.spacing, grid)

    def _power(self, k: Array) -> Array:
        return np.asarray(self._spectrum.power(k) * gaussian_window(k, self.job.smoothing) ** 2)


def _neighbours(ranks: Ranks) -> int:
    return math.prod(min(parts, 3) for parts in ranks) - 1


def _largest_share(width: int, ranks: Ranks) -> float:
    return math.prod(math.ceil(width / parts) / width for parts in ranks)
