"""What the steps of a particle mesh will cost, for the progress bar and for `plan`.

The unit is one step on the mesh alone. The force between pairs adds a fixed amount to each step,
and then more as haloes form. Their share of the mass is about erfc(1.686 / √2 σ), where σ is the
linear field's rms, and each takes substeps at the pace of its own gravity.
"""

import math
import time

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.choices import MESH_OVER_CUT
from pylpt_mpi._control.mesh.errors import COARSE_SHARE
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology, gravity
from pylpt_mpi._cosmology.halo_abundance import COLLAPSE
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._multistream.forces import Forces
from pylpt_mpi._multistream.integrators import Integrator
from pylpt_mpi._multistream.mesh_force import MeshForce
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.sites import at_lattice

# One kick of every particle by its pairs; and the kicks of a particle in a halo, in an e-fold of a
# with β = 1 and a turn of one radian in each. The benchmark `halo_growth` checks both.
_PAIRS, _KICKS = 2.5, 27.0
# The particles a side on which this machine is timed.
_TRIAL = 64
# That trial fits in the caches. A large run is slower by so much.
_OUT_OF_CACHE = 1.5


def step_work(
    integrator: Integrator, cosmology: Cosmology, choices: MeshChoices, rms: float
) -> Array:
    """For each step. `rms` is that of the linear δ at the last."""
    if not choices.angle:
        return np.ones(choices.steps)
    a = np.array(integrator.times(choices.steps))
    growth, middles = integrator.growth((*a,)), np.sqrt(a[1:] * a[:-1])
    sigma = rms * (growth[1:] + growth[:-1]) / (2 * growth[-1]) + np.finfo(np.float32).eps
    in_haloes = np.array([*map(math.erfc, COLLAPSE / (math.sqrt(2) * sigma))])
    turns = np.sqrt(gravity(cosmology, middles)) * np.diff(np.log(a)) / choices.angle
    return np.asarray(1 + _PAIRS * (1 + _KICKS * in_haloes * turns))


def with_coarse_steps(settings: Settings) -> float:
    """The work of all a run's levels, over that of its own."""
    coarse_steps = 1 + (2 if settings.has_pairs else 1 / 2)
    return 1 + settings.multistream.estimate_error * coarse_steps * COARSE_SHARE**3


def seconds_a_particle(world: World) -> float:
    """Of one step on the mesh alone, on one core of this machine. Collective."""
    lattice = PeriodicBox(1.0, _TRIAL, World(world.comm, threads=1))
    moved = np.random.default_rng(0).normal(size=(3, *lattice.shape))
    particles = at_lattice(lattice, displacement=moved, rate=moved, mass=np.ones(lattice.shape))
    force = MeshForce(lattice, MESH_OVER_CUT * _TRIAL)
    forces, seconds = Forces(lattice, force.mesh, [force]), []
    for _ in range(3):  # the first also loads the kernels
        began = time.perf_counter()
        particles = (tiled := forces.arranged(particles)).particles
        forces.acceleration(tiled)
        seconds.append(time.perf_counter() - began)
    return _OUT_OF_CACHE * float(world.max(min(seconds))) * world.size / _TRIAL**3
