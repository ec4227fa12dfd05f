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
from pylpt_mpi._converters.convert import convert
from pylpt_mpi._run.config import load_config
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
IN_MPC = {"Box": 160, "UnitLength_in_cm": 3.085678e24}
GADGET_4 = {
    "NSample": 16,
    "GridSize": 16,
    "SphereMode": 1,
    "BoxSize": 160,
    "UnitLength_in_cm": 3.085678e24,
    "Omega0": 0.31,
    "Hubble": 100,
    "TimeBegin": 0.015625,
    "TimeMax": 1,
    "PowerSpectrumType": 2,
    "PowerSpectrumFile": "camb_matterpower.dat",
    "ReNormalizeInputSpectrum": 1,
    "NumFilesPerSnapshot": 2,
    "SofteningComovingClass0": 0.1,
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


def gadget_4(**keys):
    others = dict.fromkeys(["Nmesh", "Nsample", "Box", "Omega", "Redshift", "WhichSpectrum"])
    others |= dict.fromkeys(["GlassFile", "GlassTileFac", "FileWithInputSpectrum"])
    return two_lptic(**others | GADGET_4 | keys)


def two_lptic(**keys):
    settings = (TWO_LPTIC | keys).items()
    return saved("".join(f"{k}  {x}  % a\n   % note\n" for k, x in settings if x is not None))


def saved(text):
    path = Path("../run/ICs/settings")
    path.write_text(text)
    return path


def warnings_of(path):
    return "\n".join(convert(path).warnings)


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


def test_monofonic_s_baryons_go_into_a_grafic_folder(converted):
    setup = {"DoBaryons": 1, "ParticleLoad": "bcc"}
    path = monofonic(setup=setup, cosmology=TRANSFER, output={"format": "grafic2"})
    tables, remarks = converted(path)
    assert tables["particles"] == {"baryons": True}
    assert "grafic_use_SPT" in remarks and warnings_of(path) == ""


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
        ({"transfer": "class", "A_s": 2e-9}, {"A_s": 2e-9}),
        ({"transfer": "CLASS", "A_s": 2e-9, "k_p": 0.002, "n_s": 0.5}, {"A_s": 4e-10}),
        ({"transfer": "zwindstroom", "A_s": 2e-9, "sigma_8": None}, {"A_s": 2e-9}),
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
        ({"setup": {"DoBaryons": 1}, "output": {"format": "grafic2"}}, "DoBaryons = 1: not"),
        ({"setup": {"DoFixing": "y"}}, "DoFixing = y is neither"),
        ({"setup": {"seed": 1}}, "[setup] seed = 1 is not known"),
        ({"cosmology": {"gnl": 1e4}}, "gnl = 10000.0: not"),
        ({"cosmology": {"fnl": 50, "nf": 1}}, "nf = 1: not"),
        ({"cosmology": {"LSS_aniso_lx": 0.1}}, "LSS_aniso_lx = 0.1: not"),
        ({"cosmology": {"transfer": "eisenstein_wdm", "WDMmass": 2}}, "WDMmass = 2: not"),
        ({"cosmology": {"h": 0.7}}, "h = 0.7: not"),
        ({"output": {"format": "genericio"}}, "format = genericio: not"),
        ({"output": {"format": "generic", "generic_out_eulerian": "yes"}}, "eulerian = yes: not"),
        ({"cosmology": {"transfer": "zwindstroom"}}, "transfer = zwindstroom: not"),
        ({"cosmology": {"transfer": "CLASS", "alpha_s": 0.01}}, "alpha_s = 0.01 is not known"),
        ({"cosmology": {"sigma_8": None}}, "sigma8 = 1"),
    ],
)
def test_what_is_lost_of_monofonic_is_a_warning(converted, sections, named):
    converted(path := monofonic(**sections))
    assert named in warnings_of(path)


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"setup": {"ParticleLoad": "fcc"}, "output": {"format": "grafic2"}}, "t: ParticleLoad."),
        ({"setup": {"LPTorder": 5}}, "third order"),
        ({"cosmology": {"Omega_L": 0.5, "YHe": 0.2}}, "effect on the result: Omega_L, YHe."),
        ({"output": {"filename": "a/b.hdf5"}}, "a directory here, a/b,"),
    ],
)
def test_what_changes_no_particle_of_monofonic_is_only_noted(converted, sections, named):
    assert named in converted(path := monofonic(**sections))[1]
    assert warnings_of(path) == ""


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
        },
    }
    assert "UnitLength_in_cm = 3.085678e+21: not carried over. The files are in Mpc/h" in remarks
    assert remarks.endswith("Without effect on the result: NumFilesWrittenInParallel, ShapeGamma.")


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
        ({"Spin": 2}, "Spin = 2 is not known", True),
        ({"PhaseShift": 90}, "PhaseShift = 90: not", True),
        ({"NU_On": 1, "NU_PartMass_in_ev": 0.3}, "NU_PartMass_in_ev = 0.3: not", True),
        ({"Hzi": 57.1, "FileWithCDMGrowth": "f.txt"}, "FileWithCDMGrowth = f.txt: not", True),
        ({"FileWithTransfer": "t.txt", "OmegaBaryon": 0.05}, "FileWithTransfer = t.txt: not", True),
        ({"GlassFile": "glass1_le", "GlassTileFac": 32}, "By its name", True),
        ({"InputSpectrum_UnitLength_in_cm": 3.085678e21}, "k by 0.001", False),
        ({"FileWithInputSpectrum": "gone.dat"}, "gone.dat cannot be read", False),
        ({"GlassTileFac": 1}, "will not run as it stands. particles.grid", False),
    ],
)
def test_what_is_lost_of_2lptic_is_a_warning(converted, keys, named, runs):
    converted(path := two_lptic(**keys), runs)
    assert named in warnings_of(path)


def test_a_particle_between_the_points_of_the_mesh_is_noted(converted):
    assert "interpolates" in converted(two_lptic(GlassTileFac=3))[1]


def test_a_binary_file_is_split_only_if_it_must_be(converted):
    keys = {"Nmesh": 1024, "Nsample": 1024, "Box": 1e6, "NumFilesWrittenInParallel": 2}
    assert converted(two_lptic(**keys, GlassTileFac=256))[0]["output"]["files"] == 8
    assert "files" not in converted(two_lptic(**keys, GlassTileFac=128))[0]["output"]


@pytest.mark.parametrize(
    ("keys", "order", "is_a_guess"),
    [
        ({}, 2, False),
        ({"ReNormalizeInputSpectrum": 1, "GlassTileFac": None, "TileFac": 4}, 1, False),
        ({"ReNormalizeInputSpectrum": 1, "NU_On": 0, "NU_PartMass_in_ev": 0}, 1, False),
        ({"ReNormalizeInputSpectrum": 1}, 1, True),
        ({"ReNormalizeInputSpectrum": 1, "Fnl": 0}, 2, False),
    ],
)
def test_ngenic_is_of_first_order(converted, keys, order, is_a_guess):
    tables = converted(path := two_lptic(**keys, **IN_MPC))[0]
    assert (tables["evolution"]["order"], tables["particles"]["grid"]) == (order, 16)
    assert tables["cosmology"]["sigma8"] == 0.8
    assert ["evolution.order = 2" in x for x in convert(path).warnings] == [True] * is_a_guess


@pytest.mark.parametrize(
    ("keys", "fixed", "inverted"),
    [
        ({"FixedAmplitude": 1, "PhaseFlip": 0}, True, None),
        ({"FixedAmplitude": 0, "PhaseFlip": 1}, None, True),
        ({"FixedAmplitudes": 1, "PhaseShift": -180.0}, True, True),
        ({"RayleighSampling": 1, "Phase_flip": 0, "PhaseShift": 0}, None, None),
    ],
)
def test_each_versions_names_for_fixed_and_paired_fields(converted, keys, fixed, inverted):
    initial = converted(path := two_lptic(**keys, **IN_MPC))[0]["initial"]
    assert (initial.get("fixed_amplitude"), initial.get("invert_phases")) == (fixed, inverted)
    assert warnings_of(path) == ""


@pytest.mark.parametrize(
    "line", ["PhaseFlip = 1", "PhaseFlip=1", "PhaseFlip: 1", "PhaseFlip 1; on"]
)
def test_a_setting_in_another_codes_style_is_not_dropped(converted, line):
    assert converted(saved(two_lptic().read_text() + line))[0]["initial"]["invert_phases"]


def spectrum_of(path, world):
    Path("new.toml").write_text(convert(path).toml, "utf-8")
    return check_inputs(load_config("new.toml"), world).spectrum


@pytest.mark.parametrize(
    ("redshift", "header", "is_warned"),
    [(127, "", False), (127, "z = 127", False), (0, "", True), (3, "z = 3", True)],
)
def test_a_table_that_is_not_renormalised_keeps_its_amplitude(
    world, folder, redshift, header, is_warned
):
    """The universe is Einstein-de Sitter, so the power grows as a²."""
    k, today = np.loadtxt(folder / "camb_matterpower.dat").T
    np.savetxt(folder / "own.dat", np.c_[k, today / (1 + redshift) ** 2], header=header)
    keys = {"Omega": 1, "OmegaLambda": 0, "Sigma8": 1, "FileWithInputSpectrum": "own.dat"}
    path = two_lptic(**keys, ReNormalizeInputSpectrum=0)
    np.testing.assert_allclose(spectrum_of(path, world).power(k), today, 1e-6)
    assert ("spectrum_redshift" in warnings_of(path)) == is_warned


@pytest.mark.parametrize(
    "keys", [{"WhichSpectrum": 1}, {"FileWithInputSpectrum": TRANSFER["transfer_file"]}]
)
def test_a_spectrum_without_an_amplitude_takes_sigma8(converted, keys):
    assert converted(two_lptic(**keys, ReNormalizeInputSpectrum=0))[0]["cosmology"]["sigma8"] == 0.8


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_logarithms_keep_their_amplitude_in_either_unit(world, folder, unit):
    k, today = np.loadtxt(folder / "camb_matterpower.dat").T
    rows = np.log10([k * unit, k**3 * today / 128**2 / (2 * np.pi**2)]).T
    np.savetxt(folder / "log.dat", rows)
    keys = {"Omega": 1, "OmegaLambda": 0, "InputSpectrum_UnitLength_in_cm": 3.085678e24 * unit}
    path = two_lptic(**keys, FileWithInputSpectrum="log.dat", ReNormalizeInputSpectrum=0)
    np.savetxt(folder / "log.dat", rows, header=re.search("'# (.*?)'", warnings_of(path))[1])
    np.testing.assert_allclose(spectrum_of(path, world).power(k), today, 1e-6)
    assert "Spectrum_Unit" not in warnings_of(path)


def test_f_nl_comes_with_the_transfer_function_or_with_the_slope_of_the_power(world, folder):
    """Both tables are of one run of CAMB, with n_s = 0.9665."""
    np.savetxt(folder / "t.dat", np.loadtxt(folder / "camb_transfer_out.dat")[:, [0, 6]])
    keys = {"WhichSpectrum": 0, "WhichTransfer": 2, "FileWithInputTransfer": "t.dat"}
    found, k = [], np.geomspace(0.01, 1, 9)
    for given in (keys | {"PrimordialIndex": 0.9665}, {}):
        spectrum = spectrum_of(path := two_lptic(**given, Fnl=-50), world)
        found.append([spectrum.power(k), spectrum.primordial_transfer(k)])
        assert load_config("new.toml").initial.f_nl == -50
        assert "equilateral" in warnings_of(path)
    np.testing.assert_allclose(*found, rtol=0.006)


def test_f_nl_does_not_guess_the_index_from_a_short_table(converted, folder):
    table = np.loadtxt(folder / "camb_matterpower.dat")
    np.savetxt(folder / "camb_matterpower.dat", table[table[:, 0] > 2e-3])
    tables, remarks = converted(two_lptic(Fnl=100))
    assert "n_s" not in tables["cosmology"] and "f_nl needs cosmology.n_s" in remarks


@pytest.mark.parametrize(("redshift", "decay"), [(0, 0.785), (49, 1)])
def test_f_nl_of_a_later_potential_is_lower_by_its_decay(converted, redshift, decay):
    """D / a today is from the fit of Carroll, Press & Turner (1992)."""
    tables = converted(two_lptic(Fnl=100, RedshiftFnl=redshift))[0]
    assert tables["initial"]["f_nl"] == pytest.approx(100 * decay, rel=0.003)


def test_gadget_4_with_its_compiled_options(converted, folder):
    options = "NGENIC=32 # mesh\n  NGENIC_FIX_MODE_AMPLITUDES\n#NGENIC_2LPT\nNGENIC_MIRROR_PHASES\n"
    (folder / "Config.sh").write_text(options)
    tables = converted(path := gadget_4())[0]
    assert tables["cosmology"] == {"omega_m": 0.31, "h": 0.6766, "sigma8": 0.8}
    assert (tables["box"], tables["particles"]["grid"]) == ({"size": 160, "grid": 32}, 16)
    initial = tables["initial"]
    assert (initial["generator"], initial["seed"]) == ("gadget4", 4713)
    assert (round(initial["band_limit"]), initial["band_shape"]) == (8, "sphere")
    assert initial["fixed_amplitude"] and initial["invert_phases"]
    assert tables["evolution"]["order"] == 1
    assert tables["output"] == {"z": 63, "write": ["gadget"], "precision": "single", "files": 2}
    assert warnings_of(path) == ""
    (folder / "Config.sh").write_text("NGENIC=16\nNGENIC_2LPT\nTILING=3\nGENERATE_GAS_IN_ICS\n")
    tables = converted(path := gadget_4(GridSize=None, InitCondFile="lattice.dat"))[0]
    assert (tables["evolution"]["order"], tables["particles"]["grid"]) == (2, 12)
    assert "GENERATE_GAS_IN_ICS" in warnings_of(path)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({}, "no Config.sh"),
        ({"Hubble": 67.66, "HubbleParam": 1}, "Hubble = 67.66: not"),
        ({"SphereMode": 0}, "Nyquist"),
        ({"OmegaNu": 0.001}, "OmegaNu = 0.001 is not known"),
    ],
)
def test_what_is_lost_of_gadget_4_is_a_warning(keys, named):
    assert named in warnings_of(gadget_4(**keys))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: saved(""), "neither"),
        (lambda: EXAMPLES / "planck.toml", "neither"),
        (lambda: Path("../run/ICs/lattice.dat"), "not text"),
        (lambda: monofonic(setup={"zstart": None}), r"lacks \[setup\] zstart"),
        (lambda: monofonic(cosmology={"ParameterSet": "WMAP"}), "not one of Planck2018EE,"),
        (lambda: monofonic(cosmology={"transfer": "mine"}), "transfer = mine is not known"),
        (lambda: saved("Nmesh = 64\nNCDM = 32"), "it is for S-GenIC"),
        (lambda: two_lptic(Fnl=""), "Fnl must be a number"),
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
