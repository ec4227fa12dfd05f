"""The two methods that move the mass back by Zel'dovich displacements. All here is collective.

To first order δ = -∇·Ψ. So the smoothed density gives the large-scale part of the displacement Ψ,
and moving the mass by

    χ = (1 + f ẑẑ) ∇∇⁻² [exp(-k²R² / 2) δ / (1 + f μ²)]

undoes the bulk flows. That needs no single stream, so these methods serve for today's matter, for
galaxies and for redshift space. z is the line of sight. In real space f is 0.

Linear tracers in redshift space have δ_g = (b + f μ²) δ (Kaiser 1987). That is first filtered to
the matter's (1 + f μ²) δ, so that every later formula is for matter.
"""

import math

import numpy as np

from pylpt_mpi._analysis.redshift_space import kaiser_factor
from pylpt_mpi._analysis.windows import smooth, smoothed
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import divergence, inverse_laplacian, mean_product
from pylpt_mpi._reconstruction.observation import LinearField, Move, Observation
from pylpt_mpi._reconstruction.parcels import Parcels

ITERATIONS = 8

# In Mpc/h. On the first, today's density is nearly linear. Below the last, streams have crossed,
# and no displacement brings the mass back to where it began.
_FIRST_SMOOTHING, _LAST_SMOOTHING = 10.0, 2.0
# Moving a band-limited density makes products, which the 3/2 rule keeps from aliasing. Moves on the
# scale of a cell also blow the peaks up, and their parcels then need to be closer still.
_LEAST_REFINEMENT, _MOST_REFINEMENT = 1.5, 2.0
# The neighbourhood that fills a gap, in final smoothing lengths; and the least density to trust it.
_NEIGHBOURHOOD, _LEAST_DENSITY = 2.0, 0.1
# Eight moves leave 0.02 to 0.15 of today's matter, and the first alone leaves 0.7 or more.
_MOST_RESIDUAL = 0.25


def standard(seen: Observation, smoothing: float | None) -> LinearField:
    """One move, of the mass and of a uniform field; their difference (Eisenstein et al. 2007).

    Both move by the same displacement, so the difference keeps Kaiser's factor at every k, and
    that is divided out.
    """
    box, (growth, rate) = seen.box, _growth(seen)
    smoothing = smoothing or max(_FIRST_SMOOTHING, _least_smoothing(seen))
    delta = _matter(seen, rate)
    parcels = Parcels(seen, delta, 0.0, _LEAST_REFINEMENT)
    move = _way_back(seen, delta, smoothing, rate)
    parcels.move(move.modes())
    linear = parcels.contrast() / (growth * kaiser_factor(box, rate, seen.axis))
    return LinearField(linear, "standard", {"smoothing": smoothing}, move=move)


def iterative(seen: Observation, smoothing: float | None, iterations: int) -> LinearField:
    """Move until the mass is uniform (Schmittfull, Baldauf & Zaldarriaga 2017).

    Each move halves the smoothing, down to `smoothing`. The whole way χ that the mass has come,
    as a function of where it ends, is minus the Lagrangian displacement. So

        D δ_lin = ∇·χ + δ_left

    where δ_left is the density that remains. With it, a weak field comes back at every k. In
    redshift space χ_z is divided by 1 + f, and δ_left by 1 + f μ².
    """
    box, (growth, rate) = seen.box, _growth(seen)
    smoothing = smoothing or max(_LAST_SMOOTHING, _least_smoothing(seen))
    refinement = min(max(box.spacing / smoothing, _LEAST_REFINEMENT), _MOST_REFINEMENT)
    left = _matter(seen, rate)
    parcels, at_first = Parcels(seen, left, 1.0, refinement), _rms(box, left, smoothing)
    for move in range(iterations):
        radius = max(_FIRST_SMOOTHING * 0.5**move, smoothing)
        parcels.move(_way_back(seen, left, radius, rate).modes())
        left = parcels.contrast()
    way = _mean_way(box, parcels, left, _NEIGHBOURHOOD * smoothing)
    way[seen.axis] /= 1 + rate
    linear = (divergence(box, way) + left / kaiser_factor(box, rate, seen.axis)) / growth

    residual = _rms(box, left, smoothing) / at_first if at_first else 0.0
    warning = (
        f"The iteration did not converge: after {iterations} moves, {residual:.0%} of the density "
        f"contrast remains on a scale of {smoothing:.3g} Mpc/h. Allow more iterations, or raise "
        "the smoothing."
    )
    figures = {"smoothing": smoothing, "iterations": iterations, "residual": residual}
    warnings = () if residual <= _MOST_RESIDUAL else (warning,)
    return LinearField(linear, "iterative", figures, warnings)


def _growth(seen: Observation) -> tuple[float, float]:
    """D, and the f of redshift space."""
    growth, rate = linear_growth(seen.cosmology, seen.a)
    return growth, rate * seen.redshift_space


def _least_smoothing(seen: Observation) -> float:
    """Half the spacing of the grid, or of the particles: below it there is ringing or noise."""
    return seen.box.size / min(seen.box.grid, math.cbrt(seen.count or math.inf)) / 2


def _matter(seen: Observation, rate: float) -> Array:
    matter, tracers = (kaiser_factor(seen.box, rate, seen.axis, bias) for bias in (1.0, seen.bias))
    return np.asarray(seen.delta * (matter / tracers))


def _way_back(seen: Observation, delta: Array, smoothing: float, rate: float) -> Move:
    """-(Ψ + f Ψ_z ẑ), for the curl-free Ψ that would make this density, smoothed."""
    potential = inverse_laplacian(seen.box, delta) / kaiser_factor(seen.box, rate, seen.axis)
    smooth(seen.box, potential, smoothing)
    return Move(seen.box, potential, rate, seen.axis)


def _mean_way(box: PeriodicBox, parcels: Parcels, left: Array, neighbourhood: float) -> Array:
    """The modes of χ: the mean of the parcels at each point, and where they are few, of those near.

        χ = ⟨χ⟩ + ρ (χ - ⟨χ⟩)

    ⟨χ⟩ is the mass-weighted mean over the neighbourhood. The ratio (ρχ) / ρ itself would be noise
    wherever a band-limited ρ rings through zero.
    """
    density = np.maximum(1 + box.inverse(smoothed(box, left, neighbourhood)), _LEAST_DENSITY)
    excess = box.inverse(left) / density
    way = np.array([parcels.moment(axis) for axis in range(3)])
    for moment in way:
        moment -= box.forward(excess * box.inverse(smoothed(box, moment, neighbourhood)))
    return way


def _rms(box: PeriodicBox, modes: Array, smoothing: float) -> float:
    modes = smoothed(box, modes, smoothing)
    return math.sqrt(mean_product(box, modes, modes))
