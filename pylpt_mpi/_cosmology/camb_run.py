"""CAMB, run for a cosmology. What it gives is kept as a table, which any later run can read."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from pylpt_mpi._cosmology.background import (
    Cosmology,
    clustering_matter,
    neutrinos_today,
    require_expansion,
    require_matter_era,
)
from pylpt_mpi._cosmology.baryon_history import REDSHIFTS, as_comments
from pylpt_mpi._cosmology.neutrinos import NEUTRINO_TEMPERATURE, T_CMB
from pylpt_mpi._cosmology.spectrum import require_parameters
from pylpt_mpi._errors import InputError

_N_EFF = 3.044
PIVOT = 0.05  # 1/Mpc
# N_eff counts species at (4/11)^(1/3) T_cmb, so each massive one is a little more than 1.
_N_EFF_OF_ONE = NEUTRINO_TEMPERATURE**4 / (4 / 11) ** (4 / 3)
_MOST_MASSES = 5  # CAMB's limit
_TRIAL_AMPLITUDE = 2.1e-9  # any will do: P is proportional to it
_LEAST_K_MAX = 10.0  # h/Mpc: it holds all but 1e-6 of σ8
_K_MARGIN = 1.1  # the interpolation is worst in the last interval
_COLUMNS = "k/h  P_total  P_cb  T_cdm  T_baryon  T_cb  T_total"
# CAMB's rows for those four transfer functions.
_TRANSFER_ROWS = [1, 2, 7, 6]


def check_camb(cosmology: Cosmology) -> None:
    """Refuse a cosmology that CAMB cannot be run for. This does not need CAMB."""
    user = 'initial.boltzmann = "camb"'
    _, omega_b, _ = require_parameters(cosmology, user, "h", "omega_b", "n_s")
    if cosmology.A_s is None and cosmology.sigma8 is None:
        raise InputError(f"{user} needs an amplitude: set cosmology.A_s or cosmology.sigma8.")
    if cosmology.A_s is not None and cosmology.sigma8 is not None:
        raise InputError("cosmology.A_s and cosmology.sigma8 both set the amplitude: remove one.")
    if not 0 < omega_b < clustering_matter(cosmology):
        raise InputError(
            f"{user} needs both baryons and dark matter: set cosmology.omega_b above 0 and below "
            "omega_m."
        )
    if len(set(cosmology.m_nu)) > _MOST_MASSES:
        raise InputError(f"CAMB takes at most {_MOST_MASSES} different masses in cosmology.m_nu.")
    require_matter_era(cosmology)
    require_expansion(cosmology, 1.0)


def camb_table(cosmology: Cosmology, k_max: float) -> str:
    """The linear spectra and transfer functions at z = 0, up to at least `k_max` h/Mpc.

    For one rank. CAMB has the standard radiation, whatever `omega_r` is: T_cmb = 2.7255 K, and
    N_eff = 3.044 with the massive species. `A_s` holds at k = 0.05/Mpc. The latest tables are kept,
    so that a loop over seeds runs CAMB once.
    """
    check_camb(cosmology)
    try:
        camb = import_module("camb")
    except ImportError:
        raise InputError(
            "initial.boltzmann = \"camb\" needs CAMB: pip install 'pylpt_mpi[camb]'. Or give a "
            "table as initial.path."
        ) from None
    return _table(camb, cosmology, max(k_max, _LEAST_K_MAX))


@lru_cache(16)
def _table(camb: Any, cosmology: Cosmology, k_max: float) -> str:
    try:
        results = camb.get_results(camb_parameters(camb, cosmology, k_max, REDSHIFTS))
    except (camb.CAMBError, ValueError) as error:
        raise InputError(f"CAMB failed for this cosmology: {error}") from error
    scale = (cosmology.sigma8 / results.get_sigma8_0()) ** 2 if cosmology.sigma8 else 1.0
    k, _, total = results.get_linear_matter_power_spectrum("delta_tot", "delta_tot")
    _, _, cb = results.get_linear_matter_power_spectrum("delta_nonu", "delta_nonu")
    # [species, k, time], with today last. The spectra have today first.
    transfers = results.get_matter_transfer_data().transfer_data[_TRANSFER_ROWS].astype(float)
    rows = np.column_stack([k, scale * total[0], scale * cb[0], *transfers[..., -1]])
    lags = (transfers[1] - transfers[0]).T / transfers[2 if cosmology.m_nu else 3, :, -1]
    text = io.StringIO()
    amplitude = scale * results.Params.InitPower.As
    np.savetxt(text, rows, "%.8e", header=_header(cosmology, camb.__version__, amplitude))
    return text.getvalue() + as_comments(lags)


def camb_parameters(
    camb: Any, cosmology: Cosmology, k_max: float, redshifts: Sequence[float] = (0.0,)
) -> Any:
    """CAMB's parameters, with the same densities today as the run has, but for radiation."""
    h, omega_b, n_s = require_parameters(cosmology, "CAMB", "h", "omega_b", "n_s")
    parameters = camb.CAMBparams(WantCls=False, Want_CMB=False, DoLensing=False)
    parameters.set_cosmology(
        H0=100 * h,
        ombh2=omega_b * h**2,
        omch2=(clustering_matter(cosmology) - omega_b) * h**2,
        omk=cosmology.omega_k,
        mnu=0.0,
        nnu=_N_EFF,
        TCMB=T_CMB,
    )
    if cosmology.m_nu:
        _set_neutrinos(parameters, cosmology, h)
    if (cosmology.w0, cosmology.wa) != (-1, 0):
        # Unlike a fluid, this model lets w cross -1.
        parameters.set_dark_energy(w=cosmology.w0, wa=cosmology.wa, dark_energy_model="ppf")
    amplitude = cosmology.A_s or _TRIAL_AMPLITUDE
    parameters.InitPower.set_params(As=amplitude, ns=n_s, pivot_scalar=PIVOT)
    reach = _K_MARGIN * max(k_max, _LEAST_K_MAX) * h
    parameters.set_matter_power([*redshifts], kmax=reach, nonlinear=False, silent=True)
    return parameters


def _set_neutrinos(parameters: Any, cosmology: Cosmology, h: float) -> None:
    """CAMB takes each distinct mass as a share of Ων and of N_eff."""
    counts, density = Counter(cosmology.m_nu), neutrinos_today(cosmology)
    parameters.omnuh2 = density * h**2
    parameters.share_delta_neff = False
    parameters.num_nu_massive = len(cosmology.m_nu)
    parameters.num_nu_massless = max(_N_EFF - len(cosmology.m_nu) * _N_EFF_OF_ONE, 0.0)
    parameters.nu_mass_eigenstates = len(counts)
    parameters.nu_mass_numbers = list(counts.values())
    parameters.nu_mass_degeneracies = [count * _N_EFF_OF_ONE for count in counts.values()]
    parameters.nu_mass_fractions = [
        neutrinos_today(replace(cosmology, m_nu=(mass,) * count)) / density
        for mass, count in counts.items()
    ]


def _header(cosmology: Cosmology, version: str, amplitude: float) -> str:
    names = "omega_m", "omega_b", "omega_k", "h", "n_s", "w0", "wa"
    return "\n".join(
        [
            f"Linear power spectra and transfer functions from CAMB {version}, at z = 0",
            ", ".join(f"{name} = {getattr(cosmology, name):.10g}" for name in names),
            f"m_nu = {list(cosmology.m_nu)} eV, N_eff = {_N_EFF}, T_cmb = {T_CMB} K",
            f"A_s = {amplitude:.6e} at the pivot {PIVOT}/Mpc",
            "k in h/Mpc, P in (Mpc/h)^3; cb is baryons and dark matter, without neutrinos",
            _COLUMNS,
        ]
    )
