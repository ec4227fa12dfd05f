"""HEALPix maps of the crossings: each shell's density, and Born's convergence.

    δ = Σ m V / V_pixel - 1,    κ = (3/2) Ωcb (H₀/c)² ∫ dχ S(χ) S(χ_s - χ) / S(χ_s) δ / a

V is the mean volume of a particle. In κ each particle has the weight of its own distance, so wide
shells cost no accuracy. The ranks share the pixels, and each crossing is sent to its pixel's rank.
"""

import math
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._cosmology.background import HUBBLE_LENGTH, clustering_matter
from pylpt_mpi._lightcone.crossings import Crossings, Motion, horner
from pylpt_mpi._lightcone.geometry import PIXEL_RADIUS, TERMS, Geometry, Slice
from pylpt_mpi._parallel.layout import edges, length, share
from pylpt_mpi._parallel.world import World

#: healpy's value for a pixel that was not observed.
UNSEEN = -1.6375e30


def healpix(nside: int) -> Any:
    """ducc0's pixels, in RING order. Few runs need that library."""
    from ducc0.healpix import Healpix_Base

    return Healpix_Base(nside, "RING")


class Pixels:
    """The `count` of the sky's pixels whose centres lie in the cone's cap, numbered in their order.

    Their crossings lie within `reach` radians of its axis.
    """

    def __init__(self, geometry: Geometry) -> None:
        nside, (x, y, z) = geometry.cone.nside, geometry.axis
        self._base, self.whole = healpix(nside), 12 * nside**2
        self.reach = geometry.radius + PIXEL_RADIUS / nside
        runs = np.array([[0, self.whole]])
        if geometry.radius < math.pi:
            centre = np.array([math.atan2(math.hypot(x, y), z), math.atan2(y, x) % math.tau])
            runs = self._base.query_disc(centre, geometry.radius).astype(np.int64)
        self._starts, self._stops = runs.T
        self._before = np.r_[0, np.cumsum(self._stops - self._starts)]
        self.count = int(self._before[-1])

    def of(self, positions: Array) -> Array:
        """The numbers of those that hold some positions [n, axis]."""
        return self.numbers(self._base.vec2pix(positions) if len(positions) else np.zeros(0, int))

    def numbers(self, pixels: Array) -> Array:
        """Of some of the sky's pixels: -1 for those outside the cap."""
        if self.count == self.whole:
            return pixels
        run = np.searchsorted(self._starts, pixels, side="right") - 1
        is_in = (run >= 0) & (pixels < self._stops[run])
        return np.asarray(np.where(is_in, pixels - self._starts[run] + self._before[run], -1))


class Maps:
    """This rank's pixels of the shell that is being filled, and of each convergence so far.

    `mass` is Σ m V. `kappa` is [source, pixel].
    """

    def __init__(
        self, world: World, geometry: Geometry, pixels: Pixels, mass: Any = 0.0, kappa: Any = 0.0
    ) -> None:
        self._world, self._geometry, self._pixels = world, geometry, pixels
        held, self._edges = (
            length(share(pixels.count, world.size, world.rank)),
            edges(pixels.count, world.size),
        )
        self._route, self._add = _route.compiled(world), _add.compiled(world)
        self.mass, self.kappa = (
            mass + np.zeros(held),
            kappa + np.zeros((len(geometry.sources), held)),
        )
        self._sums = np.zeros((held, 3))

    def routed(self, piece: Slice, motion: Motion, found: Crossings) -> tuple[Array, Array]:
        """A row for each crossing, sorted by its pixel's rank; and their counts. For any thread."""
        records, counts = (
            np.empty((len(found.rows), 4), np.float32),
            np.zeros(self._world.size, np.int64),
        )
        terms = np.zeros(2 + 2 * TERMS)
        terms[:2], terms[2:] = (
            piece.lensing[0].mapparms(),
            np.ravel([x.coef for x in piece.lensing]),
        )
        mass = np.ones(0, np.float32) if motion.mass is None else motion.mass.reshape(-1)
        # A particle stands for a cell of mass, and so is no point lens beside the observer.
        given = (
            self._pixels.of(found.position),
            found.rows,
            found.distance,
            mass,
            motion.lattice.spacing / 2,
        )
        self._route(*given, terms, self._edges, counts, records, records.view(np.uint32))
        return records[: counts.sum()], counts

    def add(self, records: Array, counts: Array) -> None:
        """Collective."""
        self._world.stopwatch.counts.update(cone_rounds=1, crossings=len(records))
        arrived = self._world.exchange(records, counts)[0]
        self._add(arrived, arrived.view(np.uint32), self._sums)

    def close(self, piece: Slice, spacing: float) -> None:
        """After the last of a slice's crossings, which came from a lattice of this spacing."""
        geometry, (far, near), sums = self._geometry, piece.distances, self._sums
        self.mass += spacing**3 * sums[:, 0]
        strength = 1.5 * clustering_matter(geometry.cosmology) / HUBBLE_LENGTH**2
        nodes, weights = np.polynomial.legendre.leggauss(TERMS)
        chi = (far + near) / 2 + (far - near) / 2 * nodes
        of_mean = [(far - near) / 2 * weights @ (chi * weight(chi)) for weight in piece.lensing]
        per_angle = spacing**3 * self._pixels.whole / (4 * math.pi)
        sources = zip(self.kappa, geometry.a_sources, geometry.cotangents(), strict=True)
        for kappa, a, cotangent in sources:
            if a <= piece.times[0]:
                mix = strength * np.array([0, 1, -cotangent])
                kappa += sums @ (per_angle * mix)
                kappa -= mix[1:] @ of_mean
        sums[...] = 0

    def finished_shell(self, shell: int) -> Array:
        """Its δ. The next shell begins empty."""
        near, far = self._geometry.edges[shell : shell + 2]
        delta = self.mass / (4 * math.pi / 3 * (far**3 - near**3) / self._pixels.whole) - 1
        self.mass[...] = 0
        return np.asarray(delta)


@kernel(
    "void(i8[::1], i8[::1], f8[::1], {real}[::1], f8, f8[::1], i8[::1], i8[::1], f4[:, ::1],"
    " u4[:, ::1])"
)
def _route(
    pixels: Array,
    rows: Array,
    distance: Array,
    mass: Array,
    nearest: float,
    terms: Array,
    firsts: Array,
    counts: Array,
    records: Array,
    as_words: Array,
) -> None:
    """A counting sort. A record is the pixel among its rank's, m, and m times each lensing weight.

    `pixels` is overwritten, and `counts` is first used for each rank's next row.
    """
    per_pixel = len(counts) / firsts[-1]
    for p in range(len(pixels)):
        if pixels[p] >= 0:
            rank = int(pixels[p] * per_pixel)
            while pixels[p] < firsts[rank]:
                rank -= 1
            while pixels[p] >= firsts[rank + 1]:
                rank += 1
            counts[np.uint64(rank)] += 1
            pixels[p] = rank << 32 | (pixels[p] - firsts[rank])
    total = 0
    for rank in range(len(counts)):
        counts[rank], total = total, total + counts[rank]
    for p in range(len(pixels)):
        if pixels[p] >= 0:
            row = np.uint64(counts[pixels[p] >> 32])
            counts[pixels[p] >> 32] += 1
            m, x = mass[rows[p]] if len(mass) else 1.0, terms[0] + terms[1] * distance[p]
            weight = m / max(distance[p], nearest)
            as_words[row, 0], records[row, 1] = pixels[p], m
            records[row, 2] = weight * horner(terms, 2, x)
            records[row, 3] = weight * horner(terms, 2 + TERMS, x)
    for rank in range(len(counts) - 1, 0, -1):
        counts[rank] -= counts[rank - 1]


@kernel("void(f4[:, ::1], u4[:, ::1], f8[:, ::1])")
def _add(records: Array, as_words: Array, sums: Array) -> None:
    for p in range(len(records)):
        for column in range(3):
            sums[as_words[p, 0], column] += records[p, column + 1]
