"""What to suggest for a name that is not known here.

For a slip, that is the nearest. A name that cosmologists or other codes use has its own answer,
since the key that is spelt most like it is seldom the one that is meant.
"""

import difflib
import re
from collections.abc import Iterable

_ANSWERS = {
    "omk ok0 curvature omega_curvature": "Set cosmology.omega_k, which is positive for an open "
    "universe.",
    "omega_nu omnuh2 mnu m_nu1 m_nu2 m_nu3 m_ncdm n_ncdm omega_ncdm sum_mnu": "Set cosmology.m_nu, "
    "the list of the neutrinos' masses in eV. Their density is part of cosmology.omega_m.",
    "omega_lambda omega_l omega_de omega_fld ode0": "Dark energy has 1 - omega_m - omega_r - "
    "omega_k: leave it out, and for a curved universe set cosmology.omega_k.",
    "as log_a ln10as ln_a_s_1e10 scalar_amp": "Set cosmology.A_s, such as 2.1e-9, with "
    'initial.boltzmann = "camb". Any other spectrum has its own amplitude, or cosmology.sigma8.',
    "k_pivot pivot_scalar": "cosmology.A_s holds at k = 0.05/Mpc. For another pivot k, multiply "
    "it by (0.05 / k)^(n_s - 1).",
    "w w_de w0_fld": "Dark energy has w = w0 + wa (1 - a): for a constant w, set cosmology.w0.",
    "h0 hubble hubble_param hubble_constant": "Set cosmology.h, which is H0 / (100 km/s/Mpc).",
    "omega omega0 om om0 omega_matter": "Set cosmology.omega_m.",
    "omega_c omega_cdm omega_dm": "Set cosmology.omega_m, the sum of dark matter and baryons, "
    "and of any massive neutrinos.",
    "omch2 ommh2 omega_c_h2 omega_m_h2": "Set cosmology.omega_m, to (Ωc h² + Ωb h²) / h², plus "
    "Ων if you set cosmology.m_nu.",
    "ombh2 omega_b_h2": "Set cosmology.omega_b, to Ωb h² / h².",
    "ob ob0 omega_baryon": "Set cosmology.omega_b.",
    "t_cmb tcmb0 n_eff n_ur nnu omega_g omega_gamma": "Photons and massless neutrinos enter as "
    "their sum, cosmology.omega_r, which is 4.18e-5 / h² in the standard model, less "
    "5.7e-6 / h² for each mass in cosmology.m_nu.",
    "tau tau_reio z_reio yhe alpha_s nrun running": "It has no effect here but through the "
    "spectrum: give a table of that as initial.path.",
    "s8": "Set cosmology.sigma8, which is S8 / √(Ωm / 0.3).",
    "primordial_index spectral_index nspec": "Set cosmology.n_s.",
    "g_nl tau_nl": "Of the non-Gaussian terms there is only the local initial.f_nl.",
    "box box_size box_length l lbox length": "Set box.size, in Mpc/h.",
    "n ngrid nmesh nsample nc grid_res resolution npart": "Set box.grid, the points a side.",
    "redshift z_start z_ini z_init": "The times that are written, initial conditions among them, "
    "are output.z. That of a table is initial.spectrum_redshift.",
    "lpt_order": "Set evolution.order.",
}


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that a mistyped one most resembles, if any."""
    return next(iter(difflib.get_close_matches(word.lower(), list(known), 1, cutoff)), None)


def bare(name: str) -> str:
    """A name without what codes spell differently: capitals and underscores."""
    return re.sub(r"[\W_]", "", name.lower())


def answer(name: str) -> str | None:
    """What to set here in place of another code's key, if that key is known."""
    return next(
        (text for names, text in _ANSWERS.items() if bare(name) in map(bare, names.split())), None
    )
