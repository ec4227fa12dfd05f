"""The density in redshift space, from the flow itself, and its multipoles about the line of sight.

A distant observer takes the velocity along the line of sight for a distance, and sees the mass from
x at x + ẑ v_z / aH. Mass is conserved, so the density that is seen has the modes

    δ_s(k) = ⟨(1 + δ) exp(-ik·(x + ẑ v_z / aH))⟩

This needs no particles, and holds also where the map folds. It does need one velocity at each x, so
it is for a single stream. In linear theory it is (1 + f μ²) δ(k), with μ = k_z / k (Kaiser 1987).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pylpt_mpi._analysis import row_shift
from pylpt_mpi._analysis.spectra import Shells, real_product
from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.redistribute import swapped

ORDERS = (0, 2, 4)

# Each column is a Legendre polynomial's coefficients of 1, μ² and μ⁴.
LEGENDRE = np.transpose([(1, 0, 0), (-1 / 2, 3 / 2, 0), (3 / 8, -30 / 8, 35 / 8)])
_WORST_CONDITION = 1e8


@dataclass(frozen=True)
class Multipoles:
    """P_l [order, shell] in (Mpc/h)³.

    `plain` is the usual (2l + 1) ⟨P_s L_l(μ)⟩, which mixes the orders where a shell has few values
    of μ. `fitted` is free of that: it is the shell's real-space power times the c_l that best fit
    P_s / P = Σ c_l L_l(μ), mode by mode with weight P. The two agree in shells of many modes, but
    the ratio cancels most of the sample variance of l > 0. `unfitted` marks the shells that have
    power but allow no fit, where `fitted` repeats `plain`. It is None if no fit was tried.
    """

    fitted: Array
    plain: Array
    unfitted: Array | None


def redshift_space_density(box: PeriodicBox, delta: Array, shift: Array, axis: int = 2) -> Array:
    """The modes ⟨(1 + δ) exp(-ik·(x + ẑ shift))⟩, from those of δ and v_z / aH. Collective.

    The mean is taken on a grid 3/2 as fine, so terms of second order in the fields do not alias.
    Only rows in z are whole on a rank, so another `axis` first changes places with z.
    """
    if axis != 2:

        def turned(modes: Array) -> Array:
            return box.forward(swapped(box.world, box.inverse(modes), box.block, axis))

        return turned(redshift_space_density(box, turned(delta), turned(shift)))
    width = 3 * box.grid // 2
    cell = box.size / width
    fine = box.finer(width, width)
    shift_rows = row_shift.shift_rows.compiled(box.world)
    (planes,), _ = fine.sweep(
        [Component(fine.to_planes(delta)), Component(fine.to_planes(shift / cell))],
        lambda _, points, density: shift_rows(points, width, density),
        outputs=1,
    )
    modes = fine.to_modes(planes, np.empty(box.modes_shape, complex))
    modes /= row_shift.window(box.k[2] * cell)
    remove_mean(box, modes)
    return modes


def pull_back_redshift_space(
    box: PeriodicBox, delta: Array, shift: Array, cotangent: Array
) -> tuple[Array, Array]:
    """The adjoint, along z: the cotangents of δ and of the shift. All are at the grid points.

    The loss is ⟨(1 + δ) c(x + ẑ shift)⟩, where c is the `cotangent` as a smooth field. Collective.
    """
    width, kz = 3 * box.grid // 2, box.fundamental * np.arange(1, box.grid // 2)
    fine, z = box.finer(width, width), np.arange(width) * box.size / width

    def visit(_: object, points: Array, results: Array) -> None:
        contrast, moved, own = fine.by_component(points)
        waves, turn = np.fft.rfft(own) / width, np.exp(1j * kz[0] * (z + moved))
        value, slope = np.zeros((2, *turn.shape), complex)
        for n in range(len(kz), 0, -1):  # Horner's rule
            value = (value + 2 * waves[..., n, None]) * turn
            slope = (slope + 2j * kz[n - 1] * waves[..., n, None]) * turn
        fine.by_component(results)[...] = (value + waves[..., :1]).real, (1 + contrast) * slope.real

    modes = [*map(box.forward, (delta, shift, cotangent))]
    remove_mean(box, modes[2])
    planes = fine.sweep([Component(fine.to_planes(x)) for x in modes], visit, 2)[0]
    of_delta, of_shift = (box.inverse(fine.to_modes(x, modes[0])) for x in planes)
    return of_delta, of_shift


def kaiser_factor(box: PeriodicBox, rate: float, axis: int, bias: float = 1.0) -> Array:
    """b + f μ² at each mode: linear tracers in redshift space, over the matter (Kaiser 1987)."""
    return np.asarray(bias + rate * box.wavevectors()[axis] ** 2 * box.isotropic(lambda k: k**-2))


def multipoles(shells: Shells, delta: Array | None, shifted: Array, axis: int = 2) -> Multipoles:
    """The multipoles of the modes `shifted`, which are seen along an `axis`. Collective.

    Without the modes `delta` of real space there is no fit.
    """
    projections = _mu_moments(shells, shifted, 3, axis) @ LEGENDRE
    plain = projections * (2 * np.array(ORDERS) + 1)
    if delta is None:
        return Multipoles(plain.T.copy(), plain.T, None)
    moments = _mu_moments(shells, delta, 5, axis)
    mixing = LEGENDRE.T @ moments[:, np.add.outer(range(3), range(3))] @ LEGENDRE
    # Power along too few directions, as in a plane wave, does not determine the fit.
    sizes = np.linalg.eigvalsh(np.nan_to_num(mixing))
    sound = sizes[:, 0] * _WORST_CONDITION > sizes[:, -1]
    fitted = plain.copy()
    ratios = np.linalg.solve(mixing[sound], projections[sound, :, None])[..., 0]
    fitted[sound] = ratios * moments[sound, :1]
    return Multipoles(fitted.T, plain.T, ~sound & (moments[:, 0] > 0))


def mu_squared(waves: tuple[Array, ...], plane: int, axis: int) -> Array:
    """μ² about an axis, for the modes [ky, kz] at one kx."""
    x, y, z = squares = waves[0][plane] ** 2, waves[1][:, None] ** 2, waves[2] ** 2
    return np.asarray(squares[axis] / np.maximum(x + y + z, 1))


def _mu_moments(shells: Shells, modes: Array, count: int, axis: int) -> Array:
    """⟨P μ²ⁿ⟩ [shell, n], for n below `count`."""

    def weighted(n: int, i: int) -> Array:
        return np.asarray(real_product(modes[i], modes[i]) * mu_squared(shells.waves, i, axis) ** n)

    moments = [shells.mean(partial(weighted, n)) for n in range(count)]
    return np.asarray(shells.volume * np.transpose(moments))
