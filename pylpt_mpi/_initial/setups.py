"""The set-ups of Nadkarni-Ghosh & Chernoff (2013, section 3), with their values as defaults.

Lengths are fractions of the box, and velocities are in units of aH × the box's size, so a set-up is
the same flow in any box. Each is built from its modes, and is the same on any grid that holds them.
"""

import cmath
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pylpt_mpi._analysis import windows
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import curl, gradient, mean_product
from pylpt_mpi._initial.checks import (
    require_density,
    require_finite,
    require_not_negative,
    require_positive,
    three_numbers,
)
from pylpt_mpi._initial.gaussian import gaussian_modes
from pylpt_mpi._initial.linear import share_beyond_grid, zeldovich_velocity
from pylpt_mpi._magnitudes import LARGEST, require_scale
from pylpt_mpi._state.start import Fluid

_AXES = np.eye(3, dtype=int)
_SINE = -1j  # the complex amplitude that turns a cosine into a sine
# The paper's box has a side of 2, and its centre is (1/10, -1/11, 1/2π) from the sphere's.
_TOP_HAT_CENTRE = (0.5 - 1 / 20, 0.5 + 1 / 22, 0.5 - 1 / (4 * math.pi))
_CONTRAST, _RADIUS, _OUTER_RADIUS = 10.0, 1 / 8, 11 ** (1 / 3) / 8
_LONGITUDINAL_RMS, _TRANSVERSE_RMS = 0.015, 0.021
_SEED = 77  # of a realisation whose acceleration has the paper's rms


def plane_wave(
    box: PeriodicBox,
    cosmology: Cosmology,
    *,
    a: float,
    mode: tuple[int, ...] = (1, 0, 0),
    delta_amplitude: float = 0.01,
    velocity_amplitude: float = 1e-4,
    delta_phase: float = 0.0,
    velocity_phase: float = 0.0,
) -> Fluid:
    """δ = A cos(k·x + φ1) and v = B k̂ cos(k·x + φ2), for k = 2π `mode` / size. Collective."""
    unit = _box_velocity(box, cosmology, a)
    require_finite(delta_amplitude=delta_amplitude, velocity_amplitude=velocity_amplitude)
    require_finite(delta_phase=delta_phase, velocity_phase=velocity_phase)
    waves = three_numbers("mode", mode)
    if np.any(waves % 1) or not 0 < np.abs(waves).max() < box.grid // 2:
        raise InputError(
            "initial.mode must be three whole numbers, not all zero, and smaller in size than "
            f"box.grid / 2 = {box.grid // 2}, not {list(mode)}."
        )
    if abs(delta_amplitude) > 1:
        raise InputError(
            f"initial.delta_amplitude must be from -1 to 1, not {delta_amplitude}: "
            "δ < -1 is a negative density."
        )
    delta = _wave(box, waves, cmath.rect(delta_amplitude, delta_phase))
    speed = _wave(box, waves, cmath.rect(unit * velocity_amplitude, velocity_phase))
    velocity = np.multiply.outer(waves / np.linalg.norm(waves), speed)
    return _fluid(box, cosmology, a, delta, velocity)


def buchert_model_1(
    box: PeriodicBox,
    cosmology: Cosmology,
    *,
    a: float,
    amplitudes: tuple[float, ...] = (1.0, 1.0, 1.0),
) -> Fluid:
    """Three orthogonal waves, δ = Σ A_i cos(2π x_i / size), with Zel'dovich velocities. Collective.

    The paper's amplitudes reach δ = -3. They test the terms of the series, which are polynomials
    in δ, so this one set-up accepts a negative density.
    """
    require_positive(a=a)
    delta = _axis_waves(box, three_numbers("amplitudes", amplitudes))
    return _fluid(box, cosmology, a, delta, zeldovich_velocity(box, cosmology, a, delta))


def top_hat(
    box: PeriodicBox,
    cosmology: Cosmology,
    *,
    a: float,
    contrast: float = _CONTRAST,
    radius: float = _RADIUS,
    outer_radius: float = _OUTER_RADIUS,
    edge_width: float = 1 / 24,
    centre: tuple[float, ...] = _TOP_HAT_CENTRE,
    longitudinal_rms: float = _LONGITUDINAL_RMS,
    transverse_rms: float = _TRANSVERSE_RMS,
) -> Fluid:
    """A sphere of δ = `contrast` in a compensating shell, and a smooth flow. Collective.

    A Gaussian of width `edge_width` smooths the density. The velocity is
    v_i = Σ_j B_ij sin(2π x_j / size), with one B on the diagonal and another off it.
    """
    unit = _box_velocity(box, cosmology, a)
    require_not_negative(longitudinal_rms=longitudinal_rms, transverse_rms=transverse_rms)
    require_positive(radius=radius, outer_radius=outer_radius, edge_width=edge_width)
    _require_compensable(contrast, radius, outer_radius)

    def profile(k: Array) -> Array:
        x = k * box.size
        excess = 4 / 3 * math.pi * radius**3 * contrast
        shell = windows.top_hat(x * outer_radius) - windows.top_hat(x * radius)
        shell /= 1 - (radius / outer_radius) ** 3
        return np.asarray(-excess * shell * windows.gaussian_window(x, edge_width))

    delta = box.isotropic(profile).astype(complex)
    for k, position in zip(box.wavevectors(), three_numbers("centre", centre), strict=True):
        delta *= np.exp(-1j * k * box.size * position)
    require_density(box, delta, "The sphere's edge rings: raise box.grid or initial.edge_width.")
    flow = np.where(_AXES, longitudinal_rms * math.sqrt(2), transverse_rms) * unit / math.sqrt(3)
    velocity = np.stack([_axis_waves(box, _SINE * row) for row in flow])
    lost = share_beyond_grid(box, lambda k: profile(k) ** 2)
    return _fluid(box, cosmology, a, delta, velocity, lost)


def about_top_hat(keys: Mapping[str, Any], a_last: float) -> list[str]:
    """A warning if the flow that the user has left at its default, and not the sphere, decides.

    In linear theory δ and div u / aH feed the growing mode as (3δ - 2 div u / aH) / 5. The flow
    decides if it feeds it more than the sphere does; or more than the densest part of the sphere
    and its shell, where it also has the time to become non-linear.
    """
    rates = {
        "longitudinal_rms": _LONGITUDINAL_RMS * math.sqrt(2),
        "transverse_rms": _TRANSVERSE_RMS * 2,
    }
    defaults = [key for key in rates if key not in keys]
    # The fastest compression: the greatest eigenvalue of ∂v_i/∂x_j, over aH.
    flow = 0.4 * 2 * math.pi * sum(rates[key] for key in defaults) / math.sqrt(3)
    contrast = keys.get("contrast", _CONTRAST)
    radii = keys.get("outer_radius", _OUTER_RADIUS) / (keys.get("radius") or _RADIUS)
    volumes = min(abs(radii), LARGEST) ** 3  # the keys are checked later
    densest = max(contrast, -contrast / max(volumes - 1, 1e-9))
    collapses_first = flow > 0.6 * densest and flow * a_last / keys["a"] > 0.5
    if not (flow > 0.6 * abs(contrast) or collapses_first):
        return []
    return [
        "The top-hat is carried by the paper's smooth flow, which here outweighs its own gravity "
        "and can make even a void collapse. For the sphere alone, set "
        f"{' and '.join(f'initial.{key} = 0' for key in defaults)}."
    ]


def zeldovich_field(
    box: PeriodicBox,
    cosmology: Cosmology,
    *,
    a: float,
    seed: int = _SEED,
    delta_rms: float = 0.077,
    cutoff: float = 4.0,
    slope: float = -2.0,
) -> Fluid:
    """A Gaussian density with its Zel'dovich velocity. Collective.

    Its power is ∝ k^`slope` below `cutoff` waves across the box, and zero from there on.
    """
    require_positive(a=a)
    delta = _random_density(box, seed, delta_rms, cutoff, slope)
    return _fluid(box, cosmology, a, delta, zeldovich_velocity(box, cosmology, a, delta))


def generic_field(
    box: PeriodicBox,
    cosmology: Cosmology,
    *,
    a: float,
    seed: int = _SEED,
    delta_rms: float = 0.077,
    longitudinal_rms: float = 0.00270,
    transverse_rms: float = 0.00523,
    cutoff: float = 4.0,
    slope: float = -2.0,
) -> Fluid:
    """The density of `zeldovich_field`, with an independent Gaussian velocity. Collective.

    The velocity's divergence and curl have the density's spectrum.
    """
    unit = _box_velocity(box, cosmology, a)
    require_not_negative(longitudinal_rms=longitudinal_rms, transverse_rms=transverse_rms)
    delta = _random_density(box, seed, delta_rms, cutoff, slope)
    scalar, *vector = (_power_law(box, seed, stream, cutoff, slope - 4) for stream in (1, 2, 3, 4))
    velocity = _with_rms(box, gradient(box, scalar), unit * longitudinal_rms)
    velocity += _with_rms(box, curl(box, np.stack(vector)), unit * transverse_rms)
    return _fluid(box, cosmology, a, delta, velocity)


#: By their `initial.kind`. Each one's keyword arguments are its keys in a configuration.
SETUPS: dict[str, Callable[..., Fluid]] = {
    setup.__name__: setup
    for setup in (plane_wave, buchert_model_1, top_hat, zeldovich_field, generic_field)
}


def _fluid(
    box: PeriodicBox,
    cosmology: Cosmology,
    a: float,
    delta: Array,
    velocity: Array,
    lost: float = 0.0,
) -> Fluid:
    """Every set-up is smooth by design, and so wants a flow that the grid resolves."""
    return Fluid(box, cosmology, float(a), delta, velocity, smoothed=True, lost=lost)


def _box_velocity(box: PeriodicBox, cosmology: Cosmology, a: float) -> float:
    """aH × the box's size, in km/s."""
    require_positive(a=a)
    return velocity_unit(cosmology, a) * box.size


def _wave(box: PeriodicBox, waves: Array, amplitude: complex) -> Array:
    """The modes of the real part of amplitude × exp(2πi waves·x / size)."""
    modes = np.zeros(box.modes_shape, complex)
    for vector, value in ((waves, amplitude), (-waves, amplitude.conjugate())):
        place = (mine == wanted for mine, wanted in zip(box.waves, vector, strict=True))
        modes[np.ix_(*place)] = value / 2
    return modes


def _axis_waves(box: PeriodicBox, amplitudes: Array) -> Array:
    """The sum of the longest waves along x, y and z."""
    return np.asarray(sum(_wave(box, _AXES[i], complex(amplitudes[i])) for i in range(3)))


def _require_compensable(contrast: float, radius: float, outer_radius: float) -> None:
    require_finite(contrast=contrast)
    if not radius < outer_radius <= 0.5:
        raise InputError(
            "The top-hat needs initial.radius < initial.outer_radius ≤ 0.5, as fractions of the "
            f"box, not {radius:g} and {outer_radius:g}."
        )
    require_scale("initial.radius", radius)
    most = (outer_radius / radius) ** 3 - 1
    if not -1 <= contrast <= most * (1 + 1e-12):
        raise InputError(
            f"initial.contrast must be from -1 to {most:.6g}, which empties the shell, not "
            f"{contrast:g}: δ < -1 is a negative density. A wider shell can feed a denser sphere."
        )


def _random_density(box: PeriodicBox, seed: int, rms: float, cutoff: float, slope: float) -> Array:
    require_not_negative(delta_rms=rms)
    require_finite(cutoff=cutoff, slope=slope)
    if not 1 < cutoff <= box.grid // 2:
        raise InputError(
            f"initial.cutoff must be above 1 and at most box.grid / 2 = {box.grid // 2} waves "
            f"across the box, not {cutoff:g}."
        )
    if abs(slope) > 20:
        raise InputError(f"initial.slope must be from -20 to 20, not {slope:g}.")
    delta = _with_rms(box, _power_law(box, seed, 0, cutoff, slope), rms)
    require_density(box, delta, "Lower initial.delta_rms.")
    return delta


def _power_law(box: PeriodicBox, seed: int, stream: int, cutoff: float, slope: float) -> Array:
    def amplitude(k: Array) -> Array:
        squared = np.rint((k / box.fundamental) ** 2)
        return np.where(squared < cutoff**2, squared ** (slope / 4), 0.0)

    return gaussian_modes(box, amplitude, seed, stream=stream)


def _with_rms(box: PeriodicBox, modes: Array, rms: float) -> Array:
    return modes * (rms / math.sqrt(mean_product(box, modes, modes).sum()))
