"""What a curve in k looks like: the P(k), T(k), Δ²(k) or δ(k) of cold matter, or none of them.

Each template is made of the Eisenstein-Hu transfer function of one cosmology. To within their
baryons, the others are that one stretched in k, by the ratio of their shape parameters Γ = Ωm h.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.eisenstein_hu import transfer

Quantity = Literal["P(k)", "T(k)", "Δ²(k)", "δ(k)"]

#: The rms in the logarithm within which a curve has a template's shape. Spectra of Ωm = 0.2 to 0.5,
#: with or without baryons, are within 0.1 of their own, and more than 1 from every other.
GOOD_FIT = 0.2
#: In h/Mpc: where every table of cold matter has one shape, whatever it does farther out.
JUDGED_RANGE = (1e-4, 10.0)

_OMEGA_M, _OMEGA_B, _H, _N_S = 0.31, 0.049, 0.68, 0.965
# Each quantity is k^p T^q.
_EXPONENTS: dict[Quantity, tuple[float, float]] = {
    "P(k)": (_N_S, 2),
    "T(k)": (0, 1),
    "Δ²(k)": (_N_S + 3, 2),
    "δ(k)": (2, 1),
}
_GAMMAS = np.geomspace(0.07, 0.7, 78)  # 3% apart
_SAMPLES = 48
# Over less than a decade, any smooth curve is like any other.
_LEAST_SPAN = 7.0
# The rms in the logarithm within which a curve is a power law.
_STRAIGHT = 0.02
#: In h/Mpc. Up to here, a non-linear or a warm spectrum still has the usual shape.
LINEAR_SCALES = 0.15
# In h/Mpc. Whatever its tilt, its features or its noise, a spectrum is highest between these.
_PEAK = (0.003, 0.3)


@dataclass(frozen=True)
class Fit:
    """A template of shape parameter `gamma`, its amplitude, and the rms of ln(curve / it)."""

    quantity: Quantity
    gamma: float
    log_amplitude: float
    residual: float

    def __call__(self, k: Array) -> Array:
        return np.asarray(np.exp(self.log_amplitude + _log_template(self.quantity, k, self.gamma)))


def fit(quantity: Quantity, k: Array, values: Array, k_max: float = math.inf) -> Fit:
    """The best of a quantity's templates, up to `k_max`. k ascends; signs do not count."""
    k, logs = _sampled(k, values, k_max)
    if not k.size:
        return Fit(quantity, _OMEGA_M * _H, 0.0, math.inf)
    misfits = logs - _log_template(quantity, k, _GAMMAS[:, None])
    best = misfits.std(axis=1).argmin()
    return Fit(quantity, _GAMMAS[best], misfits[best].mean(), misfits[best].std())


def looks_like(k: Array, values: Array) -> Quantity | None:
    """The quantity whose shape a curve has, if it has any."""
    best = min((fit(quantity, k, values) for quantity in _EXPONENTS), key=lambda x: x.residual)
    return best.quantity if best.residual < GOOD_FIT and not is_power_law(k, values) else None


def is_like_a_spectrum(k: Array, power: Array) -> bool:
    """Whether a curve has the shape of P(k), on large scales at least, or peaks where that does."""
    if any(fit("P(k)", k, power, end).residual < GOOD_FIT for end in (math.inf, LINEAR_SCALES)):
        return True
    return bool(max(k[0], _PEAK[0]) < k[power.argmax()] < min(k[-1], _PEAK[1]))


def is_power_law(k: Array, values: Array) -> bool:
    """Whether the positive values lie on a straight line in (ln k, ln value)."""
    kept = values > 0
    if np.count_nonzero(kept) < 3:
        return True
    x, y = np.log(k[kept]), np.log(values[kept])
    x, y = x - x.mean(), y - y.mean()
    return bool(np.std(y - x * (x @ y) / (x @ x + 1e-300)) < _STRAIGHT)


def _log_template(quantity: Quantity, k: Array, gamma: float | Array) -> Array:
    p, q = _EXPONENTS[quantity]
    stretched = k * _H * (_OMEGA_M * _H / gamma)
    return np.asarray(
        p * np.log(k) + q * np.log(transfer(stretched, _OMEGA_M * _H**2, _OMEGA_B * _H**2))
    )


def _sampled(k: Array, values: Array, k_max: float) -> tuple[Array, Array]:
    """k and ln |value|, even in ln k, so that a table's own spacing has no weight."""
    kept = (k > 0) & np.isfinite(values) & (values != 0)
    k, values = k[kept], np.abs(values[kept])
    low = max(k.min(initial=math.inf), JUDGED_RANGE[0])
    high = min(k.max(initial=0.0), JUDGED_RANGE[1], k_max)
    if high < _LEAST_SPAN * low:
        return np.empty(0), np.empty(0)
    even = np.geomspace(low, high, _SAMPLES)
    return even, np.interp(np.log(even), np.log(k), np.log(values))
