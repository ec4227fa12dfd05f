"""The spectrum of N-GenIC, 2LPTic and Gadget-4: its shape, its amplitude and f_NL.

What a table must hold is settled when the code is compiled, so only its rows can tell.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from pylpt_mpi._converters.gadget_units import MPC_IN_CM, SAME_UNIT, length_unit
from pylpt_mpi._converters.parameter_file import ParameterFile
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.plausibility import PLAUSIBLE_SIGMA8, is_plausible
from pylpt_mpi._cosmology.spectrum import Spectrum, whole_sigma8
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import SpectrumTable
from pylpt_mpi._formats.spectra.reader import MAX_BYTES, read_spectrum
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._formats.text_table import parse_table
from pylpt_mpi._run.config import Tables

_FROM_TRANSFER, _EISENSTEIN_HU, _TABULATED = 0, 1, 2
_UNIT, _RENORMALISE = "InputSpectrum_UnitLength_in_cm", "ReNormalizeInputSpectrum"
_CAMB_COLUMNS = 7
_FIT_OMEGA_B = 0.04  # what the codes' fit takes where OmegaBaryon is 0
_KPC = 1e-3
# In h/Mpc. Up to twice this, the slope of P(k) is n_s to about 0.002.
_PRIMORDIAL_K = 2e-4
_MATTER_ERA = 1e-5  # a scale factor at which D = a, since these codes have no radiation


@dataclass(frozen=True)
class _Table:
    """What its rows hold, if it can be read. One of power has its `spectrum`, unscaled."""

    holds: Literal["power", "transfer", "transfer of each species"] | None
    spectrum: Spectrum | None = None


def translate_spectrum(
    source: ParameterFile, tables: Tables, kind_key: str, file_key: str, redshift: float
) -> bool:
    """Fill the keys of the spectrum, and say whether it has a transfer function for each species.

    `kind_key` and `file_key` are the code's keys for the kind of spectrum and for its table.
    `redshift` is that of the start.
    """
    source.ignore(file_key, _UNIT, _RENORMALISE, "ShapeGamma", "Sigma8")
    source.ignore("WhichTransfer", "FileWithInputTransfer")
    # The versions with f_NL need T(k) itself, and have keys of their own for it.
    is_transfer = "WhichTransfer" in source and source.whole(kind_key) == _FROM_TRANSFER
    if is_transfer:
        kind_key, file_key = "WhichTransfer", "FileWithInputTransfer"
    table = None
    if source.whole(kind_key) == _TABULATED:
        table = _table(source, tables, file_key, is_transfer)
        _tilt(source, tables, table)
    else:
        _fit(source, tables, kind_key)
    if table and not source.whole(_RENORMALISE, 1) and table.holds in ("power", None):
        _own_amplitude(source, tables, table.spectrum, redshift)
    else:
        tables["cosmology"]["sigma8"] = source.number("Sigma8")
        if table and not source.whole(_RENORMALISE, 1):
            source.lose([_RENORMALISE], "A transfer function has no amplitude, so Sigma8 sets it.")
    _non_gaussianity(source, tables, table.spectrum if table else None)
    return table is not None and table.holds == "transfer of each species"


def _fit(source: ParameterFile, tables: Tables, kind_key: str) -> None:
    tables["cosmology"]["n_s"] = source.number("PrimordialIndex", 1)
    tables["cosmology"].setdefault("omega_b", _FIT_OMEGA_B)
    is_eisenstein_hu = source.whole(kind_key) == _EISENSTEIN_HU
    source.lose(
        [kind_key] + ["ShapeGamma"] * (not is_eisenstein_hu),
        "The spectrum is Eisenstein and Hu's fit with baryon wiggles, in place of "
        f"{'their fit without' if is_eisenstein_hu else 'that of Efstathiou'}. "
        "For the same spectrum, give a table of it as initial.path.",
    )


def _table(source: ParameterFile, tables: Tables, key: str, is_transfer: bool) -> _Table:
    initial, path, setting = tables["initial"], source.file(key), source.quote(key)
    initial["path"] = str(path)
    try:
        text = read_text(path, "spectrum", MAX_BYTES)
        rows = parse_table(text, str(path))
    except InputError:
        source.warn(f"{setting} cannot be read as a table: check initial.path.")
        _units(source, tables, "")
        return _Table("transfer" if is_transfer else None)
    header = " ".join(rows.header)
    if (rows.values[:, 0] < 0).any() and not re.search(r"log_?10|\bl[gn]\b", header):
        is_in_kpc = length_unit(source.positive(_UNIT, MPC_IN_CM)) == _KPC
        header = f"# log10(k{' [h/kpc]' * is_in_kpc}) log10(Delta^2)"
        text = f"{header}\n{text}"
        source.warn(
            f"{setting} holds logarithms, which must be named here. Put the line '{header}' above "
            "the rows of a copy, and give that as initial.path."
        )
    _units(source, tables, header)
    if rows.values.shape[1] >= _CAMB_COLUMNS:
        return _Table("transfer of each species")
    if is_transfer:
        with suppress(InputError):
            if SpectrumTable(rows, 2, None).quantity == "T(k)":
                initial["spectrum_column"] = 2
                return _Table("transfer")
        source.warn(
            f"{setting} does not have the shape of a transfer function. If it is one, put the "
            "line '# k T' above the rows of a copy, and give that as initial.path."
        )
        return _Table("transfer")
    with suppress(InputError):  # the run will say what is wrong with it
        units = initial.get("spectrum_units")
        return _Table("power", read_spectrum(path, _background(tables), units=units, text=text))
    return _Table("power")


def _units(source: ParameterFile, tables: Tables, header: str) -> None:
    unit = length_unit(source.positive(_UNIT, MPC_IN_CM))
    if unit == 1:
        tables["initial"]["spectrum_units"] = "h/Mpc"
    elif math.isclose(unit, tables["cosmology"]["h"], rel_tol=SAME_UNIT):
        tables["initial"]["spectrum_units"] = "1/Mpc"
    elif unit != _KPC or "h/kpc" not in header:
        source.lose(
            [_UNIT],
            f"Give a table with k in h/Mpc: divide this one's k by {unit:.6g}, and multiply any "
            f"P(k) by {unit**3:.6g}.",
        )


def _tilt(source: ParameterFile, tables: Tables, table: _Table) -> None:
    """The codes multiply any table by k^(index - 1). Of a transfer function, that makes n_s."""
    index = source.number("PrimordialIndex", 1)
    is_transfer = table.holds not in ("power", None)
    if is_transfer or (table.holds is None and index != 1):
        tables["cosmology"]["n_s"] = index
    if not is_transfer and index != 1:
        source.warn(
            f"{source.quote('PrimordialIndex')}: not carried over to a table of power, which "
            f"{source.code} tilts by k^{index - 1:.6g}, with k in the units of UnitLength_in_cm. "
            "For the same field, tilt the table."
        )


def _own_amplitude(
    source: ParameterFile, tables: Tables, spectrum: Spectrum | None, redshift: float
) -> None:
    """The codes take a table that they do not renormalise to be that of the starting redshift.

    One that is plainly of another time is scaled from there, with a warning.
    """
    setting, time = source.quote(_RENORMALISE), redshift
    if spectrum is not None and spectrum.redshift is not None:
        time = spectrum.redshift
    elif spectrum is not None and redshift > 0:
        sigma8, growth = whole_sigma8(spectrum), _growth(tables, 1 / (1 + redshift))
        time = 0 if is_plausible(sigma8) and sigma8 / growth > PLAUSIBLE_SIGMA8[1] else redshift
    tables["initial"]["spectrum_redshift"] = time
    if math.isclose(1 + time, 1 + redshift, rel_tol=1e-4):
        source.remark(f"{setting}: the table keeps its amplitude, and holds at z = {time:g}.")
    else:
        source.warn(
            f"{setting}: the table keeps its amplitude. It seems to hold at z = {time:g}, and is "
            f"scaled from there by linear growth. {source.code} would take it, unscaled, for the "
            f"spectrum at z = {redshift:g}. Check initial.spectrum_redshift."
        )


def _non_gaussianity(source: ParameterFile, tables: Tables, spectrum: Spectrum | None) -> None:
    """The codes make Φ = φ + Fnl φ² of the Bardeen potential, after any flip of φ's phases.

    That is in matter domination, as here, or at RedshiftFnl, by when φ has fallen by D / a.
    """
    source.ignore("RedshiftFnl")
    if not (f_nl := source.number("Fnl", 0)):
        return
    if "RedshiftFnl" in source:
        if (one_plus_z := 1 + source.number("RedshiftFnl")) <= 0:
            raise InputError(f"{source.path}: RedshiftFnl must be above -1.")
        early = _growth(tables, _MATTER_ERA) / _MATTER_ERA
        f_nl = float(f"{f_nl * _growth(tables, 1 / one_plus_z) * one_plus_z / early:.6g}")
    tables["initial"]["f_nl"] = f_nl
    source.warn(
        f"{source.quote('Fnl', 'RedshiftFnl')} becomes the local f_nl = {f_nl:g}. The shape is "
        f"chosen when {source.code} is compiled, and if it was equilateral, orthogonal or any "
        "other, this is not the same field."
    )
    cosmology = tables["cosmology"]
    if "n_s" in cosmology:
        return
    # Curvature bends the largest scales.
    if spectrum and (k := spectrum.k_range[0]) <= _PRIMORDIAL_K and "omega_k" not in cosmology:
        first, second = spectrum.power([k := max(k, _PRIMORDIAL_K / 2), 2 * k])
        if first > 0 and second > 0:
            cosmology["n_s"] = round(math.log2(second / first), 4)
            source.remark("f_nl needs cosmology.n_s, which is the table's slope at its lowest k.")
            return
    source.warn("f_nl needs cosmology.n_s, which the table does not show: set it.")


def _background(tables: Tables) -> Cosmology:
    given = tables["cosmology"]
    return Cosmology(given["omega_m"], omega_k=given.get("omega_k", 0.0), h=given["h"])


def _growth(tables: Tables, a: float) -> float:
    return float(linear_growth(_background(tables), a)[0])
