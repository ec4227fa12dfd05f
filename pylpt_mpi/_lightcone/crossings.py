"""Where the particles cross the cone, between two times at which their motion is known.

Between those each follows the cubic in ln a that has its place and its velocity at both ends. It is
*inside* the cone while |x - observer| < χ(a), and crosses in the one slice that it begins inside
and ends outside. Slices share their ends to the last bit, so none is lost or counted twice.

Light is far faster than matter. So a = χ⁻¹(|x(a)|) converges by a factor of v / c in each round.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lightcone.geometry import TERMS, Geometry, Slice
from pylpt_mpi._parallel.thread_pool import chunks

# The lattice's sites are taken in tiles of so many a side. One that misses the slice costs nothing.
_TILE_BITS = 3
_TILE = 1 << _TILE_BITS
_IN_A_TILE = _TILE**3
# Rows that are a multiple of 4 kB apart evict each other from the cache.
_PADDED = _IN_A_TILE + 8
# A tile's rows for the slice's ends follow those of its three cubics.
_ENDS = 12
# One thread's task has so many tiles. Its crossings then stay near the cache, whatever the cone.
_TILES_A_TASK = 96
_TILES_TRIED_AT_ONCE = 1 << 16
# From the slice's middle, each round leaves v / c of the error, which is then about 1e-6 Mpc/h.
_ROUNDS = 3
# A cubic leaves the range of its ends by at most this much of their two velocities.
_OVERSHOOT = 4 / 27


class Motion(NamedTuple):
    """This rank's block of a `lattice` of particles at one time. `rate` is d/d ln a, in Mpc/h."""

    lattice: PeriodicBox
    a: float
    displacement: Array
    rate: Array
    mass: Array | None = None


class Crossings(NamedTuple):
    """Some particles, by their `rows` in the block. `time` is the share of the leg then past."""

    rows: Array
    position: Array
    distance: Array
    time: Array


@dataclass(frozen=True, eq=False)
class Leg:
    """The particles' paths, from one motion to the next."""

    start: Motion
    end: Motion

    @property
    def length(self) -> float:
        return math.log(self.end.a / self.start.a)

    def rate(self, rows: Array, time: Array, *, is_smooth: bool) -> Array:
        """dx/d ln a [n, axis]. An orbit that is faster than the leg keeps that of the nearer end.

        Any mean of the two ends would cool its halo.
        """
        x0, u0, x1, u1 = (x.reshape(3, -1).take(rows, 1).astype(float) for x in self.arrays)
        if not is_smooth:
            return np.asarray(np.where(time < 0.5, u0, u1).T)
        t, s = time, 1 - time
        chord = (x1 - x0) / self.length
        return np.asarray((6 * s * t * chord + s * (1 - 3 * t) * u0 + t * (3 * t - 2) * u1).T)

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.start.displacement, self.start.rate, self.end.displacement, self.end.rate


class Search:
    """For the crossings of a leg's particles, within a `cap` of this radius of the cone's axis."""

    def __init__(self, leg: Leg, geometry: Geometry, cap: float) -> None:
        self._leg, self._geometry, self._cap = leg, geometry, cap
        lattice = self._lattice = leg.end.lattice
        self._cross = _cross.compiled(lattice.world)
        most = [
            np.maximum(x.max((1, 2, 3), initial=0), -x.min((1, 2, 3), initial=0))
            for x in leg.arrays
        ]
        self._reach = np.maximum(most[0], most[2]) + _OVERSHOOT * leg.length * (most[1] + most[3])
        self._corner = lattice.spacing * np.array([cut.start for cut in lattice.block])
        self._tiles = _TILE * np.indices([-(-n // _TILE) for n in lattice.shape]).reshape(3, -1).T

    def tasks(self, piece: Slice) -> Iterator[Array]:
        """Rows of a tile's first site and its copy's shift, for all that may meet the slice."""
        spacing, geometry, (far, near) = self._lattice.spacing, self._geometry, piece.distances
        high = self._corner + spacing * np.array(self._lattice.shape) + self._reach
        shifts = geometry.copies(piece, self._corner - self._reach, high)
        centres = self._corner + spacing * (self._tiles + (_TILE - 1) / 2) - geometry.observer
        radius = float(np.linalg.norm(spacing * _TILE / 2 + self._reach))
        for some in chunks(len(centres), _TILES_TRIED_AT_ONCE // max(len(shifts), 1)):
            places = centres[some, None] + shifts
            distance = np.sqrt(np.einsum("tci,tci->tc", places, places))
            may_meet = (distance - radius <= far) & (distance + radius >= near)
            if self._cap < math.pi:
                angle = np.arccos((places @ geometry.axis / distance.clip(radius)).clip(-1, 1))
                spread = np.arcsin(radius / distance.clip(radius))
                may_meet &= (distance <= radius) | (angle - spread <= self._cap)
            tile, copy = np.nonzero(may_meet)
            rows = np.hstack([self._tiles[some][tile], shifts[copy]])
            yield from (rows[cut] for cut in chunks(len(rows), _TILES_A_TASK))

    def solver(self, piece: Slice) -> Callable[[Array], Crossings]:
        """Gives the crossings of each of a slice's tasks, in any thread."""
        leg = self._leg
        t = np.array([math.log(a / leg.start.a) for a in piece.times]) / leg.length
        s = 1 - t
        # Hermite's weights for each of the leg's arrays, and χ². They are exact at its two ends.
        weights = (
            s * s * (1 + 2 * t),
            s * s * t * leg.length,
            t * t * (1 + 2 * s),
            -t * t * s * leg.length,
        )
        ends = np.column_stack([*weights, np.square(piece.distances), t])
        time = (piece.log_a - math.log(leg.start.a)) / leg.length
        polynomial = np.fromiter(chain(time.mapparms(), time.coef, [0] * TERMS), float, 2 + TERMS)
        origin = self._corner - self._geometry.observer
        setting = origin, self._lattice.spacing, leg.length, ends, polynomial

        def crossings(task: Array) -> Crossings:
            room = len(task) * _IN_A_TILE
            found = Crossings(np.empty(room, np.int64), np.empty((room, 3)), *np.empty((2, room)))
            count = self._cross(leg.arrays, task, *setting, (*found,))
            return Crossings(*(x[:count] for x in found))

        return crossings


_Paths = tuple[Array, Array, Array, Array]


@inlined
def _load_tile(paths: _Paths, tile: Array, length: float, ends: Array, own: Array) -> None:
    """Fill `own` [row, site] for a tile. A site beyond the block's edge is NaN, and never crosses.

    Its rows are the cubics' coefficients, by axis and power; and then Ψ at each end of the slice.
    An array at a time is read, since on most grids they would evict each other from the cache.
    """
    x, y, z = int(tile[0]), int(tile[1]), int(tile[2])
    _, nx, ny, nz = paths[0].shape
    if min(nx - x, ny - y, nz - z) < _TILE:
        for n in range(_IN_A_TILE):
            own[0, n] = np.nan
    for which, source in enumerate(paths):
        for axis in range(3):
            for i in range(min(_TILE, nx - x)):
                for j in range(min(_TILE, ny - y)):
                    row, first = 4 * axis + which, np.uint64((i * _TILE + j) * _TILE)
                    at = np.uint64(x + i), np.uint64(y + j), np.uint64(z)
                    if nz - z >= _TILE:  # a fixed length, which needs no loop
                        for k in range(np.uint64(_TILE)):
                            own[row, first + k] = source[axis, at[0], at[1], at[2] + k]
                    else:
                        for k in range(np.uint64(nz - z)):
                            own[row, first + k] = source[axis, at[0], at[1], at[2] + k]
    for axis in range(3):
        row = 4 * axis
        for end in range(2):
            a, b, c, d = ends[end, 0], ends[end, 1], ends[end, 2], ends[end, 3]
            for n in range(_IN_A_TILE):
                early, late = a * own[row, n] + b * own[row + 1, n], c * own[row + 2, n]
                own[_ENDS + 3 * end + axis, n] = early + (late + d * own[row + 3, n])
        for n in range(_IN_A_TILE):
            way = own[row + 2, n] - own[row, n]
            before, after = length * own[row + 1, n], length * own[row + 3, n]
            own[row + 1, n], own[row + 2, n] = before, 3 * way - 2 * before - after
            own[row + 3, n] = before + after - 2 * way


@inlined
def _place(cubics: Array, axis: int, n: int, t: float) -> float:
    row = 4 * axis
    return float(
        cubics[row, n]
        + t * (cubics[row + 1, n] + t * (cubics[row + 2, n] + t * cubics[row + 3, n]))
    )


@kernel(
    "i8(UniTuple({real}[:, :, :, ::1], 4), f8[:, ::1], f8[::1], f8, f8, f8[:, ::1], f8[::1],"
    " Tuple((i8[::1], f8[:, ::1], f8[::1], f8[::1])))"
)
def _cross(
    paths: _Paths,
    task: Array,
    origin: Array,
    spacing: float,
    length: float,
    ends: Array,
    polynomial: Array,
    found: _Paths,
) -> int:
    """For each tile: list the cubics of those that cross, and then solve them all side by side."""
    (_, _, ny, nz), (rows, position, distance, time) = paths[0].shape, found
    own, sites = stack(np.float64, (_ENDS + 6, _PADDED)), stack(np.float64, (3, _PADDED))
    cubics, solved = stack(np.float64, (_ENDS, _PADDED)), stack(np.float64, (2, _PADDED))
    terms, chosen = stack(np.float64, (TERMS + 2,)), stack(np.uint64, (_PADDED,))
    for n in range(TERMS + 2):
        terms[n] = polynomial[n]
    early, late, total, loaded = ends[0, 5], ends[1, 5], np.uint64(0), (-1, -1, -1)
    for tile in task:
        first, count = (int(tile[0]), int(tile[1]), int(tile[2])), np.uint64(0)
        if first != loaded:
            _load_tile(paths, tile, length, ends, own)
        loaded = first
        for axis in range(3):
            corner, bits = origin[axis] + tile[3 + axis], np.int32(_TILE_BITS * (2 - axis))
            for n in range(_IN_A_TILE):
                sites[axis, n] = corner + spacing * (tile[axis] + np.int32(n >> bits & _TILE - 1))
        for end in range(2):
            for n in range(_IN_A_TILE):
                row = _ENDS + 3 * end
                x, y = sites[0, n] + own[row, n], sites[1, n] + own[row + 1, n]
                z = sites[2, n] + own[row + 2, n]
                solved[end, n] = x * x + y * y + z * z
        for n in range(_IN_A_TILE):
            chosen[count] = n
            count += np.uint64((solved[0, n] < ends[0, 4]) & (solved[1, n] >= ends[1, 4]))
        for row in range(_ENDS):
            for p in range(count):
                cubics[row, p] = own[row, chosen[p]]
        for p in range(count):
            for axis in range(3):
                cubics[4 * axis, p] += sites[axis, chosen[p]]
            n = int(np.int64(chosen[p]))
            i, j = first[0] + (n >> 2 * _TILE_BITS), first[1] + (n >> _TILE_BITS & _TILE - 1)
            rows[total + p] = (i * ny + j) * nz + first[2] + (n & _TILE - 1)
            solved[0, p] = (early + late) / 2
        for _ in range(_ROUNDS):
            for p in range(count):
                t = solved[0, p]
                x, y, z = _place(cubics, 0, p, t), _place(cubics, 1, p, t), _place(cubics, 2, p, t)
                solved[1, p] = terms[0] + terms[1] * np.sqrt(x * x + y * y + z * z)
            for p in range(count):
                solved[0, p] = min(max(horner(terms, 2, solved[1, p]), early), late)
        for p in range(count):
            t = solved[0, p]
            x, y, z = _place(cubics, 0, p, t), _place(cubics, 1, p, t), _place(cubics, 2, p, t)
            sites[0, p], sites[1, p], sites[2, p] = x, y, z
            solved[1, p] = np.sqrt(x * x + y * y + z * z)
        for p in range(count):
            time[total + p], distance[total + p] = solved[0, p], solved[1, p]
            for axis in range(3):
                position[total + p, axis] = sites[axis, p]
        total += count
    return int(np.int64(total))


@inlined
def horner(c: Array, at: int, x: float) -> float:
    """The polynomial of `TERMS` coefficients from `c[at]` on. Written out, its loop vectorises."""
    high = c[at + 4] + x * (c[at + 5] + x * (c[at + 6] + x * (c[at + 7] + x * c[at + 8])))
    return float(c[at] + x * (c[at + 1] + x * (c[at + 2] + x * (c[at + 3] + x * high))))
