"""Estimate the error in a particle mesh's power spectrum, shell by shell. It gives `trusted_k`.

Two runs of half the resolution go beside the run, the second with half of the steps. Richardson's
extrapolation from them is not enough, for two reasons. The errors fall at different rates with the
particles' spacing h, from h⁴ to h. And they have opposite signs, so the runs can agree by chance.
Each cause of error is therefore measured by a symptom of its own, which cannot cancel against
another:

    error² = Σ (margin × symptom)²

docs/how-it-works/multistream.md has a table of the symptoms, and the test of the margins.
"""

import math
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.linear_bands import LinearBands
from pylpt_mpi._control.mesh.missing_modes import response_to
from pylpt_mpi._control.multistream import SPACES, Space

#: The coarse runs beside a run have about this share of its particles and mesh a side.
COARSE_SHARE = 1 / 2

#: The margin of each of the `symptoms` in real and in redshift space, by the setting that lowers
#: it. Fitted by `python -m benchmarks.mesh_study --fit`.
MARGINS = {
    "resolution": {
        "cut": (1.2, 2.4),
        "cut modes": (2.08, 5.34),
        "unexplained loss": (1.0, 1.0),
        "unexplained gain": (2.86, 2.86),
        "scatter": (2.8, 3.66),
        "wide haloes": (0.024, 0.024),
        "few haloes": (0.665, 0.946),
        "forming haloes": (0.271, 0.271),
        "cold haloes": (0.0, 2.91),
        "excess": (0.0, 1.37),
    },
    "steps": {"long steps": (2.0, 2.0), "fast orbits": (0.461, 1.16)},
    "series": {"orders": (1.76, 1.76), "band": (1.5, 1.5), "band's noise": (2.25, 4.23)},
}

#: The same with the force between pairs. Fitted by `python -m benchmarks.mesh_study --pairs --fit`.
PAIR_MARGINS = {
    "resolution": {
        "lattice": (0.012, 0.012),
        "difference": (1.31, 1.1),
        "scatter": (1.0, 3.47),
        "soft haloes": (0.246, 12.1),
        "few haloes": (0.0, 3.85),
    },
    "steps": {"long steps": (5.69, 2.68), "crossing": (0.456, 0.295)},
    "series": {"orders": (1.0, 1.0), "band": (1.0, 1.0)},
}
#: The quadrupole's error over the monopole's, without pairs and with them. Fitted with those.
QUADRUPOLE_MARGINS = (5.1, 3.5)

# At twice the spacing the cut costs 2⁴ times as much, less once it is large.
_CUT_OF_COARSE = 12
# Cut modes change the power by up to so many times one-loop theory, as their own margin shows.
_MOST_RESPONSE = 2
# Even a short run has the lattice's aliases in its fields, as if from so many e-folds of growth.
_LEAST_E_FOLDS = 0.5
# A halo shows in redshift space in proportion to β, but never less than at this β.
_LEAST_GRAVITY = 0.05
# The power that a hand-over at unit rms strain lacks at the Nyquist frequency, before its margin.
_BAND_ERROR_AT_UNIT_STRAIN = 0.04
# A shell with less than this share of the strongest one's power holds only rounding.
_EMPTY_SHELL = 1e-8


@dataclass(frozen=True)
class Comparison:
    """A run beside its coarse runs, at one time. Powers are [real or redshift space, shell].

    `coarse` is the power at `ratio` times the run's `spacing`, and `cross` the cross spectrum of
    the two. `other_steps` is the coarse power with another number of steps. `lost_motion` is how
    much less the variance of dx/d ln a is in the coarse run, along one axis.

    The flow has grown by `e_folds` since the hand-over, and its latest steps are `step` long in
    ln a. `gravity` is β = 1.5 Ωm(a). `of_series` is the hand-over's relative error, and its
    `band_error`. The shells have a mean `k` and a `count` of modes, in a box of side `size`.
    Without the start's `linear` field at this time, the run's own power stands in for it. A
    flow that `is_plane` has only sheets. A run with the force between pairs has a `softening`.
    """

    size: float
    k: Array
    count: Array
    own: Array
    coarse: Array
    cross: Array
    other_steps: Array
    lost_motion: float
    spacing: float
    ratio: float
    e_folds: float
    step: float
    gravity: float
    of_series: tuple[float, float]
    linear: LinearBands | None
    is_plane: bool
    softening: float = 0.0

    @property
    def has_pairs(self) -> bool:
        return self.softening > 0


@dataclass(frozen=True)
class PowerErrors:
    """Relative errors [real or redshift space, shell] by source, and the shells' width."""

    resolution: Array
    steps: Array
    series: Array
    fundamental: float
    has_pairs: bool = False

    @property
    def total(self) -> Array:
        return np.asarray(np.linalg.norm([self.resolution, self.steps, self.series], axis=0))

    def trusted_k(self, tolerance: float, more: Array | float = 0.0) -> dict[str, float]:
        """Where the first shell that fails begins, or else the Nyquist frequency.

        `more` is a further error in each shell. It may have the same sign, so it is added in full.
        """
        holds = np.logical_and.accumulate(self.total + more <= tolerance, axis=1)
        shells = holds.sum(axis=1) + 0.5 + 0.5 * holds[:, -1]
        real, seen = (self.fundamental * shells).tolist()
        return {"delta": real, "redshift_space": seen}

    def quadrupole_trusted_k(self, tolerance: float) -> float:
        """The same for the quadrupole's error, as a share of the monopole."""
        return self.trusted_k(tolerance / QUADRUPOLE_MARGINS[self.has_pairs])["redshift_space"]

    def worst(self, k_max: float, space: Space = "delta") -> dict[str, float]:
        """In any shell up to the one that holds k_max."""
        shells = max(math.ceil(k_max / self.fundamental - 0.5), 1)
        names = ("resolution", "steps", "series", "total")
        return {
            name: float(getattr(self, name)[SPACES.index(space), :shells].max()) for name in names
        }


def symptoms(runs: Comparison) -> dict[str, Array]:
    """The measure of each cause of error, as a relative change of the power in each shell."""
    k, h = runs.k, runs.spacing
    floor = _EMPTY_SHELL * runs.own.max(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    own, coarse = runs.own + floor, runs.coarse + floor
    # For an error that falls only as h, this turns a difference of the runs into the run's error.
    richardson = 1 / (runs.ratio - 1)
    change, cut = np.log(coarse / own), slowed_growth(k, h, runs.e_folds)
    bands = LinearBands(k, own[0] * runs.count / runs.size**3)
    cut_modes, of_coarse = (
        k**2 * response_to_cut(runs.linear or bands, spacing) for spacing in (h, runs.ratio * h)
    )
    # The coarse run's cut lowers its power, and its cut modes raise it. Both soon fall with h.
    loss, gain = -change - _CUT_OF_COARSE * cut, change - _MOST_RESPONSE * of_coarse
    excess = richardson * _steadied(np.abs(change[1] - change[0]), k)
    correlation = (runs.cross + floor) / np.sqrt(own) / np.sqrt(coarse)
    blur = richardson * abs(runs.lost_motion) * k**2

    reach, typical_k = bands.collapsed_length, math.sqrt(np.average(k**2, weights=bands.variance))
    # The last shells are mostly the haloes' own power, which is about the same in every shell.
    in_haloes = np.minimum(own[0, -2:].mean() / own, 1)
    # The series' error is relative to the whole field, so it is a larger part of a weak shell.
    weakness = np.maximum.accumulate(own, axis=1) / own
    # Sheets have no haloes, and their error falls as h², not as h.
    if_sheets = 1 / (runs.ratio + 1) if runs.is_plane else 1
    of_nyquist = np.arange(1, len(k) + 1) / (len(k) + 1)
    return {
        "lattice": (k * h) ** 2 * max(runs.e_folds, _LEAST_E_FOLDS),
        "difference": _steadied(np.abs(change), k) / (runs.ratio**2 - 1),
        "soft haloes": (k * runs.softening) ** 2 * reach / h * runs.gravity,
        "crossing": (k * reach * min(runs.step, 1)) ** 2,
        "cut": cut,
        "cut modes": cut_modes,
        "unexplained loss": richardson * _steadied(loss.clip(0), k),
        "unexplained gain": if_sheets * richardson * _steadied(gain.clip(0), k),
        "scatter": richardson * np.sqrt((1 - correlation**2).clip(0) / runs.count),
        "wide haloes": if_sheets * k**2 * h * reach * np.sqrt(in_haloes),
        "few haloes": if_sheets * excess / max(runs.gravity, _LEAST_GRAVITY) / np.sqrt(runs.count),
        "forming haloes": blur / (1 + reach / h),
        "cold haloes": blur * 2 * typical_k * h / math.pi,
        "excess": excess,
        "long steps": _steadied(np.abs(np.log((runs.other_steps + floor) / coarse)), k),
        "fast orbits": if_sheets * excess * min(runs.step, 1),
        "orders": runs.of_series[0] * of_nyquist * np.sqrt(weakness),
        "band": runs.of_series[1] * of_nyquist**2,
        "band's noise": runs.of_series[1] * of_nyquist * in_haloes,
    }


def measured_errors(runs: Comparison) -> PowerErrors:
    """The errors of a run by source. Without a coarser run nothing is known, and they are 1."""
    fundamental = 2 * math.pi / runs.size
    if runs.ratio <= 1:
        return PowerErrors(np.ones_like(runs.own), 0 * runs.own, 0 * runs.own, fundamental)
    found = symptoms(runs)
    errors = {}
    for source, margins in (PAIR_MARGINS if runs.has_pairs else MARGINS).items():
        parts = [np.reshape(pair, (2, 1)) * found[name] for name, pair in margins.items()]
        errors[source] = np.linalg.norm(parts, axis=0)
    return PowerErrors(**errors, fundamental=fundamental, has_pairs=runs.has_pairs)


def band_error(strain: float, *, dealias: bool) -> float:
    """The error in the power at the Nyquist frequency, from a hand-over at this rms strain.

    The series lacks its higher orders' modes beyond the grid, or has them as aliases.
    """
    return _BAND_ERROR_AT_UNIT_STRAIN * strain * (1 if dealias else 2)


def _steadied(difference: Array, k: Array) -> Array:
    """A difference may pass through 0 in one shell. No true error falls faster than k⁴ below it."""
    from_next = np.zeros_like(difference)
    from_next[..., :-1] = difference[..., 1:] * (k[:-1] / k[1:]) ** 4
    return np.asarray(np.maximum(difference, from_next))


def slowed_growth(k: Array | float, spacing: float, e_folds: float) -> Array:
    """The relative loss of power at k, because the force's cut slows each mode's growth.

    The force is short by ε = (k h / π)⁴, so each e-fold of growth costs the power 6ε/5.
    """
    return np.asarray((k * spacing / math.pi) ** 4 * max(e_folds, _LEAST_E_FOLDS))


def response_to_cut(bands: LinearBands, spacing: float) -> float:
    """ΔP / (P k²), if the share of each linear mode that the force's cut removes were missing."""
    removed = -np.expm1(-((bands.k * spacing / math.pi) ** 4))
    return response_to(bands, removed)
