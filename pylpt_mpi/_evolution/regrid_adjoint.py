"""The adjoint of `regrid`, for the growing mode: from cotangents of δ and u_z to those of Ψ and Ψ'.

A field at the grid point x is its value f(X) for the element that has arrived there. If Ψ changes,
another element arrives. With F = 1 + ∇Ψ:

    df(x) = df(X) - ∇f(X) · F⁻¹ dΨ(X)

So each point's cotangent is spread back at its own X, as particles are. This is the derivative of
an exact interpolation, and so agrees with the run's to the accuracy of its stencil.
"""

from collections.abc import Callable, Iterator
from itertools import starmap

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.interpolation import InterpolationErrors
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._evolution.regrid import reach_of, regrid
from pylpt_mpi._evolution.regrid_kernel import DENSITY, EXCESS
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import on_box
from pylpt_mpi._fields.vectors import as_vector
from pylpt_mpi._interpolation.gather import FIELDS
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._lpt.jacobian import pull_back_jacobian
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._particles.sites import at_positions
from pylpt_mpi._particles.spreading import Mesh, exact_mesh

# An interpolant gives 32 numbers for each point, so the points take turns.
_TURNS = 8


def pull_back_regrid(
    errors: InterpolationErrors, box: PeriodicBox, rate: Array, of_delta: Array, of_u: Array | None
) -> dict[int, Array]:
    """Ψ̄ and Ψ̄' as modes, by their rows. `rate` has the modes of Ψ'_z. Collective.

    The loss is the sum over the points of `box` of `of_delta` δ + `of_u` u_z.
    """
    at_time, own = errors.series, errors.series.series.box
    moved, stencil = as_vector(own, at_time.displacement), errors.stencil(density=True)
    reach, least = reach_of(own, moved), errors.least_trusted_jacobian()
    strains = [*np.ndindex(3, 3)]

    def strain(i: int, j: int) -> Array:
        return np.asarray(1j * own.wavevectors()[j] * moved[i])

    # With Ψ in the place of u, the regrid gives each point's label. The last lane is spare.
    spare = None if of_u is not None else strains.pop()
    fields = *moved, *moved, at_time.density_modes[0], strain(*spare) if spare else rate
    flow = Interpolant(own, fields, stencil, None, reach, box)
    labels = -regrid(flow, reach, errors.close_enough(), least)[1]
    for label, x in zip(labels, box.coordinates(), strict=True):
        label += x
    labels, of_delta = labels.reshape(3, -1), of_delta.ravel()
    weights: dict[str, Array] = {"excess": np.empty(len(of_delta))}
    weights |= {} if of_u is None else {"u": of_u.ravel()}
    pull, inverse = np.empty(labels.shape), np.empty((3, *labels.shape), np.float32)
    of_strain = np.empty_like(inverse)
    for part, found in _in_turns(flow, labels):
        cofactors, volume = _cofactors(found[1:, :3].swapaxes(0, 1) + np.eye(3)[..., None])
        inverse[..., part], lane = cofactors / volume, 1 + found[0, EXCESS]
        is_direct = (volume <= least) | (2 * lane < volume)  # as `regrid_plane` decides
        of_volume = -of_delta[part] / np.where(is_direct, volume, lane) ** 2
        weights["excess"][part] = of_excess = of_volume * ~is_direct
        of_strain[..., part] = of_volume * is_direct * cofactors
        of_last = of_strain[*spare, part] if spare else weights["u"][part]
        pull[:, part] = of_excess * found[1:, EXCESS] + of_last * found[1:, DENSITY]
    del flow, fields
    has_excess, has_strain = box.world.max([int(weights["excess"].any()), int(of_strain.any())])
    if has_strain:  # there J is det F itself, whose slope needs ∇∇Ψ
        for some in (strains[cut] for cut in chunks(len(strains), FIELDS)):
            slopes = Interpolant(own, starmap(strain, some), stencil, served=box)
            for part, found in _in_turns(slopes, labels):
                pull[:, part] += np.einsum(
                    "fp,kfp->kp", [of_strain[*x, part] for x in some], found[1:]
                )
        weights["strain"] = of_strain.reshape(9, -1)
    weights["moved"] = -np.einsum("ijp,jp->ip", inverse, pull)
    del inverse, pull
    # A field whose J the grid does not resolve has no use for more than single precision.
    spread = _spread(exact_mesh(box, np.float32 if has_strain else np.float64), labels, weights)
    of_moved = np.array([*spread("moved")])
    if has_excess:
        of_moved += pull_back_jacobian(box, on_box(own, moved, box), *spread("excess"))
    for (i, j), modes in zip(
        np.ndindex(3, 3), spread("strain") if has_strain else (), strict=False
    ):
        of_moved[i] -= 1j * box.wavevectors()[j] * modes
    if of_u is None:
        return {VALUE: of_moved}
    return {VALUE: of_moved, RATE: np.array([0, 0, 1])[:, None, None, None] * [*spread("u")]}


def _in_turns(fields: Interpolant, points: Array) -> Iterator[tuple[slice, Array]]:
    for part in (share(points.shape[1], _TURNS, n) for n in range(_TURNS)):
        yield part, fields.at(points[:, part], gradients=True)


def _cofactors(matrices: Array) -> tuple[Array, Array]:
    """Of [row, column, point], with the determinants."""
    cofactors = np.cross(matrices[[1, 2, 0]], matrices[[2, 0, 1]], axis=1)
    return cofactors, np.einsum("jp,jp->p", matrices[0], cofactors[0])


def _spread(
    mesh: Mesh, labels: Array, weights: dict[str, Array]
) -> Callable[[str], Iterator[Array]]:
    """Gives Σ w exp(-ik·X) for each component of the weights of some name."""
    box, singles = mesh.box, {name: np.asarray(x, np.float32) for name, x in weights.items()}
    points = at_positions(box.world, box.size, box.grid, labels, weights["excess"])
    tiled = mesh.tiled(points.with_columns(mass=None, **singles), box.grid)
    return lambda name: (
        float(box.grid**3) * mesh.modes(tiled, x).astype(complex)
        for x in np.atleast_2d(tiled.particles[name])
    )
