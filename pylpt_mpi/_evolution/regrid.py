"""From the Lagrangian fields of a step to the Eulerian grid (the paper's section 2.9).

The series gives the displacement Ψ, the velocity u and the volume J of the element that began at X.
An output, and the next step, need the fields at grid points x. So for each x, Newton's method finds
the element that has arrived there:

    X + Ψ(X) = x        1 + δ(x) = (1 + δ0(X)) / J(X)        u(x) = u(X)

That element is unique only before the first caustic. `regrid` does this for a whole grid, and
`resample` for any positions.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import Error
from pylpt_mpi._evolution.regrid_kernel import DENSITY, EXCESS, VELOCITY, regrid_plane
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._parallel.world import World

_MOST_ITERATIONS = 200


def reach_of(box: PeriodicBox, displacement: Array) -> tuple[float, float]:
    """How far, in x and y, an element can be from its label. Collective.

    An axis that one rank holds whole needs no limit.
    """
    x, y = (
        reach_along(box, component) if ranks > 1 else box.size * 1e3
        for component, ranks in zip(displacement, box.ranks, strict=False)
    )
    return x, y


def reach_along(box: PeriodicBox, component: Array) -> float:
    """A bound on one component of the displacement, between the grid points too. Collective."""
    farthest = box.world.max(np.abs(box.inverse(component, dtype=np.float32)).max(initial=0))
    return 1.1 * float(farthest) + box.spacing


def regrid(
    flow: Interpolant, reach: tuple[float, float], close_enough: float, least_trusted: float = 0.0
) -> tuple[Array, Array, float]:
    """δ and u at the grid points, from an interpolant of Ψ, u, J - 1 and δ0. Collective.

    No element is farther than `reach` from its label. The search for a point ends with a Newton
    step shorter than `close_enough`. Both are in Mpc/h. The typical length of those last steps is
    returned third. For `least_trusted`, see `regrid_plane`.
    """
    box, world = flow.box, flow.box.world
    compiled = regrid_plane.compiled(world)
    delta, rate = np.empty(box.shape), np.empty((3, *box.shape))
    scale = flow.cells_per_length
    arguments = (
        flow.samples,
        scale,
        flow.stencil.size / box.grid,
        (reach[0] * scale, reach[1] * scale),
        close_enough * scale,
        least_trusted,
        (box.block[0].start, box.block[1].start),
    )
    with world.stopwatch.timing("regrid"):
        counts = world.thread_pool.map(
            lambda i: compiled(*arguments, i, delta, rate), range(len(delta))
        )
    gathers, lost, unchecked = np.sum(counts, axis=0)
    world.stopwatch.counts["gathers"] += int(gathers)
    _require_all_found(world, lost)
    return delta, rate, float(world.sum(unchecked) / box.grid**3) ** 0.25 / scale


def resample(flow: Interpolant, positions: Array, close_enough: float) -> tuple[Array, Array]:
    """δ and u at scattered positions [axis, point]. Collective.

    Any rank may hold a position's element, so all points take each Newton step together.
    """
    world, count = flow.box.world, positions.shape[1]
    fields = np.zeros((DENSITY + 1, count))
    labels, steps, least = positions.copy(), np.zeros((3, count)), np.full(count, np.inf)
    open_ = np.arange(count)
    for _ in range(_MOST_ITERATIONS):
        if not world.max(len(open_)):
            break
        trial = labels[:, open_] + steps[:, open_]
        found = flow.at(trial, gradients=True)
        miss = trial + found[0, :3] - positions[:, open_]
        newton = -np.linalg.solve(np.eye(3) + found[1:, :3].T, miss.T[..., None])[..., 0].T
        fields[: flow.count, open_] = found[0] + np.einsum("ip,ifp->fp", newton, found[1:])
        distance = np.linalg.norm(miss, axis=0)
        better = distance < least[open_]
        labels[:, open_[better]], least[open_[better]] = trial[:, better], distance[better]
        steps[:, open_] = np.where(better, newton, 0.4 * steps[:, open_])
        open_ = open_[~(np.linalg.norm(newton, axis=0) < close_enough)]
    _require_all_found(world, len(open_))
    return (fields[DENSITY] - fields[EXCESS]) / (1 + fields[EXCESS]), fields[VELOCITY:EXCESS]


def _require_all_found(world: World, lost: int) -> None:
    if lost := int(world.sum(lost)):
        raise Error(
            f"The regrid found no fluid element for {lost} points: the flow is too near a "
            "caustic for this grid. Ask for an earlier time, more smoothing or a finer grid."
        )
