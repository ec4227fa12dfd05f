"""Warnings for a particle mesh's output that is less than was asked for, with what to change."""

import math

from pylpt_mpi._control.caustic.foresight import LEAST_INCREASE
from pylpt_mpi._control.mesh.choices import MESH_OVER_CUT, cut_of
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.series.advice import advised_grid
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology

# Advice aims at this share of the tolerance, so that it works when it is followed.
_AIM = 0.6
# The search for a grid to advise ends at so many times the user's.
_MOST_REFINEMENT = 64


def about_trust(
    a: float, trusted: float, choices: MeshChoices, tolerance: float, errors: dict[str, float]
) -> str:
    """The warning for a `trusted` k below k_max, with the settings that would reach it.

    The `errors` are those of `PowerErrors.worst`.
    """
    changes = []
    # The slowest part of the error falls as the spacing, and steps must shrink with that too.
    finer = min(max(errors["resolution"] / (_AIM * tolerance), 1.0), 2.0)
    shorter = finer * max(math.sqrt(errors["steps"] / ((1 - _AIM) / 2 * tolerance)), 1.0)
    if finer > 1:
        particles = advised_grid(finer * cut_of(choices.particles, choices.mesh))
        mesh = MESH_OVER_CUT * particles
        changes += [f"multistream.particles = {particles}"] * (particles > choices.particles)
        changes += [f"multistream.mesh = {mesh}"] * (mesh > choices.mesh)
    if shorter > 1:
        changes.append(f"multistream.steps = {2 * math.ceil(shorter * choices.steps / 2)}")
    ways = [f"set {', '.join(changes)} or more"] * bool(changes)
    if errors["series"] > (1 - _AIM) * tolerance:
        ways.append('leave evolution.order and evolution.steps on "auto", or else raise box.grid')
    remedy = f"To get there, {'; and '.join(ways)}. Or ask" if ways else "Ask"
    return (
        f"At a = {a:.5g} the power is within {tolerance:g} only up to k = {trusted:.3g} h/Mpc, "
        f"short of k_max = {choices.k_max:.3g}, where its error is about "
        f"{errors['total']:.2g}. {remedy} for a lower multistream.k_max."
    )


def about_missing_power(
    settings: Settings, cosmology: Cosmology, size: float, grid: int, a: float, k_max: float
) -> list[str]:
    """A warning if the modes beyond the grid cost more than the tolerance at `k_max`."""

    def cost_on(grid: int) -> float:
        return float(missing_power(settings.drawn_from, cosmology, size, grid, a, k_max)[0])

    tolerance = settings.multistream.tolerance
    if (cost := cost_on(grid)) <= tolerance:
        return []
    finer = grid
    while cost_on(finer) > _AIM * tolerance and finer < _MOST_REFINEMENT * grid:
        finer = advised_grid(LEAST_INCREASE * finer)
    return [
        f"At a = {a:.5g} the spectrum's modes beyond the grid would change the power at k_max = "
        f"{k_max:.3g} h/Mpc by about {cost:.2g}, above the tolerance of {tolerance:g}. "
        f"spectrum_trusted_k counts that, and trusted_k does not. Raise box.grid to {finer}, or "
        "lower multistream.k_max."
    ]
