"""monofonIC's configuration: its box, random field, particles and output."""

import math
import re
from collections.abc import Iterator
from pathlib import PurePath

from pylpt_mpi._converters.band import Mode, band
from pylpt_mpi._converters.glass import translate_glass
from pylpt_mpi._converters.monofonic_cosmology import translate_cosmology
from pylpt_mpi._converters.parameter_file import ParameterFile
from pylpt_mpi._run.config import Tables

_HIGHEST_ORDER = 3
#: Each format's word in `output.write`, and its precision.
_FORMATS = {
    "gadget_hdf5": ("gadget", "single"),
    "gadget_hdf5_double": ("gadget", "double"),
    "gadget2": ("gadget_binary", "single"),
    "SWIFT": ("swift", "double"),
    "grafic2": ("grafic", "single"),
}
_GENERATORS_KEYS = (
    "descriptor PanphasiaMinRootResolution music2_rng cubesize disk_cached restart grafic_sign"
)
_INERT_OUTPUT_KEYS = (
    "NumFiles NumSimWriters generic_out_eulerian grafic_use_SPT ramses_nml GenericIO_HACCHydro "
    "Gadget2Compatibility UseLongids fname_hdf5 fbase_analysis"
)


def code_of(keys: set[str]) -> str | None:
    return "monofonIC" if keys & {"setup/GridRes", "setup/BoxLength"} else None


def parse(text: str) -> Iterator[tuple[str, str]]:
    """Each key, as "section/name", and its value. A line with no = has the value ""."""
    section = ""
    for whole_line in text.split("\n"):
        line = re.split("[#;%]", whole_line)[0].strip()
        name, _, value = (part.strip() for part in line.partition("="))
        if line.startswith("["):
            section = line[1:].partition("]")[0].strip()
        elif name and (value or "=" not in line):
            yield f"{section}/{name}", value


def translate(source: ParameterFile, tables: Tables) -> None:
    """Fill the configuration's `tables` from the file's settings."""
    size, grid = source.positive("setup/BoxLength"), source.count("setup/GridRes")
    tables["box"] |= {"size": size, "grid": grid}
    order = int(source.number("setup/LPTorder", _HIGHEST_ORDER))
    tables["evolution"]["order"] = min(max(order, 1), _HIGHEST_ORDER)
    if order > _HIGHEST_ORDER:
        source.remark(f"LPTorder = {order} is third order in monofonIC, and so it is here.")
    translate_cosmology(source, tables)
    _random_field(source, tables)
    _output(source, tables)
    _load(source, tables)
    _baryons(source, tables)
    if "execution/NumThreads" in source:
        tables["parallel"]["threads"] = source.count("execution/NumThreads")
    if source.text("testing/test", "none") != "none":
        source.lose(["testing/test"], "The run writes initial conditions.")


def _random_field(source: ParameterFile, tables: Tables) -> None:
    initial, grid = tables["initial"], source.count("setup/GridRes")
    others = [f"random/{key}" for key in _GENERATORS_KEYS.split()]
    others += [*source.starting_with("random/seed["), *source.starting_with("setup/shift_")]
    if source.text("random/generator") == "NGENIC":
        initial |= {"generator": "ngenic", "seed": source.whole("random/seed")}
        source.ignore(*others)
    else:
        source.lose(
            ["random/generator", "random/seed", *others],
            "The run draws another realisation. For the same one, give its white noise as "
            "initial.noise.",
        )
    source.ignore("random/ConstraintFieldName")
    if "random/ConstraintFieldFile" in source:
        source.lose(
            ["random/ConstraintFieldFile", "random/ConstraintFieldName"],
            "The field is not constrained. For that, give all its white noise as initial.noise.",
        )
    for key, ours in (("DoFixing", "fixed_amplitude"), ("DoInversion", "invert_phases")):
        if source.flag(f"setup/{key}"):
            initial[ours] = True
    fundamental = 2 * math.pi / source.number("setup/BoxLength")

    def keeps(mode: Mode) -> bool:
        x, y, z = (n * fundamental for n in mode)
        return math.sqrt(x * x + y * y + z * z) <= fundamental * grid / 2

    if source.flag("setup/DoRemoveCornerModes"):
        initial |= band(source, "setup/DoRemoveCornerModes", grid // 2, grid, "sphere", keeps)


def _output(source: ParameterFile, tables: Tables) -> None:
    output, name = tables["output"], source.text("output/format")
    source.ignore(*(f"output/{key}" for key in _INERT_OUTPUT_KEYS.split()))
    word, precision = _FORMATS.get(name, ("particles" if name == "generic" else "gadget", "double"))
    if name not in _FORMATS:
        instead = "its own snapshot of the particles" if word == "particles" else "Gadget's HDF5"
        keys = ("format", "generic_out_eulerian", "GenericIO_HACCHydro")
        source.lose([f"output/{key}" for key in keys], f"The run writes {instead}.")
    if "output/filename" in source:
        written = PurePath(source.text("output/filename"))
        output["directory"] = str(written if word == "grafic" else written.parent / written.stem)
        source.remark(
            f"{source.quote('output/filename')} names a directory here, {output['directory']}, "
            "in which the files have this program's names."
        )
    output |= {"z": source.number("setup/zstart"), "write": [word], "precision": precision}
    if word.startswith("gadget") and (files := source.count("output/NumFiles", 1)) > 1:
        output["files"] = files
    if word != "grafic" and source.flag("output/UseLongids"):
        source.lose(["output/UseLongids"], "The IDs are as wide as they need be.", matters=False)
    if word == "gadget" and source.flag("output/Gadget2Compatibility"):
        source.lose(["output/Gadget2Compatibility"], "Gadget's HDF5 has one form of header here.")


def _load(source: ParameterFile, tables: Tables) -> None:
    particles, grid = tables["particles"], tables["box"]["grid"]
    key, glass = "setup/ParticleLoad", ("setup/GlassFileName", "setup/GlassTiles")
    source.ignore(key, *glass, "setup/ParticleMaskType")
    if tables["output"]["write"] == ["grafic"]:
        return  # it holds fields on the grid, in monofonIC too
    match load := source.text(key, "sc"):
        case "sc" | "bcc" | "fcc":
            particles["load"] = load
        case "rsc":
            particles |= {"grid": 2 * grid, "load": "sc"}
            source.remark(
                "ParticleLoad = rsc is a simple lattice of twice the grid: the same particles, "
                "with other IDs."
            )
        case "glass":
            translate_glass(source, tables, glass[0], source.count(glass[1]), grid)
            source.remark(
                "ParticleLoad = glass: monofonIC interpolates the displacement between the grid's "
                "points. Here it is exact, so the shortest waves differ."
            )
        case _:
            source.lose([key, "setup/ParticleMaskType"], "The load is a simple cubic lattice.")


def _baryons(source: ParameterFile, tables: Tables) -> None:
    key, velocity = "setup/DoBaryons", "setup/DoBaryonVrel"
    source.ignore(velocity)
    if not source.flag(key):
        return
    if not {"path", "boltzmann"} & tables["initial"].keys():
        source.lose(
            [key],
            "There is no gas, since the fit has one transfer function for both species. For gas, "
            'set particles.baryons = true and initial.boltzmann = "camb".',
        )
    else:
        tables["particles"]["baryons"] = True
        if tables["output"]["write"] == ["grafic"]:
            source.remark(
                "The gas's density and velocity in the grafic files are those of its displaced "
                "particles, whatever grafic_use_SPT says. So its shortest waves differ."
            )
    if source.flag(velocity) and "boltzmann" in tables["initial"]:
        tables["particles"]["relative_velocity"] = True
    elif source.flag(velocity):
        source.lose([velocity], "Baryons and dark matter have the same velocity.")
