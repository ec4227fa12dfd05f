"""A run, from its configuration to its summary."""

import atexit
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from pylpt_mpi._api.cone_recorder import ConeRecorder
from pylpt_mpi._api.evolution import drive, first_stepper, foresee, restored_stepper
from pylpt_mpi._api.observers import Observer, restore_states, watch
from pylpt_mpi._api.pilot import GoesOn
from pylpt_mpi._api.starts import Start
from pylpt_mpi._api.step import Step
from pylpt_mpi._control.mesh.hand_over import in_words
from pylpt_mpi._errors import CausticError, Error, InputError
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._evolution.stored import Values
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.checkpoint import CHECKPOINT, read_checkpoint
from pylpt_mpi._formats.native.summary import Summary
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.launcher import default_communicator
from pylpt_mpi._parallel.stopwatch import Stopwatch
from pylpt_mpi._parallel.world import Group, World
from pylpt_mpi._run import directory
from pylpt_mpi._run.alarm import Alarm, explain
from pylpt_mpi._run.checkpoints import Checkpoints, Stopped
from pylpt_mpi._run.config import Config, load_config
from pylpt_mpi._run.directory import CAMB_TABLE
from pylpt_mpi._run.inputs import Inputs, build_start, check_inputs
from pylpt_mpi._run.journal import Journal
from pylpt_mpi._run.listener import Listener, counted
from pylpt_mpi._run.outputs import Outputs
from pylpt_mpi._run.restart import earlier_run, input_digests
from pylpt_mpi._run.sizing import require_resources, require_room_for_mesh
from pylpt_mpi._run.stopping import Request


def run(
    config_path: str | os.PathLike[str],
    overrides: Iterable[str] = (),
    *,
    restart: bool = False,
    overwrite: bool = False,
    comm: Any = None,
) -> dict[str, Any]:
    """Make the run that a configuration describes, as `pylpt run` does. Collective.

    It writes the outputs and checkpoints, but prints no log. A caustic or the time limit raises no
    exception: it shows in the summary's "status". Any failure is raised. Signals are left to the
    caller.

    Args:
        config_path: The TOML file.
        overrides: Changes to its keys, each as "section.key=value".
        restart: Whether to go on with the run in the output directory.
        overwrite: Whether to replace the run in the output directory.
        comm: The mpi4py communicator whose ranks share the run. By default it has all ranks.

    Returns:
        The content of summary.json.
    """
    request = Request()
    with guarded(comm) as (comm, alarm):
        config = shared_config(config_path, overrides, comm)
        job = Job(config, comm, alarm, request, Listener())
        return job.run(restart=restart, overwrite=overwrite).as_dict()


@contextmanager
def guarded(comm: Any) -> Iterator[tuple[Any, Alarm]]:
    """The ranks of a job that a script has begun. If only some fail, none is left waiting."""
    comm = default_communicator() if comm is None else comm
    alarm = Alarm(comm)
    try:
        yield comm, alarm
    except Exception as error:
        if alarm.sound(error).unanimous:
            alarm.close()
        else:
            # The others wait for this rank, and at its exit it would wait for them.
            atexit.register(comm.Abort, 1)
        raise
    alarm.close()


def shared_config(path: str | os.PathLike[str], overrides: Iterable[str], comm: Any) -> Config:
    """One rank reads the configuration, so that all have the same. Collective."""
    return Group(comm, Stopwatch()).on_root(lambda: load_config(path, overrides))


def observers_of(config: Config, journal: Journal, checkpoints: Checkpoints) -> list[Observer]:
    """All that look at each step of any run, in the order that they do."""
    return [journal, Outputs(config, journal, checkpoints.poll), checkpoints]


class Job:
    """One launch of a run, on the ranks of `comm`. Making one is collective."""

    def __init__(
        self, config: Config, comm: Any, alarm: Alarm, request: Request, listener: Listener
    ) -> None:
        self._config, self._directory = config, config.output.directory
        self._alarm, self._request, self._listener = alarm, request, listener
        threads = config.parallel.threads
        self._world = World(comm, None if threads == "auto" else threads)

    def run(self, *, restart: bool, overwrite: bool) -> Summary:
        """An `InputError` means that the directory is as it was. Collective."""
        if restart and overwrite:
            raise InputError("--restart goes on with a run, and --overwrite replaces it: give one.")
        config, world = self._config, self._world
        inputs = check_inputs(config, world, restart=restart)
        with ExitStack() as lock:
            warnings = world.on_root(lambda: lock.enter_context(directory.claimed(self._directory)))
            if not (restart or overwrite):
                world.on_root(lambda: directory.require_no_run(self._directory))
            files = config.input_files.values()
            world.on_root(lambda: directory.require_inputs_spared(self._directory, files))
            digests = input_digests(config, world)
            earlier = world.on_root(lambda: earlier_run(config, digests)) if restart else None
            if earlier and earlier.has_finished:
                self._listener.note(f"The run in {self._directory} has finished: nothing to do.")
                world.on_root(lambda: directory.remove_checkpoint(self._directory))
                return earlier

            require_resources(config, world, inputs.settings.load)
            journal = self._open_journal(inputs, earlier or Summary(), digests)
            journal.warn([*inputs.warnings, *warnings])
            resumed = earlier is not None
            checkpoints = Checkpoints(config, world, journal, self._request, resumed=resumed)
            box = PeriodicBox(
                config.box.size, config.box.grid, world, config.parallel.decomposition
            )
            self._listener.detail("The ranks form a grid of {} × {}.".format(*box.ranks))
            observers = checkpoints.observers = observers_of(config, journal, checkpoints)
            if inputs.cone:  # before the outputs, the last of which completes the run
                observers.insert(1, self._recorder(inputs.cone, journal))
            stepper = (
                self._resume(inputs, journal, box, observers)
                if resumed
                else self._begin(inputs, journal, box, checkpoints.pilot_goes_on)
            )
            # Those of earlier outputs are not about the outputs to come.
            warnings_so_far = inputs.warnings if resumed else (*journal.summary.warnings,)
            steps = drive(stepper, warnings_so_far, checkpoints.on_progress)
            del stepper  # only the steps keep the first fields, so those go at the first regrid
            if overwrite:
                world.on_root(lambda: directory.clear(self._directory))
            self._work(steps, journal, observers, inputs.camb_table)
            return journal.summary

    def _open_journal(self, inputs: Inputs, before: Summary, digests: dict[str, str]) -> Journal:
        config, world, spectrum = self._config, self._world, inputs.spectrum
        self._listener.note(
            f"A grid of {config.box.grid}³ in {config.box.size:g} Mpc/h, on "
            f"{counted(world.size, 'rank')} × {counted(world.thread_pool.size, 'thread')}."
        )
        if spectrum is not None:
            self._listener.note(f"{spectrum.description} Its σ8 is {spectrum.sigma8:.4f}.")
        summary = replace(
            before,
            sigma8=None if spectrum is None else spectrum.sigma8,
            ranks=world.size,
            threads=world.thread_pool.size,
            configuration=config.as_tables(),
            input_digests=digests,
        )
        return Journal(summary, self._directory, world, self._listener, self._request.began)

    def _recorder(self, cone: Geometry, journal: Journal) -> ConeRecorder:
        summary, text = journal.summary, self._config.as_toml()
        return ConeRecorder(cone, self._directory, lambda: summary.linear_power, journal.warn, text)

    def _resume(
        self, inputs: Inputs, journal: Journal, box: PeriodicBox, observers: list[Observer]
    ) -> Stepper:
        values = read_checkpoint(self._directory / CHECKPOINT, box)
        stepper = restored_stepper(values, box, self._config.cosmology, inputs.settings)
        restore_states(observers, values)
        self._listener.note(f"Going on from the checkpoint, at {_place_of(values)}.")
        past = journal.summary.snapshots[: stepper.outputs_done]
        names = [name for output in past for name in output.files]
        gone = self._world.on_root(lambda: [x for x in names if not (self._directory / x).exists()])
        journal.warn(
            f"{name} is no longer in {self._directory}, and the checkpoint is too late to make it "
            "again. Only a new run can."
            for name in gone
        )
        return stepper

    def _begin(self, inputs: Inputs, journal: Journal, box: PeriodicBox, pilot: GoesOn) -> Stepper:
        start = Start(build_start(self._config, inputs, box))
        journal.add_start(start._start)
        journal.warn(foresee(start, inputs.settings))
        stepper = first_stepper(start, inputs.settings, pilot)
        if plan := stepper.hand_over:
            journal.summary.multistream = plan.choices
            journal.warn(require_room_for_mesh(self._config, plan, self._world))
            self._listener.note(in_words(plan))
        return stepper

    def _work(
        self, steps: Iterator[Step], journal: Journal, observers: list[Observer], table: str | None
    ) -> None:
        try:
            journal.publish()
            if table:  # after the summary, which says whose it is
                self._world.on_root(lambda: write_atomically(self._directory / CAMB_TABLE, table))
            with suppress(CausticError):  # the summary tells of it
                watch(steps, observers)
            self._world.on_root(lambda: directory.remove_checkpoint(self._directory))
        except Stopped as stopped:
            journal.publish()
            self._listener.note(f"Stopped by {stopped}, with a checkpoint.")
        except Exception as error:
            if self._alarm.sound(error).is_speaker:
                journal.publish_failure(explain(error))
            if isinstance(error, InputError):
                raise Error(str(error)) from error  # the work had begun
            raise


def _place_of(values: Values) -> str:
    """How far the run of a checkpoint had come."""
    if "particles.done" in values:
        return f"step {values['run.first_index'] + values['particles.done'] + 1}"
    step = values["origin.index"] + values.get("approach.steps_repeated", 0) + 1
    return f"order {len(values['series.terms'])} of step {step}"
