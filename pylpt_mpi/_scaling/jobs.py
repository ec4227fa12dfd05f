"""The runs that are timed and counted. Each does the same work for a cell on any grid."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack, cast

import numpy as np

from pylpt_mpi._api.box import Box
from pylpt_mpi._api.evolution import EvolveOptions, steps
from pylpt_mpi._api.starts import Start, from_spectrum
from pylpt_mpi._control.mesh.choices import MESH_OVER_CUT
from pylpt_mpi._control.multistream import Multistream
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._interpolation.stencil import cubic_spline
from pylpt_mpi._lightcone.options import LightCone
from pylpt_mpi._multistream.run import OWN
from pylpt_mpi._multistream.stepper import MeshStep
from pylpt_mpi._parallel.layout import Decomposition
from pylpt_mpi._parallel.world import World

COSMOLOGY = Cosmology(0.31, h=0.68, omega_b=0.049, n_s=0.965, sigma8=0.81)
SEED = 42
# Left to itself, a run would take more orders in a larger box, which has rarer peaks.
_ORDER = 8
_MESH_STEPS = 10
# A cone must begin after the steps that are left out.
_DEEPEST_Z = 3.0
_COUNTS = (
    *(f"{x}_{unit}" for x in ("transpose", "ghost", "exchange") for unit in ("messages", "bytes")),
    *("line_transforms", "line_bytes", "row_passes", "row_bytes"),
    *("pair_forces", "pair_targets", "members", "cone_rounds", "crossings"),
)


@dataclass(frozen=True)
class Timing:
    """A run on `grid`³. Its `counts` and `seconds` are the greatest of any rank's.

    `fft_seconds` are part of the whole. Ghosts are those of a stencil of
    `stencil_width` points, on a grid of `stencil_grid`. A particle mesh also has the `times` at
    which its steps end, and the `fullest` rank's particles over the mean, in the last step.
    """

    grid: int
    counts: dict[str, float]
    seconds: float
    fft_seconds: float
    stencil_grid: int
    stencil_width: int
    times: tuple[float, ...] = ()
    fullest: float = 1.0


class _Meter:
    """What the ranks do from now on, less any compiling. Collective."""

    def __init__(self, world: World) -> None:
        world.sum(0)  # they start together
        self._world = world
        self._counts, self._seconds = Counter(world.stopwatch.counts), world.stopwatch.seconds()

    def read(self) -> tuple[dict[str, float], float, float]:
        world, watch = self._world, self._world.stopwatch
        spent = {name: x - self._seconds[name] for name, x in watch.seconds().items()}
        whole = sum(spent.values()) - spent["compilation"]
        whole, fft = world.max([whole, spent["fft"]]).tolist()
        counts = world.max([watch.counts[name] - self._counts[name] for name in _COUNTS]).tolist()
        return dict(zip(_COUNTS, counts, strict=True)), whole, fft


def _series(start: Start, box: PeriodicBox) -> Timing:
    meter = _Meter(box.world)
    (step,) = steps(start, 1.0, order=_ORDER, steps=1, dealias=False)
    step.snapshot(1.0)
    readings = meter.read()
    stencil = step._expansion.flow(1.0, density=True).errors.stencil(density=True)
    return Timing(box.grid, *readings, stencil.size, stencil.width)


def _particle_mesh(start: Start, box: PeriodicBox, **options: Unpack[EvolveOptions]) -> Timing:
    """The first step is left out, since the hand-over and the Green's function come with it."""
    world, points = box.world, MESH_OVER_CUT * box.grid
    options["multistream"] = Multistream(
        particles=box.grid,
        mesh=points,
        steps=_MESH_STEPS,
        estimate_error=False,
        short_range="haloes" in options,
    )
    options |= {"grid": False, "particles": True, "at_caustic": "continue"}
    run = steps(start, 1.0, **options)
    times = [next(step.a_end for step in run if step.multistream)]
    meter = _Meter(world)
    for step in run:
        times.append(step.a_end)
        held = cast(MeshStep, step._step).particles[OWN].held
        if step.a_end == 1:
            step._step.haloes(1.0)
        del step  # its particles can go
    readings, width = meter.read(), cubic_spline(points, points).width
    fullest = float(world.max(held)) * world.size / box.grid**3
    return Timing(box.grid, *readings, points, width, tuple(times), fullest)


def _haloes(start: Start, box: PeriodicBox) -> Timing:
    return _particle_mesh(start, box, haloes=HaloFinder())


def _light_cone(start: Start, box: PeriodicBox) -> Timing:
    """The whole sky, as deep as the box is long."""
    z = np.geomspace(1e-3, _DEEPEST_Z)
    depth = float(np.interp(box.size, COSMOLOGY.comoving_distance(1 / (1 + z)), z))
    nside = 1 << (box.grid.bit_length() - 1)
    return _particle_mesh(start, box, lightcone=LightCone(z_edges=(0.0, depth), nside=nside))


@dataclass(frozen=True)
class ScalingJob:
    """A random field with cells of `spacing`, under this `smoothing` (both in Mpc/h).

    A rank needs up to `bytes_a_cell` for its block, and for `ghost` layers of ghost cells.
    """

    title: str
    spacing: float
    smoothing: float
    bytes_a_cell: int
    ghost: int
    evolve: Callable[[Start, PeriodicBox], Timing]

    def run(
        self, world: World, grid: int, decomposition: Decomposition = "auto", seed: int = SEED
    ) -> Timing:
        """Collective."""
        box = PeriodicBox(grid * self.spacing, grid, world, decomposition)
        start = from_spectrum(COSMOLOGY, Box._of(box), seed=seed, smoothing=self.smoothing)
        return self.evolve(start, box)


# The cells are those of examples/planck.toml, and about those of Quijote. The bytes are each job's
# peak with a margin; the series' ghost is thinner than its true one, whose cells hold less.
JOBS = {
    "series": ScalingJob("The series", 1000 / 128, 20.0, 750, 4, _series),
    "mesh": ScalingJob("The particle mesh", 2.0, 0.0, 250, 1, _particle_mesh),
    "haloes": ScalingJob("The pairs and the haloes", 2.0, 0.0, 400, 2, _haloes),
    "lightcone": ScalingJob("The light cone", 2.0, 0.0, 350, 1, _light_cone),
}
#: The others repeat the mesh, and take longer.
USUAL_JOBS = [JOBS["series"], JOBS["mesh"]]
