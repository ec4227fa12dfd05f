"""What to suggest for a name that is not known here.

For a slip, that is the nearest. A name that cosmologists or other codes use has its own answer,
since the key that is spelt most like it is seldom the one that is meant.
"""

import difflib
import re
from collections.abc import Iterable

_ANSWERS = {
    "omega_k omk curvature omega_curvature": "The universe is flat: dark energy has what matter "
    "and radiation leave.",
    "omega_nu omnuh2 m_nu mnu m_nu1 m_ncdm omega_ncdm sum_mnu": "Massive neutrinos are not "
    "followed. Count their density in cosmology.omega_m, and give a table of the total matter's "
    "spectrum.",
    "omega_lambda omega_l omega_de omega_fld ode0": "The universe is flat, so dark energy has "
    "1 - omega_m - omega_r: leave it out.",
    "a_s log_a ln10as ln_a_s_1e10 k_pivot": "The amplitude is cosmology.sigma8 or, without that, "
    "that of the table of P(k) in initial.path.",
    "w w_de w0_fld": "Dark energy has w = w0 + wa (1 - a): for a constant w, set cosmology.w0.",
    "h0 hubble hubble_param hubble_constant": "Set cosmology.h, which is H0 / (100 km/s/Mpc).",
    "omega omega0 om om0 omega_matter": "Set cosmology.omega_m.",
    "omega_c omega_cdm omega_dm": "Set cosmology.omega_m, the sum of dark matter and baryons.",
    "omch2 ommh2 omega_c_h2 omega_m_h2": "Set cosmology.omega_m, to (Ωc h² + Ωb h²) / h².",
    "ombh2 omega_b_h2": "Set cosmology.omega_b, to Ωb h² / h².",
    "ob ob0 omega_baryon": "Set cosmology.omega_b.",
    "t_cmb tcmb0 n_eff n_ur nnu omega_g omega_gamma": "Photons and massless neutrinos enter as "
    "their sum, cosmology.omega_r, which is 4.18e-5 / h² in the standard model.",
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
    """Without what codes spell differently: capitals and underscores."""
    return re.sub(r"[\W_]", "", name.lower())


def answer(name: str) -> str | None:
    return next(
        (text for names, text in _ANSWERS.items() if bare(name) in map(bare, names.split())), None
    )
