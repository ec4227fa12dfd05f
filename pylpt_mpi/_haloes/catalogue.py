"""From particles to a catalogue of haloes. All here is collective."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, gravity
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._haloes.groups import friends_of_friends
from pylpt_mpi._haloes.members import measured
from pylpt_mpi._haloes.spheres import Spheres
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, in_turn
from pylpt_mpi._particles.domains import Domains, balanced_domains
from pylpt_mpi._particles.migration import migrate, sent
from pylpt_mpi._particles.tree import TICKS, places_of

#: Each column's unit and meaning. Those in `VECTORS` have three components.
COLUMNS = {
    "count": ("1", "the members of the friends-of-friends group"),
    "mass": ("Msun/h", "their mass"),
    "position": ("Mpc/h", "their centre of mass"),
    "centre": ("Mpc/h", "the member at the deepest point of their potential"),
    "velocity": ("km/s", "their mean peculiar velocity"),
    "velocity_dispersion": ("km/s", "their one-dimensional rms velocity about that"),
    "m200m": ("Msun/h", "all mass in the sphere about centre with 200 times the mean density"),
    "r200m": ("Mpc/h", "its comoving radius"),
    "m200c": ("Msun/h", "all mass in the sphere about centre with 200 times the critical density"),
    "r200c": ("Mpc/h", "its comoving radius"),
    "concentration": ("1", "r200m / r_s of an NFW profile with the same mass within r200m / 3"),
}
VECTORS = "position", "centre", "velocity"

_OVERDENSITY = 200
# Plummer's ε of the potential that gives the centre, in mean spacings: usual for an N-body run.
_SOFTENING = 1 / 30
# So many of each rank's haloes stand for the rest, when their order is shared out.
_SAMPLES = 64


@dataclass(frozen=True)
class Setting:
    """What the particles' numbers mean.

    The box has this `size` in Mpc/h, and holds the mass `matter` in M☉/h. A velocity of 1 is
    `speed` km/s. The linking particles have a mean `spacing`, in Mpc/h.
    """

    size: float
    cosmology: Cosmology
    a: float
    matter: float
    speed: float
    spacing: float


@dataclass(frozen=True, eq=False)
class HaloList:
    """This rank's `rows` of the haloes that a `finder` found, by falling count.

    `particle_mass` is the mean of those that link, in M☉/h. `percolating` is the share of all
    particles that are in groups which reach round the box. Those groups are left out. If the
    user has `cut` the list, it lacks haloes outside that range of mass.
    """

    rows: Particles
    finder: HaloFinder
    particle_mass: float
    percolating: float = 0.0
    cut: tuple[float, float] | None = None


def found_in(particles: Particles, even: Domains, setting: Setting, finder: HaloFinder) -> HaloList:
    """The haloes of particles that have a site, displacement, velocity, mass, id and "follows".

    They may be on any ranks. Their masses may be in any unit in which the mean is about 1.
    """
    world, period = even.world, even.period
    with world.stopwatch.timing("haloes"):
        count, unit = int(world.sum(particles.held)), setting.size / period
        particles = particles.with_columns(mass=_exactly_summable(particles["mass"], count))
        tiled = migrate(particles, balanced_domains(even, particles))
        del particles
        mass, links = tiled.particles["mass"], ~tiled.particles["follows"]
        sums = mass.sum(dtype=float), mass.sum(dtype=float, where=links), np.count_nonzero(links)
        total, of_links, linking = world.sum(sums).tolist()
        spacing, domains = setting.spacing / unit, tiled.domains
        groups = friends_of_friends(tiled, finder.linking_length * spacing, finder.min_members)
        del tiled, mass, links
        haloes = measured(world, groups, period, _SOFTENING * spacing)
        spheres = Spheres(domains, groups.forest, haloes)

        solar, tick = setting.matter / total, setting.size / TICKS
        mean = mean_matter(setting.cosmology, setting.size) / solar / period**3
        omega = float(gravity(setting.cosmology, setting.a)) / 1.5
        m200m, r200m = spheres.at_density(_OVERDENSITY * mean, haloes["mass"])
        m200c, r200c = spheres.at_density(_OVERDENSITY * mean / omega, haloes["mass"])
        columns = {
            "count": haloes["count"],
            "mass": haloes["mass"] * solar,
            "position": haloes["place"] * tick % setting.size,
            "centre": places_of(world, haloes, period) * tick,
            "velocity": haloes["velocity"] * setting.speed,
            "velocity_dispersion": haloes["dispersion"] * setting.speed,
            "m200m": m200m * solar,
            "r200m": r200m * unit,
            "m200c": m200c * solar,
            "r200c": r200c * unit,
            "concentration": spheres.concentration(m200m, r200m),
        }
        # Complex numbers sort by their real part, and then by their imaginary.
        rows = _in_order(
            world, Particles(columns, haloes.shape), 1j * haloes["first"] - haloes["count"]
        )
    return HaloList(rows, finder, solar * of_links / linking, groups.percolating / count)


def about_percolation(finder: HaloFinder | None, share: float | None) -> list[str]:
    """A warning, if any `share` of the particles is in groups that reach round the box."""
    if not (finder and share):
        return []
    return [
        f"A linking length of {finder.linking_length:g} percolates: it joins {share:.1%} of the "
        "particles into groups that reach all the way round the box, so they have no centre and "
        "cannot be listed. Shorten the linking length: the usual is 0.2."
    ]


def _exactly_summable(mass: Array, count: int) -> Array:
    """Rounded so little that every sum of so many is exact in double precision, in any order."""
    quantum = 2.0 ** (count.bit_length() + 2 - 53)
    return np.asarray(np.rint(mass / quantum) * quantum, np.float32)


def _in_order(world: World, haloes: Particles, keys: Array) -> Particles:
    """Each rank gets a run of the sorted rows: a sample sort."""
    samples = np.sort(keys)[np.arange(_SAMPLES if len(keys) else 0) * len(keys) // _SAMPLES]
    samples = np.sort(np.concatenate(world.allgather(samples)))
    bounds = samples[np.arange(1, world.size if len(samples) else 0) * len(samples) // world.size]
    haloes = haloes.with_columns(key=keys)
    haloes = sent(world, haloes, np.arange(haloes.held), np.searchsorted(bounds, keys))
    return in_turn(world, haloes.taken(np.argsort(haloes["key"])).with_columns(key=None))
