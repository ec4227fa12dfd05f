"""A linear spectrum, from any of the forms in which a user may have it."""

from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pylpt_mpi._checks import is_count, is_number
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.boltzmann import boltzmann_spectrum
from pylpt_mpi._cosmology.eisenstein_hu import eisenstein_hu_spectrum
from pylpt_mpi._cosmology.plausibility import about_spectrum
from pylpt_mpi._cosmology.spectrum import Spectrum, tabulated_spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra import read_spectrum
from pylpt_mpi._formats.spectrum_units import Length, Units


def linear_spectrum(
    source: Any,
    cosmology: Cosmology,
    redshift: float | None,
    column: str | int | None,
    units: Units | None,
) -> Spectrum:
    """With the warnings that it deserves. For one rank, or for each alike."""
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
    elif units is not None:
        raise InputError("This spectrum has units of its own: leave spectrum_units out.")
    if source is None:
        return spectrum
    return spectrum.with_warnings(about_spectrum(spectrum, is_in_known_units=units is not None))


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
