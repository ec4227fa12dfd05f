"""What the statistics share: their sources, noise and smoothing."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np

from pylpt_mpi._analysis.fields import Fields, GridFields, ParticleFields
from pylpt_mpi._analysis.line_of_sight import Sight
from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._analysis.redshift_space import kaiser_factor
from pylpt_mpi._analysis.windows import Window
from pylpt_mpi._api.catalogue import Catalogue
from pylpt_mpi._api.field import Field
from pylpt_mpi._api.haloes import Haloes
from pylpt_mpi._api.particles import is_particle_file, spread, world_of
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.starts import Start
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_number, require_switches
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.snapshot import read_header, read_snapshot
from pylpt_mpi._initial.linear import zeldovich_velocity
from pylpt_mpi._parallel.world import World
from pylpt_mpi._state.start import GrowingMode
from pylpt_mpi._state.state import State

Source: TypeAlias = (
    Snapshot | Start | Haloes | Catalogue | Field | SpreadParticles | Fields | str | PathLike[str]
)

THETA = "theta = div v / (aH) has no units, and is -f delta in linear theory."

# With a radius of so many cells, a window still has a tenth of its height at the Nyquist frequency.
_LEAST_CELLS = {"gaussian": 0.68, "top_hat": 1.25}

_KAISER = (
    "The source is a start of the growing mode, so its velocities and redshift space are formulas "
    "of linear theory: theta = -f delta, omega = 0, and Kaiser's (1 + f mu^2) delta. To measure "
    "them, evolve it."
)
_ZELDOVICH = (
    "The source is a start whose velocity is a formula of linear theory: theta = -f delta, and "
    "omega = 0. To measure the true one, evolve the growing mode to that time."
)


def fields_of(source: Source, line_of_sight: str | None = None, comm: Any = None) -> Fields:
    """A snapshot's grid if it has one, and otherwise its particles. `comm` reads a path."""
    axis = Sight().along(line_of_sight).axis
    if isinstance(source, Fields):
        return source
    if line_of_sight is not None and isinstance(source, Field | Snapshot):
        world_of(source, comm).require_alike(line_of_sight="xyz"[axis])
    if isinstance(source, Field):
        return source._spread(None, line_of_sight)._fields()
    if isinstance(source, Snapshot):
        state = source._state
        if not (
            source.species and needs_particles(state.delta is not None, state.multistream, axis)
        ):
            return GridFields(state, axis)
    if isinstance(source, Snapshot | Haloes | Catalogue | SpreadParticles):
        return ParticleFields(spread(source, line_of_sight=line_of_sight))
    if isinstance(source, Start):
        return _of_start(source, axis)
    if isinstance(source, str | PathLike):
        return fields_of_file(Path(source), None, line_of_sight, comm)
    raise InputError(
        "A statistic is taken of a Snapshot, a Start, Haloes, a Catalogue, a Field, a file's path "
        f"or the result of spread(), not of a {type(source).__name__}. Make a Catalogue of "
        "positions, and a Field of a density."
    )


def needs_particles(has_grid: bool, is_multistream: bool, axis: int) -> bool:
    """A multi-stream snapshot's grid has redshift space only along z."""
    return not has_grid or (is_multistream and axis != 2)


def noise_to_subtract(fields: Fields, subtract_shot_noise: bool) -> tuple[float, str]:
    """The power to take away, and a sentence that says so."""
    require_switches(subtract_shot_noise=subtract_shot_noise)
    noise = fields.shot_noise if subtract_shot_noise else 0.0
    return noise, "The Poisson shot noise is subtracted." if noise else "No noise is subtracted."


def check_smoothing(fields: Fields, radius: float, window: Window) -> list[str]:
    """Refuse a bad window, and warn of one that the grid does not resolve."""
    if window not in get_args(Window):
        raise InputError(f"window must be one of {get_args(Window)}, not {window!r}.")
    if not (is_number(radius) and radius >= 0):
        raise InputError(f"smoothing must be a radius in Mpc/h, or 0, not {radius!r}.")
    least = _LEAST_CELLS[window] * fields.box.spacing
    warning = (
        f"A smoothing of {radius:g} Mpc/h lets through modes beyond the grid's, which are missing "
        f"here. If the field has them, smooth by {least:.3g} Mpc/h or more, or use a finer grid."
    )
    return [warning] * bool(0 < radius < float(f"{least:.3g}"))


def fields_of_file(
    path: Path,
    grid: int | None,
    line_of_sight: str | None,
    comm: Any,
    tolerance: float | None = None,
) -> Fields:
    """Those on a file's grid if it has one. With a `grid`, those of its particles on that."""
    world, axis = World(comm), Sight().along(line_of_sight).axis
    if not world.on_root(lambda: is_particle_file(path)):
        header = world.on_root(lambda: read_header(path))
        has_particles = header.has_particles
        if grid is not None and not has_particles:
            raise InputError(f"--grid is for particles, and {path} has none. Leave it out.")
        is_needed = needs_particles("delta" in header.fields, header.accuracy["multistream"], axis)
        if grid is None and not (is_needed and has_particles):
            return GridFields(read_snapshot(path, world, particles=False), axis)
    made = spread(path, grid, line_of_sight=line_of_sight, tolerance=tolerance, comm=comm)
    return ParticleFields(made)


def _of_start(source: Start, axis: int) -> Fields:
    start = source._start
    fields: Fields
    if isinstance(start, GrowingMode):
        fields = _LinearFields(start)
    else:
        delta, velocity = map(start.box.inverse, (start.delta, start.velocity))
        fields = GridFields(State(start.box, start.cosmology, start.a, delta, velocity))
        fields.remarks, fields.is_sampled = ("The fields are those of a start.",), False
        fields.velocity_warnings = (_ZELDOVICH,) if source._is_linear else ()
    fields.warnings, fields.axis = source.warnings, axis
    return fields


class _LinearFields(Fields):
    """Linear theory at a = 1, in which redshift space is Kaiser's."""

    remarks = ("The fields are those of linear theory.",)
    velocity_warnings = (_KAISER,)

    def __init__(self, start: GrowingMode) -> None:
        super().__init__(start.box, start.cosmology, 1.0)
        self._start = start

    @cached_property
    def delta(self) -> Array:
        return self._start.delta

    @cached_property
    def velocity(self) -> Array:
        return zeldovich_velocity(self.box, self._start.cosmology, 1.0, self.delta)

    def momentum(self) -> None:
        return None

    def redshift_space(self) -> Array:
        rate = linear_growth(self._start.cosmology, 1.0)[1]
        return np.asarray(kaiser_factor(self.box, rate, self.axis) * self.delta)
