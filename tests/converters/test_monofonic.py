"""What monofonIC's settings become, and what is said of those that are lost."""

import h5py
import numpy as np
import pytest

from support.parameter_files import TRANSFER, monofonic, warnings_of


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
