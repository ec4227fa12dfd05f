"""Gadget-4's parameter file, with its Config.sh."""

import pytest

from support.parameter_files import gadget_4, warnings_of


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
