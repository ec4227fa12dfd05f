"""The multipole up to which a map's angular spectrum can be trusted.

In Limber's approximation, a map ∫ dχ W δ has

    C_l = ∫ dχ (W / χ)² P(k),    k = (l + 1/2) / χ

So its error is a mean of the errors of P, in which the near side of a shell counts at high k. The
pixels and the particles add errors of their own. The map is trusted while all of them together are
within `TOLERANCE`, with nothing corrected for.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.growth import early_timeline, growth_history
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._errors import InputError
from pylpt_mpi._lightcone.geometry import Geometry

TOLERANCE = 0.05

_POINTS_A_SHELL, _MULTIPOLES = 64, 200
# Beyond the grid, non-linear power falls about as this power of k.
_SLOPE_BEYOND = -1.5
# A sharp edge cuts a lattice with the noise of random points in a layer of 0.15 spacings (Kendall &
# Rankin 1953). A shell has two edges, and a cubic pattern puts twice its share in some multipoles.
_EDGE_LAYERS = 0.6


@dataclass(frozen=True)
class Resolution:
    """What a run knows of its field.

    Its start has this linear `power` at a = 1, at each `k`, and no mode beyond `nyquist`. Its
    particles have this `spacing`. In each shell their power is within `tolerance` to `trusted_k`.
    """

    k: Array
    power: Array
    nyquist: float
    spacing: float
    trusted_k: Array
    tolerance: float


def trusted_multipoles(geometry: Geometry, run: Resolution) -> tuple[Array, Array]:
    """For each shell, and for each source. It is NaN where the run did not estimate its error."""
    middles = (np.arange(_POINTS_A_SHELL) + 0.5) / _POINTS_A_SHELL
    a = geometry.a_edges[:-1, None] + np.diff(geometry.a_edges)[:, None] * middles
    chi, cosmology, growth = geometry.cosmology.comoving_distance(a), geometry.cosmology, 1 + 0 * a
    steps = np.abs(np.diff(geometry.a_edges))[:, None] / (a**2 * cosmology.hubble(a))
    with suppress(InputError):  # a background may have no growing mode
        timeline = early_timeline(cosmology, 1.0)
        growth = timeline.at(growth_history(timeline)[VALUE], a.ravel()).reshape(a.shape)
    ell = np.unique(np.rint(np.geomspace(2, 3 * geometry.cone.nside + 2, _MULTIPOLES)))

    def of_shell(n: int, noise: float) -> tuple[Array, Array]:
        nside = geometry.cone.nside
        power, error = _power_and_error(run, ell, nside, chi[n], growth[n], run.trusted_k[n])
        return power, error + noise

    def up_to(weights: Callable[[int], Array], shells: range, noise: float = 0.0) -> float:
        power, error = sum(
            (np.array(of_shell(n, noise)) @ (weights(n) * steps[n]) for n in shells),
            np.zeros((2, 1)),
        )
        if np.isnan(error).any():
            return math.nan
        # A quadrupole may fail for the modes that the box lacks, which is another limit.
        holds = np.flatnonzero(error <= TOLERANCE * power)
        return (
            float(ell[holds[0] + np.argmin(np.diff(holds, append=-1) == 1)]) if len(holds) else 0.0
        )

    def of_source(distance: float) -> float:
        shells = range(int(np.count_nonzero(geometry.edges < distance)))
        return up_to(lambda n: ((1 - chi[n] / distance).clip(0) / a[n]) ** 2, shells)

    of_edges = run.spacing**3 * (_EDGE_LAYERS * run.spacing / np.diff(geometry.edges)).clip(max=1)
    of_shells = [up_to(lambda n: chi[n] ** 2, range(n, n + 1), x) for n, x in enumerate(of_edges)]
    return np.array(of_shells), np.array([*map(of_source, geometry.sources)])


def _power_and_error(
    run: Resolution, ell: Array, nside: int, chi: Array, growth: Array, trusted_k: float
) -> tuple[Array, Array]:
    """P and its error [multipole, distance]."""
    k = (ell[:, None] + 0.5) / chi
    linear = np.interp(k.clip(max=run.k[-1]), run.k, run.power) * growth**2
    # Roughly: gravity adds a share Δ² to the power.
    power = linear * (1 + linear * k.clip(max=run.k[-1]) ** 3 / (2 * math.pi**2))
    power *= (k / run.k[-1]).clip(1) ** _SLOPE_BEYOND
    # The mesh's error grows as k² to k⁴, and the start has no modes beyond its grid.
    excess = k / trusted_k
    of_run = np.maximum(run.tolerance * np.maximum(excess**2, excess**4), k > run.nyquist).clip(
        max=1
    )
    # A pixel is about a square. What it smooths away of the particles' noise comes back as aliases.
    of_pixels = (ell[:, None] ** 2 * math.pi / (3 * nside**2) / 12).clip(max=1)
    # A lattice is far quieter than random points, until k nears its own.
    of_lattice = ((k * run.spacing / (2 * math.pi)) ** 4).clip(max=1)
    noise = run.spacing**3 * np.maximum(of_lattice, of_pixels)
    return power, power * (of_run + of_pixels) + noise
