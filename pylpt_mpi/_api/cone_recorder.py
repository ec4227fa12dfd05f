"""The observer that records a light cone, step by step. All here is collective.

It keeps the particles' motion at the time that it has reached. The next leg begins from those very
numbers, whichever method takes the next step. So no crossing is lost or counted twice at a step's
end, at the hand-over, or across a restart.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._api.cone_files import Outcome, write_cone
from pylpt_mpi._api.observers import Observer
from pylpt_mpi._api.step import Step
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._evolution.stepping import TakenStep
from pylpt_mpi._evolution.stored import Shared
from pylpt_mpi._formats.distributed import real_type
from pylpt_mpi._formats.native.lightcone import PARTS, Ledger, write_map_part
from pylpt_mpi._formats.native.summary import LinearPower
from pylpt_mpi._lightcone.crossings import Leg, Motion, Search
from pylpt_mpi._lightcone.geometry import Geometry, Slice, divided
from pylpt_mpi._lightcone.maps import Maps, Pixels
from pylpt_mpi._lightcone.rows import halo_rows, particle_rows

# Over a leg of h in ln a, a cubic is off by h⁴ x⁗ / 384, and its velocity by h³ x⁗ / 125. The
# series' legs allow for an x⁗ of ten times x, and keep those within the tolerance.
_FOURTH_DERIVATIVE, _OF_PLACES, _OF_VELOCITIES = 10.0, 384.0, 125.0
# Beyond these, a leg's error is in no output; or that of the mesh is far larger.
_SHORTEST_LEG, _LONGEST_LEG = 0.002, 0.1
# Tasks differ in their crossings. Over so many, no rank waits long for another.
_TASKS_A_THREAD = 8
_LISTS = "particles", "haloes"
_OTHER_PARTICLES = (
    "A caustic came sooner than was foreseen, so from there on the cone has the particle mesh's "
    "particles, with other IDs and masses. Its maps allow for that."
)


class ConeRecorder(Observer):
    """Writes the cone of a `geometry` in a `folder`, and tells `warn` what it should.

    `linear_power` gives the start's, and `configuration` goes in the files.
    """

    def __init__(
        self,
        geometry: Geometry,
        folder: Path,
        linear_power: Callable[[], LinearPower | None],
        warn: Callable[[list[str]], None] = lambda _: None,
        configuration: str = "",
    ) -> None:
        self._geometry, self._folder, self._warn = geometry, folder, warn
        self._linear_power, self._configuration = linear_power, configuration
        self._pixels = Pixels(geometry) if "maps" in geometry.cone.write else None
        self._ledgers: dict[str, Ledger] = {}
        self.state = {"a": 0.0, "is_finished": 0}

    @property
    def is_finished(self) -> bool:
        return bool(self.state["is_finished"])

    def see(self, step: Step) -> None:
        taken, geometry = step._step, self._geometry
        is_cut_short = taken.caustic is not None and taken.settings.at_caustic == "stop"
        if self.is_finished or not (
            is_cut_short or step.a_end > max(geometry.a_far, self.state["a"])
        ):
            return
        with taken.box.world.stopwatch.timing("lightcone"):
            state = self._recorded(taken)
            if state["a"] >= geometry.a_near or is_cut_short:
                self._finish(taken, state, step._warnings)
                state = {"a": state["a"], "is_finished": 1}
        self.state = state

    def _recorded(self, step: TakenStep) -> dict[str, Any]:
        """The state after a step."""
        world, geometry, pixels = step.box.world, self._geometry, self._pixels
        state = {name: x.block if isinstance(x, Shared) else x for name, x in self.state.items()}
        # A restart may change the output's precision, but the rows so far are on the disk.
        real = real_type(bool(state.setdefault("is_single", int(step.settings.single_outputs))))
        if not self._ledgers:
            world.on_root(lambda: (self._folder / PARTS).mkdir(exist_ok=True))
            earlier = {name: state.get(name, np.zeros(0, np.int64)) for name in _LISTS}
            self._ledgers = {x: Ledger(self._folder, x, world, earlier[x]) for x in _LISTS}
        so_far = state.get("mass", 0), state.get("kappa", 0)
        maps = Maps(world, geometry, pixels, *so_far) if pixels else None
        trusted = np.array(state.get("trusted_k", np.full(len(geometry.edges) - 1, math.nan)))
        last, finished = None, []
        for leg in self._legs(step, state):
            search = Search(leg, geometry, pixels.reach if pixels else geometry.radius)
            for piece in geometry.slices(leg.start.a, leg.end.a):
                self._cross(step, leg, search, piece, maps, real)
                if "haloes" in geometry.cone.write:
                    self._add_haloes(step, piece, state)
                if maps and pixels and piece.times[1] == geometry.a_edges[piece.shell]:
                    delta, name = maps.finished_shell(piece.shell), f"delta_{piece.shell}"
                    write_map_part(self._folder, name, world, pixels, delta)
                    finished.append(piece.shell)
            last = leg.end
        if finished:
            trusted[finished] = step.trusted_k()
        state |= {name: ledger.settled() for name, ledger in self._ledgers.items()}
        state["trusted_k"] = trusted
        if last:
            state |= {
                "a": last.a,
                "lattice": last.lattice.grid,
                "has_masses": last.mass is not None,
            }
            state["displacement"] = Shared(last.displacement, last.lattice, "points")
            state["rate"] = Shared(last.rate, last.lattice, "points")
        if maps and pixels:
            state["mass"] = Shared(maps.mass, step.box, "rows", pixels.count)
            state["kappa"] = Shared(maps.kappa, step.box, "rows", pixels.count)
        return state

    def _legs(self, step: TakenStep, state: dict[str, Any]) -> Iterator[Leg]:
        """A mesh's step is one leg. The series is known at all times, so it can have short ones."""
        record, geometry, longest = step.record, self._geometry, _longest_leg(step.settings)
        a_from, a_to = state["a"] or record.a_start, record.a_end
        if not record.multistream:
            a_from, a_to = max(a_from, geometry.a_far), min(a_to, geometry.a_near)
        start = None
        times = [a_to] if record.multistream else divided(a_from, a_to, longest)[1:]
        for end in (_converted(step.motion(a), step.settings) for a in times if a > a_from):
            if not start and state.get("lattice") == end.lattice.grid:
                start = Motion(end.lattice, a_from, state["displacement"], state["rate"])
            elif not start:
                state["has_changed"] = "lattice" in state
                start = _converted(step.motion(a_from), step.settings)
            yield Leg(start, start := end)

    def _cross(
        self, step: TakenStep, leg: Leg, search: Search, piece: Slice, maps: Maps | None, real: Any
    ) -> None:
        """The threads take some tasks in a round, and then the ranks exchange their finds."""
        world, geometry, settings = step.box.world, self._geometry, step.settings
        lists_particles = "particles" in geometry.cone.write
        is_smooth = not (step.record.multistream and settings.has_pairs)
        crossings = search.solver(piece)

        def work(task: Array) -> tuple[Any, Array | None]:
            found = crossings(task)
            rows = None
            if lists_particles:
                rows = particle_rows(leg, found, geometry, real, is_smooth=is_smooth)
            return maps and maps.routed(piece, leg.end, found), rows

        tasks = search.tasks(piece) if maps or lists_particles else iter(())
        in_a_round = _TASKS_A_THREAD * world.thread_pool.size
        while most := int(world.max(len(own := [*islice(tasks, in_a_round)]))):
            results = world.thread_pool.map(work, own + [np.zeros((0, 6))] * (most - len(own)))
            with world.together():
                for rows in (rows for _, rows in results if rows is not None):
                    self._ledgers["particles"].append(rows)
            for routed, _ in results:
                if maps:
                    maps.add(*routed)
        if maps:
            maps.close(piece, leg.end.lattice.spacing)

    def _add_haloes(self, step: TakenStep, piece: Slice, state: dict[str, Any]) -> None:
        a, world = math.sqrt(math.prod(piece.times)), step.box.world
        if not (found := step.haloes(a)):
            return
        haloes, trusted_mass = found
        recent = state.get("recent", np.zeros((0, 4)))
        rows, state["recent"] = halo_rows(world, haloes, a, piece, self._geometry, recent)
        with world.together():
            self._ledgers["haloes"].append(rows)
        state["trusted_mass"] = max(state.get("trusted_mass", 0.0), trusted_mass)
        state["percolating"] = max(state.get("percolating", 0.0), haloes.percolating)

    def _finish(self, step: TakenStep, state: dict[str, Any], warnings: tuple[str, ...]) -> None:
        world, pixels = step.box.world, self._pixels
        if pixels:
            for n, kappa in enumerate(state["kappa"].block):
                write_map_part(self._folder, f"kappa_{n}", world, pixels, kappa)
        # Errors grow with time. A mesh has estimated them at its step's end already.
        a = step.record.a_end
        accuracy = step.accuracy(a if step.record.multistream else min(a, self._geometry.a_near))
        # A grid's own errors are other figures, in the same words.
        whose = "For the cone: " * (step.settings.wants_grid and not accuracy.multistream)
        warnings += tuple(whose + x for x in step.warnings(accuracy))
        outcome = Outcome(
            a_reached=state["a"],
            lattice=step.box.with_grid(state.get("lattice", step.box.grid)),
            has_masses=bool(state.get("has_masses")),
            rows_are_single=bool(state["is_single"]),
            crossed_fraction=accuracy.crossed_fraction,
            trusted_k=state["trusted_k"],
            trusted_mass=state.get("trusted_mass", math.nan),
            percolating=state.get("percolating", 0.0),
            linear_power=self._linear_power(),
            warnings=warnings + (_OTHER_PARTICLES,) * bool(state.get("has_changed")),
        )
        parts = self._geometry, pixels, self._ledgers
        self._warn(write_cone(self._folder, *parts, outcome, step, self._configuration))


def _longest_leg(settings: Settings) -> float:
    allowed = settings.tolerance / _FOURTH_DERIVATIVE
    length = (_OF_PLACES * allowed) ** (1 / 4)
    if settings.lightcone and "particles" in settings.lightcone.write:
        length = min(length, (_OF_VELOCITIES * allowed) ** (1 / 3))
    return _LONGEST_LEG if settings.feeds_mesh else min(max(length, _SHORTEST_LEG), _LONGEST_LEG)


def _converted(motion: Motion, settings: Settings) -> Motion:
    """A run that may reach the mesh keeps to its precision throughout."""
    real = np.float32 if settings.continues else float
    lattice, a, *arrays = motion
    moved, rate, mass = (None if x is None else np.ascontiguousarray(x, real) for x in arrays)
    assert moved is not None and rate is not None
    return Motion(lattice, a, moved, rate, mass)
