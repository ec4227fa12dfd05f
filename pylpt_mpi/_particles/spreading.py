"""The Fourier modes of a set of particles: a non-uniform FFT of type 1, the gather's transpose.

    F_k = Σ_p w_p exp(-ik·x_p) / (number of particles)

Each particle is spread over a stencil, and the grid's modes are divided by the stencil's.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import Lanes, lane, load_patch, store_patch
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._interpolation.stencil import flat_stencil
from pylpt_mpi._particles.domain import Domain, Tiled
from pylpt_mpi._particles.patches import (
    ALONG_X,
    ALONG_Y,
    ALONG_Z,
    FRAME,
    MASS,
    SIDE,
    Frame,
    locate_row,
    weights,
)

# With these, aliases are below 1e-5 of a clustered field, as is single precision's rounding once
# the stencil is divided out.
_EXACT_WIDTH, _EXACT_OVERSAMPLING = 8, 1.75


def exact_domain(box: PeriodicBox, particles: int) -> Domain:
    """One in which `particle_modes` has neither a window nor aliases."""
    size = fast_length(_EXACT_OVERSAMPLING * box.grid)
    return Domain(box, flat_stencil(size, _EXACT_WIDTH, box.grid), particles)


def particle_modes(domain: Domain, particles: Tiled, column: int = MASS) -> Array:
    """The modes of 1 + δ, or of that times another column of the table. Collective."""
    modes, (x, y, z) = spread(domain, particles, column), windows(domain)
    modes /= (x[:, None] * y).astype(np.float32)[..., None]
    modes /= z.astype(np.float32)
    return modes


def windows(domain: Domain) -> list[Array]:
    """The stencil's transform at this rank's modes, along each axis."""
    transform = np.append(domain.stencil.transform, 1.0)
    return [transform[np.abs(waves)] for waves in domain.box.waves]


def spread(domain: Domain, particles: Tiled, column: int = MASS) -> Array:
    """As `particle_modes`, with the stencil's transform still in them. Collective."""
    planes = domain.transform.from_points(domain.own(_on_grid(domain, particles, column)))
    return domain.transform.to_modes(planes, np.empty(domain.box.modes_shape, np.complex64))


def _on_grid(domain: Domain, particles: Tiled, column: int) -> Array:
    world, grid = domain.box.world, domain.new_grid()
    compiled, per_mass = _spread.compiled(world), domain.frame[0] ** 3
    arguments = domain.frame, domain.polynomials, domain.stencil.width, column, per_mass, grid
    with world.stopwatch.timing("kernels"):
        for tiles in particles.colours():
            world.thread_pool.map(
                lambda rows: compiled(particles.table[slice(*rows)], *arguments), tiles
            )
    domain.fold_ghosts(grid)
    return grid


@kernel(f"void(f4[:, ::1], {FRAME}, f4[:, :, ::1], i8, i8, f8, f4[:, :, ::1])")
def _spread(
    table: Array,
    frame: Frame,
    polynomials: Array,
    width: int,
    column: int,
    per_mass: float,
    grid: Array,
) -> None:
    """Add the particles to the grid, with a cubic stencil of 4 points or any stencil of 8."""
    row = grid.shape[2]
    for p in range(len(table)):
        first, u, v, w = locate_row(table, p, frame, grid)
        amount = per_mass * table[p, MASS] * (1 if column == MASS else table[p, column])
        # With constant counts, the loops unroll.
        if width == SIDE:
            x = amount * weights(polynomials, 4, ALONG_X, u)[0]
            y, z = weights(polynomials, 4, ALONG_Y, v)[0], weights(polynomials, 4, ALONG_Z, w)[0]
            for i in range(SIDE):
                _add(grid, first + i * grid.shape[1] * row, lane(x, i) * (y * z))
        else:
            powers = len(polynomials)
            x = amount * weights(polynomials, powers, ALONG_X, u)[0]
            y, z = (
                weights(polynomials, powers, ALONG_Y, v)[0],
                weights(polynomials, powers, ALONG_Z, w)[0],
            )
            far_y = weights(polynomials, powers, ALONG_Y + 1, v)[0]
            far_z = weights(polynomials, powers, ALONG_Z + 1, w)[0]
            for i in range(2 * SIDE):
                corner = first + i * grid.shape[1] * row
                _add(grid, corner, lane(x, i) * (y * z))
                _add(grid, corner + SIDE, lane(x, i) * (y * far_z))
                _add(grid, corner + SIDE * row, lane(x, i) * (far_y * z))
                _add(grid, corner + SIDE * row + SIDE, lane(x, i) * (far_y * far_z))


@inlined
def _add(grid: Array, first: int, patch: Lanes) -> None:
    store_patch(grid, first, grid.shape[2], load_patch(grid, first, grid.shape[2]) + patch)
