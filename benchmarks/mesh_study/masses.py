"""Is `trusted_mass` honest? Each halo of a reference, beside its twin in a run."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import cKDTree

from pylpt_mpi._control.mesh import halo_errors

# Haloes are taken together in bins of so many particles.
_EDGES = 35 * 3.0 ** np.arange(6)
_FEWEST = 6
# A bin misses if its median is beyond the tolerance by so many of its standard errors.
_SIGNIFICANCE = 2
# The reference has an error of its own, which falls as the root of its haloes' particles.
_POWER_OF_SPACING = 1.5
# A group's surface makes it too heavy, by n^(-1/3) (More et al. 2011). Light haloes lead the
# regression, and their slow growth hides that. Those of over 300 particles need this margin.
_LEAST = {"few particles": 0.27}
TOLERANCE = 0.05


class Bin(NamedTuple):
    """Of one output's haloes: their median `count` of particles, and the error of their masses."""

    outcome: object
    count: float
    errors: np.ndarray

    @property
    def noise(self):
        """The standard error of their median."""
        return 0.93 * np.subtract(*np.percentile(self.errors, [75, 25])) / len(self.errors) ** 0.5

    @property
    def sure_error(self):
        return abs(np.median(self.errors)) - _SIGNIFICANCE * self.noise

    @property
    def estimate(self):
        return self.outcome.resolution.errors(np.array([self.count]))[0]


def twins(run, reference, size, spacing):
    """The mass in the run of each halo of the reference: the nearest's, or 0 if none is near."""
    if not len(run["mass"]) or not len(reference["mass"]):
        return 0 * reference["mass"]
    gap, twin = cKDTree(run["position"], boxsize=size).query(reference["position"])
    return np.where(gap < spacing, run["mass"][twin], 0)


def bins(outcomes):
    for o in (o for o in outcomes if o.resolution):
        run, reference, particles = o.haloes
        size, count = o.runs.size, reference["mass"] / o.particle_mass
        allowance = 1 / (1 - (o.choices.particles / particles) ** _POWER_OF_SPACING)
        errors = allowance * (
            twins(run, reference, size, size / o.choices.particles) / reference["mass"] - 1
        )
        which = np.searchsorted(_EDGES, count)
        for n in range(1, len(_EDGES) + 1):
            if np.sum(which == n) >= _FEWEST:
                yield Bin(o, np.median(count[which == n]), errors[which == n])


def judged(outcomes):
    """The lines of a table, and whether `trusted_mass` passes."""
    every = [*bins(outcomes)]
    trusted = [x for x in every if x.estimate <= TOLERANCE]
    beyond = [x for x in trusted if x.sure_error > TOLERANCE]
    usual = [o.resolution for o in outcomes if o.resolution and o.could_be_foreseen]
    counts = [x.trusted_count(TOLERANCE) for x in usual if x.linking_length == 0.2] or [np.nan]
    lines = [
        f"trusted_mass at {TOLERANCE:.0%}: of {len(every)} bins of haloes, {len(trusted)} are "
        f"trusted, and {len(beyond)} of those are beyond the tolerance by more than their noise.",
        "At the last output of a usual run it is {:.0f} particles in the median, and {:.0f} at the "
        "upper quartile.".format(*np.percentile(counts, [50, 75], method="nearest")),
    ]
    for low, high in pairwise(_EDGES):
        if some := [x.errors for x in trusted if low <= x.count < high]:
            errors = np.concatenate(some)
            heading = f"  {len(errors)} trusted haloes of {low:.0f} to {high:.0f} particles"
            lines.append(f"{heading}: {np.median(errors):+.1%}")
    return lines, len(beyond) <= len(trusted) / 20


def fitted(outcomes):
    """By least absolute deviations over the haloes, which is the regression of their median."""
    every, names = [x for x in bins(outcomes) if x.count > _EDGES[1]], [*halo_errors.MARGINS]
    found = (x.outcome.resolution.symptoms(np.full(len(x.errors), x.count)) for x in every)
    symptoms = np.hstack([[each[name] for name in names] for each in found])
    errors = np.concatenate([x.errors for x in every])
    first = [*halo_errors.MARGINS.values()]
    best = minimize(
        lambda x: np.abs((x @ symptoms).clip(-1) - errors).sum(), first, method="Nelder-Mead"
    )
    return {
        name: max(float(f"{x:.3g}"), _LEAST.get(name, -np.inf))
        for name, x in zip(names, best.x, strict=True)
    }
