"""What yt needs to find in a file of particles, to give them their physical units.

Its reader for Gadget assumes kpc/h whatever the file says. Its reader for SWIFT multiplies
velocities by a, and fails with NumPy 2.4. Its reader for Arepo takes the units from the file, so
both formats address that one.
"""

import h5py

from pylpt_mpi._cosmology.background import dark_energy_today
from pylpt_mpi._cosmology.units import KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC
from pylpt_mpi._formats.particle_rows import Convention
from pylpt_mpi._state.state import State

# yt takes a file whose OmegaLambda is exactly 0 for one without expansion, and drops a and h.
_LEAST_DARK_ENERGY = 1e-30


def choose_reader(file: h5py.File) -> None:
    """The other key that yt accepts, VORONOI, would change pynbody's reader too."""
    file.create_group("Config").attrs["AMR"] = "Only here to make yt read this file's units."


def in_gadget_terms(state: State, convention: Convention) -> dict[str, float]:
    """The background, and the file's units as multiples of cm/h, g/h and √a cm/s."""
    cosmology = state.cosmology
    return {
        "Omega0": float(cosmology.omega_m),
        "OmegaLambda": max(float(dark_energy_today(cosmology)), _LEAST_DARK_ENERGY),
        "OmegaBaryon": float(cosmology.omega_b or 0),
        # Without h no number in the file depends on it, but readers need one.
        "HubbleParam": float(cosmology.h or 1),
        "UnitLength_in_cm": MEGAPARSEC / convention.length,
        "UnitMass_in_g": MASS_UNIT / convention.mass,
        "UnitVelocity_in_cm_per_s": KILOMETRE_PER_SECOND * (state.a**-0.5 / convention.velocity),
    }
