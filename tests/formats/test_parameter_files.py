"""The parameter files for Gadget, SWIFT and RAMSES, and what each cannot do with our particles."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

from pylpt_mpi import Cosmology, Snapshot
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.initial_conditions.gadget_parameters import gadget_warnings
from pylpt_mpi._formats.registry import FORMATS
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import Census
from pylpt_mpi._state.state import State
from support.states import BOX, COSMOLOGY, A, random_state

# What a plain Gadget-4 of six types asks for. It refuses any other name.
GADGET_NEEDS = """
    InitCondFile OutputDir SnapshotFileBase OutputListFilename OutputListOn Omega0 OmegaBaryon
    OmegaLambda Hubble HubbleParam BoxSize MaxMemSize TimeOfFirstSnapshot CpuTimeBetRestartFile
    TimeBetStatistics TimeBegin TimeMax TimeBetSnapshot UnitVelocity_in_cm_per_s UnitLength_in_cm
    UnitMass_in_g GravityConstantInternal ErrTolIntAccuracy ErrTolTheta ErrTolThetaMax
    ErrTolForceAcc MaxSizeTimestep MinSizeTimestep ArtBulkViscConst CourantFac DesNumNgb
    TopNodeFactor ActivePartFracForNewDomainDecomp MaxNumNgbDeviation ComovingIntegrationOn ICFormat
    SnapFormat NumFilesPerSnapshot MaxFilesWithConcurrentIO TypeOfOpeningCriterion TimeLimitCPU
    InitGasTemp MinEgySpec
"""
# What SWIFT has no default for, with gravity and gas.
SWIFT_NEEDS = """
    Cosmology:h Cosmology:Omega_cdm Cosmology:Omega_b Cosmology:Omega_lambda Cosmology:a_begin
    Cosmology:a_end TimeIntegration:dt_min TimeIntegration:dt_max Gravity:mesh_side_length
    Gravity:eta Gravity:MAC Gravity:theta_cr Gravity:epsilon_fmm Gravity:comoving_DM_softening
    Gravity:max_physical_DM_softening Gravity:comoving_baryon_softening
    Gravity:max_physical_baryon_softening SPH:resolution_eta SPH:CFL_condition Snapshots:basename
    Snapshots:delta_time Statistics:delta_time InitialConditions:file_name
    InitialConditions:periodic
"""


@pytest.fixture
def snapshot(world):
    return Snapshot(random_state(world))


def gadget_values(path):
    return dict(line.split() for line in path.read_text().splitlines() if line and line[0] != "#")


@pytest.mark.any_ranks
def test_gadget_s_lines(snapshot, shared_path):
    snapshot.save(shared_path / "z3.0.hdf5", "gadget")
    values = gadget_values(shared_path / "z3.0.hdf5.param")
    assert values.pop("InitCondFile") == "z3.0"
    assert {name: float(value) for name, value in values.items()} == pytest.approx(
        {
            "ICFormat": 3,
            "ComovingIntegrationOn": 1,
            "TimeBegin": A,
            "BoxSize": BOX,
            "Omega0": 0.31,
            "OmegaLambda": 0.69,
            "OmegaBaryon": 0.049,
            "HubbleParam": 0.68,
            "Hubble": 100,
            "UnitLength_in_cm": 3.085678e24,
            "UnitMass_in_g": 1.98841e43,
            "UnitVelocity_in_cm_per_s": 1e5,
            "GravityConstantInternal": 0,
            **{f"SofteningClassOfPartType{n}": 0 for n in range(6)},
            **{f"Softening{x}Class{n}": 0.25 for x in ("Comoving", "MaxPhys") for n in range(6)},
        }
    )


def lines_for(format, cosmology=COSMOLOGY, a=0.02, contents=None, name="ics.hdf5", is_whole=True):
    """Made without particles, so for any number of them."""
    state, contents = State(PeriodicBox(BOX, 8, World()), cosmology, a), contents or Contents(8)
    return "\n".join(FORMATS[format].parameters(Path(name), state, contents, is_whole))


def prose(text):
    return " ".join(x[1:].strip() for x in text.splitlines() if x.startswith(("#", "!")))


def namelist(text):
    groups = re.findall(r"^&(\w+)\n(.*?)\n/$", text, re.MULTILINE | re.DOTALL)
    return {name: dict(x.split("=") for x in body.splitlines()) for name, body in groups}


def settings_in(text):
    return {line for line in text.splitlines() if line and line[0] not in "#!"}


@pytest.mark.parametrize("format", ["gadget", "gadget_binary", "swift", "grafic"])
@pytest.mark.parametrize("has_gas", [False, True])
def test_the_whole_file_has_the_lines_to_merge_and_the_same_warnings(format, has_gas):
    cosmology = Cosmology(0.3, h=0.7, omega_b=0.05, m_nu=[0.1])
    contents = Contents(8, load=Census(512, has_gas, 8))
    lines, whole = (lines_for(format, cosmology, 0.02, contents, is_whole=x) for x in (False, True))
    assert settings_in(lines) < settings_in(whole)
    assert f"ics.hdf5.run{FORMATS[format].parameters_suffix}." in prose(lines)
    for words in ("NTYPES=6 IDS_32BIT", "--hydro", "NDIM=3", "WARNING", "growth will be"):
        assert (words in prose(lines)) == (words in prose(whole))


def test_gas_and_neutrinos_add_only_what_must_agree_to_the_lines_to_merge():
    cosmology = Cosmology(0.3, h=0.7, omega_b=0.05, m_nu=[0.1])

    def added(format):
        gas = Contents(8, load=Census(512, has_gas=True))
        more = lines_for(format, cosmology, contents=gas, is_whole=False)
        plain = lines_for(format, is_whole=False)
        names = [{re.match(r" *(\w*)", x)[1] for x in settings_in(text)} for text in (more, plain)]
        return names[0] - names[1]

    assert added("gadget") == {"InitGasTemp"}
    assert added("grafic") == {"omega_b"}
    assert added("swift") == {
        *("N_nu", "M_nu_eV", "T_nu_0", "Neutrino", "use_model_none", "SPH", "initial_temperature"),
        *("comoving_baryon_softening", "max_physical_baryon_softening"),
    }


def test_ramses_s_lines():
    assert namelist(lines_for("grafic", name="ics", is_whole=False)) == {
        "RUN_PARAMS": {"cosmo": ".true.", "pic": ".true.", "poisson": ".true.", "hydro": ".false."},
        "INIT_PARAMS": {"filetype": "'grafic'", "initfile(1)": "'ics'"},
        "AMR_PARAMS": {"levelmin": "3", "levelmax": "9"},
    }


@pytest.mark.parametrize("format", ["gadget", "gadget_binary"])
@pytest.mark.parametrize("has_gas", [False, True])
def test_gadget_gets_each_parameter_that_it_knows_once(format, has_gas):
    text = lines_for(format, contents=Contents(8, load=Census(512, has_gas)))
    pairs = [line.split() for line in text.splitlines() if line and line[0] != "#"]
    kinds = "ComovingClass", "MaxPhysClass", "ClassOfPartType"
    softenings = [f"Softening{kind}{n}" for kind in kinds for n in range(6)]
    assert sorted(name for name, _ in pairs) == sorted(GADGET_NEEDS.split() + softenings)


@pytest.mark.parametrize(
    ("load", "bits"),
    [(Census(2**31 - 1), 32), (Census(2**31), 64), (Census(1024**3, has_gas=True), 64)],
)
def test_gadget_s_lines_name_the_build(load, bits):
    for format in ("gadget", "gadget_binary"):
        text = prose(lines_for(format, contents=Contents(8, load=load, files=32)))
        assert f"NTYPES=6 IDS_{bits}BIT" in text
        assert ("GADGET2_HEADER" in text) == (format == "gadget_binary")


def test_swift_gets_all_that_it_needs_with_gas_and_neutrinos():
    cosmology = Cosmology(0.31, h=0.68, omega_b=0.022 / 0.68**2, m_nu=[0.06, 0.1])
    text = lines_for("swift", cosmology, 0.05, Contents(8, load=Census(512, has_gas=True)))
    found = yaml.safe_load(text)
    assert {f"{x}:{name}" for x in found for name in found[x]} >= {*SWIFT_NEEDS.split()}
    assert found["Neutrino"] == {"use_model_none": 1} and "--hydro" in text
    # The gas left the CMB's temperature at a = 1/160, and has cooled as 1/a².
    assert found["SPH"]["initial_temperature"] == pytest.approx(2.7255 * 20**2 / 160)
    assert found["Cosmology"]["M_nu_eV"] == "0.06, 0.1"


@pytest.mark.parametrize("a", [0.01, 0.25, 0.999, 1.0, 3.0])
def test_each_code_s_run_ends_after_it_begins(a):
    swift = yaml.safe_load(lines_for("swift", a=a))
    end = swift["Cosmology"]["a_end"]
    assert end == (1 if a < 1 else 2 * a)
    assert 0 < swift["TimeIntegration"]["dt_max"] < np.log(end / a)
    assert re.search(rf"^TimeMax +{end}$", lines_for("gadget", a=a), re.MULTILINE)
    text = lines_for("grafic", Cosmology(0.3, h=0.7), a)
    outputs = namelist(text)["OUTPUT_PARAMS"]
    times = np.array(outputs["aout"].split(","), float)
    assert len(times) == int(outputs["noutput"]) and times[-1] == end
    assert (np.diff([a, *times]) > 0).all() and ("WARNING" in text) == (a >= 1)


@pytest.mark.parametrize(("grid", "has_gas"), [(64, False), (64, True), (8192, False)])
def test_ramses_gets_a_whole_namelist(grid, has_gas):
    load = Census(grid**3, has_gas, None if has_gas else grid)
    text = lines_for("grafic", contents=Contents(8, load=load), name="ics")
    run, start, amr, _, refine, _ = (groups := namelist(text)).values()
    names = ("RUN", "INIT", "AMR", "OUTPUT", "REFINE", "HYDRO")
    assert [*groups] == [f"{name}_PARAMS" for name in names]
    assert run["hydro"] == (".true." if has_gas else ".false.")
    assert start == {"filetype": "'grafic'", "initfile(1)": "'ics'", "omega_b": "0.049"}
    assert 2 ** int(amr["levelmin"]) == grid < 2 ** int(amr["levelmax"]) < 2**19
    assert int(amr["nparttot"]) > grid**3 and int(amr["ngridtot"]) > grid**3 / 7
    assert "m_refine" in refine and ("LONGINT" in text) == (grid**3 >= 2**31)


def test_a_name_too_long_for_ramses_needs_a_link():
    text = lines_for("grafic", name="x" * 72)
    assert namelist(text)["INIT_PARAMS"]["initfile(1)"] == "'ics'"
    assert "link it as ics" in prose(text)


def growth_until_today(a, hubble, matter, velocity):
    """Of x'' + 2Hx' = (3/2) Ω x / a³ in cosmic time, from x = 1 and this a ẋ."""

    def slopes(a, y):
        return y[1] / (a**3 * hubble(a)), 1.5 * matter * y[0] / (a**2 * hubble(a))

    return solve_ivp(slopes, (a, 1), [1, a * velocity], rtol=1e-9, atol=1e-12).y[0, -1]


@pytest.mark.parametrize(
    ("format", "has_gas", "keys"),
    [
        ("gadget", False, {"omega_r": 9e-5}),
        ("gadget_binary", False, {"w0": -0.8, "wa": -0.3, "omega_k": 0.05}),
        ("gadget", False, {"m_nu": [0.06]}),
        ("grafic", False, {"m_nu": [0.3]}),
        ("grafic", True, {"m_nu": [0.3]}),
        ("grafic", False, {"w0": -1.2}),
    ],
)
def test_the_lines_say_how_far_off_a_code_s_growth_will_be(format, has_gas, keys):
    cosmology, a = Cosmology(0.3, h=0.7, **keys), 0.02
    curvature, neutrinos = cosmology.omega_k, sum(cosmology.m_nu) / 93.14 / 0.7**2
    velocity = a * cosmology.hubble(a) / 100 * cosmology.growth_rate(a)
    true = growth_until_today(a, lambda a: cosmology.hubble(a) / 100, 0.3 - neutrinos, velocity)
    theirs = growth_until_today(
        a,
        lambda a: np.sqrt(0.3 / a**3 + curvature / a**2 + 0.7 - curvature),
        0.3 if format == "grafic" and not has_gas else 0.3 - neutrinos,
        velocity,
    )
    text = prose(lines_for(format, cosmology, a, Contents(8, load=Census(512, has_gas, 8))))
    size, side = re.search(r"By a = 1, its linear growth will be (\S+)% too (\w+)", text).groups()
    stated = float(size) / 100 * {"high": 1, "low": -1}[side]
    assert stated == pytest.approx(theirs / true - 1, rel=0.05, abs=2e-5)


def test_a_background_without_a_growing_mode_still_gets_its_lines():
    assert "cannot be told" in prose(lines_for("gadget", Cosmology(0.3, wa=1.5)))
    assert "growth" not in prose(lines_for("gadget", Cosmology(0.3, omega_k=0.1)))


def test_swift_s_lines(snapshot, tmp_path):
    snapshot.save(tmp_path / "ics.h5", "swift")
    found = yaml.safe_load((tmp_path / "ics.h5.yml").read_text())
    background = {"Omega_cdm": 0.261, "Omega_b": 0.049, "Omega_r": 8e-5, "Omega_lambda": 0.68992}
    expected = {
        "InternalUnitSystem": {
            "UnitMass_in_cgs": 1.98841e43,
            "UnitLength_in_cgs": 3.085678e24,
            "UnitVelocity_in_cgs": 1e5,
            "UnitCurrent_in_cgs": 1,
            "UnitTemp_in_cgs": 1,
        },
        "Cosmology": {"a_begin": A, "h": 0.68, "w_0": -0.9, "w_a": 0.1, **background},
        "Gravity": {f"{kind}_DM_softening": 0.25 / 0.68 for kind in ("comoving", "max_physical")},
        "InitialConditions": {
            "file_name": "ics.h5",
            "periodic": 1,
            "cleanup_h_factors": 0,
            "cleanup_velocity_factors": 0,
        },
    }
    assert found == {section: pytest.approx(values) for section, values in expected.items()}
    assert snapshot.warnings == ()


@pytest.mark.parametrize("name", ["other.h5", "two words.hdf5", "two\nlines.hdf5"])
def test_a_name_that_gadget_cannot_open_needs_a_link(snapshot, tmp_path, name):
    snapshot.save(tmp_path / name, "gadget")
    assert gadget_values(tmp_path / f"{name}.param")["InitCondFile"] == "ics"
    assert "link it as ics.hdf5" in (tmp_path / f"{name}.param").read_text()


@pytest.mark.parametrize(
    ("cosmology", "grid", "words"),
    [
        (Cosmology(0.3), 1290, []),
        (Cosmology(0.3), 1292, ["output.files to 2"]),
        (Cosmology(0.3, omega_r=9e-5), 64, ["omega_r"]),
        (Cosmology(0.3, w0=-0.9), 64, ["w0"]),
        (Cosmology(0.3, wa=0.1), 64, ["wa"]),
        (Cosmology(0.3, h=0.7, m_nu=[0.4]), 64, ["no neutrinos"]),
        (Cosmology(0.3, h=0.7, m_nu=[0.5]), 64, ["stops", "no neutrinos"]),
        (Cosmology(1.0, w0=-0.9), 64, []),
        (COSMOLOGY, 2048, ["2³¹", "radiation", "w = -1"]),
    ],
)
def test_what_gadget_cannot_do(cosmology, grid, words):
    for word, warning in zip(words, gadget_warnings(cosmology, Contents(grid)), strict=True):
        assert word in warning


def test_a_save_tells_what_gadget_cannot_do_once(snapshot, tmp_path):
    for _ in range(2):
        snapshot.save(tmp_path / "ics.hdf5", "gadget", overwrite=True)
    assert list(snapshot.warnings) == gadget_warnings(COSMOLOGY, Contents(10))
    assert (tmp_path / "ics.hdf5.param").read_text().count("WARNING") == 2


@pytest.mark.parametrize("name", ["ics.hdf5.yml", "ics.hdf5.run.yml"])
def test_only_lines_that_nobody_has_edited_are_replaced_unasked(world, snapshot, tmp_path, name):
    path, beside = tmp_path / "ics.hdf5", tmp_path / name
    Snapshot(replace(random_state(world), a=0.5)).save(path, "swift")
    path.unlink()
    snapshot.save(path, "swift")
    lines = beside.read_text()
    assert f"a_begin: {A}" in lines and ("a_end" in lines) == (".run" in name)
    for own in ("mine", lines + "# mine\n"):
        path.unlink()
        beside.write_text(own)
        snapshot.save(path, "swift")
        assert beside.read_text() == own
        assert "was kept" in snapshot.warnings[0]
    snapshot.save(path, "swift", overwrite=True)
    assert beside.read_text() == lines


def test_a_name_with_no_room_for_the_suffix_is_still_saved(snapshot, tmp_path):
    path = tmp_path / ("x" * (255 - len("..partial")))
    snapshot.save(path, "swift")
    assert list(tmp_path.iterdir()) == [path]
    assert "no parameter lines" in snapshot.warnings[0]
