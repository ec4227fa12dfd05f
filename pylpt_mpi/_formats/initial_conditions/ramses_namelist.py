"""A namelist from which RAMSES starts a grafic folder. The box and the time are in the folder."""

import math
from pathlib import Path

from pylpt_mpi._cosmology.background import Cosmology, clustering_matter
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
from pylpt_mpi._formats.initial_conditions.plain_background import about_background, about_growth
from pylpt_mpi._state.state import State

# RAMSES usually refines by so many levels. Past the finest, it needs a build with QUADHILBERT.
_REFINEMENTS, _FINEST_LEVEL = 6, 18
# RAMSES keeps 80 characters of a path, which may end in "/ic_particle_ids".
_LONGEST_NAME = 64
# Room for each cell of the start, to refine and to share unevenly. RAMSES says if it needs more.
_OCTS_A_CELL, _PARTICLES_A_CELL = 2, 2
# Small grids need more, for their coarse levels and the ranks' ghost cells.
_SPARE_OCTS = 50_000


def cells_a_side(contents: Contents) -> int:
    return round(math.cbrt(contents.particles.count))


def ramses_warnings(cosmology: Cosmology, contents: Contents) -> list[str]:
    """Why RAMSES could not start from such a folder, or would not grow it rightly."""
    grid = cells_a_side(contents)
    uneven = (
        f"RAMSES needs a power of 2 for the cells a side, and there are {grid}. Set "
        f"particles.grid to {2 ** grid.bit_length()}, say."
    )
    return about_background(cosmology, "RAMSES") + [uneven] * (grid.bit_count() > 1)


def ramses_namelist(path: Path, state: State, contents: Contents, is_whole: bool) -> list[str]:
    """The lines to merge for the folder at `path`, or those of a whole namelist."""
    cosmology, load = state.cosmology, contents.particles
    name, remark = readable_name(path, link="ics", longest=_LONGEST_NAME)
    # Without a file of masses, RAMSES gives all of Ωm to its particles.
    clustering = clustering_matter(cosmology) if load.has_gas else cosmology.omega_m
    build = f"built with NDIM=3{' and -DLONGINT' * (load.count >= 2**31)}. {remark}"
    if is_whole:
        opening = [f"RAMSES starts from this namelist as it is, if it is {build}"]
    else:
        opening = [*about_merging(path, ".nml"), f"RAMSES must be {build}"]
    lines = comment(
        *opening,
        *(f"WARNING: {warning}" for warning in ramses_warnings(cosmology, contents)),
        *about_growth(cosmology, state.a, clustering),
        *["WARNING: RAMSES's table of the expansion ends at a = 1."] * (state.a >= 1),
        mark="!",
    )
    for group, (heading, values) in _groups(name, state, contents, is_whole).items():
        settings = (f"{key}={spelled(value)}" for key, value in values.items())
        lines += ["", *comment(heading, mark="!"), f"&{group}", *settings, "/"]
    return lines


def _groups(
    name: str, state: State, contents: Contents, is_whole: bool
) -> dict[str, tuple[str, ParameterValues]]:
    """Each group's comment and values."""
    load, baryons = contents.particles, state.cosmology.omega_b
    level = (cells_a_side(contents) - 1).bit_length()
    finest = min(level + _REFINEMENTS, _FINEST_LEVEL)
    run: ParameterValues = {
        **dict.fromkeys(("cosmo", "pic", "poisson"), ".true."),
        "hydro": ".true." if load.has_gas else ".false.",
    }
    source: ParameterValues = {"filetype": "'grafic'", "initfile(1)": f"'{name}'"}
    if baryons and (load.has_gas or is_whole):
        source["omega_b"] = baryons
    box: ParameterValues = {"levelmin": level, "levelmax": finest}
    yours = "the finest level"
    if is_whole:
        run["nremap"] = 10
        box["ngridtot"] = _OCTS_A_CELL * load.count + _SPARE_OCTS
        box["nparttot"] = _PARTICLES_A_CELL * load.count
        yours += ", and the memory of all ranks together"
    about_gas = (
        "The particles lack the gas's mass, so hydro must stay on."
        if load.has_gas
        else "With hydro=.true., gas of omega_b follows the dark matter, to first order."
    )
    return {
        "RUN_PARAMS": (about_gas, run),
        "INIT_PARAMS": ("These must agree with the folder.", source),
        "AMR_PARAMS": (f"So must levelmin. {YOURS}: {yours}.", box),
        **(_to_change(state, finest - level + 1) if is_whole else {}),
    }


def _to_change(state: State, levels: int) -> dict[str, tuple[str, ParameterValues]]:
    times = _snapshot_times(state)
    return {
        "OUTPUT_PARAMS": (
            f"{YOURS}: the outputs. The run ends at the last.",
            {"noutput": len(times), "aout": ",".join(map(spelled, times))},
        ),
        "REFINE_PARAMS": (
            f"{YOURS}: a cell is split when it holds the mass of 8 particles.",
            {"m_refine": f"{levels}*8.0", "interpol_var": 1, "interpol_type": 0},
        ),
        "HYDRO_PARAMS": (
            f"{YOURS}: the gas, if any. Cold gas in a fast flow needs pressure_fix.",
            {
                "gamma": 5 / 3,
                "courant_factor": 0.8,
                "slope_type": 2,
                "riemann": "'hllc'",
                "pressure_fix": ".true.",
                "beta_fix": 0.5,
            },
        ),
    }


def _snapshot_times(state: State) -> list[float]:
    end = suggested.end_of_run(state.cosmology, state.a)
    count = math.ceil(math.log(end / state.a, suggested.SNAPSHOT_RATIO))
    return [*(state.a * suggested.SNAPSHOT_RATIO**n for n in range(1, count)), end]
