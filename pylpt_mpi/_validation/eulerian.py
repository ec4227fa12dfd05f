"""A pseudo-spectral solver of the Euler-Poisson equations. It shares no code with the expansion.

    δ' = -div((1 + δ) u)        u' = u × curl u - ∇(u²/2) - γ u - β ∇φ        ∇²φ = δ

A prime is d/d ln a, u is the peculiar velocity over aH, β = 3 Ωm(a) / 2 and γ = 2 + d ln H / d ln
a. It is the independent answer for any smooth flow before its first caustic, and runs in one
process.

Each Runge-Kutta stage takes 8 transforms for a potential flow, and 14 with vorticity. A step has 12
stages at order 8, and 6 at order 5. Nothing is dealiased: raise `grid` until the answer stays put.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import fft
from scipy.integrate import DOP853, RK45, quad, solve_ivp

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.neutrinos import NEUTRINO_TEMPERATURE, PHOTONS, T_CMB

Rates = Callable[["Spectral", float, float, Array], list[Array]]

TABLEAUX = {5: RK45, 8: DOP853}
AXES = (-3, -2, -1)
_CYCLE = ((1, 2), (2, 0), (0, 1))  # the two other axes of each

_NEUTRINO_KT = 8.617333262e-5 * NEUTRINO_TEMPERATURE * T_CMB  # eV
# From 0 to 7, where the occupation is e⁻⁴⁹.
_ROOTS, _ROOT_WEIGHTS = 3.5 * np.add(np.polynomial.legendre.leggauss(128), [[1], [0]])


def background(cosmology: Cosmology, a: float) -> tuple[float, float, float]:
    """aH in km/s per Mpc/h, the gravity β and the drag γ."""
    c = cosmology
    matter, radiation, curvature = _cold_matter(c) / a**3, c.omega_r / a**4, c.omega_k / a**2
    neutrinos, their_pressure = _neutrinos(c, a)
    dark = max(1 - c.omega_m - c.omega_r - c.omega_k, 0) * a ** (-3 * (1 + c.w0 + c.wa))
    dark *= math.exp(-3 * c.wa * (1 - a))
    total = matter + radiation + dark + curvature + neutrinos
    pressure = radiation / 3 + (c.w0 + c.wa * (1 - a)) * dark + their_pressure - curvature / 3
    return 100 * a * math.sqrt(total), 1.5 * matter / total, 0.5 - 1.5 * pressure / total


def _neutrinos(cosmology: Cosmology, a: float) -> tuple[float, float]:
    """Massive neutrinos' density and pressure, by Gauss's rule in the momentum's square root."""
    if not (cosmology.m_nu and cosmology.h):
        return 0.0, 0.0
    q = _ROOTS**2
    energy = np.hypot(q, a * np.array(cosmology.m_nu)[:, None] / _NEUTRINO_KT)
    number = 2 * _ROOTS * _ROOT_WEIGHTS * q**2 / (np.exp(q) + 1) / (7 * math.pi**4 / 120)
    massless = 7 / 8 * NEUTRINO_TEMPERATURE**4 * PHOTONS / (cosmology.h**2 * a**4)
    return massless * np.sum(number * energy), massless * np.sum(number * q**2 / energy) / 3


def _cold_matter(cosmology: Cosmology) -> float:
    return cosmology.omega_m - _neutrinos(cosmology, 1.0)[0]


def _equality(cosmology: Cosmology) -> float:
    """The a at which matter equals the radiation of the earliest times; 0 if there is none."""
    early = 1e-20
    radiation = cosmology.omega_r + _neutrinos(cosmology, early)[0] * early**4
    return radiation / _cold_matter(cosmology)


def coasting(cosmology: Cosmology, a_start: float, a: float) -> float:
    """The distance, in Mpc/h, that a free particle covers for each km/s that it starts with."""

    def rate(s: float) -> float:
        return a_start / (math.exp(s) * background(cosmology, math.exp(s))[0])

    return float(quad(rate, math.log(a_start), math.log(a), epsabs=0, epsrel=1e-13)[0])


def growth(cosmology: Cosmology, a: float) -> tuple[float, float]:
    """The linear growth factor D, with D(1) = 1, and its rate f."""

    def rates(s: float, y: Array) -> Array:
        _, beta, gamma = background(cosmology, math.exp(s))
        return np.array([y[1], beta - y[1] * (y[1] + gamma)])

    early = min(a, 1e-14)
    start = [0.0, 1 / (1 + 2 * _equality(cosmology) / (3 * early))]
    there, today = (
        solve_ivp(rates, np.log([early, end]), start, "DOP853", rtol=1e-13, atol=1e-20).y[:, -1]
        for end in (a, 1.0)
    )
    return math.exp(there[0] - today[0]), there[1]


def evolve(
    cosmology: Cosmology,
    box_size: float,
    delta: Array,
    velocity: Array,
    a_start: float,
    a_end: float,
    *,
    grid: int | None = None,
    steps: int | None = None,
) -> tuple[Array, Array]:
    """δ and the velocity (3, N, N, N) in km/s at `a_end`, earlier or later, on `grid` points."""
    box = Spectral(box_size, grid or delta.shape[-1])
    delta = box.refine(delta)
    u = box.refine(velocity) / background(cosmology, a_start)[0]
    # The solve is in the frame that coasts with the mean flow, which so costs no shorter steps.
    flow = np.mean(velocity, axis=AXES)
    u[:, 0, 0, 0] = 0
    potential = -box.divergence(u) * box.inverse_k2
    vortical = np.linalg.norm(u - box.gradient(potential)) > 1e-14 * np.linalg.norm(u)
    state = np.stack([delta, *u] if vortical else [delta, potential])
    rates = _vortical_rates if vortical else _potential_rates
    _integrate(rates, box, cosmology, state, a_start, a_end, steps, order=8)
    for k, shift in zip(box.ik, flow * coasting(cosmology, a_start, a_end), strict=True):
        state *= np.exp(-k * shift)
    delta, velocity = _fields(box, cosmology, state, a_end)
    return delta, velocity + (flow * a_start / a_end)[:, None, None, None]


def growing_mode(
    cosmology: Cosmology,
    box_size: float,
    linear_delta: Array,
    a_end: float,
    *,
    grid: int | None = None,
    steps: int | None = None,
    a_start: float | None = None,
    start_order: int = 6,
    order: int = 8,
) -> tuple[Array, Array]:
    """δ and the velocity at `a_end` of the growing mode whose linear δ at a = 1 is given.

    It starts at `a_start` from Eulerian perturbation theory of `start_order`, at 8 transforms an
    order. The default `a_start` is early enough for an error of about 1e-10.
    """
    box = Spectral(box_size, grid or linear_delta.shape[-1])
    a_start = a_start or _early_enough(cosmology, a_end)
    factor, rate = growth(cosmology, a_start)
    # Deep in radiation domination, gravity has not yet acted: the density is Zel'dovich's.
    in_radiation = _equality(cosmology) > a_start
    gravity = 0.0 if in_radiation else background(cosmology, a_start)[1] / rate**2
    state = _perturbation_series(box, factor * box.refine(linear_delta), gravity, start_order)
    state[1] *= rate
    _integrate(_potential_rates, box, cosmology, state, a_start, a_end, steps, order)
    return _fields(box, cosmology, state, a_end)


class Spectral:
    """Transforms and derivatives on a periodic grid. A Nyquist mode has no derivative."""

    def __init__(self, size: float, grid: int) -> None:
        self.grid = grid
        modes = np.fft.fftfreq(grid, 1 / grid)
        line = np.where(np.abs(modes) < grid / 2 - 0.25, 2 * np.pi / size * modes, 0)
        k = line[:, None, None], line[:, None], line[: grid // 2 + 1]
        self.ik = [1j * component for component in k]
        self.k2 = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
        self.inverse_k2 = np.divide(1, self.k2, out=np.zeros_like(self.k2), where=self.k2 > 0)

    def forward(self, points: Array) -> Array:
        return np.asarray(fft.rfftn(points, axes=AXES, norm="forward"))

    def backward(self, modes: Array) -> Array:
        return np.asarray(fft.irfftn(modes, (self.grid,) * 3, AXES, norm="forward"))

    def refine(self, points: Array) -> Array:
        """This grid's modes of a field that is given on it, or on a coarser one."""
        if points.shape[-1] > self.grid:
            raise ValueError(f"grid = {self.grid} is coarser than the field's {points.shape[-1]}.")
        top = (points.shape[-1] - 1) // 2
        both = np.arange(-top, top + 1)
        kept: Any = (..., *np.ix_(both, both, np.arange(top + 1)))
        modes = np.zeros((*points.shape[:-3], *self.k2.shape), complex)
        modes[kept] = self.forward(np.asarray(points, dtype=float))[kept]
        return modes

    def gradient(self, scalar: Array) -> Array:
        return np.stack([ik * scalar for ik in self.ik])

    def divergence(self, vector: Iterable[Array]) -> Array:
        return np.asarray(sum(ik * part for ik, part in zip(self.ik, vector, strict=True)))


def _potential_rates(box: Spectral, beta: float, gamma: float, state: Array) -> list[Array]:
    """The rates of δ and χ, where u = ∇χ."""
    delta, potential = state
    u = [box.backward(ik * potential) for ik in box.ik]
    density = box.backward(delta)
    inflow = box.k2 * potential - box.divergence(box.forward(density * x) for x in u)
    head = beta * box.inverse_k2 * delta - 0.5 * box.forward(_dot(u, u))
    head[0, 0, 0] = 0
    return [inflow, head - gamma * potential]


def _vortical_rates(box: Spectral, beta: float, gamma: float, state: Array) -> list[Array]:
    """The rates of δ and of u's components."""
    delta, flow = state[0], state[1:]
    curl = [box.backward(box.ik[i] * flow[j] - box.ik[j] * flow[i]) for i, j in _CYCLE]
    density, u = 1 + box.backward(delta), [*map(box.backward, flow)]
    head = beta * box.inverse_k2 * delta - 0.5 * box.forward(_dot(u, u))
    rates = [-box.divergence(box.forward(density * x) for x in u)]
    for (i, j), ik, modes in zip(_CYCLE, box.ik, flow, strict=True):
        rates.append(box.forward(u[i] * curl[j] - u[j] * curl[i]) + ik * head - gamma * modes)
    return rates


def _dot(u: Array | list[Array], v: Array | list[Array]) -> Array:
    return np.asarray(u[0] * v[0] + u[1] * v[1] + u[2] * v[2])


def _integrate(
    rates: Rates,
    box: Spectral,
    cosmology: Cosmology,
    state: Array,
    a_start: float,
    a_end: float,
    steps: int | None,
    order: int,
) -> None:
    """Advance `state` in place, by Dormand and Prince's explicit method."""
    method = TABLEAUX[order]
    stack = np.empty((1 + method.n_stages, *state.shape), complex)
    rows = stack.reshape(len(stack), -1).view(float)
    flat = state.reshape(-1).view(float)
    times = _step_times(a_start, a_end, steps)
    for s, h in zip(times[:-1], np.diff(times), strict=True):
        stack[0] = state
        for stage, weights in enumerate([*method.A[1:], method.B], start=1):
            _, beta, gamma = background(cosmology, math.exp(s + h * method.C[stage - 1]))
            np.stack(rates(box, beta, gamma, state), out=stack[stage])
            np.dot(np.r_[1, h * weights[:stage]], rows[: stage + 1], out=flat)
    if not np.isfinite(flat).all():
        raise FloatingPointError("The solve blew up: it needs more steps, or has met a caustic.")


def _step_times(a_start: float, a_end: float, steps: int | None) -> Array:
    """ln a between steps: evenly spaced early, and closer late, when the flow is non-linear."""
    s = np.linspace(math.log(a_start), math.log(a_end), 4001)
    effort = np.abs(s - s[0]) + 4 * np.abs(np.exp(s) - a_start) / max(a_start, a_end)
    steps = steps or max(4, math.ceil(effort[-1] / 0.25))
    return np.interp(np.linspace(0, effort[-1], steps + 1), effort, s)


def _early_enough(cosmology: Cosmology, a_end: float) -> float:
    """A start early enough for `_perturbation_series`, which assumes a constant background."""
    if _equality(cosmology) > 0:
        return 1e-7 * min(_equality(cosmology), a_end)
    a = 0.01 * min(a_end, 1)
    while (1 - background(cosmology, a)[1] / 1.5) * a > 1e-9 * a_end:
        a /= 1.2
    return a


def _perturbation_series(box: Spectral, linear: Array, gravity: float, order: int) -> Array:
    """δ and χ / f, for terms that grow as powers of D, under a constant `gravity` = β / f²."""
    term = np.stack([linear, linear * box.inverse_k2])
    total, deltas, flows = term.copy(), [], []
    for n in range(2, order + 1):
        flows.append(box.backward(box.gradient(term[1])))
        deltas.append(box.backward(term[0]))
        flux = sum(delta * u for delta, u in zip(deltas, flows[::-1], strict=True))
        speed = sum(map(_dot, flows, flows[::-1]))
        inflow = -box.divergence(box.forward(np.asarray(flux)))
        drag = n + gravity - 1
        source = drag * inflow - 0.5 * box.k2 * box.forward(np.asarray(speed))
        delta = source / (n * drag - gravity)
        term = np.stack([delta, (n * delta - inflow) * box.inverse_k2])
        total += term
    return total


def _fields(box: Spectral, cosmology: Cosmology, state: Array, a: float) -> tuple[Array, Array]:
    """δ and the velocity in km/s at the grid's points."""
    u = state[1:] if len(state) == 4 else box.gradient(state[1])
    return box.backward(state[0]), background(cosmology, a)[0] * box.backward(u)
