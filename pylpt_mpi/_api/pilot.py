"""Size a run with the force between pairs from a pilot: the same run, with half the particles.

The linear field cannot say which few haloes will decide the power in redshift space, so the
forecast allows for the worst. A pilot measures its own error, at a tenth of the forecast run's
cost. It can only lower the number of particles, so `plan` stays an upper bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pylpt_mpi._api.step import Step
from pylpt_mpi._control.mesh.choices import SHARE_WITH_PAIRS
from pylpt_mpi._control.mesh.hand_over import HandOver, plan_hand_over
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._multistream.series_phase import SeriesPhase

#: Is told the pilot's particles a side and its latest step, and says whether to go on. Collective.
GoesOn = Callable[[int, int], bool]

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
    phase: SeriesPhase,
    start: StepStart,
    drive: Callable[[Stepper], Iterator[Step]],
    goes_on: GoesOn,
) -> SeriesPhase:
    """The phase that begins at `start`, with fewer particles if a pilot allows. Collective.

    A pilot has no checkpoint. If it may not go on, the forecast stands.
    """
    settings, plan = phase.settings, phase.hand_over
    keys, forecast = settings.multistream, plan.choices.particles
    if not is_piloted(settings, plan):
        return phase

    def with_particles(particles: int, **more: bool) -> Settings:
        named: Any = {"k_max": plan.choices.k_max, "particles": particles, "short_range": True}
        return replace(settings, multistream=replace(keys, **named | more))

    few, error = max(fast_length(forecast / 2), plan.fewest), 0.0
    pilot = replace(
        with_particles(few, estimate_error=True, velocity=False),
        outputs=settings.outputs[plan.served :],
        wants_grid=True,
        wants_particles=False,
        haloes=None,
        load=None,
    )
    for step in (public._step for public in drive(SeriesPhase.begin(start, pilot))):
        if not goes_on(few, step.index):
            return phase
        error = max([error, *(step.state(a).error_estimate for a in step.outputs.values())])
    excess = max(error / (SHARE_WITH_PAIRS * keys.tolerance), 1)
    particles = fast_length(few * excess ** (1 / _SLOWEST_FALL))
    if particles >= forecast:
        return phase
    choices = plan_hand_over(start, with_particles(particles)).choices
    return replace(phase, hand_over=replace(plan, choices=choices))
