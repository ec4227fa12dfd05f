"""The fields at one time, in memory and in files."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pylpt_mpi._api.box import Box
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.gadget import gadget_warnings, write_gadget
from pylpt_mpi._formats.parameter_files import CODES, parameter_path, write_parameters
from pylpt_mpi._formats.snapshot import read_snapshot, write_snapshot
from pylpt_mpi._formats.swift import write_swift
from pylpt_mpi._parallel.world import World

_WRITERS = {"snapshot": write_snapshot, "gadget": write_gadget, "swift": write_swift}


class Snapshot:
    """This rank's blocks of the fields at one time. `box.gather` makes a block whole."""

    def __init__(self, _state: State, _warnings: tuple[str, ...] = ()) -> None:
        self._state = _state
        self.box: Box = Box._of(_state.mesh)
        self.cosmology: Cosmology = _state.cosmology
        self.a: float = _state.a
        #: The relative rms error from the series, and that from the grid's resolution.
        self.error_estimate: float = _state.error_estimate
        self.grid_error: float = _state.grid_error
        #: The share of elements that have crossed, with at_caustic="extrapolate".
        self.crossed_fraction: float | None = _state.crossed_fraction
        #: Where this falls short of the tolerance, and what to change. `save` may add to them.
        self.warnings: tuple[str, ...] = _warnings

    @property
    def delta(self) -> Array:
        """The density contrast at the grid points."""
        return _written(self._state.delta, "grid")

    @property
    def velocity(self) -> Array:
        """The peculiar velocity at the grid points, in km/s, components first."""
        return _written(self._state.velocity, "grid")

    @property
    def displacement(self) -> Array:
        """x - q in Mpc/h, not wrapped, for the element that began the run at grid point q."""
        return _written(self._state.displacement, "particles")

    @property
    def particle_velocity(self) -> Array:
        """That element's peculiar velocity, in km/s."""
        return _written(self._state.particle_velocity, "particles")

    def save(
        self,
        path: str | PathLike[str],
        format: Literal["snapshot", "gadget", "swift"] = "snapshot",
        *,
        single_precision: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write one HDF5 file from all ranks. It appears whole or not at all.

        For Gadget and SWIFT, the lines for the code's parameter file go beside it, under its name
        with ".param" or ".yml" added. What that code cannot do with the file joins `warnings`.
        """
        if format not in _WRITERS:
            raise InputError(f"format must be one of {tuple(_WRITERS)}, not {format!r}.")
        if not overwrite and self._state.mesh.world.on_root(_as_path(path).exists):
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        write = _WRITERS[format]
        write(_as_path(path), self._state, configuration="", single_precision=single_precision)
        found = gadget_warnings(self.cosmology, self.box.grid) if format == "gadget" else []
        if format in CODES:
            found += self._state.mesh.world.on_root(
                lambda: _save_parameters(_as_path(path), format, self._state, overwrite)
            )
        self.warnings = tuple(dict.fromkeys([*self.warnings, *found]))

    def __repr__(self) -> str:
        errors = f"error_estimate={self.error_estimate:.1e}, grid_error={self.grid_error:.1e}"
        return "\n".join([f"Snapshot(a={self.a}, box={self.box}, {errors})", *self.warnings])


def load(path: str | PathLike[str], *, comm: Any = None) -> Snapshot:
    """Read a snapshot file, each rank of `comm` its own block."""
    return Snapshot(read_snapshot(_as_path(path), World(comm)))


def _save_parameters(path: Path, format: str, state: State, overwrite: bool) -> list[str]:
    """The particles are whole without them, so a failure is only a warning. For one rank."""
    try:
        if write_parameters(path, format, state, overwrite=overwrite):
            return []
    except Error as error:
        return [f"{path} has no parameter lines beside it. {error}"]
    beside = parameter_path(path, format)
    return [f"{beside} was kept, and may not suit {path}. Pass overwrite=True to replace it."]


def _as_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Path(path)


def _written(field: Array | None, option: str) -> Array:
    if field is None:
        raise InputError(f"This snapshot lacks that field: it was not made with {option}=True.")
    return field
