"""Whether a glass has more power of its own than a glass should, and so spoils the particles."""

import numpy as np

from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._particles.glass_power import nyquist_of

# A glass's structure factor is below this times (k / k_Nyquist)⁴. One that reversed gravity has
# relaxed has about 0.02, so there is room for a rougher one, and for the scatter of a few modes.
_GLASS_AT_NYQUIST = 0.5
# Beyond that it may have this share of the start's power: the errors of its maker's forces.
_SHARE_OF_THE_START = 0.05
# As a structure factor, that allowance is above single precision's rounding, and far below 1.
_ALLOWANCE_RANGE = (1e-7, 1e-3)


def about_glass(settings: Settings, cosmology: Cosmology, size: float) -> list[str]:
    """A warning, if the load's glass is clumped, in a box of this `size`.

    It gives the glass's power beside that of the start's spectrum at the earliest output, where
    their ratio is highest. A start without a spectrum has only random points to compare with.
    """
    load, linear_power = settings.load, settings.drawn_from
    if load is None or load.glass is None:
        return []
    growth = linear_growth(cosmology, min(settings.outputs))[0] if linear_power else 1.0
    shot_noise, clumped = size**3 / load.count, []
    for band in load.glass_power:
        k = 2 * np.pi / size * load.tiles * band.waves
        start = growth**2 * float(np.mean(linear_power(k))) if linear_power else np.inf
        allowed = _GLASS_AT_NYQUIST * np.mean((band.waves / nyquist_of(load.glass)) ** 4)
        allowed += np.clip(_SHARE_OF_THE_START * start / shot_noise, *_ALLOWANCE_RANGE)
        if band.structure_factor > allowed:
            own = band.structure_factor * shot_noise
            clumped.append((own / start if start else 0.0, own, start, float(k.mean())))
    if not clumped:
        return []
    ratio, own, start, wavenumber = max(clumped)
    against = f"{own / shot_noise:.2g} times that of random points"
    if ratio:
        against = f"{ratio:.3g} times the start's {start:.3g} at the earliest output"
    return [
        f"The particles of particles.glass are too clumped for a glass. Near k = {wavenumber:.2g} "
        f"h/Mpc their own power is {own:.3g} (Mpc/h)³, which is {against}. It adds to the power of "
        'the particles that are written. Give a relaxed glass, or set particles.load = "sc".'
    ]
