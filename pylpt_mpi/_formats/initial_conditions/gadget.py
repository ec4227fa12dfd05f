"""Initial conditions in Gadget's HDF5 format (ICFormat 3).

Lengths are comoving Mpc/h, masses 10¹⁰ suns / h, and velocities peculiar km/s over √a.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._cosmology.background import dark_energy_today
from pylpt_mpi._cosmology.units import KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC
from pylpt_mpi._formats import particle_rows
from pylpt_mpi._formats.format import Format, numbered_paths
from pylpt_mpi._formats.hdf5 import write_hdf5
from pylpt_mpi._formats.initial_conditions import yt_header
from pylpt_mpi._formats.initial_conditions.gadget_parameters import (
    SUFFIX,
    gadget_parameters,
    gadget_warnings,
)
from pylpt_mpi._formats.particle_rows import Convention, Datasets
from pylpt_mpi._formats.provenance import PROGRAM, particle_provenance
from pylpt_mpi._state.state import State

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
    "InternalEnergy": (0, 0, 0, 0, 2, KILOMETRE_PER_SECOND**2),
    "SmoothingLength": (1, -1, 1, 0, 0, MEGAPARSEC),
}
_FLAGS = ("Sfr", "Cooling", "StellarAge", "Metals", "Feedback", "Entropy_ICs")


def convention(state: State) -> Convention:
    """Gadget's units, in terms of ours."""
    return Convention(1.0, state.a**-0.5, 1.0, lists_equal_masses=False)


def write_gadget(
    path: Path, state: State, *, configuration: str, single_precision: bool = False, files: int = 1
) -> list[Path]:
    """Write the state's gas as Gadget's type 0, and its dark matter as type 1. Collective."""

    def describe(table: Datasets, file: h5py.File) -> None:
        file.create_group("Header").attrs.update(header(state, table, single_precision, files))
        # As in Gadget-4's own snapshots. yt and pynbody prefer this group to the header.
        file.create_group("Parameters").attrs.update(
            yt_header.in_gadget_terms(state, convention(state)), BoxSize=state.box.size
        )
        yt_header.choose_reader(file)
        file.create_group(PROGRAM).attrs.update(particle_provenance(state, configuration))
        for name in particle_rows.datasets(table):
            scalings = map(float, _SCALINGS[name.partition("/")[2]])
            file[name].attrs.update(zip(_SCALING_NAMES, scalings, strict=True))

    paths = numbered_paths(Path(path), SUFFIX, files)
    for n, own in enumerate(paths):
        table = particle_rows.particle_table(state, convention(state), single_precision, n, files)
        write_hdf5(own, state.box.world, particle_rows.datasets(table), partial(describe, table))
    return paths


def header(state: State, table: Datasets, single_precision: bool, files: int) -> dict[str, Any]:
    """The attributes of /Header, for the file that holds this table."""
    return {
        **particle_rows.counts_header(state, table),
        **{f"Flag_{name}": np.int32(0) for name in _FLAGS},
        "Flag_DoublePrecision": np.int32(not single_precision),
        "NumFilesPerSnapshot": np.int32(files),
        "Time": float(state.a),
        "Redshift": 1 / state.a - 1,
        "BoxSize": state.box.size,
        **yt_header.in_gadget_terms(state, convention(state)),
        "OmegaLambda": float(dark_energy_today(state.cosmology)),
    }


FORMAT = Format(
    "gadget", ("gadget",), (SUFFIX,), write_gadget, particle_rows.table_bytes,
    check=gadget_warnings, parameters=gadget_parameters, parameters_suffix=".param", splits=True,
)  # fmt: skip
