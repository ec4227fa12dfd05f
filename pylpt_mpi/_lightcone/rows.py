"""The rows of a cone's two lists: its particles, and its haloes.

A halo crosses whole, when its centre of mass does. Each slice of the cone takes the haloes that are
found at its own middle, and moves them in a straight line to their crossings.

Two catalogues do not quite agree on where a halo is. One that is near the cone between two slices
could be in both, or in neither. So the later slice also takes those that it finds just behind it,
and leaves out any that was listed before.
"""

import math
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE, HUBBLE_LENGTH
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._haloes.catalogue import COLUMNS, VECTORS, HaloList
from pylpt_mpi._lightcone.crossings import Crossings, Leg
from pylpt_mpi._lightcone.geometry import Geometry, Slice
from pylpt_mpi._parallel.world import World

_SEEN = ("Mpc/h", "from the observer")
_TIME = {"a": ("1", "the scale factor at the crossing")}
#: Each column's unit and meaning.
PARTICLE_COLUMNS = {
    "id": ("1", "1 + the index of the lattice point at which it began"),
    "position": _SEEN,
    "velocity": ("km/s", "peculiar velocity"),
    "mass": ("1", "over the mean, which is particle_mass"),
    **_TIME,
}
HALO_COLUMNS = COLUMNS | {
    name: ("Mpc/h", f"{COLUMNS[name][1]}, {_SEEN[1]}") for name in VECTORS[:2]
}
HALO_COLUMNS |= _TIME | {
    "ra": ("deg", "the angle from x towards y"),
    "dec": ("deg", "the angle towards z"),
    "z": ("1", "the cosmological redshift"),
    "z_observed": ("1", "with the Doppler shift: (1 + z) (1 + v_r / c) - 1"),
}

# The finalizer of SplitMix64 (Steele, Lea & Flood 2014), which makes an ID as good as random.
_MIXERS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)
# Two haloes nearer than the larger's radius, at this overdensity, are one if their masses are
# within this factor.
_OVERDENSITY, _SAME_MASS = 200, 3.0
_ROUNDS = 4


def row_type(columns: Any, real: Any) -> np.dtype[np.void]:
    """Of one row that has these columns."""
    return np.dtype(
        [(x, np.int64 if x in ("id", "count") else real, (3,) * (x in VECTORS)) for x in columns]
    )


def particle_rows(
    leg: Leg, found: Crossings, geometry: Geometry, real: Any, *, is_smooth: bool
) -> Array:
    """Those of the crossings that are in the cap, and in the cone's random fraction."""
    lattice, mass = leg.end.lattice, leg.end.mass
    sites = np.unravel_index(found.rows, lattice.shape) if len(found.rows) else [found.rows] * 3
    whole = tuple(x + cut.start for x, cut in zip(sites, lattice.block, strict=True))
    ids = 1 + np.ravel_multi_index(whole, (lattice.grid,) * 3)
    kept = np.flatnonzero(geometry.in_cap(found.position) & _is_drawn(ids, geometry.cone.fraction))
    names = [name for name in PARTICLE_COLUMNS if name != "mass" or mass is not None]
    rows, time = np.empty(len(kept), row_type(names, real)), found.time[kept]
    a = (leg.start.a * np.exp(time * leg.length)).clip(geometry.a_far, geometry.a_near)
    rate = leg.rate(found.rows[kept], time, is_smooth=is_smooth)
    rows["id"], rows["position"], rows["a"] = ids[kept], found.position[kept], a
    rows["velocity"] = rate * (a * geometry.cosmology.hubble(a))[:, None]
    if mass is not None:
        rows["mass"] = mass.reshape(-1)[found.rows[kept]]
    return rows


def halo_rows(
    world: World, found: HaloList, a: float, piece: Slice, geometry: Geometry, recent: Array
) -> tuple[Array, Array]:
    """The haloes, found at `a`, that cross in a slice; and those that are `recent` after it.

    A recent one is a row of x, y, z and the mass, and every rank has them all. Collective.
    """
    haloes, size, (far, near) = found.rows, geometry.size, piece.distances
    start, rate = haloes["position"].T, haloes["velocity"].T / (a * geometry.cosmology.hubble(a))
    radius, logs = _radius(geometry, haloes["mass"]), np.log(np.divide(piece.times, a))
    ends = [start + rate * log - geometry.observer for log in logs]
    margin = np.full(3, float(radius.max(initial=0) + np.abs(rate * logs[0]).max(initial=0) * 2))
    behind = np.minimum(far + radius, geometry.edges[-1])
    which, places = [np.zeros(0, int)], [np.zeros((0, 3))]
    for shift in geometry.copies(piece, -margin, size + margin):
        before, after = (np.linalg.norm(x + shift, axis=1) for x in ends)
        which.append(crossing := np.flatnonzero((before < behind) & (after >= near)))
        places.append(start[crossing] + shift - geometry.observer)
    own, at_a = np.concatenate(which), np.concatenate(places)
    position = at_a
    for _ in range(_ROUNDS):
        log_a = piece.log_a(np.linalg.norm(position, axis=1))
        position = at_a + rate[own] * (log_a - math.log(a))[:, None]
    listed = np.column_stack([position, haloes["mass"][own]])
    is_new = ~_was_listed(geometry, listed, recent)
    # Those that a later slice could take again, in the cap or not.
    latest = np.concatenate([recent, *world.allgather(_near(geometry, listed[is_new], near))])
    kept = is_new & geometry.in_cap(position)
    rows = _as_rows(found, own[kept], position[kept], np.exp(log_a[kept]), geometry)
    return rows, _near(geometry, latest, near)


def _as_rows(found: HaloList, own: Array, position: Array, a: Array, geometry: Geometry) -> Array:
    rows, size, (x, y, z) = (
        np.empty(len(own), row_type(HALO_COLUMNS, float)),
        geometry.size,
        position.T,
    )
    for name in COLUMNS:
        rows[name] = found.rows[name].T[own]
    offset = (rows["centre"] - rows["position"] + size / 2) % size - size / 2
    rows["position"], rows["centre"] = position, position + offset
    rows["a"] = a = a.clip(geometry.a_far, geometry.a_near)
    distance = np.linalg.norm(position, axis=1).clip(np.finfo(float).tiny)
    receding = np.sum(rows["velocity"] * position, axis=1) / distance / (HUBBLE * HUBBLE_LENGTH)
    rows["ra"], rows["dec"] = np.degrees(
        [np.arctan2(y, x) % math.tau, np.arctan2(z, np.hypot(x, y))]
    )
    rows["z"], rows["z_observed"] = 1 / a - 1, (1 + receding) / a - 1
    return rows


def _radius(geometry: Geometry, mass: Array) -> Array:
    return np.asarray(
        np.cbrt(mass / mean_matter(geometry.cosmology, 1.0) / (4 * math.pi / 3 * _OVERDENSITY))
    )


def _near(geometry: Geometry, listed: Array, distance: float) -> Array:
    """Those whose twin in a later catalogue could be within its own radius of this distance."""
    reach = 2 * _radius(geometry, _SAME_MASS * listed[:, 3])
    return np.asarray(listed[np.linalg.norm(listed[:, :3], axis=1) < distance + reach])


def _was_listed(geometry: Geometry, listed: Array, recent: Array) -> Array:
    from scipy.spatial import KDTree  # few runs need it, and it is slow to import

    if not (len(listed) and len(recent)):
        return np.zeros(len(listed), bool)
    gaps, nearest = KDTree(recent[:, :3]).query(listed[:, :3], k=[1, 2])
    own, other = listed[:, 3:], recent[nearest % len(recent), 3]
    heavier = np.maximum(own, other)
    is_twin = (gaps < _radius(geometry, heavier)) & (heavier < _SAME_MASS * np.minimum(own, other))
    return np.asarray(is_twin.any(axis=1))


def _is_drawn(ids: Array, fraction: float) -> Array:
    if fraction == 1:
        return np.ones(len(ids), bool)
    bits = ids.astype(np.uint64)
    for shift, factor in _MIXERS:
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits < fraction * 2.0**64)
