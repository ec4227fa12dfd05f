"""The parameter file of a Gadget-4 that makes its own initial conditions, and its Config.sh."""

import math
import re
from contextlib import suppress

from pylpt_mpi._converters.band import ngenic_band
from pylpt_mpi._converters.gadget_units import MPC_IN_CM, SAME_UNIT
from pylpt_mpi._converters.glass import translate_glass
from pylpt_mpi._converters.ngenic import about_interpolation, translate_box, translate_output
from pylpt_mpi._converters.ngenic_spectrum import translate_spectrum
from pylpt_mpi._converters.parameter_file import ParameterFile, rounded
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._run.config import MAX_BYTES, Tables

_HDF5 = 3
_H_IN_CM_PER_S_PER_MPC = 1e7
_SWITCHES = {
    "NGENIC_FIX_MODE_AMPLITUDES": "fixed_amplitude",
    "NGENIC_MIRROR_PHASES": "invert_phases",
}
_KNOWN_OPTIONS = {"NGENIC", "NGENIC_2LPT", "NGENIC_TEST", *_SWITCHES}
#: How the keys begin that only the simulation uses.
_OF_THE_SIMULATION = (
    "ActivePartFrac AdaptiveHydro ArtBulkVisc ComovingIntegrationOn CourantFac CpuTime Crit Des "
    "ErrTol FactorEVP FactorSN FlushCpu GasSoft GravityConstantInternal ICFormat InitCondFile "
    "InitGasTemp LightCone MaxFiles MaxMem MaxNumNgb MaxSfr MaxSize MinEgy MinSize MinimumComoving "
    "OutputList SnapshotFileBase Softening TempClouds TempSupernova TimeBet TimeLimit TimeMax "
    "TimeOfFirst TopNode Treecool TypeOfOpening Viscosity"
)


def code_of(keys: set[str]) -> str | None:
    return "Gadget-4" if keys & {"NSample", "PowerSpectrumType"} else None


def translate(source: ParameterFile, tables: Tables) -> None:
    """Fill the configuration's `tables` from the file's settings."""
    sample, options = source.count("NSample"), _compiled_options(source)
    grid = _count(source, options, "NGENIC", sample)
    translate_box(source, tables, "Omega0", "BoxSize", grid)
    _about_hubble(source)
    tables["evolution"]["order"] = 2 if "NGENIC_2LPT" in options else 1
    redshift = rounded(1 / source.positive("TimeBegin") - 1)
    translate_spectrum(source, tables, "PowerSpectrumType", "PowerSpectrumFile", redshift)
    initial = tables["initial"]
    initial |= {"generator": "gadget4", "seed": source.whole("Seed")}
    initial |= ngenic_band(source, sample, grid)
    initial |= {key: True for option, key in _SWITCHES.items() if option in options}
    if "band_limit" not in initial:
        source.warn(
            f"{source.quote('NSample', 'SphereMode')}: Gadget-4 fills the three planes of modes at "
            "the Nyquist frequency, which are empty here."
        )
    if "GridSize" in source:
        tables["particles"] |= {"grid": source.count("GridSize"), "load": "sc"}
    else:
        tiles = _count(source, options, "TILING", 1)
        translate_glass(source, tables, "InitCondFile", tiles, sample)
    about_interpolation(source, tables)
    is_hdf5 = source.whole("SnapFormat", _HDF5) == _HDF5
    translate_output(source, tables, redshift, "gadget" if is_hdf5 else "gadget_binary")
    if (files := source.count("NumFilesPerSnapshot", 1)) > tables["output"].get("files", 1):
        tables["output"]["files"] = files
    for start in _OF_THE_SIMULATION.split():
        source.ignore(*source.starting_with(start))


def _compiled_options(source: ParameterFile) -> dict[str, str]:
    """Those of the Config.sh beside the file or in the folder above, each with its value."""
    folder = source.path.absolute().parent
    for path in (folder / "Config.sh", folder.parent / "Config.sh"):
        with suppress(InputError):
            text = read_text(path, "file", MAX_BYTES)
            options = dict(re.findall(r"^[ \t]*(\w+)(?:[ \t]*=[ \t]*([^\s#]*))?", text, re.M))
            if "NGENIC" not in options:
                continue
            source.remark(f"The order, the mesh and the phases' options are those of {path}.")
            for option in sorted(options.keys() - _KNOWN_OPTIONS):
                if re.match("NGENIC|GENERATE_GAS_IN_ICS|CORRECT_CIC", option):
                    source.warn(f"{option}, in {path}, is not carried over.")
            return options
    source.warn(
        "There is no Config.sh with NGENIC beside the file, so these are guesses: evolution.order "
        "= 2 (NGENIC_2LPT), box.grid = NSample (NGENIC), no gas, and neither fixed amplitudes nor "
        "mirrored phases. Put it there, and convert again."
    )
    return {"NGENIC_2LPT": ""}


def _count(source: ParameterFile, options: dict[str, str], name: str, default: int) -> int:
    if not re.fullmatch("[1-9][0-9]*", text := options.get(name, str(default))):
        raise InputError(
            f"In the Config.sh of {source.path}, {name} must be a count, not {text!r}."
        )
    return int(text)


def _about_hubble(source: ParameterFile) -> None:
    """Hubble is 100 km/s/Mpc in the file's units, unless those have no h in them."""
    length = source.positive("UnitLength_in_cm") / MPC_IN_CM
    usual = _H_IN_CM_PER_S_PER_MPC * length / source.positive("UnitVelocity_in_cm_per_s", 1e5)
    if not math.isclose(source.number("Hubble", usual), usual, rel_tol=SAME_UNIT):
        source.lose(
            ["Hubble"],
            "It is not 100 km/s/Mpc, so the file's lengths are not in Mpc/h and HubbleParam is not "
            "h, as they were taken to be. Mend box.size and cosmology.h.",
        )
