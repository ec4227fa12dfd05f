"""A table that is no spectrum is called that, and is not told to widen its range."""

from pathlib import Path

import numpy as np
import pytest

from pylpt_mpi import Cosmology, InputError
from pylpt_mpi._cosmology.spectrum import check_coverage
from pylpt_mpi._formats.spectra.reader import read_spectrum

K, POWER = np.loadtxt(Path(__file__).parents[2] / "examples/camb_matterpower.dat").T
Z, R, ELL = np.linspace(0.01, 3, 60), np.geomspace(0.1, 150, 60), np.arange(2.0, 2000)
NO_SPECTRA = {
    "H(z)": ("", Z, 70 * np.sqrt(0.3 * (1 + Z) ** 3 + 0.7)),
    "a named power law": ("r xi", R, (R / 5) ** -1.8),
    "C_l": ("", ELL, 1000 * (1.5 + np.sin(ELL / 90))),
    "a mass function": ("", 1e11 * R, R**-0.9 * np.exp(-R / 50)),
    "n(z)": ("", Z, Z**2 * np.exp(-((Z / 0.5) ** 1.5))),
    "D(a)": ("", R / 150, np.tanh(R / 50)),
    "five numbers": ("", np.arange(1.0, 6), np.arange(10.0, 60, 10)),
    "P before k": ("", POWER[K > 0.1], K[K > 0.1]),
}
SHORT = (K > 0.01) & (K < 0.2)
SHORT_SPECTRA = {
    "cold": ("", K[SHORT], POWER[SHORT]),
    "warm": ("", K[K < 0.6], (POWER * np.exp(-((K / 0.4) ** 4)))[K < 0.6]),
    "scale-free": ("", K[SHORT], K[SHORT] ** -2),
    "odd, but named": ("k P", K[SHORT], 2 + np.sin(100 * K[SHORT])),
}
UNUSUAL_SPECTRA = {
    "blue": ("", K, POWER * (K / 0.05) ** 0.3),
    "oscillating": ("", K, POWER * (1 + 0.3 * np.sin(10 * np.log(K)))),
    "with a bump": ("", K, POWER * (1 + 5 * np.exp(-10 * np.log(K / 0.05) ** 2))),
    "smoothed": ("", K[K < 2], (POWER * np.exp(-((10 * K) ** 2)))[K < 2]),
    "scale-free": ("scale-free, n = -1.5", K, K**-1.5),
}


def all_that_is_said(folder, table, sigma8):
    header, *columns = table
    np.savetxt(path := folder / "table.txt", np.transpose(columns), header=header)
    try:
        spectrum = read_spectrum(path, Cosmology(0.31, sigma8=sigma8))
        return " ".join([*spectrum.warnings, *check_coverage(spectrum, 500.0, 64, 0.0)])
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("sigma8", [None, 0.8])
@pytest.mark.parametrize("name", NO_SPECTRA)
def test_another_kind_of_table(tmp_path, name, sigma8):
    said = all_that_is_said(tmp_path, NO_SPECTRA[name], sigma8)
    assert said.startswith("table.txt does not look like a power spectrum")
    assert "Extend" not in said and "wider" not in said


@pytest.mark.parametrize("name", SHORT_SPECTRA)
def test_a_short_spectrum_is_still_told_to_be_longer(tmp_path, name):
    said = all_that_is_said(tmp_path, SHORT_SPECTRA[name], None)
    assert "Extend the table" in said and "does not look like" not in said


@pytest.mark.parametrize("name", UNUSUAL_SPECTRA)
def test_a_spectrum_of_another_shape_is_not_doubted(tmp_path, name):
    assert "does not look like" not in all_that_is_said(tmp_path, UNUSUAL_SPECTRA[name], 0.8)
