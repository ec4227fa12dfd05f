"""Particles in clumps, as a source for the halo finder."""

import h5py
import numpy as np

from pylpt_mpi import Cosmology
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._particles.container import in_block
from pylpt_mpi._particles.stream import ParticleStream, weighed

CRITICAL = 2.775366e11


def clumpy(rng, count, size, clumps=6):
    """Positions [3, n]. Half are in clumps of many sizes, of which the first lies on a corner."""
    centres = size * rng.random((3, clumps)) * (np.arange(clumps) > 0)
    which = rng.integers(clumps, size=count // 2)
    radii = (
        size * np.geomspace(1e-3, 0.04, clumps)[which] * rng.lognormal(size=len(which)).clip(0, 2)
    )
    bound = centres[:, which] + radii * rng.normal(size=(3, len(which)))
    return rng.permutation(np.hstack([bound, size * rng.random((3, count - len(which)))]), axis=1)


def stream_of(world, size, types, a=1.0):
    """`types` has the positions, velocities and masses of each. Every rank takes its share."""
    populations, first = {}, 1
    for n, (position, velocity, mass) in types.items():
        own = share(len(mass), world.size, world.rank)
        columns = {"position": position[:, own], "velocity": velocity[:, own], "mass": mass[own]}
        batch = in_block([len(mass)], (own,), **columns).numbered_from(first)
        populations[n], first = weighed(world, "The test", [batch]), first + len(mass)
    return ParticleStream("The test", size, Cosmology(0.3), a, populations)


def write_gadget(path, size, types):
    """At a = 1 with Ωm = 0.3. The masses are scaled to fill the box."""
    unit = 0.3 * CRITICAL * size**3 / 1e10 / sum(mass.sum() for *_, mass in types.values())
    counts = [len(types[n][2]) if n in types else 0 for n in range(6)]
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            NumPart_ThisFile=counts, NumPart_Total=counts, MassTable=np.zeros(6), Time=1.0,
            Redshift=0.0, BoxSize=size, NumFilesPerSnapshot=1, Omega0=0.3, OmegaLambda=0.7,
            HubbleParam=0.7, UnitLength_in_cm=3.085678e24,
        )  # fmt: skip
        for n, (position, velocity, mass) in types.items():
            columns = {"Coordinates": position.T, "Velocities": velocity.T, "Masses": mass * unit}
            file.create_group(f"PartType{n}").update(columns)
    return path
