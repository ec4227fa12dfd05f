"""The fields at one time, in memory and in files."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._api.box import Box
from pylpt_mpi._api.load import ParticleList, particle_list
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._control.series.advice import about_single_precision
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.initial_conditions.parameter_files import write_parameters
from pylpt_mpi._formats.native.snapshot import read_snapshot
from pylpt_mpi._formats.registry import FORMATS, require_splitting
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles
from pylpt_mpi._particles.load import Census
from pylpt_mpi._state.rounding import in_single_precision
from pylpt_mpi._state.state import State

# The fields of a state that each word of output.write stands for.
_PARTS = {
    "grid": ("delta", "velocity", "momentum"),
    "particles": ("particles",),
    "redshift_space": ("redshift_space",),
}


class Snapshot:
    """This rank's blocks of the fields at one time. `box.gather` makes a block whole."""

    def __init__(self, _state: State, _tolerance: float = math.inf) -> None:
        self._tolerance = _tolerance
        self._state, self._particles = _state, _state.particles or Particles()
        self.box: Box = Box._of(_state.box)
        self.cosmology: Cosmology = _state.cosmology
        self.a: float = _state.a
        #: Whether this is from the particle mesh, which goes on past the first caustic.
        self.multistream: bool = _state.multistream
        #: For that, how far in k (h/Mpc) the power of "delta" and of "redshift_space" is right.
        self.trusted_k: dict[str, float] | None = _state.trusted_k
        #: The same, if the modes of the start's spectrum that its grid lacks are counted too.
        self.spectrum_trusted_k: dict[str, float] | None = _state.spectrum_trusted_k
        #: The relative rms error from the series, and that from the grid's resolution. For the
        #: particle mesh, the power's error up to k_max, and what the grid's missing modes cost.
        self.error_estimate: float = _state.error_estimate
        self.grid_error: float = _state.grid_error
        #: The share of elements that have crossed, with at_caustic="extrapolate".
        self.crossed_fraction: float | None = _state.crossed_fraction
        #: Where this falls short of the tolerance, and what to change. `save` may add to them.
        self.warnings: tuple[str, ...] = _state.warnings

    @property
    def delta(self) -> Array:
        """The density contrast at the grid points."""
        return _written(self._state.delta, "grid")

    @property
    def velocity(self) -> Array:
        """The peculiar velocity at the grid points, in km/s, components first."""
        return _written(self._state.velocity, "grid")

    @property
    def momentum(self) -> Array:
        """(1 + δ) v at the grid points, in km/s."""
        momentum = self._state.momentum
        return (1 + self.delta) * self.velocity if momentum is None else momentum

    @property
    def redshift_space_delta(self) -> Array:
        """The density contrast of x + ẑ v_z / aH, at the grid points."""
        return _written(self._state.redshift_space, "redshift_space")

    @property
    def particle_box(self) -> Box:
        """The box whose grid points the particles began at, if they are one simple lattice."""
        return Box._of(self._state.lattice)

    @property
    def displacement(self) -> Array:
        """x - q in Mpc/h, not wrapped, for the element from the point q of `particle_box`."""
        return self._of_lattice(self._particles.displacement)

    @property
    def particle_velocity(self) -> Array:
        """That element's peculiar velocity, in km/s."""
        return self._of_lattice(self._particles.velocity)

    @property
    def particle_mass(self) -> Array:
        """That element's mass over the mean, which is 1 + δ at the start."""
        mass = self._particles.mass
        return np.ones(self.displacement.shape[1:]) if mass is None else mass

    @property
    def species(self) -> tuple[str, ...]:
        """Those that it has particles of: "dark_matter", and with baryons "gas"."""
        has_particles = self._state.species or self._particles.displacement is not None
        return tuple(each.name for each in self._state.all_species) if has_particles else ()

    def particle_list(self, species: str = "dark_matter") -> ParticleList:
        """This rank's particles of one species, whatever the load."""
        species = in_lower_case(species)
        for each in self._state.all_species:
            if each.name == species:
                return particle_list(each)
        raise InputError(f"This snapshot has the species {self.species}, not {species!r}.")

    def save(
        self,
        path: str | PathLike[str],
        format: str = "snapshot",
        *,
        single_precision: bool = False,
        overwrite: bool = False,
        files: int = 1,
    ) -> None:
        """Write from all ranks. Each file appears whole or not at all.

        Gadget's formats may be split over so many `files`. For an N-body code, the lines for its
        parameter file go beside the particles, under their name with ".param", ".yml" or ".nml"
        added. A whole parameter file has ".run" before that. What the code cannot do with the
        particles joins `warnings`.
        """
        format = in_lower_case(format)
        if format not in FORMATS:
            raise InputError(f"format must be one of {tuple(FORMATS)}, not {format!r}.")
        chosen, path, world = FORMATS[format], as_path(path), self._state.box.world
        contents = _contents(self._state, chosen, single_precision, files)
        paths = chosen.paths(path, files) if chosen.splits else [path]
        if not overwrite and (taken := world.on_root(lambda: [*filter(Path.exists, paths)])):
            raise InputError(f"{taken[0]} exists. Pass overwrite=True to replace it.")
        found = chosen.check(self.cosmology, contents)
        found += about_single_precision(self._tolerance) * single_precision
        state = in_single_precision(self._state) if single_precision else self._state
        state = replace(state, warnings=tuple(dict.fromkeys([*state.warnings, *found])))
        chosen.write_files(path, state, contents)
        try:
            found += world.on_root(
                lambda: write_parameters(path, chosen, state, contents, overwrite)
            )
        except Error as error:  # the particles are whole without them
            found.append(f"{path} has no parameter lines beside it, or no whole file. {error}")
        self.warnings = tuple(dict.fromkeys([*self.warnings, *found]))

    def _write(self, format: Format, path: Path, contents: Contents, toml: str) -> None:
        """Of the parts that a format may have, it gets those that are among the contents' words."""
        unwanted = {*format.words} - {*contents.words}
        without: Any = {name: None for word in unwanted for name in _PARTS[word]}
        species = () if "particles" in unwanted else self._state.species
        format.write_files(path, replace(self._state, species=species, **without), contents, toml)

    def _of_lattice(self, field: Array | None) -> Array:
        if self._state.species:
            raise InputError("These particles are not one simple lattice: use particle_list().")
        return _written(field, "particles")

    def __repr__(self) -> str:
        errors = f"error_estimate={self.error_estimate:.1e}, grid_error={self.grid_error:.1e}"
        if self.multistream:
            errors += f", spectrum_trusted_k={self.spectrum_trusted_k}, trusted_k={self.trusted_k}"
        return "\n".join([f"Snapshot(a={self.a}, box={self.box}, {errors})", *self.warnings])


def load(path: str | PathLike[str], *, comm: Any = None) -> Snapshot:
    """Read a snapshot file, with its warnings. Each rank of `comm` reads its own block."""
    return Snapshot(read_snapshot(as_path(path), World(comm)))


def _contents(state: State, format: Format, single_precision: bool, files: int) -> Contents:
    require_splitting([format], files)
    if format.name == "snapshot":
        return Contents(state.box.grid, single_precision=single_precision)
    first, *others = state.all_species
    load = Census(first.count, bool(others), None if state.species else state.lattice.grid)
    return Contents(
        state.box.grid, (), first.has_unequal_masses, single_precision, None, load, files
    )


def as_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Path(path)


def _written(field: Array | None, option: str) -> Array:
    if field is None:
        raise InputError(f"This snapshot lacks that field: it was not made with {option}=True.")
    return field
