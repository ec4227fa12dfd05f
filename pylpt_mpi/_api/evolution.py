"""Evolve a start: straight to its snapshots, or step by step. Every run goes through `drive`."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, overload

import numpy as np

from pylpt_mpi._api.load import with_load
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.starts import Start
from pylpt_mpi._api.step import Step
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import require_switches, require_type
from pylpt_mpi._control.caustic.foresight import about_coming_caustic
from pylpt_mpi._control.multistream import Multistream
from pylpt_mpi._control.series.precision import in_working_precision
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import Options, Settings, in_order_reached
from pylpt_mpi._control.step_start import first_step_start
from pylpt_mpi._cosmology.background import require_expansion
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._evolution import stepping
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._evolution.stepping import OnProgress, Stepper
from pylpt_mpi._multistream.approach import Approach
from pylpt_mpi._particles.load import ParticleLoad


def steps(
    start: Start,
    a: float | Sequence[float] | Array,
    *,
    grid: bool = True,
    particles: bool = False,
    redshift_space: bool = False,
    multistream: Multistream | None = None,
    load: ParticleLoad | None = None,
    **options: Any,
) -> Iterator[Step]:
    """Each step on the way to the scale factors `a`, with the options of `evolve`.

    If the run stops at a caustic before `a`, the step up to it is followed by a `CausticError`.
    """
    require_type("start", start, Start)
    known = [option.name for option in fields(Options)]
    if unknown := options.keys() - known:
        listed = ", ".join([*known, "grid", "particles", "redshift_space", "multistream", "load"])
        raise InputError(f"There is no option {min(unknown)!r}. The options are {listed}.")
    outputs = in_order_reached(np.array(a, object).ravel().tolist(), start.a)
    require_switches(grid=grid, particles=particles, redshift_space=redshift_space)
    settings = Settings(
        outputs,
        grid or redshift_space,
        particles or load is not None,
        wants_redshift_space=redshift_space,
        multistream=Multistream() if multistream is None else multistream,
        drawn_from=start._drawn_from,
        **options,
    )
    require_expansion(start.cosmology, max(start.a, *outputs))
    warnings = (*start.warnings, *start._check(settings.tolerance))
    if load is not None:
        box, spectrum = start._start.box, None if start.a else start._spectrum
        settings = with_load(settings, load, box.world, box.grid, spectrum)
        warnings += spectrum.baryon_warnings if spectrum and load.baryons else ()
    return drive(first_stepper(start, settings), (*warnings, *foresee(start, settings)))


@overload
def evolve(start: Start, a: float, **options: Any) -> Snapshot: ...
@overload
def evolve(start: Start, a: Sequence[float] | Array, **options: Any) -> list[Snapshot]: ...
def evolve(
    start: Start, a: float | Sequence[float] | Array, **options: Any
) -> Snapshot | list[Snapshot]:
    """The snapshot at scale factor `a`, or those at several, in the order that they are reached.

    The options are the keys of a configuration's [evolution] (`tolerance`, `order`, `steps`,
    `frame_shift`, `dealias`, `at_caustic`), and the fields to make: `grid=True`, `particles=False`,
    `redshift_space=False`. `load=ParticleLoad(...)` asks for particles, and says where they begin.

    If trajectories cross first, it raises `CausticError`, whose `snapshots` are those that were
    valid. With `at_caustic="continue"` a particle mesh goes on instead, to the accuracy that
    `multistream=Multistream(...)` names.
    """
    snapshots: list[Snapshot] = []
    try:
        for step in steps(start, a, **options):
            snapshots += map(step.snapshot, step._step.outputs.values())
            del step
    except CausticError as error:
        error.snapshots = snapshots
        raise
    return snapshots[0] if np.ndim(a) == 0 else snapshots


def first_stepper(start: Start, settings: Settings) -> SeriesStepper | Approach:
    """Collective."""
    start._require_evolvable()
    at_first = first_step_start(
        in_working_precision(start._start, settings),
        particles=settings.follows_particles,
        load=settings.load,
    )
    if settings.continues:
        return Approach.begin(at_first, settings)
    return SeriesStepper(Schedule(at_first, settings))


def foresee(start: Start, settings: Settings) -> list[str]:
    """A warning, if the run will stop at a caustic before its last output. Collective."""
    stops = settings.at_caustic == "stop"
    return about_coming_caustic([start._start], settings.outputs[-1]) if stops else []


def drive(
    stepper: Stepper,
    warnings: tuple[str, ...] = (),
    on_progress: OnProgress = lambda stepper, progress: None,
) -> Iterator[Step]:
    """The steps of a run that begins, or goes on, with this stepper and these warnings."""
    taken = stepping.steps(stepper, on_progress)
    del stepper  # the first fields can go as soon as the run has re-expanded
    for step in taken:
        warnings += tuple(step.warnings())
        yield Step(step, warnings)
        if (caustic := step.caustic) and step.settings.at_caustic == "stop":
            raise CausticError(caustic.a, caustic.position, caustic.a_error)
        del step  # a series is large: let it go before the next is built
