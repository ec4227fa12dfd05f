"""Warnings for a particle mesh's output that is less than was asked for, with what to change."""

import math

from pylpt_mpi._control.caustic.foresight import LEAST_INCREASE
from pylpt_mpi._control.mesh.choices import MESH_OVER_CUT, cut_of
from pylpt_mpi._control.mesh.halo_errors import HaloResolution, missing_mass
from pylpt_mpi._control.mesh.missing_modes import missing_power
from pylpt_mpi._control.multistream import MeshChoices, Space
from pylpt_mpi._control.series.advice import advised_grid
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._haloes.finder import HaloFinder

# Advice aims at this share of the tolerance, so that it works when it is followed.
_AIM = 0.6
# And at this share of the mass, which is far surer.
_AIM_IN_MASS = 0.9
# The search for a grid to advise ends at so many times the user's.
_MOST_REFINEMENT = 64


def about_trust(
    a: float,
    trusted: float,
    choices: MeshChoices,
    tolerance: float,
    errors: dict[str, float],
    space: Space = "delta",
) -> str:
    """The warning for a `trusted` k below k_max, with the settings that would reach it.

    The `errors` are those of `PowerErrors.worst`.
    """
    changes, is_seen = [], space == "redshift_space"
    # The slowest part of the error falls as the spacing, and steps must shrink with that too.
    finer = min(max(errors["resolution"] / (_AIM * tolerance), 1.0), 2.0)
    shorter = finer * max(math.sqrt(errors["steps"] / ((1 - _AIM) / 2 * tolerance)), 1.0)
    if finer > 1:
        particles = advised_grid(
            finer * cut_of(choices.particles, choices.mesh, bool(choices.softening))
        )
        mesh = MESH_OVER_CUT * particles
        changes += [f"multistream.particles = {particles}"] * (particles > choices.particles)
        changes += [f"multistream.mesh = {mesh}"] * (mesh > choices.mesh)
    if shorter > 1:
        changes.append(f"multistream.steps = {2 * math.ceil(shorter * choices.steps / 2)}")
    ways = [f"set {', '.join(changes)} or more"] * bool(changes)
    if is_seen and not choices.softening:
        ways = ["set multistream.short_range = true"]
    if errors["series"] > (1 - _AIM) * tolerance:
        ways.append('leave evolution.order and evolution.steps on "auto", or else raise box.grid')
    remedy = f"To get there, {'; and '.join(ways)}. Or ask" if ways else "Ask"
    return (
        f"At a = {a:.5g} the power{' in redshift space' * is_seen} is within {tolerance:g} only up "
        f"to k = {trusted:.3g} h/Mpc, short of k_max = {choices.k_max:.3g}, where its error is "
        f"about {errors['total']:.2g}. {remedy} for a lower multistream.k_max."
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


def about_trusted_mass(
    a: float,
    trusted: float,
    finder: HaloFinder,
    choices: MeshChoices,
    resolution: HaloResolution | None,
) -> list[str]:
    """A warning if the haloes are not right from `min_mass`, or at all, with what to set."""
    wanted = math.inf if finder.min_mass == "auto" else finder.min_mass
    if trusted <= wanted and math.isfinite(trusted):
        return []
    reach = (
        f"only from {trusted:.3g} M☉/h, above min_mass" if math.isfinite(trusted) else "at no mass"
    )
    fault = f"At a = {a:.5g} the haloes' mass is within {finder.tolerance:g} {reach}."
    if not choices.softening:
        return [f"{fault} They need the force between pairs: set multistream.short_range = true."]
    if resolution is None:
        return [f"{fault} This flow makes sheets or lines, and its groups are only their pieces."]
    changes = []
    if (shorter := (resolution.error_of_steps / ((1 - _AIM) * finder.tolerance)) ** (1 / 3)) > 1:
        changes.append(f"multistream.steps = {2 * math.ceil(shorter * choices.steps / 2)}")
    if math.isfinite(trusted):
        finer = (trusted / (_AIM_IN_MASS * wanted)) ** (1 / 3)
        changes.append(f"multistream.particles = {advised_grid(finer * choices.particles)}")
    remedy = f"Set {' and '.join(changes)} or more, or loosen" if changes else "Loosen"
    return [f"{fault} {remedy} haloes.tolerance."]


def about_missing_mass(
    settings: Settings, cosmology: Cosmology, size: float, grid: int, a: float, trusted: float
) -> list[str]:
    """A warning if the lightest haloes that must be right need the modes beyond the grid."""
    finder = settings.haloes
    if not finder or math.isinf(mass := trusted if finder.min_mass == "auto" else finder.min_mass):
        return []
    volume = mass / mean_matter(cosmology, 1.0)
    if (cost := missing_mass(settings.drawn_from, size, grid, volume)) <= finder.tolerance:
        return []
    finer = grid
    while missing_mass(settings.drawn_from, size, finer, volume) > _AIM * finder.tolerance:
        finer = advised_grid(LEAST_INCREASE * finer)
    return [
        f"At a = {a:.5g} the spectrum's modes beyond the grid would change the mass of haloes of "
        f"{mass:.2g} M☉/h by about {cost:.2g}, above the tolerance of {finder.tolerance:g}. "
        f"trusted_mass does not count that. Raise box.grid to {finer}, or raise haloes.min_mass."
    ]
