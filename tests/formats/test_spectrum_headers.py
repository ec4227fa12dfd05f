"""Headers in people's own words: each is read rightly, or asks for the key that settles it."""

from dataclasses import replace

import numpy as np
import pytest

from pylpt_mpi import Cosmology, InputError
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._formats.spectra.reader import read_spectrum
from support.spectra import DELTA2, EXAMPLES, PLANCK, H, K, P, T, table

OWN_AMPLITUDE = Cosmology(0.3096, h=H)


@pytest.fixture
def read(tmp_path):
    def read(text, cosmology=OWN_AMPLITUDE, name="pk.dat", **keys):
        (tmp_path / name).write_text(text)
        return read_spectrum(tmp_path / name, cosmology, **keys)

    return read


def at(redshift):
    return P * linear_growth(OWN_AMPLITUDE, 1 / (1 + redshift))[0] ** 2


def assert_is_todays(spectrum, *, in_silence=True):
    np.testing.assert_allclose(spectrum.power(K[1:-1]), P[1:-1], rtol=3e-4)
    assert not (in_silence and spectrum.warnings)


OTHER_PROSE = [
    "H0 = 67.7 km/s/Mpc, Omega_m = 0.31",
    "Hubble constant: 67.66 km s^-1 Mpc^-1",
    "H_0 [km/s/Mpc] = 67.66",
    "H0=67.66 (km/s)/Mpc",
    "H0 = 67.7 km per second per Mpc",
    "A_s = 2.1e-9 at k_pivot = 0.05/Mpc",
    "pivot scale 0.05 Mpc^-1",
    "k0 = 0.002 1/Mpc",
    "A_s(k = 0.05 Mpc^-1) = 2.1e-9",
    "n_s = 0.9665 at k = 0.05 Mpc^-1",
    "k_eq = 0.0104 1/Mpc",
    "sound horizon r_s = 147.1 Mpc",
    "r_drag [Mpc]: 147.1",
    "for a box of 1 Gpc",
    "volume = 3.2 Gpc^3",
    "sigma8 = 0.82 in spheres of 8 Mpc/h",
    "kmax = 40 h/Mpc",
    "reionization redshift = 7.7",
    "redshift of reionisation: 7.7",
    "z_reio = 7.7, z_drag = 1060, z_eq = 3400, z_* = 1090",
    "tau = 0.054 (reionization at z = 7.7)",
    "reionization: tau = 0.054, z = 7.7",
    "drag epoch: z = 1060",
    "matter-radiation equality at z=3402, recombination at z=1090",
    "z = 1089.9 (last scattering)",
    "a_eq = 2.9e-4",
    "equality at a = 0.0003",
    "present-day linear spectrum, input for ICs at z=49",
    "z_start = 127",
    "ICs at z = 49, a = 0.02",
    "starting redshift: 63",
    "simulation begins at a = 0.01",
    "sigma8(z=0) = 0.82",
    "extrapolated from z=99 to z=0",
    "neutrinos turn non-relativistic at z = 110",
    "w_a = 0.1, wa = 0, Omega_Lambda = 0.69, zeta = 3",
    "linear P(k), no non-linear corrections",
    "non linear = none",
    "halofit off",
    "<delta delta> = (2pi)^3 delta_D P(k)",
    "sigma^2 = int d^3k P(k) / (2pi)^3",
]


@pytest.mark.parametrize("line", OTHER_PROSE)
@pytest.mark.parametrize("form", ["# {}", "{}\nk P"])
def test_prose_about_something_else_changes_nothing(read, line, form):
    assert_is_todays(read(table(form.format(line), K, P)))


@pytest.mark.parametrize("form", ["# {}\n# k P", "# k in h/Mpc\n# {}"])
def test_nor_does_all_of_it_beside_names_or_units(read, form):
    assert_is_todays(read(table(form.format("\n# ".join(OTHER_PROSE)), K, P)))


@pytest.mark.parametrize(
    ("line", "redshift"),
    [
        ("z = 1", 1),
        ("Z=2", 2),
        ("z: 0.5", 0.5),
        ("z 0.5", 0.5),
        ("z = 1.e+01", 10),
        ("z = 1.", 1),
        ("z = 1.0D+00", 1),
        ("z_pk = 0.1", 0.1),
        ("redshifts = [1.0]", 1),
        ("Redshift,0.25", 0.25),
        ("redshift (z) 3", 3),
        ('{"redshift": 0.1}', 0.1),
        ("transfer_redshift(1) = 0.2", 0.2),
        ("the redshift is 0.1", 0.1),
        ("Linear power spectrum at z=0.1, sigma8(z=0) = 0.82", 0.1),
        ("Linear P(k) from CAMB at redshift 0.2", 0.2),
        ("P(k) for Planck 2018 at z = 0.1", 0.1),
        ("Planck 2018, z = 0.1, 648 rows", 0.1),
        ("Omega_m=0.31 h=0.68 z=0.1", 0.1),
        ("P(k) at z = 1 with reionization redshift 7.7", 1),
        ("z_reio = 7.7, z = 0.1", 0.1),
        ("1+z = 2", 1),
        ("a = 1/5", 4),
        ("a=0.25", 3),
        ("aexp = 0.5", 1),
        ("scale factor: 0.8", 0.25),
        ("a = 0.667, z = 0.5", 0.5),
        ("z = 0.1\n# ICs at z = 49", 0.1),
        ("k P(z=0.1)", 0.1),
        ("k P_z2", 2),
    ],
)
def test_a_plain_redshift_in_any_spelling(read, line, redshift):
    assert_is_todays(read(table(f"# {line}", K, at(redshift))))


@pytest.mark.parametrize("line", ["z_eff = {}", "for ICs at z={}", "run 7 z={}", "z = 0\n# z = {}"])
def test_a_doubtful_redshift_is_settled_by_the_amplitude_or_by_the_user(read, line):
    assert_is_todays(read(table("# " + line.format(2), K, P)), in_silence=False)
    early = read(table("# " + line.format(2), K, at(2)))
    assert_is_todays(early, in_silence=False)
    assert early.warnings[0].endswith("initial.spectrum_redshift.")

    close = table("# " + line.format(0.1), K, at(0.1))
    with pytest.raises(InputError, match=r"initial\.spectrum_redshift\.$"):
        read(close)
    assert_is_todays(read(close, redshift=0.1))
    assert_is_todays(read(close, PLANCK))  # with sigma8, it does not matter


def test_a_files_name_draws_a_warning_and_decides_nothing(read):
    spectrum = read(table("", K, at(0.5)), name="matterpower_z0p5.dat")
    assert spectrum.sigma8 == read(table("", K, at(0.5))).sigma8
    assert "initial.spectrum_redshift = 0.5" in spectrum.warnings[0]
    assert_is_todays(read(table("", K, P), name="for_ics_z49.dat"))


def test_a_column_of_redshifts(read):
    one = np.ones(K.size)
    assert_is_todays(read(table("# z k P", one, K, at(1))))
    assert_is_todays(read(table("# k a P", K, one / 4, at(3))))
    blocks = table("# z k P", np.r_[one, 2 * one], np.r_[K, K], np.r_[at(1), at(2)])
    with pytest.raises(InputError, match=r"z = 1, 2\. .*initial\.spectrum_redshift"):
        read(blocks)
    assert_is_todays(read(blocks, redshift=2))
    assert_is_todays(read(table("k P(z=1) P(z=2)", K, at(1), at(2)), redshift=2))
    assert_is_todays(read(table("k z=1 z=2", K, at(1), at(2)), column="z=2"))


@pytest.mark.parametrize(
    "header",
    [
        "k/Mpc^-1 P/Mpc^3",
        "k/Mpc P",
        "k in inverse Mpc, P in cubic Mpc\n# k P",
        "k in inverse megaparsecs and P(k) in Mpc cubed",
        "wavenumbers are given in Mpc^-1",
        "k: 1/Mpc\n# P: Mpc^3",
        "k = [1/Mpc]",
        "sigma8 = 0.82 k in 1/Mpc",
        "units: 1/Mpc, Mpc^3",
        "units: Mpc",
        "all lengths in Mpc",
        "in Mpc units",
        "k from 1e-4 to 28 1/Mpc",
        "k [1/Mpc] P [Mpc^3]\n# sigma8 in 8 Mpc/h",
        "k in 1/Mpc, not h/Mpc",
        "k (1/Mpc) P(k) (Mpc**3)",
        "k_invMpc P",
        "col1: k [1/Mpc], col2: P(k) [Mpc]^3",
        "0 : k in 1/Mpc\n# 1 : P(k)",
        "Column 1: comoving wavenumber (1/Mpc)\n# Column 2: matter power (Mpc^3)",
    ],
)
def test_units_without_h_in_any_spelling(read, header):
    assert_is_todays(read(table(f"# {header}", K * H, P / H**3)))


@pytest.mark.parametrize(
    "line",
    ["kmax = 28/Mpc", "no factors of h", "converted from 1/Mpc", "k in 1/Mpc\n# k in h/Mpc"],
)
def test_doubtful_units_are_asked_for(read, line):
    with pytest.raises(InputError, match=r'initial\.spectrum_units = "h/Mpc" or "1/Mpc"\.$'):
        read(table(f"# {line}", K, P))
    assert_is_todays(read(table(f"# {line}", K, P), units="h/Mpc"))
    assert_is_todays(read(table(f"# {line}", K * H, P / H**3), units="1/Mpc"))


def test_a_key_that_contradicts_the_header_is_refused(read):
    with pytest.raises(InputError, match=r"remove initial\.spectrum_units"):
        read(table("# k/h P", K, P), units="1/Mpc")


WRONG = P * (1 + K)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("k Pklin", [P]),
        ("k Plin(k)", [P]),
        ("k linear_power", [P]),
        ("k matter_power", [P]),
        ("k spectrum", [P]),
        ("k P_lin P_nl", [P, WRONG]),
        ("k Pnonlin Plinear", [WRONG, P]),
        ("k pk_halofit pk", [WRONG, P]),
        ("k P P_lin", [WRONG, P]),
        ("k nonlinear linear", [WRONG, P]),
        ("k  -- P_L  -- P_RG", [P, WRONG]),
        ("k P_nw P P_err", [WRONG, P, P / 9]),
        ("k P T", [P, 2 * T]),
        ("k T(k) Delta^2(k) P(k)", [T, DELTA2, P]),
        ("k [h/Mpc]  P_cdm  P_baryon  P_total", [WRONG, WRONG, P]),
        ("k P_cb P_m", [WRONG, P]),
        ("k P_cb_lin P_tot", [WRONG, P]),
        ("k P_mm_nl P_mm_lin P_cb_lin", [WRONG, P, WRONG]),
        ("k P N P(z=0)", [P, K, P]),
        ("k P/(2pi)^3", [P / (2 * np.pi) ** 3]),
        ("k P(k)/(8*pi^3)", [P / (2 * np.pi) ** 3]),
        ("P is divided by (2 pi)**3", [P / (2 * np.pi) ** 3]),
    ],
)
def test_the_linear_total_is_picked(read, header, columns):
    assert_is_todays(read(table(f"# {header}", K, *columns)))


@pytest.mark.parametrize("header", [",k,P", '"","k","P"', "k,P", "index,k,P,note", ""])
def test_row_numbers_are_passed_over(read, header):
    rows = (f"{i},{k},{power}" for i, (k, power) in enumerate(zip(K, P, strict=True)))
    assert_is_todays(read("\n".join([header, *rows, ""])))


def test_a_column_is_chosen_by_name_or_by_number(read):
    text = table("# k [h/Mpc]  P_tot [Mpc/h]^3  P_cb [Mpc/h]^3", K, WRONG, P)
    for column in ("P_cb", "p_cb [Mpc/h]^3", 3):
        assert_is_todays(read(text, column=column))
    for column in ("P_nu", "P", "k", 1, 4):
        with pytest.raises(InputError, match=r"p_tot.*initial\.spectrum_column\.$"):
            read(text, column=column)


def test_a_column_without_a_name_is_known_by_its_shape(read):
    for values in (P, T, DELTA2, -T * K**2):
        assert_is_todays(read(table("", K, K, values), PLANCK, column=3))


def test_a_species_of_cambs_transfer_functions(read):
    text = (EXAMPLES / "camb_transfer_out.dat").read_text()
    k, _, baryons = np.loadtxt(text.splitlines(), unpack=True)[:3]
    bare = text.split("\n", 1)[1]
    for form, column in ((text, "baryon"), (bare, "baryon"), (bare, 3)):
        ratio = read(form, PLANCK, column=column).power(k) / (k**PLANCK.n_s * baryons**2)
        np.testing.assert_allclose(ratio, ratio[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("header", "name"),
    [("# k pk_nl", "a.dat"), ("# Non-linear P(k)", "a.dat"), ("# k P", "run_pk_nl.dat")],
)
def test_a_table_that_calls_itself_nonlinear_warns(read, header, name):
    (warning,) = read(table(header, K, P), name=name).warnings
    assert "says that it is a non-linear" in warning


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("1:k (h/Mpc) 2:-T_tot/k2", T * (1 + 1e-7 / K**2), "Newtonian gauge"),
        ("1:k (h/Mpc) 2:d_tot", T * (K**2 + 1e-7), "Newtonian gauge"),
        ("k T", P, "name it P"),
        ("k P", T, "shape of T(k)"),
    ],
)
def test_a_column_that_is_not_what_it_says_warns(read, header, values, words):
    assert words in " ".join(read(table(f"# {header}", K, values), PLANCK).warnings)


def test_a_density_that_is_called_t_is_refused_with_its_cause(read):
    with pytest.raises(InputError, match="name its column d_m"):
        read(table("# k T", K, T * K**2), PLANCK)


def test_a_bare_transfer_function_that_starts_late_warns(read):
    spectrum = read(table("", K[K > 0.02], T[K > 0.02]), replace(PLANCK, sigma8=None))
    assert "T(k)" in " ".join(spectrum.warnings)
