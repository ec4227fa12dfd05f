"""Linear power spectra at a = 1, with k in h/Mpc and P in (Mpc/h)³.

A spectrum is a shape times an amplitude. The amplitude brings it from its own redshift to a = 1 by
linear growth, or else to the cosmology's σ8, where

    σ8² = ∫ k³ P(k) / 2π² W²(8k) d ln k,    W(x) = 3 (sin x - x cos x) / x³.

It is never extrapolated: `check_coverage` refuses one that is too short for the box.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE_LENGTH, Cosmology
from pylpt_mpi._cosmology.baryon_history import BaryonHistory
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.log_cubic import LogCubic
from pylpt_mpi._errors import InputError

#: The k, in h/Mpc, over which σ8 is integrated for a spectrum without limits.
WIDEST_RANGE = (1e-7, 1e4)

_SIGMA8_RADIUS = 8.0
_SIGMA8_ACCURACY = 1e-3
_ROUND_OFF = 1e-12
# Shares of δ's rms that a short spectrum may lack: the default tolerance, and the most at any.
_NEVER_REFUSED, _NEVER_MISSING = 1e-6, 0.1
_EXTEND_A_FUNCTION = (
    "Past those k the function fails, or sticks at one value as an interpolator does (if that is "
    "meant, give arrays of k and P). Raise CAMB's kmax or CLASS's P_k_max_h/Mpc"
)
_CURVED_PLATEAU = (
    " Curvature bends a Boltzmann code's spectrum there: give that of a flat universe with the "
    "same Ωm and h, and set cosmology.sigma8."
)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A linear spectrum at a = 1. Make one with `tabulated_spectrum` or `function_spectrum`.

    With massive neutrinos it is that of baryons and dark matter.

    Attributes:
        shape: A function of k, which times `amplitude` is P.
        k_range: The k between which it is known.
        sigma8: That of the spectrum as it is used; of the total matter, if the source has that too.
        description: One sentence that says where it came from.
        warnings: Sentences that the user should see.
        redshift: That at which the source holds, if anything said so.
        is_table: False for a function, whose range is widened in another way.
        doubt: Why the source may be no spectrum at all. It replaces any advice to widen the range.
        baryon_contrast: (δ_b - δ_c) / δ_lin(k, a = 1), if the source has both species.
        baryon_history: The same at every time, if the source has that.
        baryon_warnings: Warnings for a run that uses `baryon_contrast`.
    """

    cosmology: Cosmology
    shape: Callable[[Array], Array] = field(repr=False)
    amplitude: float
    k_range: tuple[float, float]
    sigma8: float
    description: str
    warnings: tuple[str, ...] = ()
    redshift: float | None = None
    is_table: bool = True
    doubt: str = ""
    baryon_contrast: Callable[[Array], Array] | None = field(default=None, repr=False)
    baryon_warnings: tuple[str, ...] = ()
    baryon_history: BaryonHistory | None = field(default=None, repr=False)

    def with_warnings(self, warnings: Iterable[str]) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))

    def power(self, k: ArrayLike) -> Array:
        """P(k) in (Mpc/h)³. It is 0 at k = 0 and outside `k_range`."""
        k = np.asarray(k, dtype=float)
        low, high = self.k_range
        inside = (k > low * (1 - _ROUND_OFF)) & (k < high * (1 + _ROUND_OFF))
        power = np.zeros(k.shape)
        if inside.any():
            power[inside] = self.amplitude * self.shape(np.clip(k[inside], low, high))
        return power

    def primordial_transfer(self, k: ArrayLike) -> Array:
        """M(k) in δ_lin(k, a = 1) = M(k) Φ(k), where Φ = 3ζ/5 is the Bardeen potential.

        M = 2 k² T(k) D / (3 Ωm H0²), where T → 1 as k → 0, and D → a in matter domination.
        """
        cosmology = self.cosmology
        require_parameters(cosmology, "f_nl", "n_s")
        poisson = 2 * HUBBLE_LENGTH**2 / (3 * cosmology.omega_m)
        return np.asarray(poisson * self._transfer_scale * np.square(k) * self._transfer(k))

    def _transfer(self, k: ArrayLike) -> Array:
        """T(k), up to a constant."""
        k = np.asarray(k, dtype=float)
        return np.asarray(np.sqrt(self.power(k) / np.where(k > 0, k, 1) ** self.cosmology.n_s))

    @cached_property
    def _transfer_scale(self) -> float:
        """D(1), over the plateau of `_transfer` at small k."""
        # On the plateau, neutrinos cluster like the rest of the matter.
        cosmology = replace(self.cosmology, m_nu=())
        k = max(self.k_range[0], 1e-5)
        plateau, beside = self._transfer([k, 2 * k])
        if not abs(beside - plateau) < 5e-3 * plateau:
            raise InputError(
                f"f_nl needs a spectrum that reaches the large scales on which P ∝ k^n_s, but at "
                f"k = {k:.3g} h/Mpc this one does not have the slope n_s = {cosmology.n_s:g}. "
                "Give a table that starts at 1e-4 h/Mpc or below, and check cosmology.n_s."
                + _CURVED_PLATEAU
                * bool(cosmology.omega_k)
            )
        a = 1e-7
        meszaros = a + 2 * cosmology.omega_r / (3 * cosmology.omega_m)
        return float(meszaros / linear_growth(cosmology, a)[0] / plateau)


def tabulated_spectrum(
    k: ArrayLike,
    power: ArrayLike,
    cosmology: Cosmology,
    redshift: float | None = None,
    *,
    origin: str = "a table of P(k)",
) -> Spectrum:
    """The spectrum through the points (k, P), which hold at `redshift` (by default 0)."""
    k, power = np.array(k, dtype=float), np.array(power, dtype=float)
    if k.ndim != 1 or k.shape != power.shape or k.size < 2:
        raise InputError(
            "A tabulated spectrum needs k and P of one dimension and the same length, at least 2, "
            f"not of shapes {k.shape} and {power.shape}."
        )
    if k[0] > k[-1]:
        k, power = k[::-1], power[::-1]
    if not (np.all(np.isfinite(k) & (k > 0)) and np.all(np.diff(np.log(k)) > 0)):
        raise InputError("A spectrum's k must be finite, positive, and in order without repeats.")
    require_valid_power(k, power)
    k_range = (float(k[0]), float(k[-1]))
    return normalised(LogCubic(k, power), k, k_range, cosmology, redshift, origin)


def require_parameters(cosmology: Cosmology, user: str, *names: str) -> list[float]:
    """The values of optional parameters, or an error that names all that `user` lacks."""
    missing = [f"cosmology.{name}" for name in names if getattr(cosmology, name) is None]
    if missing:
        pronoun = "them" if missing[1:] else "it"
        raise InputError(f"{user} needs {' and '.join(missing)}: set {pronoun}.")
    return [getattr(cosmology, name) for name in names]


def check_coverage(
    spectrum: Spectrum, size: float, grid: int, smoothing: float, tolerance: float = _NEVER_MISSING
) -> list[str]:
    """Refuse a spectrum that lacks some of a box's wavenumbers, or warn of it.

    High k may be missing if a filter exp(-k² smoothing² / 2) leaves them less than `tolerance` of
    the density's rms.
    """
    k_min, (low, high) = 2 * math.pi / size, spectrum.k_range
    k_max = k_min * math.sqrt(3) * (grid // 2 - 1)
    extend = "Extend the table" if spectrum.is_table else _EXTEND_A_FUNCTION
    if low > k_min * (1 + _ROUND_OFF) or high <= k_min:
        missing, remedy = 1.0, "or change box.size (which is in Mpc/h, not kpc/h)"
    elif high < k_max * (1 - _ROUND_OFF):
        missing = _share_beyond(spectrum, k_min, k_max, smoothing) if smoothing > 0 else 1.0
        remedy = "lower box.grid, or raise initial.smoothing"
    else:
        return []
    fault = (
        f"The spectrum covers k = {low:.6g} to {high:.6g} h/Mpc, but the box needs k = "
        f"{k_min:.6g} to {k_max:.6g} h/Mpc, and a spectrum is never extrapolated."
    )
    fault = f"{spectrum.doubt} {fault}" if spectrum.doubt else f"{fault} {extend}, {remedy}."
    if missing > np.clip(tolerance, _NEVER_REFUSED, _NEVER_MISSING):
        raise InputError(fault)
    return [f"About {missing:.0e} of δ is missing. {fault}"] * (missing > tolerance)


def _share_beyond(spectrum: Spectrum, k_min: float, k_max: float, smoothing: float) -> float:
    """The smoothed density's rms from beyond the spectrum's range, over that from within."""

    def window(k: Array) -> Array:
        return np.asarray(np.exp(-((k * smoothing) ** 2)))

    high = spectrum.k_range[1]
    held = _variance(spectrum.power, window, np.array([k_min, high]))
    beyond = _power_law(spectrum.power, high, max(high / 2, k_min))
    return math.sqrt(_variance(beyond, window, np.array([high, k_max])) / (held + 1e-300))


def normalised(
    shape: Callable[[Array], Array],
    knots: Array,
    k_range: tuple[float, float],
    cosmology: Cosmology,
    redshift: float | None,
    origin: str,
) -> Spectrum:
    """Scale a shape to a = 1, or to the cosmology's σ8, which is integrated between the `knots`."""
    if redshift is not None and not -1 < redshift < 1e6:
        raise InputError(
            f"A spectrum's redshift must be above -1 and below 1e6, not {redshift}. Check the "
            "table's header and initial.spectrum_redshift."
        )
    variance = _variance(shape, _top_hat_squared, knots)
    if not 0 < variance < math.inf:
        raise InputError(
            f"The spectrum, {origin}, has no power, or too much to be finite. Check "
            "initial.spectrum_column."
        )
    warnings = []
    if _variance_beyond(shape, knots[0], knots[-1]) > 2 * _SIGMA8_ACCURACY * variance:
        short = (
            f"The spectrum's range, k = {knots[0]:.4g} to {knots[-1]:.4g} h/Mpc, leaves out more "
            f"than {_SIGMA8_ACCURACY:.1%} of σ8"
        )
        if cosmology.sigma8 is not None:
            raise InputError(
                f"{short}, so it cannot be scaled to cosmology.sigma8. Give a table from 1e-3 to "
                "10 h/Mpc or wider, or a P(k) with its own amplitude and no cosmology.sigma8."
            )
        warnings.append(f"{short}: the σ8 given is of that range alone. Its P(k) is unaffected.")
    if cosmology.sigma8 is not None:
        amplitude, scaling = cosmology.sigma8**2 / variance, ", scaled to cosmology.sigma8"
    elif redshift:
        amplitude = linear_growth(cosmology, 1 / (1 + redshift))[0] ** -2
        scaling = ", scaled to z = 0 by linear growth"
    else:
        amplitude, scaling = 1.0, ""
    when = "taken to be at z = 0" if redshift is None else f"at z = {redshift:g}"
    description = f"The linear spectrum is {origin}, {when}{scaling}."
    sigma8 = cosmology.sigma8 or math.sqrt(amplitude * variance)
    return Spectrum(
        cosmology, shape, amplitude, k_range, sigma8, description, tuple(warnings), redshift
    )


def whole_sigma8(spectrum: Spectrum) -> float:
    """σ8, with an estimate of what lies beyond the spectrum's range."""
    low, high = np.clip(spectrum.k_range, *WIDEST_RANGE)
    return math.sqrt(spectrum.sigma8**2 + _variance_beyond(spectrum.power, low, high))


def continued_power(spectrum: Spectrum, k: Array) -> Array:
    """P(k), as a power law above its range. It only judges what a grid lacks."""
    low, high = spectrum.k_range
    power = spectrum.power(k)
    if (beyond := k > high).any():
        power[beyond] = _power_law(spectrum.power, high, max(high / 2, low))(k[beyond])
    return power


def _variance(
    power: Callable[[Array], Array], window: Callable[[Array], Array], knots: Array
) -> float:
    """∫ P k³ / 2π² window d ln k, by Gauss's rule on short intervals that no knot lies inside."""
    ends = np.log(knots)
    edges = np.sort(np.concatenate([ends, np.arange(ends[0], ends[-1], 0.01)]))
    half = np.diff(edges)[:, None] / 2
    nodes, weights = np.polynomial.legendre.leggauss(3)
    k = np.exp(edges[:-1, None] + half * (1 + nodes)).ravel()
    return float(np.sum((half * weights).ravel() * power(k) * k**3 * window(k)) / (2 * np.pi**2))


def _variance_beyond(power: Callable[[Array], Array], low: float, high: float) -> float:
    """An estimate of the part of σ8² that lies outside a table."""
    below = _power_law(power, low, min(2 * low, high))
    above = _power_law(power, high, max(high / 2, low))
    return _variance(below, _top_hat_squared, low * np.array([1e-3, 1])) + _variance(
        above, _top_hat_squared, high * np.array([1, 1e3])
    )


def _power_law(
    power: Callable[[Array], Array], end: float, inside: float
) -> Callable[[Array], Array]:
    """How a table might go on past its end. It only judges what is missing."""
    at_end, at_inside = power(np.array([end, inside]))
    slope = math.log(at_end / at_inside) / math.log(end / inside) if at_end * at_inside > 0 else 0
    return lambda k: np.asarray(at_end * (k / end) ** np.clip(slope, -10, 10))


def _top_hat_squared(k: Array) -> Array:
    """σ8's window, squared: its series at small k, and its mean where it oscillates fast."""
    x = k * _SIGMA8_RADIUS
    exact = (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2
    return np.select([x < 1e-2, x > 200], [1 - x**2 / 5, 4.5 / x**4], exact)


def require_valid_power(k: Array, power: Array) -> None:
    bad = np.flatnonzero(~(np.isfinite(power) & (power >= 0)))
    if bad.size:
        raise InputError(
            f"The spectrum's power is {power[bad[0]]:g} at k = {k[bad[0]]:g} h/Mpc, "
            "but it must be finite and not negative."
        )
