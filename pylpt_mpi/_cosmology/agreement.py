"""Whether a Boltzmann code's spectrum is of the run's own universe.

Each difference is a warning, as it may be meant.
"""

import math
from collections.abc import Iterator

import numpy as np

from pylpt_mpi._cosmology.background import HUBBLE, Cosmology, dark_energy_today, neutrinos_today
from pylpt_mpi._cosmology.boltzmann_parameters import REDSHIFTS, BoltzmannParameters
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.spectrum import Spectrum

# Each one's symbol, and the relative and the absolute difference that is let pass. Those are what
# rounding to the usual two digits makes, as in h = 0.68 for 0.6766.
_COMPARED = {
    "omega_m": ("Ωm", 0.01, 0.0),
    "h": ("h", 0.01, 0.0),
    "omega_b": ("Ωb", 0.015, 0.0),
    "omega_k": ("Ωk", 0.0, 0.001),
    "w0": ("w0", 0.0, 0.006),
    "wa": ("wa", 0.0, 0.006),
    "omega_r": ("Ωr", 0.05, 0.0),
    "n_s": ("n_s", 0.0, 0.0051),
    "A_s": ("A_s", 0.01, 0.0),
    "sigma8": ("σ8", 0.01, 0.0),
}
_OUTCOMES = {
    "A_s": " That is at k = 0.05/Mpc, and cosmology.A_s does not rescale the spectrum.",
    "sigma8": " The spectrum is scaled to cosmology.sigma8.",
}
# Codes turn a mass into Ων alike to 1%. Below the second, in eV, a species is still radiation.
_SAME_MASS, _LEAST_MASS = 0.03, 0.002
_MASS_PER_DENSITY = 93.14  # Σm / (Ων h²), in eV
# Less dark energy than this has no effect, whatever its w.
_LEAST_DARK_ENERGY = 1e-3
# The differences that pass above can add up to nearly this in H.
_SAME_EXPANSION = 0.01
_ADVICE = "Make them agree, unless the change is meant."


def differences(theirs: BoltzmannParameters, spectrum: Spectrum) -> list[str]:
    """A warning for each parameter that both the code and the spectrum's cosmology state."""
    cosmology, values = spectrum.cosmology, dict(theirs.values)
    warnings = [*_other_neutrinos(theirs, cosmology)]
    # A run may leave radiation out; and other neutrinos bring other radiation with them.
    if warnings or not cosmology.omega_r:
        values.pop("omega_r", None)
    if dark_energy_today(cosmology) < _LEAST_DARK_ENERGY:
        values = {name: x for name, x in values.items() if name not in ("w0", "wa")}
    if cosmology.sigma8 and (z := spectrum.redshift or 0) <= REDSHIFTS[-1]:
        growth = linear_growth(cosmology, 1 / (1 + z))[0]
        values["sigma8"] = spectrum.sigma8 / math.sqrt(spectrum.amplitude) / growth
    for name, (symbol, relative, absolute) in _COMPARED.items():
        value, own = values.get(name), getattr(cosmology, name)
        if value is None or own is None:
            continue
        if not math.isclose(value, own, rel_tol=relative, abs_tol=absolute):
            warnings.append(
                f"{theirs.code} ran with {symbol} = {value:.4g}, but cosmology.{name} is {own:g}."
                f"{_OUTCOMES.get(name, '')} {_ADVICE}"
            )
    if cosmology.A_s and "A_s" not in values:
        warnings.append(
            f"{theirs.code} does not state its A_s here, so cosmology.A_s is neither checked nor "
            "used. Remove it."
        )
    return warnings or [*_other_expansion(theirs, cosmology)]


def _other_neutrinos(theirs: BoltzmannParameters, cosmology: Cosmology) -> Iterator[str]:
    """The sums of the masses are compared, which do not depend on h."""
    if not {"omega_nu", "h"} <= theirs.values.keys():
        return
    density = theirs.values["omega_nu"]
    mass = _MASS_PER_DENSITY * density * theirs.values["h"] ** 2
    own = _MASS_PER_DENSITY * neutrinos_today(cosmology) * (cosmology.h or 0) ** 2
    if not math.isclose(mass, own, rel_tol=_SAME_MASS, abs_tol=_LEAST_MASS):
        may_be_unasked = theirs.code == "CAMB" and math.isclose(mass, 0.06, rel_tol=_SAME_MASS)
        default = " CAMB has that mass unless it is given mnu." * may_be_unasked
        yield (
            f"{theirs.code} ran with Ων = {density:.3g}, from neutrinos of {mass:.2g} eV in all, "
            f"but cosmology.m_nu adds up to {sum(cosmology.m_nu):g} eV.{default} {_ADVICE}"
        )


def _other_expansion(theirs: BoltzmannParameters, cosmology: Cosmology) -> Iterator[str]:
    """What no parameter shows: a table of w(a), a scalar field, or matter that decays."""
    if (expansion := theirs.values.get("expansion")) is None:
        return
    ratios = expansion * HUBBLE / cosmology.hubble(1 / (1 + REDSHIFTS))
    worst = np.abs(ratios - 1).argmax()
    if abs(ratios[worst] - 1) > _SAME_EXPANSION:
        yield (
            f"{theirs.code}'s H / H0 at z = {REDSHIFTS[worst]:g} is {ratios[worst]:.3f} times the "
            "run's. It has dark energy or matter of a kind that a Cosmology cannot describe, so "
            "the run will not grow the field as it does."
        )
