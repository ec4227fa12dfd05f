"""Spectrum files: each layout gives CAMB's spectrum back, or a clear refusal."""

import re
from dataclasses import replace

import numpy as np
import pytest

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.reader import read_spectrum
from support.spectra import (
    CLASS,
    CLASS_TRANSFER,
    DELTA2,
    EXAMPLES,
    MATTER_ONLY,
    PLANCK,
    ROWS,
    SIGMA8,
    TEXT,
    H,
    K,
    P,
    T,
    table,
)


def cells(separator):
    return "\n".join(separator.join(line.split()) for line in ["k/h P", *ROWS])


@pytest.fixture
def read(tmp_path):
    def read(content, cosmology=MATTER_ONLY, redshift=None):
        path = tmp_path / "pk.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_spectrum(path, cosmology, redshift)

    return read


POWER_FORMS = {
    "camb": TEXT,
    "byte-order mark": "\ufeff" + "\n".join(ROWS),
    "utf-16": TEXT.encode("utf-16"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "commas": cells(","),
    "tabs": cells("\t"),
    "decimal commas": cells(";").replace(".", ","),
    "quoted lines": "\n".join(f'"{row}"' for row in ROWS),
    "trailing commas": TEXT.replace("\n", ",\n"),
    "fortran": TEXT.replace("E", "D"),
    "title": "Planck 2018, linear\n" + TEXT,
    "count": "\n".join([str(len(ROWS)), *ROWS]),
    "empty rows": TEXT.replace("\n", "\n\n"),
    "repeated row": "\n".join([*ROWS[:9], *ROWS[8:], ROWS[3]]),
    "descending": "\n".join(ROWS[::-1]),
    "k = 0": "\n".join(["0 0", *ROWS]),
    "swapped": table("P k", P, K),
    "more columns": table("# index k P(k) error", np.arange(K.size), K, P, P / 9),
    "class": table(f"# Matter power spectrum P(k) {CLASS}# 1:k (h/Mpc) 2:P (Mpc/h)^3", K, P / 4),
    "scale factor": table("# a = 0.5", K, P / 4),
    "decimal comma in z": table("z = 1,5", K, P / 2.5**2),
    "no h": table("# k [1/Mpc] P [Mpc^3]", K * H, P / H**3),
    "no h, in prose": table("# k in Mpc^-1, P(k) in Mpc^3\n# k P", K * H, P / H**3),
    "no h, in a note": table("# k in units of 1/Mpc", K * H, P / H**3),
    "mixed units": table("# k (1/Mpc), P (h^-3 Mpc^3)", K * H, P),
    "powers of h": table("# k [h Mpc^-1]  P [h^-1 Mpc]^3", K, P),
    "h last": table("# k [Mpc^-1 h]  P [Mpc^3/h^3]", K, P),
    "inverse length": table("# k [(Mpc/h)^-1]  P [(Mpc/h)^3]", K, P),
    "over a length": table("# k [1/(Mpc/h)]", K, P),
    "over h^-1 Mpc": table("# k [(h^-1 Mpc)^-1]  P [Mpc^3]", K, P / H**3),
    "row of units": table("k P\n1/Mpc (Mpc/h)^3", K * H, P),
    "latex": table(r"# k [$h\,{\rm Mpc}^{-1}$]  P [${\rm Mpc}^{3}$]", K, P / H**3),
    "units in names": table("k_per_Mpc P_Mpc3", K * H, P / H**3),
    "h in names": table("k_h_per_Mpc P_Mpc3_per_h3", K, P),
    "kpc": table("# k (h/kpc) P (kpc/h)^3", K / 1e3, P * 1e9),
    "dimensionless": table("# k Delta^2", K, DELTA2),
    "n-genic": table("# log10(k) log10(Delta^2)", np.log10(K), np.log10(DELTA2)),
    "natural logarithms": table("# ln k  ln P", np.log(K), np.log(P)),
}


@pytest.mark.parametrize("form", POWER_FORMS)
def test_forms_of_a_power_spectrum(read, form):
    spectrum = read(POWER_FORMS[form])
    np.testing.assert_allclose(spectrum.power(K[1:-1]), P[1:-1], rtol=1e-9)
    assert spectrum.k_range == pytest.approx((K[0], K[-1]))
    assert spectrum.sigma8 == pytest.approx(SIGMA8, rel=1e-4)


TRANSFER_TEXT = (EXAMPLES / "camb_transfer_out.dat").read_text()
TRANSFER = np.loadtxt(TRANSFER_TEXT.splitlines(), unpack=True)
D = -T * K**2
TRANSFER_FORMS = {
    "camb": TRANSFER_TEXT,
    "13 bare columns": table("", *TRANSFER),
    "7 bare columns": table("", *TRANSFER[:7]),
    "class": table(CLASS_TRANSFER + "1:k (h/Mpc) 2:d_b 3:d_tot 4:t_tot", K, K, D, K),
    "class with d_m": table(CLASS_TRANSFER + "1:k (h/Mpc) 2:d_m 3:d_tot", K, D, K),
    "class as camb": table(
        CLASS_TRANSFER + "1:k (h/Mpc) 2:-T_cdm/k2 3:-T_idm/k2 4:-T_b/k2 5:-T_g/k2 6:-T_ur/k2 "
        "7:-T_ncdm/k2 8:-T_tot/k2",
        *[K] * 7,
        T,
    ),
    "two columns": table("# k T(k)", K, T),
}


@pytest.mark.parametrize("form", TRANSFER_FORMS)
def test_transfer_functions_have_the_shape_of_the_power_spectrum(read, form):
    np.testing.assert_allclose(read(TRANSFER_FORMS[form], PLANCK).power(K), P, rtol=2e-4)
    with pytest.raises(InputError, match=r"cosmology\.n_s and cosmology\.sigma8"):
        read(TRANSFER_FORMS[form])


def test_redshift_comes_from_the_header_or_the_setting(read):
    assert read(TEXT, redshift=1).sigma8 == pytest.approx(2 * SIGMA8, rel=1e-4)
    description = read(POWER_FORMS["class"], redshift=1).description
    assert "CLASS's P(k) with k in h/Mpc and P in (Mpc/h)³, at z = 1" in description
    with pytest.raises(InputError, match=r"spectrum_redshift is 0, but .* z = 1"):
        read(POWER_FORMS["class"], redshift=0)


def test_units_without_h_need_it(read):
    with pytest.raises(InputError, match=r"cosmology\.h"):
        read(POWER_FORMS["no h"], replace(MATTER_ONLY, h=None))


REFUSED = {
    "seems to hold logarithms": table("", np.log10(K), np.log10(DELTA2)),
    "does not say which": table("# log k, log Delta^2", np.log10(K), np.log10(DELTA2)),
    "if these are logarithms": table("", K, np.log10(P)),
    "line 3: negative power": TEXT.replace(" 0.438014E+03", "-0.438014E+03"),
    "line 3: column 2 is NaN": TEXT.replace("0.438014E+03", "NaN"),
    "line 650: k = 0.0001 has another value on line 2": TEXT + "0.0001 1\n",
    "line 650: k = 0.5 is out of order": TEXT + "0.5 1\n",
    "shape of T": table("", K, T),
    "shape of Δ²": table("", K, DELTA2),
    "3 column": table("", K, P, P),
    "7 column": table("", K, *(P / n**2 for n in range(1, 7))),
    "several columns": table("k P(z=0) P(z=1)", K, P, P / 4),
    "Column 2 has the shape of T": table("", K[K > 3e-3], T[K > 3e-3]),
    "Column 3 has the shape of δ": table("", K, K, D),
    "names no column that is known": table("k modes", K, K**2),
    "at least two": "0.1 5\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(REFUSED[message], PLANCK)
    assert re.search(r"(initial\.\w+( = \d+)?|line \d+|'# [^']*')\.$", str(refusal.value))
