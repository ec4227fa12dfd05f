"""Initial conditions in Gadget's HDF5 format (ICFormat 3).

Lengths are comoving Mpc/h, masses 10¹⁰ suns / h, and velocities peculiar km/s over √a.
"""

from pathlib import Path

import h5py
import numpy as np

from pylpt_mpi._cosmology.background import HUBBLE, Cosmology, dark_energy_today
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats import particles, yt_header
from pylpt_mpi._formats.format import Format
from pylpt_mpi._formats.hdf5 import write_hdf5
from pylpt_mpi._formats.parameter_lines import comment, readable_name, softening, spelled
from pylpt_mpi._formats.particles import KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC, Convention
from pylpt_mpi._formats.provenance import PROGRAM, provenance

# What Gadget-4 says of each dataset: the powers of a and h that make it physical, those of the
# three units, and their product in cgs.
_SCALING_NAMES = (
    *(f"{name}_scaling" for name in ("a", "h", "length", "mass", "velocity")),
    "to_cgs",
)
_SCALINGS = {
    "Coordinates": (1, -1, 1, 0, 0, MEGAPARSEC),
    "Velocities": (0.5, 0, 0, 0, 1, KILOMETRE_PER_SECOND),
    "Masses": (0, -1, 0, 1, 0, MASS_UNIT),
    "ParticleIDs": (0, 0, 0, 0, 0, 1),
}
_FLAGS = ("Sfr", "Cooling", "StellarAge", "Metals", "Feedback", "Entropy_ICs")
_TYPES = 6
# Gadget-4 counts the particles of one file in a signed integer of 32 bits.
_MOST_PARTICLES = 2**31 - 1
_SUFFIX = ".hdf5"


def gadget_warnings(cosmology: Cosmology, grid: int) -> list[str]:
    """Why Gadget could not read such a file, or would not grow it rightly."""
    warnings = []
    if grid**3 > _MOST_PARTICLES:
        warnings.append(
            f"Gadget-4 cannot read 2³¹ or more particles from one file, and a grid of {grid} gives "
            f"{grid**3:,}. Take a grid of at most {int(_MOST_PARTICLES ** (1 / 3))}, split the "
            'file afterwards, or write "swift".'
        )
    if cosmology.omega_r > 0:
        warnings.append(
            f"Gadget's background has no radiation, but cosmology.omega_r is {cosmology.omega_r:g},"
            " so Gadget will grow these particles at another rate. Set cosmology.omega_r = 0 for "
            'it, or write "swift".'
        )
    if (cosmology.w0, cosmology.wa) != (-1, 0) and dark_energy_today(cosmology) > 0:
        warnings.append(
            f"Gadget's dark energy has w = -1, but cosmology.w0 is {cosmology.w0:g} and "
            f"cosmology.wa is {cosmology.wa:g}, so Gadget will grow these particles at another "
            'rate. Use a version of it that has this background, or write "swift".'
        )
    return warnings


def write_gadget(
    path: Path, state: State, *, configuration: str, single_precision: bool = False
) -> list[Path]:
    """Write the state's particles as Gadget's type 1; return the file's path. Collective."""
    convention = Convention(1.0, state.a**-0.5, 1.0, lists_equal_masses=False)
    table = particles.particle_table(state, convention, single_precision)

    def describe(file: h5py.File) -> None:
        file.create_group("Header").attrs.update(_header(state, convention, single_precision))
        # As in Gadget-4's own snapshots. yt and pynbody prefer this group to the header.
        file.create_group("Parameters").attrs.update(
            yt_header.in_gadget_terms(state, convention), BoxSize=state.mesh.size
        )
        yt_header.choose_reader(file)
        file.create_group(PROGRAM).attrs.update(provenance(state, configuration))
        for name, dataset in file[particles.GROUP].items():
            dataset.attrs.update(zip(_SCALING_NAMES, map(float, _SCALINGS[name]), strict=True))

    write_hdf5(Path(path), state.mesh.world, table, describe)
    return [Path(path)]


def gadget_parameters(path: Path, state: State) -> list[str]:
    """The lines of Gadget-4's parameter file that follow from the particles at `path`."""
    cosmology, (name, remark) = state.cosmology, readable_name(path, _SUFFIX)
    length = softening(state.lattice)
    sections: dict[str, dict[str, float | str]] = {
        f"{remark} Gadget adds {_SUFFIX} itself.": {
            "InitCondFile": name.removesuffix(_SUFFIX),
            "ICFormat": 3,
            "ComovingIntegrationOn": 1,
            "TimeBegin": state.a,
            "BoxSize": state.mesh.size,
        },
        "A flat background.": {
            "Omega0": cosmology.omega_m,
            # Gadget would take the share of radiation for curvature.
            "OmegaLambda": 1 - cosmology.omega_m,
            "OmegaBaryon": cosmology.omega_b or 0,
            "HubbleParam": cosmology.h or 1,
            "Hubble": HUBBLE,
        },
        "Mpc/h, 1e10 suns/h and km/s.": {
            "UnitLength_in_cm": MEGAPARSEC,
            "UnitMass_in_g": MASS_UNIT,
            "UnitVelocity_in_cm_per_s": KILOMETRE_PER_SECOND,
            "GravityConstantInternal": 0,
        },
        "The lengths are a suggestion. With NSOFTCLASSES=1, keep only those of class 0.": {
            **{f"SofteningClassOfPartType{n}": 0 for n in range(_TYPES)},
            **{f"SofteningComovingClass{n}": length for n in range(_TYPES)},
            **{f"SofteningMaxPhysClass{n}": length for n in range(_TYPES)},
        },
    }
    lines = comment(
        f"For Gadget-4, built with PERIODIC, SELFGRAVITY and NTYPES={_TYPES}, and without NGENIC. "
        "Put these lines in your parameter file, in place of those with the same names.",
        *(f"WARNING: {warning}" for warning in gadget_warnings(cosmology, state.lattice.grid)),
    )
    for heading, values in sections.items():
        lines += ["", *comment(heading), *(f"{k:<27}{spelled(v)}" for k, v in values.items())]
    return lines


def _header(state: State, convention: Convention, single_precision: bool) -> dict[str, object]:
    # A zero in the table sends Gadget to the dataset of masses.
    is_listed = state.particles and state.particles.mass is not None
    table_mass = 0.0 if is_listed else particles.mean_mass(state)
    return {
        **particles.counts_header(state.lattice.grid, table_mass),
        **{f"Flag_{name}": np.int32(0) for name in _FLAGS},
        "Flag_DoublePrecision": np.int32(not single_precision),
        "NumFilesPerSnapshot": np.int32(1),
        "Time": float(state.a),
        "Redshift": 1 / state.a - 1,
        "BoxSize": state.mesh.size,
        **yt_header.in_gadget_terms(state, convention),
        "OmegaLambda": float(dark_energy_today(state.cosmology)),
    }


FORMAT = Format(
    "gadget", ("gadget",), (_SUFFIX,), write_gadget, particles.table_bytes,
    check=gadget_warnings, parameters=gadget_parameters, parameters_suffix=".param",
)  # fmt: skip
