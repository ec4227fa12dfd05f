"""One seed of an ensemble, on one group of ranks. All here is collective, on that group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pylpt_mpi._api.cone_steps import ScratchCone
from pylpt_mpi._api.evolution import drive, first_stepper
from pylpt_mpi._api.starts import Start
from pylpt_mpi._api.step import Step
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._ensemble.measuring import Measure, mean_of_pair, sample_of
from pylpt_mpi._ensemble.store import Store
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.native.ensemble import Sample
from pylpt_mpi._parallel.launcher import as_all_ranks
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.inputs import Inputs, build_start
from pylpt_mpi._run.outputs import write_output


@dataclass(frozen=True)
class Recipe:
    """All that the seeds share. Each one's own files go in the `store`, if there is one."""

    config: Config
    inputs: Inputs
    box: PeriodicBox
    paired: bool
    measure: Measure | None
    store: Store | None
    choices: MeshChoices | None = None

    def choices_for(self, seed: int) -> MeshChoices | None:
        """The particles, the mesh and the steps that a run of this seed alone would take."""
        if not self.inputs.settings.continues:
            return None
        start = build_start(self._config(seed, inverted=False), self.inputs, self.box)
        plan = first_stepper(Start(start), self.inputs.settings).hand_over
        return plan.choices if plan else None

    def samples(self, seed: int, poll: Callable[[], None]) -> list[Sample]:
        """One for each output. `poll` is called whenever the run could be given up."""
        samples = [*self._run(seed, poll, inverted=False)]
        if self.paired:
            samples = [*map(mean_of_pair, samples, self._run(seed, poll, inverted=True))]
        return samples

    def _run(self, seed: int, poll: Callable[[], None], *, inverted: bool) -> Iterator[Sample]:
        config, world = self._config(seed, inverted=inverted), self.box.world
        for step in self._steps(config, poll):
            for number, a in step._step.outputs.items():
                if a not in self.inputs.settings.outputs:
                    continue  # the last state before a caustic, whose error follows
                snapshot = step.snapshot(a)
                if self.store:
                    world.on_root(lambda: config.output.directory.mkdir(exist_ok=True))
                    write_output(config, number, step, a, snapshot)
                    if step._cone and a == self.inputs.settings.outputs[-1]:
                        step._cone.save(config.output.directory, overwrite=True)
                with as_all_ranks(world.comm):
                    sample = sample_of(snapshot, seed, self.measure)
                del snapshot
                yield sample
            del step  # a series is large: let it go before the next is built

    def _steps(self, config: Config, poll: Callable[[], None]) -> Iterator[Step]:
        start, settings = build_start(config, self.inputs, self.box), self.inputs.settings
        first = first_stepper(Start(start), settings, choices=self.choices)
        steps = drive(first, self.inputs.warnings, lambda *_: poll())
        return ScratchCone(start, settings, config.as_toml()).along(steps, first)

    def _config(self, seed: int, *, inverted: bool) -> Config:
        initial, output = replace(self.config.initial, seed=seed), self.config.output
        if inverted:
            initial = replace(initial, invert_phases=not initial.invert_phases)
        if self.store:
            output = replace(output, directory=self.store.own_files(seed, inverted=inverted))
        return replace(self.config, initial=initial, output=output)
