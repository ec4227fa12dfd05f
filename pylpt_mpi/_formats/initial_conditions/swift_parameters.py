"""The parameters with which SWIFT starts our particles, in YAML.

SWIFT has our whole background: radiation, w0 and wa, and smooth massive neutrinos.
"""

from pathlib import Path

from pylpt_mpi._cosmology.background import Cosmology, clustering_matter, dark_energy_today
from pylpt_mpi._cosmology.neutrinos import NEUTRINO_TEMPERATURE, T_CMB
from pylpt_mpi._cosmology.units import KILOMETRE_PER_SECOND, MASS_UNIT, MEGAPARSEC
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.initial_conditions import suggested
from pylpt_mpi._formats.initial_conditions.parameter_lines import (
    YOURS,
    ParameterValues,
    about_merging,
    comment,
    readable_name,
    spelled,
)
from pylpt_mpi._formats.particle_rows import gas_temperature
from pylpt_mpi._state.state import State

# With neutrinos, SWIFT takes an Omega_r of zero to mean that of the CMB.
_NO_RADIATION = 1e-12


def swift_parameters(path: Path, state: State, contents: Contents, is_whole: bool) -> list[str]:
    """The lines to merge for the particles at `path`, or those of a whole file."""
    cosmology, has_gas = state.cosmology, contents.particles.has_gas
    name, remark = readable_name(path)
    fixed = _fixed(name, state, has_gas)
    options = f"the options --cosmology --self-gravity{' --hydro' * has_gas}"
    if is_whole:
        opening = [f"SWIFT starts from this file as it is, with {options}."]
        yours = _to_change(state, contents)
    else:
        opening = [*about_merging(path, ".yml"), f"SWIFT needs {options}."]
        yours = {"Gravity": _softening(state, contents)}
    lines = comment(
        *opening,
        remark,
        f"Values that are not marked must agree with the particles. Omega_r is all of the "
        f"radiation, so add no N_ur{' or N_nu' * (not cosmology.m_nu)}.",
    )
    for section in fixed | yours:
        lines += ["", f"{section}:"]
        for values, mark in ((fixed, ""), (yours, f"  # {YOURS}")):
            lines += [f"  {k}: {spelled(v)}{mark}" for k, v in values.get(section, {}).items()]
    return lines


def background(cosmology: Cosmology) -> dict[str, float]:
    """The background, by the names of SWIFT's section Cosmology."""
    return {
        "h": cosmology.h or 1.0,
        "Omega_cdm": clustering_matter(cosmology) - (cosmology.omega_b or 0),
        "Omega_b": cosmology.omega_b or 0,
        "Omega_lambda": dark_energy_today(cosmology),
        "Omega_r": cosmology.omega_r,
        "w_0": cosmology.w0,
        "w_a": cosmology.wa,
    }


def _fixed(name: str, state: State, has_gas: bool) -> dict[str, ParameterValues]:
    cosmology = state.cosmology
    sections: dict[str, ParameterValues] = {
        "InternalUnitSystem": {
            "UnitMass_in_cgs": MASS_UNIT,
            "UnitLength_in_cgs": MEGAPARSEC,
            "UnitVelocity_in_cgs": KILOMETRE_PER_SECOND,
            "UnitCurrent_in_cgs": 1,
            "UnitTemp_in_cgs": 1,
        },
        "InitialConditions": {
            "file_name": name,
            "periodic": 1,
            "cleanup_h_factors": 0,
            "cleanup_velocity_factors": 0,
        },
        "Cosmology": {"a_begin": state.a, **background(cosmology)},
    }
    if cosmology.m_nu:
        sections["Cosmology"] |= {
            "Omega_r": cosmology.omega_r or _NO_RADIATION,
            "N_nu": len(cosmology.m_nu),
            "M_nu_eV": ", ".join(map(spelled, cosmology.m_nu)),
            "T_nu_0": NEUTRINO_TEMPERATURE * T_CMB,
        }
        # They are in the background alone, as in our own runs.
        sections["Neutrino"] = {"use_model_none": 1}
    if has_gas:
        sections["SPH"] = {"initial_temperature": gas_temperature(cosmology, state.a)}
    return sections


def _softening(state: State, contents: Contents) -> ParameterValues:
    load = contents.particles
    length = suggested.softening(state.box.size, load.count) / (state.cosmology.h or 1.0)
    return {
        f"{kind}_{species}_softening": length
        for species in ("DM", "baryon")[: 1 + load.has_gas]
        for kind in ("comoving", "max_physical")
    }


def _to_change(state: State, contents: Contents) -> dict[str, ParameterValues]:
    cosmology, load = state.cosmology, contents.particles
    sections: dict[str, ParameterValues] = {
        "Cosmology": {"a_end": suggested.end_of_run(cosmology, state.a)},
        "TimeIntegration": {"dt_min": 1e-10, "dt_max": suggested.longest_step(cosmology, state.a)},
        "Gravity": {
            "mesh_side_length": suggested.force_mesh(load.count),
            "eta": 0.025,
            "MAC": "adaptive",
            "theta_cr": 0.7,
            "epsilon_fmm": 0.001,
            **_softening(state, contents),
        },
        "Snapshots": {
            "subdir": suggested.OUTPUT_FOLDER,
            "basename": "snapshot",
            "scale_factor_first": state.a,
            "delta_time": suggested.SNAPSHOT_RATIO,
        },
        "Statistics": {"scale_factor_first": state.a, "delta_time": 1.1},
    }
    if load.has_gas:
        # That η gives the cubic spline 48 neighbours.
        sections["SPH"] = {"resolution_eta": 1.2348, "CFL_condition": 0.1}
    return sections
