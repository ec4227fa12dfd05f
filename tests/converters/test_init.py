"""`pylpt init FILE`: its errors, and where its warnings go."""

from pathlib import Path

import pytest

from pylpt_mpi import InputError
from pylpt_mpi._cli.commands import init
from pylpt_mpi._converters.convert import convert
from support.parameter_files import monofonic, saved, two_lptic
from support.spectra import EXAMPLES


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
