"""The box, the modes and the particles of N-GenIC and 2LPTic."""

import math
import re

import numpy as np
import pytest

from pylpt_mpi._converters.convert import convert
from support.parameter_files import (
    IN_MPC,
    LATTICE,
    saved,
    two_lptic,
    warnings_of,
    write_glass,
)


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


def test_2lptic_reads_nothing_after_a_glass_s_positions(converted, folder):
    with (folder / "lattice.dat").open("ab") as file:
        file.write(b"not a record")
    assert converted(two_lptic())[0]["particles"] == {"grid": 16, "load": "sc"}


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
