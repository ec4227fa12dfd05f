"""What a cosmologist would query in a run's input. Each doubt is a warning, as it may be meant."""

import math
from collections.abc import Iterator

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology import shapes
from pylpt_mpi._cosmology.background import Cosmology, dark_energy_today, early_radiation
from pylpt_mpi._cosmology.eisenstein_hu import transfer
from pylpt_mpi._cosmology.spectrum import Spectrum, whole_sigma8

#: Suites of simulations span σ8 = 0.6 to 1. A table of z = 1 that passes for today's gives 0.5.
PLAUSIBLE_SIGMA8 = (0.55, 1.25)

#: The backgrounds that benchmarks/error_study tries.
TESTED = {"omega_m": (0.05, 1.0), "w0": (-8.0, -0.3), "wa": (-2.0, 2.0)}

# That study is of flat universes. The tests follow exact flows over this range.
_TESTED_CURVATURE = {"omega_k": (-0.3, 0.3)}
# In eV. Above this sum, neutrinos are over 4% of the usual matter, and cluster at k = 0.1 h/Mpc.
_SMOOTH_NEUTRINOS = 0.6

# Few boxes are a third of the horizon, and many are 10 Mpc/h or more.
_LEAST_BOX_IN_KPC = 1e4
# Nucleosynthesis and the CMB both give Ωb h² = 0.022.
_PHYSICAL_BARYONS = (0.018, 0.026)
# Ωr h² of photons and three massless neutrinos.
_PHYSICAL_RADIATION = 4.18e-5
_USUAL_H = 0.68
_NOTABLE_AMPLITUDE_ERROR = 0.0025  # 0.5% in power
# Today's non-linear power is 2.5 times the linear at 0.5 h/Mpc, and 30 times at 10.
_NONLINEAR_EXCESS = 2.0
# In ln Γ, how far apart a Boltzmann code and the fit may be. Units without h move it by 0.39.
_GAMMA_ERROR = 0.12
# By this share, T(k) may rise or fall on the largest scales.
_FLAT = 0.1


def is_plausible(sigma8: float) -> bool:
    """Whether a σ8 of today is one that a simulation might have."""
    return PLAUSIBLE_SIGMA8[0] < sigma8 < PLAUSIBLE_SIGMA8[1]


def about_setting(cosmology: Cosmology, box_size: float) -> Iterator[str]:
    """Warnings about a background outside the tested range, and about slips of units."""
    for name, (least, most) in (TESTED | _TESTED_CURVATURE).items():
        matters = name not in ("w0", "wa") or dark_energy_today(cosmology) > 0
        if matters and not least <= getattr(cosmology, name) <= most:
            yield (
                f"cosmology.{name} is {getattr(cosmology, name):g}, outside the tested range of "
                f"{least:g} to {most:g}. The error estimates may not hold there."
            )
    if math.fsum(cosmology.m_nu) > _SMOOTH_NEUTRINOS * (1 + 1e-9):
        yield (
            f"cosmology.m_nu adds up to {sum(cosmology.m_nu):g} eV, outside the tested range of 0 "
            f"to {_SMOOTH_NEUTRINOS:g}. Such neutrinos cluster, but the run keeps them smooth."
        )
    yield from about_box(box_size, "box.size")
    baryons, h = cosmology.omega_b or 0, cosmology.h or _USUAL_H
    if _PHYSICAL_BARYONS[0] < baryons < _PHYSICAL_BARYONS[1] < baryons / h**2:
        yield (
            f"cosmology.omega_b is {baryons:g}, which looks like Ωb h². It is Ωb itself: with "
            f"h = {h:g}, that would be cosmology.omega_b = {baryons / h**2:.4g}."
        )


def about_box(size: float, name: str) -> Iterator[str]:
    if size >= _LEAST_BOX_IN_KPC:
        yield (
            f"{name} is {size:g} Mpc/h, which is near the size of the horizon or beyond it. "
            f"If that is in kpc/h, set {name} = {size / 1000:g}."
        )


def about_spectrum(spectrum: Spectrum, *, is_in_known_units: bool = False) -> Iterator[str]:
    """Warnings about a user's spectrum that looks non-linear, or of other units or another time.

    A power law has no usual shape or amplitude, so neither is judged.
    """
    low, high = np.clip(spectrum.k_range, *shapes.JUDGED_RANGE)
    k = np.geomspace(low, high, 200)
    power = spectrum.power(k)
    if not shapes.is_power_law(k, power):
        yield from _about_shape(k, power)
        if not is_in_known_units:
            yield from _about_units(k, power, spectrum.cosmology)
        if spectrum.cosmology.sigma8 is None:
            yield from _about_amplitude(spectrum)
    if spectrum.cosmology.sigma8 is None and spectrum.redshift:
        yield from _about_radiation(spectrum.cosmology, spectrum.redshift)


def about_transfer(k: Array, values: Array) -> Iterator[str]:
    """A warning if T(k), at ascending k, is not flat where it should be: below 0.01 h/Mpc."""
    ends = np.array([k[0], max(2 * k[0], 1e-3)])
    if ends[1] > min(0.01, k[-1]):
        return
    usual = shapes.Fit("T(k)", gamma=0.2, log_amplitude=0.0, residual=0.0)
    first, later = np.interp(ends, k, np.abs(values)) / usual(ends)
    if first > (1 + _FLAT) * later:
        cause = (
            "That is the mark of the Newtonian gauge, whose δ is not that of P(k) on large scales. "
            "Run CLASS with gauge = synchronous, or give its P(k) file."
        )
    elif first < (1 - _FLAT) * later:
        cause = "If it is δ(k), not divided by k², name its column d_m; if it is P(k), name it P."
    else:
        return
    yield f"T(k) is not flat where it starts, at k = {ends[0]:.2g} to {ends[1]:.2g} h/Mpc. {cause}"


def _about_shape(k: Array, power: Array) -> Iterator[str]:
    linear = shapes.fit("P(k)", k, power, shapes.LINEAR_SCALES)
    excess = power[-1] / linear(k[-1:])[0]
    # One that was measured in a simulation has the scatter of its few longest waves.
    if linear.residual < 2 * shapes.GOOD_FIT and excess > _NONLINEAR_EXCESS:
        yield (
            f"The spectrum looks non-linear: at k = {k[-1]:.2g} h/Mpc it has {excess:.0f} times "
            "the power that its large scales imply. The run needs the linear one."
        )
    if (quantity := shapes.looks_like(k, power)) not in (None, "P(k)"):
        yield (
            f"What was taken for P(k) has the shape of {quantity}. Check the names of the columns, "
            "and initial.spectrum_column."
        )


def _about_units(k: Array, power: Array, cosmology: Cosmology) -> Iterator[str]:
    """With k in 1/Mpc, a spectrum turns over as if its shape parameter Γ were h times its own."""
    h = cosmology.h or 1.0
    if abs(math.log(h)) < 2 * _GAMMA_ERROR:
        return
    matter = cosmology.omega_m * h**2
    baryons = min((cosmology.omega_b or 0) * h**2 or np.mean(_PHYSICAL_BARYONS), matter / 2)
    own = k ** (cosmology.n_s or 1) * transfer(k * h, matter, float(baryons)) ** 2
    found, expected = shapes.fit("P(k)", k, power), shapes.fit("P(k)", k, own)
    shift = math.log(found.gamma / expected.gamma)
    if found.residual < shapes.GOOD_FIT and abs(shift - math.log(h)) < _GAMMA_ERROR:
        yield (
            "The spectrum's k were taken to be in h/Mpc, but it has the shape that this cosmology "
            "would give in 1/Mpc. Settle it with initial.spectrum_units."
        )


def _about_amplitude(spectrum: Spectrum) -> Iterator[str]:
    if is_plausible(sigma8 := whole_sigma8(spectrum)):
        return
    causes = "another redshift than was taken (initial.spectrum_redshift), or in other units"
    if is_plausible(sigma8 * (2 * math.pi) ** 1.5):
        causes += ", or it may be divided by (2π)³: then name its column P/(2pi)^3"
    yield (
        f"The spectrum has σ8 = {sigma8:.3g} at a = 1, where about 0.8 is usual. It may be at "
        f"{causes}. To choose the amplitude yourself, set cosmology.sigma8."
    )


def _about_radiation(cosmology: Cosmology, redshift: float) -> Iterator[str]:
    """With radiation D ∝ a + 2 a_eq / 3 (Meszaros 1974), and without it D ∝ a."""
    omega_r = _PHYSICAL_RADIATION / (cosmology.h or _USUAL_H) ** 2
    omega_r -= early_radiation(cosmology) - cosmology.omega_r  # the massive species are there
    error = 2 / 3 * omega_r / cosmology.omega_m * redshift
    if cosmology.omega_r == 0 and error > _NOTABLE_AMPLITUDE_ERROR:
        yield (
            f"The spectrum is scaled from z = {redshift:g} by a growth without radiation. If a "
            f"Boltzmann code made it, today's amplitude is about {error:.1%} too high. Give a "
            f"table at z = 0, or set cosmology.omega_r = {omega_r:.2g} or cosmology.sigma8."
        )
