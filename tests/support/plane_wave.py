"""The exact plane wave of `validate`, with its particles and its caustic."""

import math

import numpy as np

from pylpt_mpi._validation import sheets


class PlaneWave(sheets.PlaneWave):
    def particles(self, grid, a):
        """The displacement and velocity (3, N, N, N) of the elements that start on the grid."""
        drift, flow, wave, rate = self._motion(a)
        turn = np.exp(2j * np.pi * self._phase_index(grid) / grid)
        return self._vector(drift, wave, turn), self._vector(flow, rate, turn)

    def caustic(self, a_limit):
        """The first caustic on the way to `a_limit`, or None: its a, and a point on it.

        It is all the planes whose k·x is that point's, modulo 2π.
        """

        def crossing(_, y):
            return abs(self._wave(1 - y[0], y[1])) - 1

        crossing.terminal = True
        times = self._sheets(a_limit, events=crossing, max_step=0.02).t_events[0]
        if not times.size:
            return None
        a = math.exp(times[0])
        drift, _, wave, _ = self._motion(a)
        phase = (np.pi - np.angle(wave) + self.k @ drift) % (2 * np.pi)
        return a, phase * self.k / (self.k @ self.k) % self.box_size
