"""Where and when a cone is: its distances, its slices of time, and the copies of the box in it.

The box is flat, whatever the background. A particle stands at its true radial distance χ, so in a
curved universe a length across the line of sight subtends l / χ, where it should l / S(χ).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE_LENGTH, Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._lightcone.options import WHOLE_SKY, LightCone

#: The terms of a slice's polynomials. With slices this long in ln a, their error is below 1e-10.
TERMS, _LONGEST_SLICE = 9, 0.25
# A thinner slice's polynomials are fitted over this much of ln a, to hold just outside it too.
_LEAST_FIT = 0.02
# Beyond so many boxes in its depth, a cone is surely in other units than its box.
_MOST_BOXES = 100
#: No point of a pixel is further from its centre than so many radians, over nside.
PIXEL_RADIUS = 1.1
# The relative error of angles, from curvature, that is worth a warning.
_MOST_DISTORTION = 0.005


@dataclass(frozen=True, eq=False)
class Slice:
    """A stretch of the cone, inside one `shell` and on one side of every source.

    `times` are its two scale factors, the earlier first, and `distances` their χ. Polynomials of
    χ give ln a, and the lensing weights S C / χa and S² / χa, where C = dS/dχ.
    """

    shell: int
    times: tuple[float, float]
    distances: tuple[float, float]
    log_a: Polynomial
    lensing: tuple[Polynomial, Polynomial]


class Geometry:
    """That of a `cone`, in copies of a box of this `size`. Shells count from the observer.

    Its ends are kept within the `span` of the run's scale factors, which they may pass by rounding.
    """

    def __init__(
        self, cone: LightCone, cosmology: Cosmology, size: float, span: tuple[float, float] = (0, 1)
    ) -> None:
        self.cone, self.cosmology, self.size = cone, cosmology, size
        self.a_edges, self.a_sources = (
            np.clip(1 / (1 + np.array(z)), *span) for z in (cone.z_edges, cone.z_sources)
        )
        self.a_near, self.a_far = self.a_edges[[0, -1]].tolist()
        self.edges: Array = cosmology.comoving_distance(self.a_edges)
        self.sources: Array = cosmology.comoving_distance(self.a_sources)
        self.observer: Array = np.array(cone.observer) % size
        self.axis: Array = np.divide(cone.cap_direction, np.linalg.norm(cone.cap_direction))
        self.radius = math.radians(cone.cap_radius)
        self._root_of_curvature = np.emath.sqrt(-cosmology.omega_k) / HUBBLE_LENGTH
        if "maps" in cone.write and self.radius * cone.nside < PIXEL_RADIUS:
            raise InputError("The cap may hold no pixel: raise lightcone.nside or its cap_radius.")
        if self.edges[-1] > _MOST_BOXES * size:
            raise InputError(
                f"The cone reaches {self.edges[-1]:.0f} Mpc/h, which is over {_MOST_BOXES} times "
                "box.size. Use a larger box, or lower lightcone.z_edges."
            )
        if cone.z_sources and self._root_of_curvature.real * self.sources.max() >= math.pi:
            raise InputError("A source of the cone lies beyond this closed universe's antipode.")

    @property
    def boxes(self) -> float:
        """Its volume, over the box's."""
        near, far = self.edges[[0, -1]] / self.size
        return float(2 * math.pi / 3 * (1 - math.cos(self.radius)) * (far**3 - near**3))

    def transverse(self, distance: ArrayLike) -> Array:
        """S(χ) / χ, where S is sin(√K χ) / √K for a curvature K of either sign."""
        return np.asarray(np.sinc(np.multiply(self._root_of_curvature / np.pi, distance)).real)

    def cosine(self, distance: ArrayLike) -> Array:
        """dS/dχ."""
        return np.asarray(np.cos(np.multiply(self._root_of_curvature, distance)).real)

    def cotangents(self) -> Array:
        """C / S for each source. Its lenses have S(χ_s - χ) / S(χ_s) = C(χ) - S(χ) times that."""
        return np.asarray(
            self.cosine(self.sources) / (self.sources * self.transverse(self.sources))
        )

    def slices(self, a_from: float, a_to: float) -> Iterator[Slice]:
        """Those of the part of the cone between two times. Neighbours share their ends exactly."""
        a_from, a_to = max(a_from, self.a_far), min(a_to, self.a_near)
        inner = {a for a in (*self.a_edges, *self.a_sources) if a_from < a < a_to}
        for ends in pairwise([a_from, *sorted(inner), a_to] * (a_from < a_to)):
            yield from map(self._slice, pairwise(divided(*ends, _LONGEST_SLICE)))

    def copies(self, piece: Slice, low: Array, high: Array) -> Array:
        """The shifts [copy, axis], in Mpc/h, that can bring a brick of the box onto a slice."""
        far, near = piece.distances
        first, last = -far - (high - self.observer), far - (low - self.observer)
        steps = map(np.arange, np.ceil(first / self.size), np.floor(last / self.size) + 1)
        shifts = self.size * np.stack(np.meshgrid(*steps, indexing="ij"), -1).reshape(-1, 3)
        apart, half = np.abs(shifts + (low + high) / 2 - self.observer), (high - low) / 2
        nearest, farthest = (
            np.linalg.norm(x, axis=1) for x in ((apart - half).clip(0), apart + half)
        )
        return np.asarray(shifts[(nearest <= far) & (farthest >= near)])

    def in_cap(self, positions: Array) -> Array:
        """Of positions [n, axis] from the observer."""
        if self.cone.cap_radius == WHOLE_SKY:
            return np.ones(len(positions), bool)
        least = math.cos(self.radius) * np.linalg.norm(positions, axis=1)
        return np.asarray(positions @ self.axis >= least)

    def warnings(self) -> Iterator[str]:
        near, far = self.edges[[0, -1]]
        depth = far - min(near * math.cos(self.radius), far * math.cos(self.radius))
        extent = max(depth, 2 * far * math.sin(min(self.radius, math.pi / 2)))
        if extent > self.size:
            yield (
                f"The cone repeats the box: it is {extent / self.size:.3g} boxes across, and has "
                f"the volume of {self.boxes:.3g}. So it has fewer modes than a real sky. At its "
                f"far end the box's longest wave has l = {2 * math.pi * far / self.size:.0f}, and "
                "up to a few times that, C_l is biased even where it is trusted."
                + " Along the axes one structure lenses again and again, which biases the "
                "convergence there."
                * bool(far > self.size and self.cone.z_sources)
                + f" A box of {extent:.0f} Mpc/h would hold it."
            )
        if abs(distortion := float(self.transverse(far)) - 1) > _MOST_DISTORTION:
            yield (
                "A periodic box is flat. The cone has the curved universe's distances along the "
                f"line of sight, but at its far end angles are off by {distortion:+.1%}."
            )
        if self.cone.z_sources and self.cone.z_edges[0] > 0:
            yield (
                f"The convergence lacks the lenses below z = {self.cone.z_edges[0]:g}. For all of "
                "them, begin lightcone.z_edges at 0."
            )

    def _slice(self, times: tuple[float, float]) -> Slice:
        far, near = (float(self.cosmology.comoving_distance(a)) for a in times)
        length = max(math.log(times[1] / times[0]), _LEAST_FIT)
        a = times[1] * np.exp(-length * (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2)
        chi = self.cosmology.comoving_distance(a)
        ratio = self.transverse(chi)
        fitted = np.log(a), ratio * self.cosine(chi) / a, ratio**2 * chi / a
        log_a, first, second = (Polynomial.fit(chi, y, TERMS - 1) for y in fitted)
        shell = int(np.count_nonzero(self.a_edges >= times[1])) - 1
        return Slice(shell, times, (far, near), log_a, (first, second))


def divided(a_from: float, a_to: float, longest: float) -> list[float]:
    """From one time to the other exactly, in equal parts of ln a that are at most so long."""
    parts = max(math.ceil(math.log(a_to / a_from) / longest), 1)
    return [a_from, *np.geomspace(a_from, a_to, parts + 1)[1:-1].tolist(), a_to]
