"""The exact plane wave, up to its first caustic. It shares no code with the expansion.

Relative to the centre of mass, a sheet that starts at q and moves by ψ along k feels the gravity
β y, with y = ψ - ∫δ0 dq. So every sheet obeys the one linear equation y'' + γ y' = β y, and two
solutions of it serve them all.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._validation.eulerian import background, coasting


@dataclass(frozen=True)
class PlaneWave:
    """δ = A cos(k·x + φ1) and v = B k̂ cos(k·x + φ2) + `mean_flow` at `a_start`.

    k is 2π `mode` / `box_size`. Lengths are in Mpc/h, and velocities in peculiar km/s.
    """

    cosmology: Cosmology
    box_size: float
    mode: tuple[int, int, int]
    a_start: float
    delta_amplitude: float
    velocity_amplitude: float
    delta_phase: float = 0.0
    velocity_phase: float = 0.0
    mean_flow: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def k(self) -> Array:
        return np.multiply(2 * np.pi / self.box_size, self.mode)

    def fields(self, grid: int, a: float) -> tuple[Array, Array]:
        """δ (N, N, N) and the velocity (3, N, N, N) at the grid's points."""
        drift, flow, wave, rate = self._motion(a)
        if abs(wave) >= 1:
            raise ValueError(f"a = {a} is past the first caustic.")
        # Which sheet is at each of the grid's phases: Kepler's equation, by bisection.
        target = 2 * np.pi * np.arange(grid) / grid - self.k @ drift
        sheet = target.copy()
        for halving in range(1, 56):
            sheet -= np.sign(sheet + (wave * np.exp(1j * sheet)).imag - target) / 2**halving
        turn = np.exp(1j * sheet)[self._phase_index(grid)]
        initial = (self.delta_amplitude * np.exp(1j * self.delta_phase) * turn).real
        stretch = (wave * turn).real
        return (initial - stretch) / (1 + stretch), self._vector(flow, rate, turn)

    def _motion(self, a: float) -> tuple[Array, Array, complex, complex]:
        """The mean displacement and velocity, and the complex amplitudes of k ψ and of k v."""
        held, kicked, held_rate, kicked_rate = self._sheets(a).y[:, -1]
        unit, start_unit = (background(self.cosmology, x)[0] for x in (a, self.a_start))
        # The wave carries momentum where its density and velocity are in step.
        overlap = self.delta_amplitude * self.velocity_amplitude / 2
        overlap *= math.cos(self.delta_phase - self.velocity_phase)
        carried = overlap * self.k / math.hypot(*self.k)
        momentum = carried + self.mean_flow
        drift = momentum * coasting(self.cosmology, self.a_start, a) - carried * kicked / start_unit
        flow = momentum * self.a_start / a - carried * kicked_rate * unit / start_unit
        return drift, flow, self._wave(1 - held, kicked), unit * self._wave(-held_rate, kicked_rate)

    def _wave(self, of_density: float, of_velocity: float) -> complex:
        kick = math.hypot(*self.k) / background(self.cosmology, self.a_start)[0]
        density = self.delta_amplitude * np.exp(1j * self.delta_phase)
        velocity = 1j * kick * self.velocity_amplitude * np.exp(1j * self.velocity_phase)
        return complex(of_density * density + of_velocity * velocity)

    def _sheets(self, a: float, **options: Any) -> Any:
        """The solutions that start from (y, y') = (1, 0) and (0, 1), then their rates."""

        def rates(s: float, y: Array) -> Array:
            _, beta, gamma = background(self.cosmology, math.exp(s))
            return np.concatenate([y[2:], beta * y[:2] - gamma * y[2:]])

        span = np.log([self.a_start, a])
        return solve_ivp(rates, span, [1.0, 0, 0, 1], "DOP853", rtol=3e-14, atol=1e-16, **options)

    def _phase_index(self, grid: int) -> Array:
        return np.tensordot(self.mode, np.indices((grid,) * 3), 1) % grid

    def _vector(self, mean: Array, amplitude: complex, turn: Array) -> Array:
        along = np.multiply.outer(self.k / (self.k @ self.k), (amplitude * turn).imag)
        return np.asarray(mean[:, None, None, None] + along)
