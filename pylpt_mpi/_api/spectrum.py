"""A linear spectrum, from any of the forms in which a user may have it."""

from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pylpt_mpi._checks import as_spelt_in, is_count, is_number
from pylpt_mpi._cosmology.agreement import differences
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.boltzmann import boltzmann_spectrum
from pylpt_mpi._cosmology.boltzmann_parameters import parameters_of
from pylpt_mpi._cosmology.camb_run import camb_table
from pylpt_mpi._cosmology.eisenstein_hu import eisenstein_hu_spectrum
from pylpt_mpi._cosmology.plausibility import PLAUSIBLE_SIGMA8, about_spectrum
from pylpt_mpi._cosmology.species import maybe_with_neutrinos
from pylpt_mpi._cosmology.spectrum import Spectrum, tabulated_spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.reader import read_spectrum
from pylpt_mpi._formats.spectra.units import Length, Units

__all__ = ["camb_table", "linear_spectrum", "spectrum_of_table"]


def linear_spectrum(
    source: Any,
    cosmology: Cosmology,
    redshift: float | None,
    column: str | int | None,
    units: Units | None,
) -> Spectrum:
    """With the warnings that it deserves. For one rank, or for each alike."""
    units = as_spelt_in(Units, units)
    theirs = parameters_of(source)
    if cosmology.A_s is not None and theirs is None:
        raise InputError(
            'cosmology.A_s is for initial.boltzmann = "camb", or to be checked against the results '
            "of CAMB or CLASS. Any other spectrum has its own amplitude, or takes "
            "cosmology.sigma8: remove A_s, or run CAMB."
        )
    if not (redshift is None or is_number(redshift)):
        raise InputError(f"spectrum_redshift must be a number, not {redshift!r}.")
    if not (column is None or isinstance(column, str) or is_count(column, 1)):
        raise InputError(
            f"initial.spectrum_column must be a name or a number from 1, not {column!r}."
        )
    if units not in (None, *get_args(Units)):
        raise InputError(f'initial.spectrum_units must be "h/Mpc" or "1/Mpc", not {units!r}.')
    if isinstance(source, str | PathLike):
        return read_spectrum(Path(source), cosmology, redshift, column, units)
    if column is not None:
        raise InputError("spectrum_column is for a table's path: leave it out.")
    spectrum = (
        eisenstein_hu_spectrum(cosmology)
        if source is None
        else boltzmann_spectrum(source, cosmology, redshift)
    )
    if spectrum is None:
        h = Length(over_h=units != "1/Mpc").in_mpc_over_h(cosmology, "The spectrum")
        spectrum = _of_numbers(source, cosmology, redshift, h)
        spectrum = maybe_with_neutrinos(spectrum, "CAMB calls the right one delta_nonu.")
    elif units is not None:
        raise InputError("This spectrum has units of its own: leave spectrum_units out.")
    if source is None:
        return spectrum
    if theirs:
        spectrum = spectrum.with_warnings(differences(theirs, spectrum))
    is_known = units is not None or theirs is not None
    return spectrum.with_warnings(about_spectrum(spectrum, is_in_known_units=is_known))


@lru_cache(16)
def spectrum_of_table(text: str, cosmology: Cosmology) -> Spectrum:
    """The spectrum in what `camb_table` gave. This does not need CAMB."""
    spectrum = read_spectrum("camb_table.dat", cosmology, text=text)
    description = "The linear spectrum is CAMB's for this cosmology, at z = 0."
    if cosmology.m_nu:
        description += " The field is that of baryons and dark matter, and σ8 is of all matter."
    # The doubts about a user's table, of its units, time and shape, do not arise.
    warnings = []
    if cosmology.A_s and not PLAUSIBLE_SIGMA8[0] < spectrum.sigma8 < PLAUSIBLE_SIGMA8[1]:
        warnings.append(
            f"cosmology.A_s = {cosmology.A_s:g} gives σ8 = {spectrum.sigma8:.3g}, where about 0.8 "
            "is usual."
        )
    return replace(spectrum, description=description, warnings=tuple(warnings))


def _of_numbers(source: Any, cosmology: Cosmology, redshift: float | None, unit: float) -> Spectrum:
    """A function, or arrays (k, P), whose `unit` of length is so many Mpc/h."""
    if callable(source):
        return function_spectrum(
            lambda k: np.multiply(source(k * unit), unit**3), cosmology, redshift
        )
    try:
        k, power = (np.asarray(column, float) for column in source)
    except (TypeError, ValueError):
        raise InputError(
            "spectrum must be a path, a pair of arrays (k, P), a function, or the results of CAMB "
            "or CLASS."
        ) from None
    return tabulated_spectrum(k / unit, power * unit**3, cosmology, redshift)
