"""Evolve a start: straight to its snapshots, or step by step. Every run goes through `drive`."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypedDict, Unpack, cast, overload

import numpy as np

from pylpt_mpi._api.cone_steps import ScratchCone
from pylpt_mpi._api.load import with_load
from pylpt_mpi._api.observers import Observer, watch
from pylpt_mpi._api.pilot import GoesOn, piloted
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.starts import Start
from pylpt_mpi._api.step import Step
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import require_switches, require_type
from pylpt_mpi._control.caustic.foresight import about_coming_caustic
from pylpt_mpi._control.multistream import MeshChoices, Multistream
from pylpt_mpi._control.series.precision import in_working_precision
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import AtCaustic, Settings, in_order_reached
from pylpt_mpi._control.step_start import first_step_start
from pylpt_mpi._cosmology.background import Cosmology, require_expansion
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._evolution import stepping
from pylpt_mpi._evolution.series_stepper import SeriesStepper
from pylpt_mpi._evolution.stepping import OnProgress, Stepper
from pylpt_mpi._evolution.stored import Values
from pylpt_mpi._evolution.stored_series import series_from
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._lightcone.options import LightCone
from pylpt_mpi._lpt.frame_shift import FrameShiftKind
from pylpt_mpi._multistream.series_phase import SeriesPhase
from pylpt_mpi._multistream.stepper import MeshStepper
from pylpt_mpi._particles.load import ParticleLoad


class EvolveOptions(TypedDict, total=False):
    """The keywords of `evolve` and `steps`, for type checkers. `evolve` says what each means."""

    tolerance: float
    order: int | Literal["auto"]
    steps: int | Literal["auto"]
    frame_shift: FrameShiftKind
    dealias: bool | Literal["auto"]
    at_caustic: AtCaustic
    grid: bool
    particles: bool
    redshift_space: bool
    deformation: bool
    multistream: Multistream | None
    load: ParticleLoad | None
    haloes: HaloFinder | None
    halos: HaloFinder | None
    lightcone: LightCone | None


def steps(
    start: Start, a: float | Sequence[float] | Array, **options: Unpack[EvolveOptions]
) -> Iterator[Step]:
    """Evolve a start as `evolve` does, but yield each step as it is made. Collective.

    Use it to look inside the series, to follow chosen elements, or to have the fields at many times
    without holding them all. Past the first caustic it yields the particle mesh's steps too. If the
    series has outputs well before the hand-over to that mesh, its last step is then taken again, at
    a low order.

    Args:
        start: Where the run begins.
        a: The scale factor to reach, or several that the steps must pass.
        **options: Those of `evolve`.

    Yields:
        Each step, in the order of the run.

    Raises:
        CausticError: If the run stops at a caustic. The step up to it is yielded first.
    """
    require_type("start", start, Start)
    known = EvolveOptions.__annotations__
    if unknown := options.keys() - known.keys():
        raise InputError(
            f"There is no option {min(unknown)!r}. The options are {', '.join(known)}."
        )
    outputs = in_order_reached(np.array(a, object).ravel().tolist(), start.a)
    alike = {name: options.get(name) for name in known if name != "load"}  # one rank reads a glass
    start._start.box.world.require_alike(a=outputs, **alike)
    grid, particles = options.pop("grid", True), options.pop("particles", False)
    redshift_space = options.pop("redshift_space", False)
    deformation = options.pop("deformation", False)
    multistream, load = options.pop("multistream", None), options.pop("load", None)
    if {"haloes", "halos"} <= options.keys():
        raise InputError("haloes and halos are one option: give it once.")
    haloes = options.pop("haloes", options.pop("halos", None))
    if haloes is None and isinstance(cone := options.get("lightcone"), LightCone):
        haloes = cone._finder
    require_switches(grid=grid, particles=particles, redshift_space=redshift_space)
    require_switches(deformation=deformation)
    settings = Settings(
        outputs,
        grid or redshift_space,
        particles or deformation or load is not None,
        wants_deformation=deformation,
        wants_redshift_space=redshift_space,
        multistream=Multistream() if multistream is None else multistream,
        drawn_from=start._drawn_from,
        haloes=haloes,
        **cast(Any, options),  # those that are left: the keys of [evolution], and the cone
    )
    require_expansion(start.cosmology, max(start.a, *outputs))
    warnings = (*start.warnings, *start._check(settings.tolerance))
    if load is not None:
        box, spectrum = start._start.box, None if start.a else start._spectrum
        settings = with_load(settings, load, box.world, box.grid, spectrum)
        warnings += spectrum.baryon_warnings if spectrum and load.baryons else ()
    scratch, first = ScratchCone(start._start, settings), first_stepper(start, settings)
    return scratch.along(drive(first, (*warnings, *foresee(start, settings))), first)


@overload
def evolve(start: Start, a: float, **options: Unpack[EvolveOptions]) -> Snapshot: ...
@overload
def evolve(
    start: Start, a: Sequence[float] | Array, **options: Unpack[EvolveOptions]
) -> list[Snapshot]: ...
def evolve(
    start: Start, a: float | Sequence[float] | Array, **options: Unpack[EvolveOptions]
) -> Snapshot | list[Snapshot]:
    """Evolve a start under its own gravity, and give the matter at chosen times. Collective.

    Each element of the fluid moves from its label q to x = q + Ψ(q, a). Lagrangian perturbation
    theory gives Ψ as a series. Before the series stops converging, the run expands again about the
    state that it has reached (Nadkarni-Ghosh & Chernoff 2013). That works up to the first caustic,
    where trajectories cross. A particle mesh can go on from there.

    Args:
        start: Where the run begins. It is not changed, and may be evolved again.
        a: A scale factor, or several. For times before the start's, the run goes backward.
        **options: Any of the keywords below.

    Keyword Args:
        tolerance (float): The most rms error of each field, over that field's own rms. The default
            is 1e-6. If the run cannot meet it, the snapshot's `warnings` say so.
        grid (bool): Whether to make δ and the velocity at the grid points. The default is True.
        particles (bool): Whether to follow the particles. The default is False.
        redshift_space (bool): Whether to make the density in redshift space too. It brings `grid`
            with it. The default is False.
        deformation (bool): Whether to make ∂x_i/∂q_j at the particles too. It brings `particles`
            with it, and is for a single stream with no `load`. The default is False.
        load (ParticleLoad): Where the particles begin, if not at the grid points. It brings
            `particles` with it.
        at_caustic (str): What to do when trajectories cross. "stop", the default, raises an error.
            "continue" goes on with a particle mesh. "extrapolate" uses one series past the caustic,
            and needs a fixed `order`, `grid=False` and `particles=True`.
        multistream (Multistream): With "continue", the accuracy and size of the particle mesh.
        haloes (HaloFinder): With "continue", how to find each snapshot's `haloes`.
        halos (HaloFinder): The same, in the American spelling.
        lightcone (LightCone): A light cone to record. The last snapshot has it.
        order (int | str): The order of the series. "auto", the default, chooses it to meet the
            tolerance, and sums the orders with weights. A number gives their plain sum: 1 is the
            Zel'dovich approximation, and 2 is 2LPT.
        steps (int | str): How many expansions reach the last time. The default is "auto".
        frame_shift (str): How the mean motion of the box is found: from the conservation of
            "momentum", which is the default, or from the mean "geodesic". "off" leaves it out.
        dealias (bool | str): Whether products are formed on a finer grid, so that they do not
            alias. The default is "auto".

    Returns:
        A `Snapshot` for one `a`. For several it is a list, with one for each distinct time, in the
        order that the run reaches them.

    Raises:
        CausticError: If trajectories cross first, and `at_caustic` is "stop". Its `snapshots` keep
            what the run had made.
    """
    snapshots: list[Snapshot] = []
    try:
        watch(steps(start, a, **options), [_Collector(snapshots)])
    except CausticError as error:
        error.snapshots = snapshots
        raise
    return snapshots[0] if np.ndim(a) == 0 else snapshots


class _Collector(Observer):
    """Adds the snapshot of each output to a list."""

    def __init__(self, snapshots: list[Snapshot]) -> None:
        self._snapshots = snapshots

    def see(self, step: Step) -> None:
        self._snapshots += map(step.snapshot, step._step.outputs.values())


def first_stepper(
    start: Start,
    settings: Settings,
    pilot: GoesOn = lambda *_: True,
    choices: MeshChoices | None = None,
) -> Stepper:
    """The stepper that begins a run: the series, or one that leads on to a mesh. Collective.

    That mesh has these `choices`, or else makes its own.
    """
    start._require_evolvable()
    at_first = first_step_start(
        in_working_precision(start._start, settings),
        particles=settings.follows_particles,
        load=settings.load,
    )
    if settings.continues:
        phase = SeriesPhase.begin(at_first, settings, choices)
        return phase if choices else piloted(phase, at_first, drive, pilot)
    return SeriesStepper(Schedule(at_first, settings))


def restored_stepper(
    values: Values, box: PeriodicBox, cosmology: Cosmology, settings: Settings
) -> Stepper:
    """The stepper that stored these values, in this or any earlier version. Collective."""
    if not settings.continues:
        return SeriesStepper(*series_from(values, box, cosmology, settings))
    kind = MeshStepper if "particles.done" in values else SeriesPhase
    return kind.restored(values, box, cosmology, settings)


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
