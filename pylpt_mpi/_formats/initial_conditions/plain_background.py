"""What is lost in a code whose background has only matter, curvature and Λ: Gadget or RAMSES."""

from functools import lru_cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import (
    Cosmology,
    dark_energy_today,
    drag,
    gravity,
    neutrinos_today,
    require_expansion,
)
from pylpt_mpi._cosmology.growth_equation import solve_growth
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.initial_conditions.suggested import end_of_run


def plain(cosmology: Cosmology) -> Cosmology:
    """The same Ωm and Ωk. Λ takes the share of radiation, which would else pass for curvature."""
    return Cosmology(cosmology.omega_m, omega_k=cosmology.omega_k)


def about_background(cosmology: Cosmology, code: str = "Gadget") -> list[str]:
    """Why the code would not grow these particles rightly."""
    faults = []
    if cosmology.omega_r > 0:
        faults.append(
            f"background has no radiation, but cosmology.omega_r is {cosmology.omega_r:g}"
        )
    if (cosmology.w0, cosmology.wa) != (-1, 0) and dark_energy_today(cosmology) > 0:
        faults.append(
            f"dark energy has w = -1, but cosmology.w0 is {cosmology.w0:g} and cosmology.wa is "
            f"{cosmology.wa:g}"
        )
    if neutrinos_today(cosmology) > 0:
        faults.append(
            "background has no neutrinos, and counts the Ων = "
            f"{neutrinos_today(cosmology):.2g} of cosmology.m_nu as cold matter"
        )
    return [
        f"{code}'s {fault}. So it will grow these particles at another rate: the parameter lines "
        'say by how much. Use a version of it that has this background, or write "swift".'
        for fault in faults
    ]


def about_growth(cosmology: Cosmology, a: float, clustering: float) -> list[str]:
    """How far off the code's growth from `a` will be, if this Ω is in its particles and gas."""
    if not about_background(cosmology):
        return []
    a_end = end_of_run(cosmology, a)
    try:
        excess = _excess_growth(cosmology, a, a_end, clustering)
    except InputError as error:
        return [f"The error of its growth cannot be told. {error}"]
    return [
        f"By a = {a_end:.3g}, its linear growth will be {100 * abs(excess):.2g}% too "
        f"{'high' if excess > 0 else 'low'}, and the power twice that."
    ]


@lru_cache(maxsize=16)  # both parameter files of each format ask for it
def _excess_growth(cosmology: Cosmology, a: float, a_end: float, clustering: float) -> float:
    """The code's D(a_end) / D(a) over the true one, less 1.

    It begins with the true velocities a H f Ψ, so its own f begins as f H over its own H.
    """
    theirs, rate = plain(cosmology), cosmology.growth_rate(a)
    require_expansion(theirs, a_end)

    def growth(background: Cosmology, clustered: float, rate: float) -> float:
        # `solve_growth` ends at 1, so its time is a / a_end.
        def coefficients(time: float) -> tuple[Array, Array]:
            return clustered * gravity(background, time * a_end), drag(background, time * a_end)

        return float(1 / solve_growth(coefficients, a / a_end, rate, np.array(a / a_end))[0])

    their_rate = rate * float(cosmology.hubble(a) / theirs.hubble(a))
    return growth(theirs, clustering / theirs.omega_m, their_rate) / growth(cosmology, 1, rate) - 1
