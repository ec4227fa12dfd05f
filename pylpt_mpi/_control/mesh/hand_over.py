"""Which outputs are the series', and when the particle mesh takes over.

The series is the more accurate while it holds, but needs ever more orders as the caustic nears. So
the hand-over is timed by the linear strain, as a share of that at the foreseen caustic.
"""

import math
from dataclasses import dataclass, replace

from pylpt_mpi._control.caustic.foresight import UNCERTAINTY, Foresight
from pylpt_mpi._control.mesh import memory
from pylpt_mpi._control.mesh.choices import MeshSizing, Sampled, require_attainable
from pylpt_mpi._control.mesh.errors import band_error
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart

# The linear strain, over that at the foreseen caustic. At the hand-over, third order is enough for
# a percent: later the series needs more orders, and earlier the lattice's errors act for longer.
_AT_HAND_OVER = 0.5
# The series lacks the modes beyond its grid, and that error grows with the strain. Particles that
# are so many times finer than the grid do better from this earlier strain.
_FAR_FINER, _AT_EARLY_HAND_OVER = 3, 0.2
# The series' orders and the mesh then have these shares of the tolerance.
_EARLY_SERIES_SHARE, _EARLY_MESH_SHARE = 0.1, 0.95
# An unsmoothed start has its outputs from the series up to here. Its caustic can come at 0.75.
_AT_LAST_UNSMOOTHED_OUTPUT = 0.6
# The shares of the power's tolerance that the series' orders may have, and its aliases.
_SERIES_SHARE, _ALIAS_SHARE = 0.5, 0.35
# Particles that the run chooses use up most of the tolerance, and leave the aliases only this.
_ALIAS_SHARE_IF_CHOSEN = 0.1
# A random field meets its first caustic at about this rms strain.
_USUAL_STRAIN_AT_CAUSTIC = 0.33


@dataclass(frozen=True)
class HandOver:
    """The series gives the first `served` outputs, and hands over at `a` or at the last of them.

    If it meets a caustic before either, it hands over there. The plan `allows_aliases` in a series
    that only feeds the mesh if k_max is far enough below the Nyquist frequency. Haloes feel
    every mode, so a run with the force between pairs does not.
    """

    a: float
    served: int
    choices: MeshChoices
    allows_aliases: bool
    #: Whether the hand-over comes sooner than usual, for particles far finer than the grid.
    is_early: bool = False
    #: The most of the mesh that a rank may come to hold, over its block.
    window: float = 1.0
    #: The particles a side that the run needs whatever its k_max.
    fewest: int = 0
    #: The rms of the linear δ at the last output.
    rms: float = 0.0

    def lattice(self, settings: Settings, grid: int) -> int:
        """The particles a side that the run will end with, as far as is known."""
        return self.choices.particles if self.served < len(settings.outputs) else grid


def plan_hand_over(
    start: StepStart,
    settings: Settings,
    box: Sampled | None = None,
    given: MeshChoices | None = None,
) -> HandOver:
    """For this start; or for a `box` that it is a small sample of. Collective.

    A flow that the grid resolves keeps to the series for as long as that could hold. Any other has
    no accurate fields near its caustic, however many orders are spent on them. Choices that are
    `given`, as an ensemble's are, stand in the place of its own.
    """
    fields = start.fields
    require_attainable(
        settings, *(box[:2] if box else (fields.box.size, fields.box.grid)), start.a_first
    )
    foreseen = Foresight(fields, settings.outputs[-1])
    latest = foreseen.time(_AT_LAST_UNSMOOTHED_OUTPUT if start.reaches_nyquist else UNCERTAINTY)
    a, named = foreseen.time(_AT_HAND_OVER), settings.multistream.hand_over
    if named != "auto":
        a = latest = float(named)
    served = sum(x <= latest for x in settings.outputs)
    sizing = MeshSizing.of(fields, settings, a, box)
    # Too little memory is refused only if the mesh will be needed, as far as is known.
    room = memory.room(settings, fields.box.world) if served < len(settings.outputs) else math.inf
    choices, strain = given or fields.box.world.on_root(lambda: sizing.choose(room)), _AT_HAND_OVER
    is_chosen = settings.multistream.particles == named == "auto" and not settings.has_pairs
    is_early = is_chosen and start.reaches_nyquist and choices.particles >= _FAR_FINER * sizing.grid
    if is_early:
        a = foreseen.time(strain := _AT_EARLY_HAND_OVER)
        sizing = replace(sizing, a_start=a, share=_EARLY_MESH_SHARE)
        choices = given or fields.box.world.on_root(lambda: sizing.choose(room))
    aliases = band_error(strain * _USUAL_STRAIN_AT_CAUSTIC, dealias=False)
    aliases *= (choices.k_max * sizing.size / (math.pi * sizing.grid)) ** 2
    share = _ALIAS_SHARE_IF_CHOSEN if settings.multistream.particles == "auto" else _ALIAS_SHARE
    allows_aliases = aliases <= share * settings.multistream.tolerance and not settings.has_pairs
    return HandOver(
        a, served, choices, allows_aliases, is_early, sizing.window, sizing.fewest, sizing.bands.rms
    )


def stretch_settings(settings: Settings, plan: HandOver, *, feeds_mesh: bool) -> Settings:
    """The series' settings for one stretch before the hand-over.

    A stretch that ends at an output keeps the user's tolerance. One that `feeds_mesh` only places
    the particles, so it may have a share of the mesh's tolerance, which is far looser.
    """
    if not feeds_mesh:
        return replace(with_particles_for_haloes(settings), outputs=settings.outputs[: plan.served])
    share = _EARLY_SERIES_SHARE if plan.is_early else _SERIES_SHARE
    return replace(
        settings,
        outputs=(plan.a,),
        tolerance=share * settings.multistream.tolerance,
        wants_grid=False,
        wants_particles=True,
        wants_redshift_space=False,
        dealias=False if settings.dealias == "auto" and plan.allows_aliases else settings.dealias,
        feeds_mesh=True,
        load=None,
        haloes=None,
    )


def with_particles_for_haloes(settings: Settings) -> Settings:
    """The series has no haloes of its own: they are looked for among its particles."""
    return replace(settings, wants_particles=True, haloes=None) if settings.haloes else settings


def in_words(plan: HandOver) -> str:
    chosen = plan.choices
    return (
        f"Past a caustic, k up to {chosen.k_max:.3g} h/Mpc will take {chosen.particles}³ particles "
        f"on a mesh of {chosen.mesh}³, in {chosen.steps} steps{about_pairs(chosen)}."
    )


def about_pairs(chosen: MeshChoices) -> str:
    """The words that follow a description of the mesh."""
    softening = chosen.softening
    return f", with a force between pairs softened on {softening:.3g} Mpc/h" if softening else ""
