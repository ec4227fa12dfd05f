"""The fields at one time, in memory and in files."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._api.box import Box
from pylpt_mpi._api.haloes import Haloes
from pylpt_mpi._api.lightcone import RecordedCone
from pylpt_mpi._api.load import ParticleList, particle_list
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import as_path, in_lower_case
from pylpt_mpi._control.series.advice import about_single_precision
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.initial_conditions.parameter_files import write_parameters
from pylpt_mpi._formats.native.snapshot import read_snapshot
from pylpt_mpi._formats.registry import FORMATS, require_splitting
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import Census
from pylpt_mpi._state.rounding import in_single_precision
from pylpt_mpi._state.state import NO_VELOCITY, State

# The fields of a state that each word of output.write stands for.
_PARTS = {
    "grid": ("delta", "velocity", "momentum"),
    "particles": (),
    "redshift_space": ("redshift_space",),
}


class Snapshot:
    """The matter at one time, as `evolve` and `load` give it.

    Each field is this rank's block, and `box.gather` makes it whole. A vector has its component
    first. A snapshot has only the fields that its run was asked for, and raises an `InputError` for
    any other:

    - `grid=True` gives `delta`, `velocity` and `momentum`.
    - `redshift_space=True` gives `redshift_space_delta`.
    - `particles=True` gives `particle_list`. If the particles began on one simple lattice, as they
      do by default, it also gives `displacement`, `particle_velocity` and `particle_mass`.
    - `deformation=True` gives `deformation`.
    - `haloes=HaloFinder()` gives `haloes`.
    - `lightcone=LightCone(...)` gives the last snapshot its `lightcone`.

    Attributes:
        a: The scale factor.
        box: The box, with the grid that the fields are on.
        cosmology: The background.
        warnings: Sentences that say where the result misses the tolerance, and what to change. They
            are not printed: read them. `save` may add to them.
        error_estimate: The fields' relative rms error from the series. If `multistream`, it is the
            power's relative error up to `k_max`, or NaN if the estimate was switched off.
        grid_error: The relative rms error from the grid's resolution. If `multistream`, it is the
            error in the power from the modes that the grid lacks.
        multistream: Whether this comes from the particle mesh, which goes on past the first
            caustic.
        trusted_k: If `multistream`, the wavenumber in h/Mpc up to which the power meets the
            tolerance, for "delta" and for "redshift_space". It is judged against the exact
            evolution of the start's own modes.
        spectrum_trusted_k: The same, if the spectrum's modes beyond the start's grid are counted
            too. Use it to compare with a theory. An older file has None.
        quadrupole_trusted_k: As `trusted_k`, for the quadrupole in redshift space. Its error is
            taken as a share of the monopole.
        crossed_fraction: With `at_caustic="extrapolate"`, the share of the elements that have
            passed through a caustic.
    """

    def __init__(
        self, _state: State, _tolerance: float = math.inf, _cone: RecordedCone | None = None
    ) -> None:
        self._tolerance, self._cone = _tolerance, _cone
        self._state = _state
        self.box: Box = Box._of(_state.box)
        self.cosmology: Cosmology = _state.cosmology
        self.a: float = _state.a
        self.multistream: bool = _state.multistream
        self.trusted_k: dict[str, float] | None = _state.trusted_k
        self.spectrum_trusted_k: dict[str, float] | None = _state.spectrum_trusted_k
        self.quadrupole_trusted_k: float | None = _state.quadrupole_trusted_k
        self.error_estimate: float = _state.error_estimate
        self.grid_error: float = _state.grid_error
        self.crossed_fraction: float | None = _state.crossed_fraction
        self.warnings: tuple[str, ...] = _state.warnings

    @property
    def delta(self) -> Array:
        """The density contrast δ = ρ / ⟨ρ⟩ - 1 at the grid points."""
        return _written(self._state.delta, "grid")

    @property
    def velocity(self) -> Array:
        """The peculiar velocity v at the grid points, in km/s."""
        if self._state.velocity is None and self._state.delta is not None:
            raise InputError(NO_VELOCITY)
        return _written(self._state.velocity, "grid")

    @property
    def momentum(self) -> Array:
        """The momentum density (1 + δ) v at the grid points, in km/s."""
        momentum = self._state.momentum
        return (1 + self.delta) * self.velocity if momentum is None else momentum

    @property
    def redshift_space_delta(self) -> Array:
        """The density contrast at the grid points, with the mass moved to s = x + ẑ v_z / aH."""
        return _written(self._state.redshift_space, "redshift_space")

    @property
    def haloes(self) -> Haloes:
        """The haloes that the run found. It may be spelt `halos`."""
        return Haloes(self._state)

    halos = haloes

    @property
    def lightcone(self) -> RecordedCone:
        """The light cone that the run recorded on its way here."""
        if self._cone is None:
            raise InputError(
                "This snapshot has no light cone. Only a run's last has one, if the run was given "
                "lightcone=LightCone(...). For one in a folder, use load_lightcone."
            )
        return self._cone

    @property
    def particle_box(self) -> Box:
        """The box whose grid points the particles began at, for their `coordinates` and `gather`.

        It is `box`, unless the snapshot is multi-stream or its load has another grid.
        """
        return Box._of(self._state.lattice)

    @property
    def displacement(self) -> Array:
        """x - q in Mpc/h, for the particle that began at each point q of `particle_box`.

        Its position x is not wrapped into the box.
        """
        return self._of_lattice("displacement")

    @property
    def particle_velocity(self) -> Array:
        """Each particle's peculiar velocity in km/s, laid out as `displacement` is."""
        return self._of_lattice("velocity")

    @property
    def deformation(self) -> Array:
        """`deformation[i, j]` is ∂x_i/∂q_j for each particle, laid out as `displacement` is.

        Its determinant is the element's volume over that at the start.
        """
        return _written(self._state.deformation, "deformation")

    @property
    def particle_mass(self) -> Array:
        """Each particle's mass over the mean: 1 + δ at the start, or 1 for the growing mode."""
        mass = moved.get("mass") if (moved := self._state.on_lattice) else None
        return np.ones(self.displacement.shape[1:]) if mass is None else mass

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the particles' species: "dark_matter", and with baryons also "gas"."""
        return tuple(each.name for each in self._state.species)

    def particle_list(self, species: str = "dark_matter") -> ParticleList:
        """This rank's particles of one species, as a list. This works for any load.

        Args:
            species: One of the snapshot's `species`.
        """
        species = in_lower_case(species)
        for each in self._state.required_species():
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
        """Write the snapshot, or its particles as another code's initial conditions. Collective.

        Each file appears whole or not at all. For an N-body code, the lines for its parameter file
        go beside the particles, under their name with ".param", ".yml" or ".nml" added. A whole
        parameter file has ".run" before that. If the file is beyond that code's limits, or its
        precision is short of the tolerance, a sentence is added to `warnings`.

        Args:
            path: The file to write.
            format: "snapshot" is the HDF5 file that `load` reads. The others are "gadget",
                "gadget_binary", "swift" and "grafic".
            single_precision: Whether to round the fields to 32 bits, which halves their size.
            overwrite: Whether a file that exists may be replaced.
            files: How many files one of Gadget's formats is split over.
        """
        format = in_lower_case(format)
        if format not in (known := tuple(name for name in FORMATS if name != "haloes")):
            raise InputError(f"format must be one of {known}, not {format!r}.")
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

    def _of_lattice(self, name: str) -> Array:
        particles = self._state.on_lattice
        if self._state.species and not particles:
            raise InputError("These particles are not one simple lattice: use particle_list().")
        return _written(particles.get(name) if particles else None, "particles")

    def __repr__(self) -> str:
        errors = f"error_estimate={self.error_estimate:.1e}, grid_error={self.grid_error:.1e}"
        if self.multistream:
            errors += f", spectrum_trusted_k={self.spectrum_trusted_k}, trusted_k={self.trusted_k}"
        return "\n".join([f"Snapshot(a={self.a}, box={self.box}, {errors})", *self.warnings])


def load(path: str | PathLike[str], *, comm: Any = None) -> Snapshot:
    """Read a snapshot that a run or `Snapshot.save` wrote, with its warnings. Collective.

    Each rank reads its own block. The number of ranks need not be that which wrote the file.

    Args:
        path: The snapshot's HDF5 file. For the files of Gadget or SWIFT, use `statistics.spread`.
        comm: The mpi4py communicator whose ranks share the snapshot. By default it has all ranks.
    """
    return Snapshot(read_snapshot(as_path(path), World(comm)))


def _contents(state: State, format: Format, single_precision: bool, files: int) -> Contents:
    require_splitting([format], files)
    if format.name == "snapshot":
        return Contents(state.box.grid, single_precision=single_precision)
    first, *others = state.required_species()
    load = Census(first.count, bool(others), state.lattice.grid if state.on_lattice else None)
    return Contents(
        state.box.grid, (), first.has_unequal_masses, single_precision, None, load, files
    )


def _written(field: Array | None, option: str) -> Array:
    if field is None:
        raise InputError(f"This snapshot lacks that field: it was not made with {option}=True.")
    return field
