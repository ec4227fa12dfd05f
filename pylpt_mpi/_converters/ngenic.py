"""The parameter files of N-GenIC and of 2LPTic, which grew from it, with their versions' keys."""

from pylpt_mpi._converters.band import ngenic_band
from pylpt_mpi._converters.gadget_units import about_units, length_unit
from pylpt_mpi._converters.glass import translate_glass
from pylpt_mpi._converters.ngenic_spectrum import translate_spectrum
from pylpt_mpi._converters.parameter_file import ParameterFile, rounded
from pylpt_mpi._run.config import Tables

#: Keys that no version of N-GenIC has, and those that no version of 2LPTic has.
_OF_2LPTIC = {"Fnl", "WhichTransfer", "FixedAmplitude", "PhaseFlip", "GlassTileFacSampleDenom"}
_OF_NGENIC = {"TileFac", "NU_On"}
_GROWTH_KEYS = ("Hzi", "FileWithBGrowth", "FileWithCDMGrowth", "FileWithNUGrowth")
_NEUTRINO_KEYS = ("NU_On", "NU_Vtherm_On", "NU_PartMass_in_ev")
# The positions of 512³ particles fit a record of Gadget's binary format, which ends at 2 GiB.
_PARTICLES_IN_A_FILE = 512**3


def code_of(keys: set[str]) -> str | None:
    """The code whose file has these keys, if it is one of the two.

    ReNormalizeInputSpectrum is N-GenIC's, though a few versions of 2LPTic have taken it up.
    """
    if not keys & {"Nmesh", "Nsample", "GlassTileFac"}:
        return None
    is_ngenic = keys & _OF_NGENIC or ("ReNormalizeInputSpectrum" in keys and not keys & _OF_2LPTIC)
    return "N-GenIC" if is_ngenic else "2LPTic"


def translate(source: ParameterFile, tables: Tables) -> None:
    """Fill the configuration's `tables` from the file's settings."""
    translate_box(source, tables, "Omega", "Box", source.count("Nmesh"))
    tables["evolution"]["order"] = 1 if source.code == "N-GenIC" else 2
    if source.code == "N-GenIC" and not any(key in source for key in _OF_NGENIC):
        source.warn(
            "The file is taken to be N-GenIC's, since it has ReNormalizeInputSpectrum, and so the "
            "order is 1. If it is for a version of 2LPTic, set evolution.order = 2."
        )
    redshift = source.number("Redshift")
    has_transfer = translate_spectrum(
        source, tables, "WhichSpectrum", "FileWithInputSpectrum", redshift
    )
    _random_field(source, tables)
    _other_species(source)
    _particles(source, tables, has_transfer)
    translate_output(source, tables, redshift, "gadget_binary")
    source.ignore("NumFilesWrittenInParallel")  # how many ranks write at once
    source.lose(["FileBase"], "The files have this program's names.", matters=False)


def translate_box(source: ParameterFile, tables: Tables, matter: str, box: str, grid: int) -> None:
    """The background and the box. `matter` and `box` are the code's keys for Ωm and the side."""
    cosmology, omega_m = tables["cosmology"], source.number(matter)
    cosmology |= {"omega_m": omega_m, "h": source.positive("HubbleParam")}
    if omega_k := round(1 - omega_m - source.number("OmegaLambda"), 12):
        cosmology["omega_k"] = omega_k
    if omega_b := source.number("OmegaBaryon", 0):
        cosmology["omega_b"] = omega_b
    size = source.positive(box) * length_unit(source.positive("UnitLength_in_cm"))
    tables["box"] |= {"size": rounded(size), "grid": grid}


def translate_output(source: ParameterFile, tables: Tables, redshift: float, word: str) -> None:
    """The [output], in the format that `word` names in output.write. The particles come first."""
    output, particles = tables["output"], tables["particles"]
    if "OutputDir" in source:
        output["directory"] = source.text("OutputDir")
    output |= {"z": redshift, "write": [word], "precision": "single"}
    count = particles["grid"] ** 3 * (2 if "baryons" in particles else 1)
    if word == "gadget_binary" and count > _PARTICLES_IN_A_FILE:
        output["files"] = -(-count // _PARTICLES_IN_A_FILE)
    about_units(source)


def about_interpolation(source: ParameterFile, tables: Tables) -> None:
    """Remark on particles that lie between the points of the code's mesh."""
    particles = tables["particles"]
    if particles["load"] != "sc" or tables["box"]["grid"] % particles["grid"]:
        source.remark(
            f"Between the mesh's points {source.code} interpolates linearly, which damps the "
            "shortest waves. Here each particle's displacement is exact."
        )


def _random_field(source: ParameterFile, tables: Tables) -> None:
    """Each version has its own names for fixed amplitudes and for the other field of a pair."""
    initial = tables["initial"]
    initial |= {"generator": "ngenic", "seed": source.whole("Seed")}
    initial |= ngenic_band(source, source.count("Nsample"), tables["box"]["grid"])
    fixed = [source.whole(key, 0) for key in ("FixedAmplitude", "FixedAmplitudes")]
    if source.whole("RayleighSampling", 1) != 1 or any(fixed):
        initial["fixed_amplitude"] = True
    degrees = source.number("PhaseShift", 0) % 360
    if 1 in [source.whole(key, 0) for key in ("Phase_flip", "PhaseFlip")] or degrees == 180:
        initial["invert_phases"] = True
    if degrees % 180:
        source.lose(["PhaseShift"], "The phases can only be turned by 180 degrees.")


def _other_species(source: ParameterFile) -> None:
    source.ignore("WDM_PartMass_in_kev", "FileWithTransfer", *_NEUTRINO_KEYS)
    if warm := [key for key in ("WDM_On", "WDM_Vtherm_On") if source.whole(key, 0)]:
        source.lose(
            [*warm, "WDM_PartMass_in_kev"],
            "The dark matter is cold. A table in initial.path can hold the spectrum's cut.",
        )
    if source.whole("NU_On", 0):
        source.lose(
            _NEUTRINO_KEYS, "There are no particles of neutrinos. cosmology.m_nu gives smooth ones."
        )
    if has_second := source.number("OmegaDM_2ndSpecies", 0):
        source.lose(["OmegaDM_2ndSpecies"], "There is one species of dark matter.")
    if has_second or source.number("OmegaBaryon", 0):
        source.lose(["FileWithTransfer"], "The particles have the total matter's spectrum.")
    source.lose(
        _GROWTH_KEYS,
        "The velocities follow from [cosmology], with one growth rate for all scales. If these "
        "are of a universe with radiation, set cosmology.omega_r.",
    )


def _particles(source: ParameterFile, tables: Tables, has_transfer: bool) -> None:
    tiles_key = "TileFac" if "TileFac" in source else "GlassTileFac"
    tiles = source.count(tiles_key)
    glass = translate_glass(source, tables, "GlassFile", tiles, source.count("Nsample"))
    if glass and glass.is_lattice and glass.particles > 1 and tiles > 1:
        source.remark(
            f"{source.quote(tiles_key)}: the particles are the same, but their IDs run through "
            f"the whole lattice, where {source.code}'s run tile by tile."
        )
    about_interpolation(source, tables)
    has_gas = glass and glass.species > 1
    if has_gas and has_transfer and "omega_b" in tables["cosmology"]:
        tables["particles"]["baryons"] = True
        source.warn(
            f"{source.quote('GlassFile')} has several species. Here the gas is half a cell from "
            "the dark matter, and their masses follow the table's two transfer functions."
        )
    elif has_gas:
        source.warn(
            f"{source.quote('GlassFile')} has several species, but only the first is carried over, "
            "with all the mass and no gas. For gas, set particles.baryons = true and give CAMB's "
            "transfer functions as initial.path, with cosmology.n_s."
        )
    sample = ("GlassTileFacSampleNumerator", "GlassTileFacSampleDenom")
    if source.whole(sample[0], 1) != source.whole(sample[1], 1):
        source.lose(sample, "Every tile is filled: lower particles.grid for fewer particles.")
