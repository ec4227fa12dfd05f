"""The parameters with which Gadget-4 starts our particles, and the build that it needs.

Gadget-4 stops at a parameter that is missing, and at one that its build does not know.
"""

from pathlib import Path

from pylpt_mpi._cosmology.background import (
    HUBBLE,
    Cosmology,
    clustering_matter,
    dark_energy_today,
    neutrinos_today,
)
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
from pylpt_mpi._formats.initial_conditions.plain_background import (
    about_background,
    about_growth,
    plain,
)
from pylpt_mpi._formats.particle_rows import TYPES, id_type
from pylpt_mpi._state.state import State

SUFFIX = ".hdf5"
# Gadget-4 counts the particles of one file in a signed integer of 32 bits.
_MOST_PARTICLES = 2**31 - 1
# By so much the particles' Ω may differ from Omega0.
_MASS_TOLERANCE = 0.01

_USUAL: dict[str, ParameterValues] = {
    f"{YOURS}: the accuracy of the forces, and the division among ranks.": {
        "TypeOfOpeningCriterion": 1,
        "ErrTolTheta": 0.5,
        "ErrTolThetaMax": 1.0,
        "ErrTolForceAcc": 0.002,
        "TopNodeFactor": 3.0,
        "ActivePartFracForNewDomainDecomp": 0.01,
    },
    f"{YOURS}: the gas, if any. With an InitGasTemp of 0 it keeps the file's energy.": {
        "InitGasTemp": 0,
        "MinEgySpec": 0,
        "DesNumNgb": 64,
        "MaxNumNgbDeviation": 1,
        "ArtBulkViscConst": 1.0,
        "CourantFac": 0.15,
    },
    f"{YOURS}: the megabytes of each rank, and the seconds of the job.": {
        "MaxMemSize": 1500,
        "TimeLimitCPU": 86400,
        "CpuTimeBetRestartFile": 7200,
    },
}


def gadget_warnings(cosmology: Cosmology, contents: Contents) -> list[str]:
    """Why Gadget could not read such files, or would not grow them rightly."""
    least = -(-contents.rows // _MOST_PARTICLES)
    too_many = (
        f"Gadget-4 cannot read 2³¹ or more particles from one file, and there are "
        f'{contents.rows:,}. Set output.files to {least} or more, or write "swift".'
    )
    too_light = (
        f"Gadget-4 stops if the particles lack more than {_MASS_TOLERANCE} of Omega0, and these "
        f'lack the neutrinos\' {neutrinos_today(cosmology):.3g}. Write "swift".'
    )
    return (
        [too_many] * (contents.files < least)
        + [too_light] * (neutrinos_today(cosmology) > _MASS_TOLERANCE)
        + about_background(cosmology)
    )


def gadget_parameters(
    path: Path, state: State, contents: Contents, is_whole: bool, *, is_binary: bool = False
) -> list[str]:
    """The lines to merge for the particles at `path`, or those of a whole file."""
    cosmology, suffix = state.cosmology, "" if is_binary else SUFFIX
    name, remark = readable_name(path, suffix, f"ics{suffix}")
    added = ".0, .1 and so on" * (contents.files > 1), suffix
    remark += f" Gadget adds {' and '.join(filter(None, added))} itself." * any(added)
    source: ParameterValues = {
        "InitCondFile": name.removesuffix(suffix),
        "ICFormat": 1 if is_binary else 3,
    }
    lines = comment(
        *([] if is_whole else about_merging(path, ".param")),
        *_about_build(contents, is_binary, is_whole),
        *(f"WARNING: {warning}" for warning in gadget_warnings(cosmology, contents)),
        *about_growth(cosmology, state.a, clustering_matter(cosmology)),
    )
    sections = {remark: source} | _fixed(state)
    if is_whole:
        sections |= _end_and_outputs(state, contents) | _softening(state, contents) | _USUAL
    else:
        sections |= _softening(state, contents)
        if contents.particles.has_gas:
            sections["The gas keeps the energy that the file gives it."] = {"InitGasTemp": 0}
    for heading, values in sections.items():
        lines += ["", *comment(heading), *(f"{k:<26} {spelled(v)}" for k, v in values.items())]
    return lines


def _about_build(contents: Contents, is_binary: bool, is_whole: bool) -> list[str]:
    bits = 8 * id_type(contents.rows).itemsize
    needed = ["PERIODIC", "SELFGRAVITY", f"NTYPES={TYPES}", f"IDS_{bits}BIT"]
    needed += ["GADGET2_HEADER"] * is_binary
    mesh = suggested.force_mesh(contents.particles.count)
    lists_masses = contents.particles.has_gas or contents.has_unequal_masses
    return [
        "Gadget-4 starts from this file as it is, if its Config.sh has these options:"
        if is_whole
        else "Gadget-4's Config.sh needs these options:",
        f"  {' '.join(needed)}",
        f"It must not have NGENIC{' or LEAN' * lists_masses}, and the particles' header fits no "
        f"other NTYPES. For speed, add PMGRID={mesh}, say. Other "
        "options may need more parameters, or fewer.",
    ]


def _fixed(state: State) -> dict[str, ParameterValues]:
    cosmology = state.cosmology
    return {
        "The start and the background. These must agree with the particles.": {
            "ComovingIntegrationOn": 1,
            "TimeBegin": state.a,
            "BoxSize": state.box.size,
            "Omega0": cosmology.omega_m,
            "OmegaLambda": dark_energy_today(plain(cosmology)),
            "OmegaBaryon": cosmology.omega_b or 0,
            "HubbleParam": cosmology.h or 1,
            "Hubble": HUBBLE,
        },
        "So must the units: Mpc/h, 1e10 suns/h and km/s.": {
            "UnitLength_in_cm": MEGAPARSEC,
            "UnitMass_in_g": MASS_UNIT,
            "UnitVelocity_in_cm_per_s": KILOMETRE_PER_SECOND,
            "GravityConstantInternal": 0,
        },
    }


def _end_and_outputs(state: State, contents: Contents) -> dict[str, ParameterValues]:
    return {
        f"{YOURS}: the end and the steps.": {
            "TimeMax": suggested.end_of_run(state.cosmology, state.a),
            "MaxSizeTimestep": suggested.longest_step(state.cosmology, state.a),
            "MinSizeTimestep": 0,
            "ErrTolIntAccuracy": 0.01,
        },
        f"{YOURS}: the outputs. TimeBetSnapshot is a ratio of scale factors.": {
            "OutputDir": suggested.OUTPUT_FOLDER,
            "SnapshotFileBase": "snapshot",
            "SnapFormat": 3,
            "TimeOfFirstSnapshot": state.a,
            "TimeBetSnapshot": suggested.SNAPSHOT_RATIO,
            "OutputListOn": 0,
            "OutputListFilename": "outputs.txt",
            "TimeBetStatistics": 0.05,
            "NumFilesPerSnapshot": contents.files,
            "MaxFilesWithConcurrentIO": 0,
        },
    }


def _softening(state: State, contents: Contents) -> dict[str, ParameterValues]:
    length = suggested.softening(state.box.size, contents.particles.count)
    return {
        f"{YOURS}: the softening. With NSOFTCLASSES=1, keep only the lengths of class 0.": {
            **{f"SofteningClassOfPartType{n}": 0 for n in range(TYPES)},
            **{f"SofteningComovingClass{n}": length for n in range(TYPES)},
            **{f"SofteningMaxPhysClass{n}": length for n in range(TYPES)},
        },
    }
