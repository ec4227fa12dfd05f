"""Particles on their way between ranks. They have a site, a displacement, and any other columns.

`migrate` brings each to its domain, and `ghosts` copies those near a border to the neighbours. All
here is collective, and takes any number of particles from any rank to any other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import Kernel, inlined, kernel
from pylpt_mpi._compiled.lanes import stack
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.layout import length, owners
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.domains import Domains, ranks_near
from pylpt_mpi._particles.sites import wrapped

# A coordinate that is just below the period must not be rounded into a tile beyond the last.
_JUST_BELOW_ONE = 1 - 1e-12
_ROWS_A_ROUND, _BATCH = 1 << 17, 128
_NONE = np.zeros(0, bool)

# Tiles in a spacing; this rank's first tile in x and in y; its tiles in y; and the layers in z.
_Tiling = tuple[float, int, int, int, int]


@dataclass(frozen=True, eq=False)
class Tiled:
    """The `particles` of this rank's domain, sorted so that neighbours are near in memory.

    The box is cut in x and in y into `tiles` a side, an even number or 1. `rows` [x, y, start or
    stop] are those of each tile that meets the domain.
    """

    particles: Particles
    domains: Domains
    tiles: int
    rows: Array

    def colours(self) -> list[list[tuple[int, int]]]:
        """The rows of each tile, in four sets within which no two tiles touch."""
        sets = (self.rows[x::2, y::2].reshape(-1, 2).tolist() for x, y in product((0, 1), (0, 1)))
        return [[(start, stop) for start, stop in tiles if stop > start] for tiles in sets]


class _Keyed(NamedTuple):
    """The rows of a `source` from `first` on: each one's key, and how many have each key."""

    source: Particles
    first: int
    keys: Array
    counts: Array


class Replacement(NamedTuple):
    """Particles that take the place of those that are `marked`. They need not be as many."""

    marked: Array
    particles: Particles


def migrate(
    particles: Particles, domains: Domains, tiles: int = 1, replacement: Replacement | None = None
) -> Tiled:
    """New arrays of the particles that are in this rank's domain, whichever ranks had them.

    Those that stay and those that arrive go through one stable counting sort, by their tile and
    then by their layer in z. So each column is copied once, and threads change no bit. A
    `replacement` is made in the same copy.
    """
    world, threads = domains.world, domains.world.thread_pool
    find, to_rows, scatter = (x.compiled(world) for x in (_find_keys, _keys_to_rows, _scatter))
    scale = _JUST_BELOW_ONE * tiles / domains.period
    (x0, x1), (y0, y1) = (domains.bounds(world.rank) * scale).astype(int).tolist()
    shape = x1 - x0 + 1, y1 - y0 + 1, -(-tiles // 2)
    cuts = domains.period, domains.x_cuts, domains.y_cuts.ravel()
    tiling = scale, x0, y0, *shape[1:]

    def keyed(source: Particles, rows: slice) -> _Keyed:
        keys, counts = np.empty(length(rows), np.int32), np.zeros(math.prod(shape), np.int64)
        place = source["site"], source["displacement"], rows.start
        dropped = replacement.marked if replacement and source is particles else _NONE
        find(*place, dropped, *cuts, tiling, world.rank, keys, counts)
        return _Keyed(source, rows.start, keys, counts)

    with world.stopwatch.timing("kernels"):
        parts: list[_Keyed] = []
        for source in [particles, replacement.particles] if replacement else [particles]:
            shares = threads.shares(source.held, source.held) or [slice(0, 0)]
            parts += (own := threads.map(partial(keyed, source), shares))
            if world.size > 1:
                arrived = sent(world, source, *_leavers(own, world.rank))
                parts.append(keyed(arrived, slice(0, arrived.held)))
        # [part, key]: within each key, the parts follow one another.
        counts = np.array([part.counts for part in parts])
        ends = np.cumsum(counts.T).reshape(-1, len(parts)).T
        starts, held = np.ascontiguousarray(ends - counts), int(ends[-1, -1])
        if held > np.iinfo(np.int32).max:
            raise OverflowError(f"One rank cannot hold {held:,} particles. Use more ranks.")
        tile_rows = np.dstack([starts[0].reshape(shape)[..., 0], ends[-1].reshape(shape)[..., -1]])
        arrays = {n: np.empty((*x.shape[:-1], held), x.dtype) for n, x in particles.arrays.items()}

        def copy(n: int) -> None:
            source, first, keys, _ = parts[n]
            to_rows(keys, starts[n])
            for name, target in arrays.items():
                scatter(_as_words(source[name]), first, keys, _as_words(target))

        threads.map(copy, range(len(parts)))
    return Tiled(Particles({**particles.columns, **arrays}, (held,)), domains, tiles, tile_rows)


def ghosts(tiled: Tiled, reach: float, names: Sequence[str] | None = None) -> Particles:
    """A copy of each particle of the other ranks that is within `reach` spacings of this domain.

    Each comes once, even if two of its periodic images are that near. So measure a separation to
    the nearest image. They have the columns of these `names`, or else all.
    """
    own, world = tiled.particles, tiled.domains.world
    route = ranks_near(tiled.domains, own, reach)
    return sent(world, Particles({x: own[x] for x in names}, own.shape) if names else own, *route)


def by_site(lattice: PeriodicBox, particles: Particles, names: Sequence[str]) -> Array:
    """Some columns of a lattice's particles, as this rank's blocks [component, x, y, z].

    Each particle goes back to its own site, so the result is the same on any ranks.
    """
    world, (px, py), (_, width, depth) = lattice.world, lattice.ranks, lattice.shape
    scatter, sizes = _scatter.compiled(world), [len(_as_words(particles[x])) for x in names]
    blocks = np.empty((sum(sizes), math.prod(lattice.shape)), np.float32)
    rank_x, rank_y = (owners(np.arange(lattice.grid), lattice.grid, n) for n in (px, py))

    def settle(source: Particles, part: slice) -> tuple[Array, Array]:
        """Put those of some rows that belong here in their places. Return the others' ranks."""
        x, y, z = source["site"][:, part].astype(np.int32)
        places = ((x - lattice.block[0].start) * width + y - lattice.block[1].start) * depth + z
        ranks = rank_x.take(x) * py + rank_y.take(y)
        places[away := np.flatnonzero(ranks != world.rank)] = -1
        for name, block in zip(names, np.split(blocks, np.cumsum(sizes)), strict=False):
            scatter(_as_words(source[name]), part.start, places, _as_words(block))
        return part.start + away, ranks[away]

    for part in chunks(int(world.max(particles.held)), _ROWS_A_ROUND):
        arrived = sent(world, particles, *settle(particles, part))
        settle(arrived, slice(0, arrived.held))
    return blocks.reshape(len(blocks), *lattice.shape)


def sent(world: World, particles: Particles, rows: Array, ranks: Array) -> Particles:
    """Send each of these rows to its rank, all columns in one message. Return what arrives."""
    arrays = particles.arrays
    # NumPy sorts small integers in linear time.
    rows = rows[np.argsort(ranks.astype(np.min_scalar_type(world.size)), kind="stable")]
    records = np.empty(len(rows), [(name, x.dtype, x.shape[:-1]) for name, x in arrays.items()])
    for name, column in arrays.items():
        for component, packed in zip(*map(np.atleast_2d, (column, records[name].T)), strict=True):
            packed[...] = component.take(rows)
    message = records.view(np.uint8).reshape(len(rows), records.itemsize)
    received = world.exchange(message, np.bincount(ranks, minlength=world.size))[0]
    records = received.reshape(-1).view(records.dtype)
    arrived = {name: np.ascontiguousarray(records[name].T) for name in arrays}
    return Particles({**particles.columns, **arrived}, (len(records),))


def _leavers(parts: Sequence[_Keyed], rank: int) -> tuple[Array, Array]:
    """The rows of one source that must leave this rank, and where they go."""
    keys = parts[0].keys if len(parts) == 1 else np.concatenate([part.keys for part in parts])
    rows = np.flatnonzero((keys < 0) & (keys != ~rank))
    return rows, ~keys[rows]


def _as_words(column: Array) -> Array:
    """[component, particle], with no regard to what the bits mean."""
    return np.atleast_2d(column).view(f"u{column.itemsize}")


@inlined
def _interval(cuts: Array, row: int, count: int, x: float) -> int:
    """The last of `count` intervals, whose cuts begin at index `row`, that starts at or below x."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        if cuts[row + middle] <= x:
            low = middle
        else:
            high = middle
    return low


@kernel(
    "void(u2[:, ::1], f4[:, ::1], i8, b1[::1], i8, f8[::1], f8[::1],"
    " Tuple((f8, i8, i8, i8, i8)), i8, i4[::1], i8[::1])"
)
def _find_keys(
    site: Array,
    displacement: Array,
    first: int,
    dropped: Array,
    period: int,
    x_cuts: Array,
    y_cuts: Array,
    tiling: _Tiling,
    rank: int,
    keys: Array,
    counts: Array,
) -> None:
    """A particle's key is its tile and layer, or ~r if it must leave for rank r.

    One that is `dropped` leaves for its own rank, and never arrives.
    """
    scale, first_x, first_y, tiles_in_y, layers = tiling
    px = len(x_cuts) - 1
    py = len(y_cuts) // px - 1
    at = stack(np.float64, (3, _BATCH))
    for batch in range(0, len(keys), _BATCH):
        count = np.uint64(min(_BATCH, len(keys) - batch))
        start = np.uint64(first + batch)
        for axis in range(3):  # apart from the rest, this vectorises
            for n in range(count):
                at[axis, n] = wrapped(site[axis, start + n], displacement[axis, start + n], period)
        for n in range(count):
            x, y, z = at[0, n], at[1, n], at[2, n]
            slab = _interval(x_cuts, 0, px, x)
            key = ~(slab * py + _interval(y_cuts, slab * (py + 1), py, y))
            if len(dropped) and dropped[start + n]:
                key = ~rank
            elif key == ~rank:
                tile = (int(x * scale) - first_x) * tiles_in_y + int(y * scale) - first_y
                key = tile * layers + (int(z * scale) >> 1)
                counts[np.uint64(key)] += 1
            keys[np.uint64(batch) + n] = key


@kernel("void(i4[::1], i8[::1])")
def _keys_to_rows(keys: Array, next_row: Array) -> None:
    for n in range(len(keys)):
        key = keys[n]
        if key >= 0:
            keys[n] = next_row[key]
            next_row[key] += 1


def _scatter_words(source: Array, first: int, rows: Array, target: Array) -> None:
    """Copy particle `first + n` to `rows[n]`, unless that is negative."""
    for component in range(len(source)):
        for n in range(len(rows)):
            if rows[n] >= 0:
                target[component, np.uint64(rows[n])] = source[component, np.uint64(first + n)]


_scatter = Kernel(
    _scatter_words, tuple(f"void(u{n}[:, ::1], i8, i4[::1], u{n}[:, ::1])" for n in (1, 2, 4, 8))
)
