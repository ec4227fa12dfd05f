"""`pylpt init FILE`: what another code's settings become, and what is said of those it loses."""

import math
import re
import shutil
import struct
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from pylpt_mpi import InputError
from pylpt_mpi._cli.commands import init
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.convert import convert
from pylpt_mpi._run.inputs import check_inputs

EXAMPLES = Path(__file__).parents[2] / "examples"
MONOFONIC = {
    "setup": {"GridRes": 16, "BoxLength": 160, "zstart": 24, "LPTorder": 3},
    "cosmology": {"Omega_m": 0.31, "H0": 67.66, "sigma_8": 0.8, "transfer": "eisenstein"},
    "random": {"generator": "NGENIC", "seed": 4711},
    "output": {"format": "gadget_hdf5"},
    "execution": {},
}
TWO_LPTIC = {
    "Nmesh": 32,
    "Nsample": 16,
    "Box": 160000.0,
    "GlassFile": "./lattice.dat",
    "GlassTileFac": 4,
    "Omega": 0.31,
    "OmegaLambda": 0.69,
    "HubbleParam": 0.6766,
    "Redshift": 127,
    "Sigma8": 0.8,
    "SphereMode": 0,
    "WhichSpectrum": 2,
    "FileWithInputSpectrum": "./camb_matterpower.dat",
    "InputSpectrum_UnitLength_in_cm": 3.085678e24,
    "PrimordialIndex": 1.0,
    "Seed": 4713,
    "UnitLength_in_cm": 3.085678e21,
}
LATTICE = np.indices((4, 4, 4)).reshape(3, -1).T / 4
TRANSFER = {"transfer": "CAMB_file", "transfer_file": "camb_transfer_out.dat"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The inputs are in ICs/, and the working directory is elsewhere."""
    for name in ("run/ICs", "elsewhere"):
        (tmp_path / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "elsewhere")
    for name in ("camb_matterpower.dat", "camb_transfer_out.dat"):
        shutil.copy(EXAMPLES / name, tmp_path / "run/ICs")
    write_glass("lattice.dat", LATTICE)
    return tmp_path / "run/ICs"


def write_glass(name, *species, order="<"):
    counts = [0, *map(len, species), 0, 0, 0, 0][:6]
    header = struct.pack(f"{order}6i72x6I4xid", *counts, *counts, 1, 100.0).ljust(256, b"\0")
    blocks = header, (100 * np.concatenate(species)).astype(f"{order}f4").tobytes()
    marked = (2 * [struct.pack(f"{order}i", len(block))] for block in blocks)
    Path("../run/ICs", name).write_bytes(b"".join(map(bytes.join, blocks, marked)))


def monofonic(**sections):
    lines = []
    for section, keys in MONOFONIC.items():
        settings = (keys | sections.get(section, {})).items()
        lines += [f"[{section}]", *(f"{k}\t= {x}  # a note" for k, x in settings if x is not None)]
    return saved("\n".join(lines))


def two_lptic(**keys):
    settings = (TWO_LPTIC | keys).items()
    return saved("".join(f"{k}  {x}  % a\n   % note\n" for k, x in settings if x is not None))


def saved(text):
    path = Path("../run/ICs/settings")
    path.write_text(text)
    return path


@pytest.fixture
def converted(world):
    """The tables and the remarks. Unless told otherwise, the result must pass a run's checks."""

    def check(path, runs=True):
        conversion = convert(path)
        Path("new.toml").write_text(conversion.toml, "utf-8")
        if runs:
            config = load_config("new.toml")
            if config.initial.boltzmann is None:  # CAMB takes seconds
                check_inputs(config, world)
        return tomllib.loads(conversion.toml), "\n".join(conversion.warnings + conversion.remarks)

    return check


def test_monofonic_with_nothing_to_remark(converted, folder):
    tables, remarks = converted(
        monofonic(
            setup={"DoFixing": "Yes", "DoInversion": "no", "ParticleLoad": "bcc", "DoBaryons": 1},
            cosmology=TRANSFER | {"ZeroRadiation": "true", "nspec": 0.96, "ztarget": 2},
            execution={"NumThreads": 2},
        )
    )
    assert remarks == ""
    assert tables == {
        "cosmology": {
            "omega_m": 0.31,
            "omega_b": 0.048891054,
            "h": 0.6766,
            "n_s": 0.96,
            "sigma8": 0.8,
        },
        "box": {"size": 160, "grid": 16},
        "initial": {
            "path": str(folder / "camb_transfer_out.dat"),
            "spectrum_redshift": 2,
            "generator": "ngenic",
            "seed": 4711,
            "fixed_amplitude": True,
        },
        "particles": {"load": "bcc", "baryons": True},
        "evolution": {"order": 3, "at_caustic": "extrapolate"},
        "output": {"z": 24, "write": ["gadget"], "precision": "single"},
        "parallel": {"threads": 2},
    }


@pytest.mark.parametrize(
    ("keys", "density"),
    [({"m_nu1": 0}, 4.1837e-5), ({}, 3.6221e-5), ({"N_ur": 0, "Tcmb": 5.451}, 16 * 2.473e-5)],
)
def test_radiation_is_photons_and_the_massless_neutrinos(converted, keys, density):
    cosmology = converted(monofonic(cosmology=keys))[0]["cosmology"]
    assert cosmology["omega_r"] * 0.6766**2 == pytest.approx(density, rel=1e-4)
    assert "m_nu" not in cosmology  # with a fit, monofonIC's are cold matter


def test_a_parameter_set_and_its_overrides(converted):
    keys = {"ParameterSet": "Planck2018EE", "transfer": "CLASS", "H0": None, "m_nu2": 0.01}
    tables, remarks = converted(monofonic(cosmology=keys | {"ztarget": 2.5}))
    expected = {"omega_m": 0.31, "h": 0.67321, "A_s": 2.1005e-9, "m_nu": [0.06, 0.01]}
    assert tables["cosmology"].items() >= expected.items()
    assert "sigma8" not in tables["cosmology"]
    assert tables["initial"]["boltzmann"] == "camb"
    for words in ("sigma_8 = 0.8: not", "ztarget = 2.5: not", "N_ur = 2.046: not", "CLASS"):
        assert words in remarks


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"transfer": "CLASS"}, {"sigma8": 0.8}),
        ({"transfer": "CLASS", "A_s": 2e-9}, {"A_s": 2e-9}),
        ({"transfer": "CLASS", "A_s": 2e-9, "k_p": 0.002, "n_s": 0.5}, {"A_s": 4e-10}),
        ({"A_s": 2e-9}, {"sigma8": 0.8}),
        ({"A_s": 2e-9, "sigma_8": None}, {"sigma8": 1}),
    ],
)
def test_the_amplitude_is_the_one_that_monofonic_uses(converted, keys, expected):
    cosmology = converted(monofonic(cosmology=keys))[0]["cosmology"]
    assert {key: x for key, x in cosmology.items() if key in ("A_s", "sigma8")} == expected


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"random": {"generator": "MUSIC1", "seed[7]": 5}}, "seed[7] = 5: not"),
        ({"random": {"ConstraintFieldFile": "x.h5"}}, "ConstraintFieldFile = x.h5: not"),
        ({"setup": {"ParticleLoad": "masked"}}, "ParticleLoad = masked: not"),
        ({"setup": {"DoBaryons": "yes"}}, "DoBaryons = yes: not"),
        ({"setup": {"DoBaryons": 1, "DoBaryonVrel": 1}, "cosmology": TRANSFER}, "Vrel = 1: not"),
        (
            {"setup": {"DoBaryons": 1}, "cosmology": TRANSFER, "output": {"format": "grafic2"}},
            "DoBaryons = 1: not",
        ),
        ({"setup": {"ParticleLoad": "fcc"}, "output": {"format": "grafic2"}}, "t: ParticleLoad."),
        ({"setup": {"DoFixing": "y"}}, "DoFixing = y is neither"),
        ({"setup": {"LPTorder": 5}}, "third order"),
        ({"setup": {"seed": 1}}, "[setup] seed = 1 is not known"),
        ({"cosmology": {"gnl": 1e4}}, "gnl = 10000.0: not"),
        ({"cosmology": {"fnl": 50, "nf": 1}}, "nf = 1: not"),
        ({"cosmology": {"LSS_aniso_lx": 0.1}}, "LSS_aniso_lx = 0.1: not"),
        ({"cosmology": {"transfer": "eisenstein_wdm", "WDMmass": 2}}, "WDMmass = 2: not"),
        ({"cosmology": {"h": 0.7}}, "h = 0.7: not"),
        ({"cosmology": {"Omega_L": 0.5, "YHe": 0.2}}, "effect on the result: Omega_L, YHe."),
        ({"output": {"format": "genericio"}}, "format = genericio: not"),
        ({"output": {"format": "generic", "filename": "a/b.hdf5"}}, "a directory here, a/b,"),
    ],
)
def test_what_is_lost_of_monofonic_is_named(converted, sections, named):
    assert named in converted(monofonic(**sections))[1]


def test_monofonic_s_other_loads(converted, folder):
    assert converted(monofonic(setup={"ParticleLoad": "rsc"}))[0]["particles"]["grid"] == 32
    with h5py.File(folder / "glass.hdf5", "w") as file:
        file.create_group("Header").attrs["BoxSize"] = 1.0
        file["PartType1/Coordinates"] = np.random.default_rng(0).random((64, 3))
    setup = {"ParticleLoad": "glass", "GlassFileName": "glass.hdf5", "GlassTiles": 3}
    expected = {"grid": 12, "load": "glass", "glass": str(folder / "glass.hdf5")}
    assert converted(monofonic(setup=setup))[0]["particles"] == expected


def test_corner_modes(converted):
    initial = converted(monofonic(setup={"DoRemoveCornerModes": "yes"}))[0]["initial"]
    assert (initial["band_limit"], initial["band_shape"]) == (8, "sphere")


def test_2lptic_as_quijote_runs_it(converted, folder):
    keys = {"RayleighSampling": 0, "Phase_flip": 1, "NumFilesWrittenInParallel": 8, "WDM_On": 0}
    paths = {"OutputDir": "./ICs/", "FileWithInputSpectrum": "./ICs/camb_matterpower.dat"}
    tables, remarks = converted(two_lptic(**keys, **paths, OmegaBaryon=0, ShapeGamma=0.2))
    assert tables == {
        "cosmology": {"omega_m": 0.31, "h": 0.6766, "sigma8": 0.8},
        "box": {"size": 160, "grid": 32},
        "initial": {
            "path": str(folder / "camb_matterpower.dat"),
            "spectrum_units": "h/Mpc",
            "generator": "ngenic",
            "seed": 4713,
            "band_limit": 8,
            "band_shape": "cube",
            "fixed_amplitude": True,
            "invert_phases": True,
        },
        "particles": {"grid": 16, "load": "sc"},
        "evolution": {"order": 2, "at_caustic": "extrapolate"},
        "output": {
            "directory": "./ICs/",
            "z": 127,
            "write": ["gadget_binary"],
            "precision": "single",
            "files": 8,
        },
    }
    assert "UnitLength_in_cm = 3.085678e+21: not carried over. The files are in Mpc/h" in remarks
    assert remarks.endswith("Without effect on the result: ShapeGamma.")


@pytest.mark.parametrize("sphere", [0, 1])
def test_the_modes_on_the_limit_go_as_2lptic_rounds_them(converted, sphere):
    outcomes = set()
    for box in range(100_000, 400_000, 10_000):
        is_dropped = 8 * 2 * math.pi / box * box / (2 * math.pi) > 8
        if is_dropped not in outcomes:
            outcomes.add(is_dropped)
            limit = converted(two_lptic(Box=box, SphereMode=sphere))[0]["initial"]["band_limit"]
            assert math.floor(limit**2) == (64 if not is_dropped else 63 if sphere else 56)
    assert outcomes == {True, False}


def test_a_cube_as_wide_as_the_mesh_is_no_limit(converted):
    assert "band_limit" not in converted(two_lptic(Nsample=32))[0]["initial"]


def test_curvature_and_units(converted, folder):
    table = folder / "camb_matterpower.dat"
    np.savetxt(table, np.loadtxt(table) * [0.6766, 0.6766**-3])
    keys = {"OmegaLambda": 0.6, "Box": 160, "UnitLength_in_cm": 3.0857e24}
    tables, remarks = converted(two_lptic(**keys, InputSpectrum_UnitLength_in_cm=2.08777e24))
    assert (tables["cosmology"]["omega_k"], tables["box"]["size"]) == (0.09, 160)
    assert tables["initial"]["spectrum_units"] == "1/Mpc"
    assert "UnitLength" not in remarks


@pytest.mark.parametrize(
    ("species", "order", "load"),
    [
        ([LATTICE], ">", "sc"),
        ([LATTICE, LATTICE + 1 / 8], "<", "sc"),
        ([LATTICE + 1 / 8], "<", "glass"),
        ([LATTICE[:63]], "<", "glass"),
    ],
)
def test_a_glass_is_known_by_its_particles(converted, species, order, load):
    write_glass("glass", *species, order=order)
    tables, remarks = converted(two_lptic(GlassFile="glass"))
    assert (tables["particles"]["grid"], tables["particles"]["load"]) == (16, load)
    assert ("no gas" in remarks) == (len(species) > 1)


def test_2lptic_takes_a_glass_of_any_type(converted):
    write_glass("glass", LATTICE[:0], LATTICE)
    assert converted(two_lptic(GlassFile="glass"))[0]["particles"] == {"grid": 16, "load": "sc"}
    write_glass("glass", LATTICE[:0], LATTICE + 0.1)
    assert "of type 1" in converted(two_lptic(GlassFile="glass"), runs=False)[1]


@pytest.mark.parametrize(
    ("name", "grid", "load", "named"),
    [
        ("dummy_glass_dmonly_64.dat", 512, "sc", "By its name"),
        ("dummy_glass_CDM_B_64_64.dat", 512, "sc", "no gas"),
        ("glass1_le", 8, "sc", "By its name"),
        ("mine.dat", 16, "glass", "particles.grid is a guess"),
    ],
)
def test_a_glass_that_is_not_there(converted, name, grid, load, named):
    tables, remarks = converted(two_lptic(GlassFile=name, GlassTileFac=8), runs=False)
    assert (tables["particles"]["grid"], tables["particles"]["load"]) == (grid, load)
    assert named in remarks


def test_transfer_functions_take_the_index_and_give_gas(converted):
    write_glass("glass", LATTICE, LATTICE + 1 / 8)
    keys = {"FileWithInputSpectrum": "camb_transfer_out.dat", "PrimordialIndex": 0.96}
    tables, remarks = converted(two_lptic(**keys, GlassFile="glass", OmegaBaryon=0.049))
    assert (tables["cosmology"]["n_s"], tables["particles"]["baryons"]) == (0.96, True)
    assert "PrimordialIndex" not in remarks


def test_a_table_of_logarithms_runs_once_it_has_the_line_that_is_asked_for(converted, folder):
    k, power = np.loadtxt(folder / "camb_matterpower.dat").T
    rows = np.log10([k, k**3 * power]).T
    np.savetxt(folder / "log.dat", rows)
    path = two_lptic(FileWithInputSpectrum="log.dat")
    line = re.search("'# (.*?)'", converted(path, runs=False)[1])[1]
    np.savetxt(folder / "log.dat", rows, header=line)
    assert "logarithms" not in converted(path)[1]


@pytest.mark.parametrize(
    ("keys", "named", "runs"),
    [
        ({"PrimordialIndex": 0.96}, "tilts by k^-0.04", True),
        ({"WhichSpectrum": 1}, "WhichSpectrum = 1: not", True),
        ({"WhichSpectrum": 0, "ShapeGamma": 0.2}, "ShapeGamma = 0.2: not", True),
        ({"WDM_On": 1, "WDM_PartMass_in_kev": 2}, "WDM_On = 1, WDM_PartMass_in_kev = 2: not", True),
        ({"OmegaDM_2ndSpecies": 0.01}, "OmegaDM_2ndSpecies = 0.01: not", True),
        ({"GlassTileFacSampleDenom": 2}, "GlassTileFacSampleDenom = 2: not", True),
        ({"GlassTileFac": 3}, "interpolates", True),
        ({"Fnl": 100}, "Fnl = 100 is not known", True),
        ({"InputSpectrum_UnitLength_in_cm": 3.085678e21}, "k by 0.001", False),
        ({"FileWithInputSpectrum": "gone.dat"}, "gone.dat cannot be read", False),
        ({"GlassTileFac": 1}, "will not run as it stands. particles.grid", False),
    ],
)
def test_what_is_lost_of_2lptic_is_named(converted, keys, named, runs):
    assert named in converted(two_lptic(**keys), runs)[1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: saved(""), "neither"),
        (lambda: EXAMPLES / "planck.toml", "neither"),
        (lambda: Path("../run/ICs/lattice.dat"), "not text"),
        (lambda: monofonic(setup={"zstart": None}), r"lacks \[setup\] zstart"),
        (lambda: monofonic(cosmology={"ParameterSet": "WMAP"}), "not one of Planck2018EE,"),
        (lambda: two_lptic(Seed=None), "lacks Seed"),
        (lambda: two_lptic(Box="big"), "Box must be a number, not big"),
        (lambda: two_lptic(UnitLength_in_cm=0), "must be above 0"),
        (lambda: two_lptic(Nmesh=1.5), "whole number"),
    ],
)
def test_one_error_for_a_file_that_will_not_do(make, message):
    with pytest.raises(InputError, match=message):
        convert(make())


def test_the_command_warns_at_the_top_of_the_result_and_on_standard_error(capsys):
    conversion = convert(path := two_lptic(Spin=1))
    assert init(str(path)) == 0
    out, err = capsys.readouterr()
    assert out == conversion.toml
    assert out.startswith("# WARNING: ")
    assert err.splitlines()[-1].startswith("pylpt: WARNING: Spin = 1 is not known")
    head = " ".join(out.split("\n\n")[0].replace("#", "").split())
    assert conversion.remarks
    assert all(x in head and x in err for x in conversion.warnings + conversion.remarks)


def test_an_example_goes_before_a_file_of_its_name(capsys):
    Path("top_hat.toml").touch()  # as the shell does for `pylpt init top_hat.toml > top_hat.toml`
    init("top_hat.toml")
    assert capsys.readouterr().out == (EXAMPLES / "top_hat.toml").read_text("utf-8")
