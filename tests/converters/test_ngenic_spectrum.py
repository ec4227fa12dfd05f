"""The amplitude and f_NL of the spectra of N-GenIC and 2LPTic."""

import re
from pathlib import Path

import numpy as np
import pytest

from pylpt_mpi._converters.convert import convert
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.inputs import check_inputs
from support.parameter_files import TRANSFER, two_lptic, warnings_of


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
