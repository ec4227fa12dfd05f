"""A catalogue of haloes, as a user sees it."""

import math
from collections.abc import Iterator, KeysView
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, get_args

import numpy as np

from pylpt_mpi._api.box import Box
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import as_path, in_lower_case, is_number
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.haloes import read_haloes, write_haloes
from pylpt_mpi._formats.other_libraries import as_astropy, as_halotools
from pylpt_mpi._haloes.catalogue import COLUMNS
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.container import Particles, in_turn
from pylpt_mpi._particles.species import TYPE_OF
from pylpt_mpi._particles.stream import ParticleStream, weighed
from pylpt_mpi._spelling import british
from pylpt_mpi._state.state import State

Mass = Literal["mass", "m200m", "m200c"]
#: The origin of a stream of haloes.
HALOES = "the catalogue of haloes"


class Haloes:
    """Friends-of-friends groups, by falling `count`, as columns with a row for each.

    `snapshot.haloes`, `find_haloes` and `load_haloes` give one. It may be spelt `Halos`.
    `haloes["mass"]` is this rank's rows, `len` counts them, and `gather` gives all. A vector has
    the shape (rows, 3). The columns are those of a halo file.

    It is a source for every statistic. Each halo then counts once, at its centre of mass, unless
    it is `weighted_by` its mass.

    Attributes:
        a: The scale factor.
        box: The box, with the grid that statistics use unless `spread` is given another.
        cosmology: The background.
        finder: How they were found.
        total: The number of haloes, on all ranks together.
        units: Each column's units, by its name.
        particle_mass: The mean mass of the dark matter's particles, in M☉/h.
        trusted_mass: The least `mass` from which the median halo is within the finder's tolerance
            of the exact evolution of the start's own modes. Only a run knows it: otherwise it is
            NaN. It is infinite if no mass can be trusted.
        warnings: Those of the run or of the file that they came from.
    """

    def __init__(self, _state: State, _weight: str = "number") -> None:
        found = _state.required_haloes()
        # Haloes may be kept long after their snapshot, whose fields are large.
        fields: Any = dict.fromkeys(("delta", "velocity", "momentum", "redshift_space"))
        self._state = replace(_state, species=(), **fields)
        self._rows, self._weight, self._world = found.rows, _weight, _state.box.world
        self.a: float = _state.a
        self.box: Box = Box._of(_state.box)
        self.cosmology: Cosmology = _state.cosmology
        self.finder: HaloFinder = found.finder
        self.total: int = found.rows.count
        self.units: dict[str, str] = {name: units for name, (units, _) in COLUMNS.items()}
        self.particle_mass: float = found.particle_mass
        self.trusted_mass: float = math.nan if _state.trusted_mass is None else _state.trusted_mass
        self.warnings: tuple[str, ...] = _state.warnings

    def keys(self) -> KeysView[str]:
        """The names of the columns."""
        return COLUMNS.keys()

    def gather(self) -> dict[str, Array]:
        """Every row of every column, on every rank. Collective."""
        return _Columns({x: np.concatenate(self._world.allgather(self[x])) for x in self})

    def to_astropy(self) -> Any:
        """Every row, as an `astropy.table.Table` on every rank. Collective.

        Its `meta` has `a`, `redshift`, `box_size`, `particle_mass`, `trusted_mass` and `warnings`.
        Each column's description gives its unit, which as a rule has h in it.
        """
        return as_astropy(self._state, self.gather())

    def to_halotools(self) -> Any:
        """Every halo, as a catalogue that halotools's models populate, on every rank. Collective.

        Each is a host, at its `centre`. `halo_m200m` and `halo_m200c` are as they were found.
        `halo_mvir`, `halo_rvir` and `halo_nfw_conc` follow from the first by an NFW profile, with
        the overdensity of Bryan & Norman (1998). Radii are comoving. A halo whose `m200m` is 0 is
        left out. Give the model this catalogue's `redshift` and `cosmology`. By default halotools
        wants haloes of 300 particles: `Num_ptcl_requirement=0` lets it fill smaller ones.
        """
        return as_halotools(self._state, self.gather())

    def cut(self, low: float, high: float = math.inf, *, by: Mass = "mass") -> "Haloes":
        """Those whose mass is from `low` to below `high`, in M☉/h. Collective.

        Args:
            low: The least mass, such as `trusted_mass`.
            high: The mass at which the sample ends.
            by: Which of the masses to use.
        """
        mass = self[checked_mass("by", by)]
        if not (is_number(low) and (is_number(high) or high == math.inf) and low < high):
            cause = " Only a run knows trusted_mass." * (isinstance(low, float) and math.isnan(low))
            raise InputError(
                f"A cut needs two masses in rising order, not {low!r} and {high!r}.{cause}"
            )
        rows = in_turn(self._world, self._rows.taken(np.flatnonzero((low <= mass) & (mass < high))))
        found = self._state.required_haloes()
        least, most = found.cut or (low, high)
        haloes = replace(found, rows=rows, cut=(float(max(low, least)), float(min(high, most))))
        return Haloes(replace(self._state, haloes=haloes), self._weight)

    def weighted_by(self, weight: Mass | Literal["number"]) -> "Haloes":
        """The same haloes, for statistics in which each counts by its mass.

        Args:
            weight: One of the masses, or "number" for all to count alike.
        """
        return Haloes(self._state, checked_mass("weight", weight, "number"))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the halo file that `load_haloes` reads, whole or not at all. Collective.

        Args:
            path: The file to write.
            overwrite: Whether a file that exists may be replaced.
        """
        path = as_path(path)
        if not overwrite and self._world.on_root(path.exists):
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        write_haloes(path, self._state, configuration="")

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise TypeError("Haloes are indexed by a column's name. To choose rows, use cut.")
        if british(name) not in COLUMNS:
            raise KeyError(f"There is no column {name!r}, only {', '.join(self)}.")
        view = self._rows[british(name)].T.view()
        view.flags.writeable = False
        return view

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return self._rows.held

    def __repr__(self) -> str:
        masses = f"particle_mass={self.particle_mass:.3g}, trusted_mass={self.trusted_mass:.3g}"
        return "\n".join([f"Haloes(a={self.a:g}, total={self.total}, {masses})", *self.warnings])

    def _as_stream(self) -> ParticleStream:
        """As points with weights. Collective."""
        if not self.total:
            raise InputError("There are no haloes to measure. Lower the cut, or take a later time.")
        rows, warnings = self._rows, self.warnings
        if below := int(self._world.sum(np.count_nonzero(rows["mass"] < self.trusted_mass))):
            warnings += (
                f"{below} of these {self.total} haloes are lighter than trusted_mass, "
                f"{self.trusted_mass:.3g} Msun/h. haloes.cut(mass) leaves out the lighter ones.",
            )
        weights = np.ones(rows.held) if self._weight == "number" else rows[self._weight]
        points = Particles({x: rows[x] for x in ("position", "velocity")}, rows.shape)
        every = {
            TYPE_OF["dark_matter"]: weighed(
                self._world, HALOES, [points.with_columns(mass=weights)]
            )
        }
        return ParticleStream(HALOES, self.box.size, self.cosmology, self.a, every, warnings)


class _Columns(dict[str, Array]):
    """A dictionary that also knows the American names."""

    def __missing__(self, name: str) -> Array:
        if british(name) == name:
            raise KeyError(name)
        return self[british(name)]


def load_haloes(path: str | PathLike[str], *, comm: Any = None) -> Haloes:
    """Read a halo file that a run or `Haloes.save` wrote. It may be spelt `load_halos`. Collective.

    Args:
        path: The file.
        comm: The mpi4py communicator whose ranks share its rows. By default it has all ranks.
    """
    return Haloes(read_haloes(as_path(path), World(comm)))


def checked_mass(argument: str, name: str, *others: str) -> str:
    if (name := in_lower_case(name)) not in (known := (*get_args(Mass), *others)):
        raise InputError(f"{argument} must be one of {known}, not {name!r}.")
    return name
