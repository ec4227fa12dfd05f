"""A light cone for a run that has no folder of its own, as one of `evolve` or of an ensemble."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pylpt_mpi._api.cone_recorder import ConeRecorder
from pylpt_mpi._api.lightcone import RecordedCone
from pylpt_mpi._api.step import Step
from pylpt_mpi._control.clock import start_time
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.stepping import Stepper
from pylpt_mpi._formats.distributed import real_type
from pylpt_mpi._formats.native.lightcone import PARTS, disk_bytes
from pylpt_mpi._formats.native.summary import LinearPower
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._parallel.world import World
from pylpt_mpi._state.start import InitialFields


class ScratchCone:
    """Records the cone that the `settings` ask for, if any, in a temporary folder. Collective."""

    def __init__(self, start: InitialFields, settings: Settings, configuration: str = "") -> None:
        self._configuration = configuration
        self._world, self._settings, self._grid = start.box.world, settings, start.box.grid
        self._geometry = settings.cone_in(start.cosmology, start.box.size, start_time(start))
        self._linear = LinearPower.of(start) if self._geometry else None

    def along(self, steps: Iterator[Step], first: Stepper) -> Iterator[Step]:
        """The same steps. From the cone's end on, their snapshots have it."""
        if not (geometry := self._geometry):
            return steps
        folder, plan = _ScratchFolder(self._world), first.hand_over
        lattice = plan.lattice(self._settings, self._grid) if plan else self._grid
        self._world.on_root(lambda: self._require_room(geometry, lattice, folder.path))
        return self._recorded(steps, geometry, folder)

    def _recorded(
        self, steps: Iterator[Step], geometry: Geometry, folder: "_ScratchFolder"
    ) -> Iterator[Step]:
        recorder = ConeRecorder(
            geometry, folder.path, lambda: self._linear, configuration=self._configuration
        )
        cone = None
        for step in steps:
            recorder.see(step)
            if recorder.is_finished and not cone:
                self._world.on_root(lambda: shutil.rmtree(folder.path / PARTS))
                cone = RecordedCone(folder.path, self._world, folder)
            step._cone = cone
            yield step
            del step  # a series is large: let it go before the next is built

    def _require_room(self, geometry: Geometry, lattice: int, folder: Path) -> None:
        needed = sum(disk_bytes(geometry, lattice, real_type(self._settings.single_outputs)))
        if needed > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"The light cone needs {needed / 2**30:.3g} GiB of disk, but {folder.parent} has "
                f"{free / 2**30:.3g} free. Set TMPDIR to a larger disk, or ask for a cap or for a "
                "fraction of the particles."
            )


class _ScratchFolder:
    """A folder that all ranks see, and that goes when the last rank lets go of this object."""

    def __init__(self, world: World) -> None:
        place = None if world.node.size == world.size else Path.cwd()  # nodes share no /tmp
        self.path = Path(world.on_root(lambda: tempfile.mkdtemp(prefix="pylpt_cone_", dir=place)))
        with world.together():
            (claim := self.path / f"rank_{world.rank}").touch()
        weakref.finalize(self, _release, claim)


def _release(claim: Path) -> None:
    with suppress(OSError):
        claim.unlink()
        if not any(claim.parent.glob("rank_*")):
            shutil.rmtree(claim.parent)
