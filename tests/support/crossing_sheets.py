"""A plane flow past its crossing, as thousands of sheets. It shares no code with the program.

A sheet's gravity depends only on the mass to its left, so sorting them gives it exactly.
"""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._validation.eulerian import background

SHEETS = 4096
_STEPS_AN_E_FOLD = 400


@dataclass
class Sheets:
    """Positions, and their rates d/d ln a, in a box of length `size` at scale factor `a`."""

    cosmology: object
    size: float
    a: float
    x: np.ndarray
    rate: np.ndarray
    mass: np.ndarray

    def until(self, a):
        """By the classical Runge-Kutta rule."""
        steps = int(_STEPS_AN_E_FOLD * np.log(a / self.a)) + 1
        y, h = np.array([self.x, self.rate]), np.log(a / self.a) / steps
        for s in np.log(self.a) + h * np.arange(steps):
            k1 = self._slopes(s, y)
            k2 = self._slopes(s + h / 2, y + h / 2 * k1)
            k3 = self._slopes(s + h / 2, y + h / 2 * k2)
            y += h / 6 * (k1 + 2 * k2 + 2 * k3 + self._slopes(s + h, y + h * k3))
        return Sheets(self.cosmology, self.size, a, *y, self.mass)

    def modes(self, count):
        """The first modes of the density, the momentum, and the density in redshift space."""
        k = 2 * np.pi / self.size * np.arange(1, count + 1)[:, None]
        velocity = self.rate * background(self.cosmology, self.a)[0]
        real, seen = (self.mass * np.exp(-1j * k * x) for x in (self.x, self.x + self.rate))
        return real.mean(axis=1), (real * velocity).mean(axis=1), seen.mean(axis=1)

    @property
    def have_crossed(self):
        return bool(np.any(np.diff(self.x) < 0))

    def _slopes(self, s, y):
        _, beta, gamma = background(self.cosmology, np.exp(s))
        x, share = y[0] % self.size, self.mass / len(self.mass)
        order, to_the_left = np.argsort(x), np.empty(len(x))
        to_the_left[order] = np.cumsum(share[order]) - share[order] / 2
        force = x - self.size * to_the_left
        return np.array([y[1], beta * (force - share @ force) - gamma * y[1]])
