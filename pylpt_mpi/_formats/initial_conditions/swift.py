"""Initial conditions for SWIFT.

Nothing has a factor of h: lengths are comoving Mpc, masses 10¹⁰ suns, and velocities peculiar km/s.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._cosmology.background import (
    HUBBLE,
    Cosmology,
    clustering_matter,
    neutrinos_today,
)
from pylpt_mpi._cosmology.units import KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats import particle_rows
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.hdf5 import write_hdf5
from pylpt_mpi._formats.initial_conditions import yt_header
from pylpt_mpi._formats.initial_conditions.swift_parameters import background, swift_parameters
from pylpt_mpi._formats.provenance import PROGRAM, particle_provenance
from pylpt_mpi._state.state import State

_UNITS = {
    "Unit length in cgs (U_L)": MEGAPARSEC,
    "Unit mass in cgs (U_M)": MASS_UNIT,
    "Unit time in cgs (U_t)": MEGAPARSEC / KILOMETRE_PER_SECOND,
    "Unit current in cgs (U_I)": 1.0,
    "Unit temperature in cgs (U_T)": 1.0,
}
_BASES = ("U_L", "U_M", "U_t", "U_I", "U_T", "a-scale", "h-scale")
_EXPONENTS = {
    "Coordinates": {"U_L": 1, "a-scale": 1},
    "Velocities": {"U_L": 1, "U_t": -1},
    "Masses": {"U_M": 1},
    "ParticleIDs": {},
    "InternalEnergy": {"U_L": 2, "U_t": -2},
    "SmoothingLength": {"U_L": 1, "a-scale": 1},
}


def _check(cosmology: Cosmology, contents: Contents) -> list[str]:
    if cosmology.h is None:
        raise InputError("A SWIFT file is in Mpc, not Mpc/h, so it needs cosmology.h. Set it.")
    return []


def write_swift(
    path: Path, state: State, *, configuration: str, single_precision: bool = False
) -> list[Path]:
    """Write the state's dark matter and gas; return the file's path. Collective."""
    h = state.cosmology.h or 1.0
    convention = particle_rows.Convention(1 / h, 1.0, 1 / h, lists_equal_masses=True)
    table = particle_rows.particle_table(state, convention, single_precision)
    groups: dict[str, Mapping[str, ArrayLike]] = {
        "Header": _header(state, table, convention.length * state.box.size),
        "Units": _UNITS,
        "Cosmology": _cosmology(state.cosmology, h, state.a),
        "RuntimePars": {"PeriodicBoundariesOn": np.int32(1)},
        # By these pynbody knows a file of SWIFT's. It would read the units as Gadget's otherwise.
        "InternalCodeUnits": _UNITS,
        "Policy": {},
        "Parameters": {},
    }

    def describe(file: h5py.File) -> None:
        for name, attributes in groups.items():
            _set_as_arrays(file.create_group(name), attributes)
        # For yt, which wants one number for the box. An h in /Parameters would mislead pynbody.
        file["Header"].attrs.update(yt_header.in_gadget_terms(state, convention))
        file["Parameters"].attrs["BoxSize"] = convention.length * state.box.size
        yt_header.choose_reader(file)
        file.create_group(PROGRAM).attrs.update(particle_provenance(state, configuration))
        for name in particle_rows.datasets(table):
            powers = _EXPONENTS[name.partition("/")[2]]
            _set_as_arrays(file[name], {f"{x} exponent": float(powers.get(x, 0)) for x in _BASES})

    write_hdf5(Path(path), state.box.world, particle_rows.datasets(table), describe)
    return [Path(path)]


def _set_as_arrays(node: h5py.HLObject, attributes: Mapping[str, ArrayLike]) -> None:
    """SWIFT writes one number as an array of one, and its readers count on that."""
    node.attrs.update({name: np.atleast_1d(value) for name, value in attributes.items()})


def _epoch(a: float) -> dict[str, float]:
    return {"Scale-factor": float(a), "Redshift": 1 / a - 1}


def _header(state: State, table: particle_rows.Datasets, box: float) -> dict[str, ArrayLike]:
    return {
        **particle_rows.counts_header(state, table),
        **_epoch(state.a),
        "Time": float(state.a),
        "BoxSize": np.full(3, box),
        "Dimension": np.int32(3),
        "Flag_Entropy_ICs": np.int32(0),
        "NumFilesPerSnapshot": np.int32(1),
    }


def _cosmology(cosmology: Cosmology, h: float, a: float) -> dict[str, ArrayLike]:
    """For readers: SWIFT itself takes the cosmology from its parameter file."""
    numbers = _epoch(a) | background(cosmology)
    numbers |= {"H0 [internal units]": HUBBLE * h, "Omega_m": clustering_matter(cosmology)}
    numbers |= {"Omega_k": cosmology.omega_k, "Omega_nu_0": neutrinos_today(cosmology)}
    numbers |= dict.fromkeys(("N_eff", "N_ur"), 0)
    return {"Cosmological run": np.int32(1), **{k: float(v) for k, v in numbers.items()}}


FORMAT = Format(
    "swift", ("swift",), (".hdf5",), write_swift,
    size=partial(particle_rows.table_bytes, lists_equal_masses=True),
    check=_check, parameters=swift_parameters, parameters_suffix=".yml",
)  # fmt: skip
