"""The linear spectrum in an object of CAMB or CLASS. Each is known by its methods alone."""

import warnings
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, clustering_matter
from pylpt_mpi._cosmology.species import maybe_with_neutrinos, with_baryons, without_neutrinos
from pylpt_mpi._cosmology.spectrum import Spectrum
from pylpt_mpi._cosmology.spectrum_function import function_spectrum
from pylpt_mpi._errors import InputError

# Rows of CAMB's transfer data.
_K, _CDM, _BARYON, _TOTAL, _NO_NU = 0, 1, 2, 6, 7


def boltzmann_spectrum(
    source: Any, cosmology: Cosmology, redshift: float | None
) -> Spectrum | None:
    """The spectrum in CAMB's results or interpolator, or in a classy.Class; else None.

    Without `redshift`, CAMB's is taken at the lowest that was computed, and CLASS's at z = 0.
    """
    if hasattr(source, "get_matter_power_interpolator"):
        return _of_camb_results(source, cosmology, redshift)
    if all(hasattr(source, name) for name in ("P", "kmin", "kmax", "zmin", "zmax")):
        spectrum = _of_camb_interpolator(source, cosmology, redshift)
        return maybe_with_neutrinos(spectrum, "Pass CAMB's results, which have both.")
    if hasattr(source, "pk_lin"):
        return _of_class(source, cosmology, redshift or 0.0)
    if hasattr(source, "set_matter_power"):
        raise InputError("spectrum is CAMB's parameters: pass camb.get_results(parameters).")
    return None


def _of_camb_results(results: Any, cosmology: Cosmology, redshift: float | None) -> Spectrum:
    if not results.Params.WantTransfer:
        raise InputError(
            "CAMB's results have no matter power. Before camb.get_results, call "
            "parameters.set_matter_power([0.0], kmax=...)."
        )
    # Between a few far redshifts, CAMB's spline is off by percents.
    computed = list(results.Params.Transfer.PK_redshifts)
    if redshift is not None and not np.isclose(computed, redshift, rtol=1e-6).any():
        listed = ", ".join(f"{z:g}" for z in computed)
        raise InputError(
            f"CAMB has computed z = {listed}, and not {redshift:g}. Give one of those as "
            "spectrum_redshift."
        )

    def of(species: str) -> Spectrum:
        interpolator = results.get_matter_power_interpolator(
            nonlinear=False, var1=species, var2=species, silent=True
        )
        return _of_camb_interpolator(interpolator, cosmology, redshift)

    spectrum = of("delta_tot")
    if cosmology.m_nu:
        spectrum = without_neutrinos(spectrum, of("delta_nonu"))
    time = np.abs(np.subtract(list(results.transfer_redshifts), spectrum.redshift or 0)).argmin()
    rows = results.get_matter_transfer_data().transfer_data[:, :, time].astype(float)
    drawn = rows[_NO_NU if cosmology.m_nu else _TOTAL]
    return with_baryons(spectrum, rows[_K], rows[_BARYON] - rows[_CDM], drawn)


def _of_camb_interpolator(source: Any, cosmology: Cosmology, redshift: float | None) -> Spectrum:
    z = float(source.zmin if redshift is None else redshift)
    if not source.zmin - 1e-6 <= z <= source.zmax + 1e-6:
        raise InputError(
            f"CAMB's interpolator covers z = {source.zmin:g} to {source.zmax:g}, and not {z:g}. "
            "Change spectrum_redshift."
        )
    z = float(np.clip(z, source.zmin, source.zmax))
    limits = (source.kmin * (1 + 1e-9), source.kmax * (1 - 1e-9))  # it takes logarithms of k

    def power(k: Array) -> Any:
        distinct, places = np.unique(k, return_inverse=True)  # its grid of k must ascend
        return np.ravel(source.P(z, distinct))[places]

    return function_spectrum(power, cosmology, z, origin="CAMB's", limits=limits)


def _of_class(solver: Any, cosmology: Cosmology, z: float) -> Spectrum:
    """CLASS takes one k at a time, in 1/Mpc, and gives P in Mpc³."""

    def power(k: Array, method: str = "pk_lin") -> list[float]:
        h = solver.h()
        with warnings.catch_warnings():
            # Version 3.4 deprecates pk_lin, for a call that earlier ones spell differently.
            warnings.simplefilter("ignore", FutureWarning)
            return [getattr(solver, method)(float(each * h), z) * h**3 for each in k]

    try:
        power(np.array([0.01]))
    except Exception as error:
        raise InputError(
            f'CLASS gives no linear P(k) at z = {z:g}. Set its output to "mPk" and its z_max_pk to '
            "at least that, and call compute()."
        ) from error
    spectrum = function_spectrum(power, cosmology, z, origin="CLASS's")
    if cosmology.m_nu:
        try:
            cb = function_spectrum(lambda k: power(k, "pk_cb_lin"), cosmology, z)
        except InputError:
            spectrum = maybe_with_neutrinos(spectrum, "Run CLASS with N_ncdm and m_ncdm.")
        else:
            spectrum = without_neutrinos(spectrum, cb)
    return _with_class_baryons(spectrum, solver, z)


def _with_class_baryons(spectrum: Spectrum, solver: Any, z: float) -> Spectrum:
    """CLASS has the species' transfer functions only if its output includes "mTk"."""
    try:
        columns = solver.get_transfer(z)
        k, baryon, cdm = (np.asarray(columns[name]) for name in ("k (h/Mpc)", "d_b", "d_cdm"))
        fraction = solver.Omega_b() / clustering_matter(spectrum.cosmology)
    except Exception:
        return spectrum
    cb = cdm + fraction * (baryon - cdm)
    drawn = cb if spectrum.cosmology.m_nu else columns.get("d_m", cb)
    return with_baryons(spectrum, k, baryon - cdm, drawn)
