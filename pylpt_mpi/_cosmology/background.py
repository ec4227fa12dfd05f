"""A universe of matter, radiation, curvature, and smooth neutrinos and dark energy.

Only baryons and dark matter, "cb", cluster. The rest of the package sees the background through two
functions of time, `drag` and `gravity`. With s = ln a, a linear perturbation obeys

    d²δ/ds² + γ dδ/ds = β δ,    γ = 2 + d ln H / d ln a,    β = (3/2) Ωcb(a).
"""

import math
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_number
from pylpt_mpi._cosmology import neutrinos
from pylpt_mpi._cosmology.growth_equation import scale_factors, solve_growth
from pylpt_mpi._errors import InputError
from pylpt_mpi._magnitudes import require_in_range, require_scale

HUBBLE = 100.0  # H0 in km/s per Mpc/h
HUBBLE_LENGTH = 2997.92458  # c / H0 in Mpc/h

# H² is searched for a zero at times about 1% apart. Before the first, matter outweighs curvature.
_EARLIEST_BOUNCE, _TIMES_SEARCHED = 1e-6, 1500
# β and γ have a pole where H = 0. At this share of that a, they are still smooth on a panel.
_BEFORE_TURNING = 0.8
# The growing mode starts at this share of the a wanted, and of that of equality; but not below the
# floor for a trace of radiation.
_EARLY, _EARLIEST_START = 1e-6, 1e-14
# Gauss-Legendre nodes in ln a. From a = 1e-9, the distance's error is then below 1e-12.
_DISTANCE_NODES, _DISTANCES_AT_ONCE = 96, 4096


@dataclass(frozen=True)
class Cosmology:
    """The background universe: its expansion, and the linear growth in it.

    Make one first. Every start takes it, and every snapshot carries it. It cannot be changed:
    use `dataclasses.replace` to get another. The expansion rate is

        (H / H0)² = Ωcb / a³ + Ωr / a⁴ + Ωk / a² + Ων(a)
                    + Ωde a^(-3 (1 + w0 + wa)) exp(3 wa (a - 1))

    Dark energy has w = w0 + wa (1 - a) (Chevallier & Polarski 2001; Linder 2003). It takes what
    is left today, Ωde = 1 - Ωm - Ωr - Ωk, which may not be negative. Only baryons and dark
    matter, Ωcb = Ωm - Ων, cluster.

    The arguments that default to None are needed only by the spectra and files that use them.
    An error names any that is missing.

    Args:
        omega_m: Ωm today, of baryons, dark matter and massive neutrinos. Above 0, and at most 1.
        w0: Dark energy's w today. The default, -1, is a cosmological constant.
        wa: Its slope, -dw/da. A growing mode needs w0 + wa < 0.
        omega_r: Ωr today, of photons and massless neutrinos. The default is no radiation.
        h: H0 / (100 km/s/Mpc), such as 0.68.
        omega_b: Ωb, the part of `omega_m` that is in baryons. It is not Ωb h².
        n_s: The slope of the primordial spectrum.
        sigma8: The linear rms density contrast at a = 1, in spheres of radius 8 Mpc/h. If it
            is given, any spectrum is scaled to it.
        omega_k: Ωk today, which is positive for an open universe. It changes only the
            expansion: the box stays flat.
        m_nu: The neutrinos' masses in eV, such as `[0.06]`. They need `h`, and give
            Ων h² = Σm / 93.14 eV. Masses of 0 are dropped.
        A_s: The primordial amplitude at k = 0.05/Mpc, for `boltzmann="camb"`. With your own
            results of CAMB or CLASS it is only checked. With any other spectrum it is refused.

    Raises:
        InputError: If a value is not a finite number, or is outside its range.

    Example:
        ```python
        cosmology = pylpt_mpi.Cosmology(omega_m=0.31, h=0.68)
        growth = cosmology.growth_factor([0.02, 0.5, 1.0])
        ```
    """

    omega_m: float
    w0: float = -1.0
    wa: float = 0.0
    omega_r: float = 0.0
    h: float | None = None
    omega_b: float | None = None
    n_s: float | None = None
    sigma8: float | None = None
    omega_k: float = 0.0
    m_nu: tuple[float, ...] = ()
    A_s: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "m_nu", _masses(self.m_nu))
        for field in fields(self):
            value = getattr(self, field.name)
            if not (field.name == "m_nu" or is_number(value) or value is field.default is None):
                raise InputError(f"cosmology.{field.name} must be a finite number, not {value!r}.")
            if isinstance(value, np.generic):
                object.__setattr__(self, field.name, float(value))
        room = 1 - self.omega_m + 1e-12  # dark energy is never negative
        rules = {
            "omega_m": (0 < self.omega_m <= 1, "above 0 and at most 1"),
            "omega_k": (self.omega_k <= room, "at most 1 - omega_m"),
            "omega_r": (
                0 <= self.omega_r <= room - self.omega_k,
                "from 0 to 1 - omega_m" + " - omega_k" * bool(self.omega_k),
            ),
            "w0": (abs(self.w0) <= 10, "between -10 and 10"),
            "wa": (abs(self.wa) <= 10, "between -10 and 10"),
            "h": (self.h is None or 0 < self.h < 5, "H0 / (100 km/s/Mpc), such as 0.68"),
            "omega_b": (0 <= (self.omega_b or 0) <= self.omega_m, "from 0 to omega_m"),
            "sigma8": (self.sigma8 is None or self.sigma8 > 0, "positive"),
            "A_s": (self.A_s is None or 0 < self.A_s < 1e-6, "between 0 and 1e-6, such as 2.1e-9"),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"cosmology.{name} must be {rule}, not {getattr(self, name)}.")
        for name in ("omega_m", "h"):
            require_scale(f"cosmology.{name}", getattr(self, name) or 1)
        for name in ("omega_k", "n_s", "sigma8", "m_nu"):
            require_in_range(f"cosmology.{name}", np.array(getattr(self, name) or 0, float))
        if self.m_nu and self.h is None:
            raise InputError("cosmology.m_nu needs cosmology.h: set it.")
        if self.m_nu and clustering_matter(self) <= (self.omega_b or 0):
            raise InputError(
                f"cosmology.m_nu gives Ων = {neutrinos_today(self):.3g}, which leaves no dark "
                f"matter in omega_m = {self.omega_m:g}. The masses are in eV, and part of omega_m."
            )

    def hubble(self, a: ArrayLike) -> Array:
        """The expansion rate H(a), in km/s per Mpc/h. It is 100 at a = 1.

        Args:
            a: The scale factor 1 / (1 + z), or an array of them.

        Returns:
            An array of the shape of `a`.

        Raises:
            InputError: If H is not finite, as at a time that a closed universe never reaches.
        """
        with np.errstate(all="ignore"):
            rate = np.asarray(HUBBLE * np.sqrt(sum(_densities(self, a))))
        if (bad := np.asarray(a, float)[~np.isfinite(rate)]).size:
            raise InputError(
                f"This background has no finite H at a = {bad[0]:g}. The scale factor 1 / (1 + z) "
                "must be positive, not extreme, and one that the universe reaches."
            )
        return rate

    @overload
    def comoving_distance(self, a: float) -> float: ...
    @overload
    def comoving_distance(self, a: ArrayLike) -> Array: ...
    def comoving_distance(self, a: ArrayLike) -> float | Array:
        """How far light has come since the scale factor `a`, in comoving Mpc/h.

            χ(a) = ∫ c da / (a² H),  from a to 1

        It is the distance along the line of sight, whatever the curvature. It is negative for a
        time to come.

        Args:
            a: The scale factor, or an array of them, from 1e-9 to 1e6.

        Returns:
            A float for a number, and an array for an array.

        Raises:
            InputError: If `a` is out of range, or is never reached.
        """
        log_a = np.log(times := scale_factors(a))
        require_expansion(self, times.max(initial=1.0))
        (nodes, weights), integrals = _distance_rule(), [np.zeros(0)]
        for logs in np.array_split(log_a.ravel(), 1 + log_a.size // _DISTANCES_AT_ONCE):
            then = np.exp(logs[:, None] * (1 + nodes) / 2)
            integrals.append(np.sum(weights / 2 / (then * np.sqrt(sum(_densities(self, then)))), 1))
        distance = HUBBLE_LENGTH * (0 - log_a) * np.concatenate(integrals).reshape(times.shape)
        return distance if times.ndim else float(distance)

    @overload
    def growth_factor(self, a: float) -> float: ...
    @overload
    def growth_factor(self, a: ArrayLike) -> Array: ...
    def growth_factor(self, a: ArrayLike) -> float | Array:
        """The linear growth factor D(a) of the growing mode, with D(1) = 1.

        A linear density grows as D, and its power as D². With s = ln a, D solves

            d²D/ds² + (2 + d ln H / ds) dD/ds = (3/2) Ωcb(a) D

        It does not depend on scale. Each call solves the equation, so pass many times at once.

        Args:
            a: The scale factor, or an array of them, from 1e-9 to 1e6.

        Returns:
            A float for a number, and an array for an array.

        Raises:
            InputError: If `a` is out of range or is never reached, or there is no growing mode.
        """
        return _growth(self, a)[0]

    @overload
    def growth_rate(self, a: float) -> float: ...
    @overload
    def growth_rate(self, a: ArrayLike) -> Array: ...
    def growth_rate(self, a: ArrayLike) -> float | Array:
        """The linear growth rate f = d ln D / d ln a, with D from `growth_factor`.

        It links the linear velocity to the density: div v = -a H f δ. Each call solves for the
        growth, so pass many times at once.

        Args:
            a: The scale factor, or an array of them, from 1e-9 to 1e6.

        Returns:
            A float for a number, and an array for an array.

        Raises:
            InputError: If `a` is out of range or is never reached, or there is no growing mode.
        """
        return _growth(self, a)[1]


def neutrinos_today(cosmology: Cosmology) -> float:
    """Ων: the part of `omega_m` that is in massive neutrinos."""
    return float(_neutrinos(cosmology, np.ones(()))) if cosmology.m_nu else 0.0


def clustering_matter(cosmology: Cosmology) -> float:
    """Ωcb = Ωm - Ων: baryons and dark matter, which alone have gravity and particles."""
    return cosmology.omega_m - neutrinos_today(cosmology)


def dark_energy_today(cosmology: Cosmology) -> float:
    """What matter, radiation and curvature leave for dark energy at a = 1."""
    return max(0.0, 1 - cosmology.omega_m - cosmology.omega_r - cosmology.omega_k)


def early_radiation(cosmology: Cosmology) -> float:
    """Ωr as a → 0, where massive neutrinos are radiation too."""
    if not cosmology.m_nu:
        return cosmology.omega_r
    relativistic = neutrinos.comoving_energy(cosmology.m_nu, np.zeros(()))
    return cosmology.omega_r + float(relativistic) / _h_squared(cosmology)


def require_matter_era(cosmology: Cosmology) -> None:
    """Refuse dark energy that dominates as a → 0, where the growing mode must start."""
    if dark_energy_today(cosmology) > 0 and cosmology.w0 + cosmology.wa >= 0:
        raise InputError(
            f"cosmology.w0 + cosmology.wa is {cosmology.w0 + cosmology.wa:g}, so dark energy "
            "dominates the early universe and there is no growing mode. Keep the sum negative."
        )


def early_start(cosmology: Cosmology, a: float) -> float:
    """A time so early that how the growing mode starts there leaves no trace at `a`."""
    require_matter_era(cosmology)
    require_scale("The scale factor a", a)
    a_start = _EARLY * min(a, 1.0)
    if (radiation := early_radiation(cosmology)) > 0:
        before_equality = _EARLY * radiation / clustering_matter(cosmology)
        a_start = min(a_start, max(before_equality, _EARLIEST_START))
    return a_start


def early_growth_rate(cosmology: Cosmology, a: float) -> float:
    """f of the growing mode, at an `early_start`."""
    if (radiation := early_radiation(cosmology)) > 0:
        # Meszaros's solution, D ∝ 1 + 3a / (2 a_eq).
        return 1 / (1 + 2 * radiation / (3 * clustering_matter(cosmology) * a))
    half_drag = float(drag(cosmology, a)) / 2
    return math.sqrt(half_drag**2 + gravity(cosmology, a)) - half_drag


def require_expansion(cosmology: Cosmology, a_max: float) -> None:
    """Refuse a closed universe with H² ≤ 0 at some time up to `a_max`, or up to today."""
    halted = _halted(cosmology, a_max)
    if halted.size == 0:
        return
    if halted[0] < 1:
        fault = f"has no big bang: H² is not positive at a = {halted[halted < 1][-1]:.3g}"
        remedy = "Raise cosmology.omega_k or cosmology.omega_m"
    else:
        fault = f"stops expanding at a = {halted[0]:.3g}, and the run needs it up to {a_max:.3g}"
        remedy = "Raise cosmology.omega_k, or end the run earlier"
    raise InputError(
        f"With cosmology.omega_k = {cosmology.omega_k:g}, the universe {fault}. {remedy}."
    )


def while_expanding(cosmology: Cosmology, a: float) -> float:
    """`a`, or if a closed universe turns round by then, a time safely before it does."""
    halted = _halted(cosmology, a / _BEFORE_TURNING)
    turned = halted[halted > 1]
    return min(a, _BEFORE_TURNING * float(turned[0])) if turned.size else a


def velocity_unit(cosmology: Cosmology, a: float) -> float:
    """aH: the peculiar velocity, in km/s, of dx/d ln a = 1 Mpc/h."""
    require_scale("The scale factor a", a)
    return float(a * cosmology.hubble(a))


def gravity(cosmology: Cosmology, a: ArrayLike) -> Array:
    """β = (3/2) Ωcb(a), the strength of the peculiar gravity."""
    densities = _densities(cosmology, a)
    return np.asarray(1.5 * densities[0] / sum(densities))


def drag(cosmology: Cosmology, a: ArrayLike) -> Array:
    """γ = 2 + d ln H / d ln a, the Hubble drag in the time operator 𝒯 = d²/ds² + γ d/ds."""
    a = np.asarray(a, dtype=float)
    matter, radiation, dark, curvature, massive = densities = _densities(cosmology, a)
    w = cosmology.w0 + cosmology.wa * (1 - a)
    dilution = 3 * matter + 4 * radiation + 3 * (1 + w) * dark + 2 * curvature
    if cosmology.m_nu:
        pressure = neutrinos.comoving_pressure(cosmology.m_nu, a) / (_h_squared(cosmology) * a**4)
        dilution = dilution + 3 * (massive + pressure)
    return np.asarray(2 - 0.5 * dilution / sum(densities))


@cache
def _distance_rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_DISTANCE_NODES)


def _growth(cosmology: Cosmology, a: ArrayLike) -> tuple[float, float] | tuple[Array, Array]:
    times = scale_factors(a)
    require_expansion(cosmology, times.max(initial=1.0))
    a_start = early_start(cosmology, times.min(initial=1.0))
    factor, rate = solve_growth(
        lambda a: (gravity(cosmology, a), drag(cosmology, a)),
        a_start,
        early_growth_rate(cosmology, a_start),
        times,
    )
    return (factor, rate) if times.ndim else (float(factor), float(rate))


def _halted(cosmology: Cosmology, a_max: float) -> Array:
    """Times up to `a_max`, or up to today, at which H² ≤ 0. Only curvature can be negative."""
    if cosmology.omega_k >= 0:
        return np.empty(0)
    a = np.geomspace(_EARLIEST_BOUNCE, max(a_max, 1.0), _TIMES_SEARCHED)
    return np.asarray(a[sum(_densities(cosmology, a)) <= 0])


def _densities(cosmology: Cosmology, a: ArrayLike) -> tuple[Array, Array, Array, Array, Array]:
    """The terms of (H / H0)²: clustering matter, radiation, dark energy, curvature, neutrinos."""
    a = np.asarray(a, dtype=float)
    w0, wa = cosmology.w0, cosmology.wa
    dark = np.exp(np.minimum(-3 * (1 + w0 + wa) * np.log(a) + 3 * wa * (a - 1), 600))
    return (
        clustering_matter(cosmology) / a**3,
        cosmology.omega_r / a**4,
        dark_energy_today(cosmology) * dark,
        cosmology.omega_k / a**2,
        _neutrinos(cosmology, a) if cosmology.m_nu else np.zeros(()),
    )


def _neutrinos(cosmology: Cosmology, a: Array) -> Array:
    return np.asarray(neutrinos.comoving_energy(cosmology.m_nu, a) / (_h_squared(cosmology) * a**4))


def _h_squared(cosmology: Cosmology) -> float:
    assert cosmology.h is not None  # m_nu is refused without it
    return cosmology.h**2


def _masses(given: object) -> tuple[float, ...]:
    """The masses, from one number or several. A massless species is part of `omega_r`."""
    values = given.tolist() if isinstance(given, np.ndarray) else given
    masses: list[Any] = list(values) if isinstance(values, list | tuple) else [values]
    if not all(is_number(mass) and mass >= 0 for mass in masses):
        raise InputError(
            f"cosmology.m_nu must be masses in eV, none negative, such as [0.06], not {given!r}."
        )
    return tuple(float(mass) for mass in masses if mass > 0)
