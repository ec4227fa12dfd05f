"""What a spectrum knows of the separate species: baryons, dark matter and neutrinos."""

from dataclasses import replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import clustering_matter, neutrinos_today
from pylpt_mpi._cosmology.baryon_history import signed_curve
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.spectrum import Spectrum

# Baryons lag by at most the whole of δ_c, which is δ / (1 - f_b). Far more is not such a table.
_MOST_LAG = 100.0
# At this k in h/Mpc, past the wiggles and short of the Jeans scale, the lag is about 0.005 (1 + z).
_LAG_SCALE, _MOST_LAG_TODAY = 0.5, 0.03


def with_baryons(spectrum: Spectrum, k: Array, difference: Array, drawn: Array) -> Spectrum:
    """The spectrum with a `baryon_contrast`, unless the numbers cannot be transfer functions.

    `difference` is T_b - T_c, and `drawn` the T that the spectrum is of. Both are at its redshift,
    and at ascending k. The contrast is D(z) (T_b - T_c) / T, and is taken not to change with time
    (Hahn, Rampf & Uhlemann 2021).
    """
    if not np.all(np.abs(difference) < _MOST_LAG * np.abs(drawn)):
        return spectrum
    z, lag = spectrum.redshift, np.asarray(difference, float) / drawn
    growth = linear_growth(spectrum.cosmology, 1 / (1 + z))[0] if z else 1.0
    doubts = []
    if z is None and (found := abs(np.interp(_LAG_SCALE, k, lag))) > _MOST_LAG_TODAY:
        doubts.append(
            f"The table is taken to be at z = 0, but its baryons and dark matter differ by "
            f"{found:.0%}, where under 1% is usual today. If it is earlier, set "
            "initial.spectrum_redshift, or the particles' masses will vary too much."
        )
    contrast = signed_curve(np.asarray(k, float), lag, growth)
    return replace(spectrum, baryon_contrast=contrast, baryon_warnings=tuple(doubts))


def without_neutrinos(total: Spectrum, clustering: Spectrum) -> Spectrum:
    """The spectrum of baryons and dark matter, scaled as that of the total matter, with its σ8."""
    description = (
        f"{total.description} The field is that of its baryons and dark matter, and σ8 is of all "
        "matter."
    )
    return replace(total, shape=clustering.shape, description=description)


def maybe_with_neutrinos(spectrum: Spectrum, remedy: str) -> Spectrum:
    """Warn of a source that is not known to be of baryons and dark matter alone."""
    cosmology = spectrum.cosmology
    if not cosmology.m_nu:
        return spectrum
    # Where neutrinos stream freely, δ_total = δ_cb Ωcb / Ωm.
    deficit = 1 - (clustering_matter(cosmology) / cosmology.omega_m) ** 2
    warning = (
        f"With cosmology.m_nu (Ων = {neutrinos_today(cosmology):.2g}), the spectrum must be that "
        "of baryons and dark matter. If this one is of the total matter, its power on small "
        f"scales is {deficit:.1%} too low. {remedy}"
    )
    return spectrum.with_warnings([warning])
