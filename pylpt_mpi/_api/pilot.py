"""Size a run with the force between pairs from a pilot: the same run, with half the particles.

The linear field cannot say which few haloes will decide the power in redshift space, so the
forecast allows for the worst. A pilot measures its own error, at a tenth of the forecast run's
cost. It can only lower the number of particles, so `plan` stays an upper bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from pylpt_mpi._api.step import Step
from pylpt_mpi._control.mesh.choices import SHARE_WITH_PAIRS
from pylpt_mpi._control.mesh.hand_over import HandOver, plan_hand_over
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._multistream.series_phase import SeriesPhase

# In the error's study, about three estimates in four fall faster than this power of the spacing.
_SLOWEST_FALL = 1.1
# A pilot is not worth its cost unless it could save this factor in the particles a side.
_LEAST_SAVING = 1.3


def is_piloted(settings: Settings, plan: HandOver) -> bool:
    keys = settings.multistream
    is_free = keys.particles == keys.mesh == keys.steps == keys.softening == "auto"
    may_save = plan.choices.particles > _LEAST_SAVING * plan.fewest
    return settings.has_pairs and is_free and may_save and plan.served < len(settings.outputs)


def piloted(
    phase: SeriesPhase, start: StepStart, drive: Callable[[Stepper], Iterator[Step]]
) -> SeriesPhase:
    """The phase that begins at `start`, with fewer particles if a pilot allows. Collective."""
    settings, plan = phase.settings, phase.hand_over
    keys, forecast = settings.multistream, plan.choices.particles
    if not is_piloted(settings, plan):
        return phase

    def with_particles(particles: int) -> Settings:
        named = replace(keys, k_max=plan.choices.k_max, particles=particles, short_range=True)
        return replace(settings, multistream=named)

    few = max(fast_length(forecast / 2), plan.fewest)
    pilot = with_particles(few)
    pilot = replace(pilot, multistream=replace(pilot.multistream, estimate_error=True))
    pilot = replace(
        pilot,
        outputs=settings.outputs[plan.served :],
        wants_grid=True,
        wants_particles=False,
        haloes=None,
        load=None,
    )
    steps = (step._step for step in drive(SeriesPhase.begin(start, pilot)))
    error = max(x.state(a).error_estimate for x in steps for a in x.outputs.values())
    excess = max(error / (SHARE_WITH_PAIRS * keys.tolerance), 1)
    particles = fast_length(few * excess ** (1 / _SLOWEST_FALL))
    if particles >= forecast:
        return phase
    choices = plan_hand_over(start, with_particles(particles)).choices
    return replace(phase, hand_over=replace(plan, choices=choices))
