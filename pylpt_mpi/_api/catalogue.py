"""A user's own objects, such as galaxies, as a source."""

import math
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import as_path, require_switches
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.epoch import check_epoch
from pylpt_mpi._cosmology.plausibility import about_box
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.arrays import side_of
from pylpt_mpi._formats.objects.listed import doubts_about, listed, population_of
from pylpt_mpi._formats.objects.tables import read_object_table
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.species import TYPE_OF
from pylpt_mpi._particles.stream import ParticleStream

# Files keep their numbers in single precision, or to a few digits.
_SAME = 1e-4


class Catalogue:
    """Any objects in a periodic box, such as galaxies. It may be spelt `Catalog`. Collective.

    It is a source for `statistics`, `reconstruct` and `find_haloes`. Under MPI each rank gives its
    own rows, which may lie anywhere in the box, or none.

    An array may be a list, a NumPy array of any real type, a dataset of h5py, or a column of
    Astropy. It is copied, and never changed.

    Args:
        positions: Of shape (count, 3), in comoving Mpc/h. The box may have its corner or its centre
            at the origin: positions outside it are wrapped. None stands for no rows.
        box_size: The box's side, in Mpc/h.
        velocities: Peculiar velocities in km/s, of shape (count, 3).
        weights: Of shape (count,). Some may be negative, but their sum must be positive.
        a: The scale factor. With `cosmology`, it is needed to turn velocities into distances, to
            reconstruct, and to weigh haloes.
        cosmology: The background.
        in_redshift_space: Whether the positions have been moved along the line of sight already.
            Velocities then do not move them again.
        comm: The mpi4py communicator whose ranks share the objects. By default it has all ranks.

    Attributes:
        box_size: As it was given.
        a: As it was given, or None.
        cosmology: As it was given, or None.
        in_redshift_space: As it was given.
        total: The number of objects, on all ranks together.
        warnings: What looks amiss in the input. Every statistic repeats them.
    """

    def __init__(
        self,
        positions: ArrayLike | None,
        box_size: float,
        *,
        velocities: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        a: float | None = None,
        cosmology: Cosmology | None = None,
        in_redshift_space: bool = False,
        comm: Any = None,
    ) -> None:
        self._world = world = World(comm)
        self.box_size: float = shared_setting(world, box_size, a, cosmology, in_redshift_space)
        self.a: float | None = None if a is None else float(a)
        self.cosmology: Cosmology | None = cosmology
        self.in_redshift_space: bool = bool(in_redshift_space)
        self._objects = listed(world, positions, velocities, weights)
        self._population = population_of(world, self._objects)
        self.total: int = self._objects.count
        self.warnings: tuple[str, ...] = (
            *about_box(self.box_size, "box_size"),
            *doubts_about(world, self._objects, self.box_size),
        )

    @property
    def positions(self) -> Array:
        """This rank's, of shape (count, 3). They cannot be changed."""
        return self._objects["position"].T

    @property
    def velocities(self) -> Array | None:
        """This rank's, or None if there are none."""
        return self._objects["velocity"].T if "velocity" in self._objects else None

    @property
    def weights(self) -> Array | None:
        """This rank's, or None if all objects count alike."""
        return self._objects.get("mass")

    def __len__(self) -> int:
        return self._objects.held

    def __repr__(self) -> str:
        head = f"Catalogue(total={self.total}, box_size={self.box_size:g}, a={self.a})"
        return "\n".join([head, *self.warnings])

    def _as_stream(self) -> ParticleStream:
        return ParticleStream(
            "The catalogue",
            self.box_size,
            self.cosmology,
            self.a,
            {TYPE_OF["dark_matter"]: self._population},
            self.warnings,
            has_velocities=self.velocities is not None,
            in_redshift_space=self.in_redshift_space,
        )


def load_catalogue(
    path: str | PathLike[str],
    box_size: float | None = None,
    *,
    a: float | None = None,
    cosmology: Cosmology | None = None,
    in_redshift_space: bool | None = None,
    comm: Any = None,
) -> Catalogue:
    """Read a plain table of objects, and share its rows among the ranks. Collective.

    It may be spelt `load_catalog`. The table is HDF5, .npy or text. It has the columns x, y and z,
    and perhaps vx, vy, vz and weight. Its attributes or its header may give `box_size`, `a` and
    `omega_m`. An argument goes before what the file says, with a warning if they differ.

    Args:
        path: The file.
        box_size: The box's side, in Mpc/h.
        a: The scale factor.
        cosmology: The background.
        in_redshift_space: Whether the positions have been moved along the line of sight already.
        comm: The mpi4py communicator whose ranks share the rows. By default it has all ranks.
    """
    path = as_path(path)
    table = read_object_table(path, World(comm))
    stated: Any = {"box_size": None, "a": None, "in_redshift_space": False} | table.stated
    if box_size is None and stated["box_size"] is None:
        raise InputError(
            f"{path} does not say how large its box is. Give box_size, in Mpc/h: on the command "
            "line, --box-size."
        )
    theirs = stated.get("cosmology", {})
    is_theirs = cosmology is None and "omega_m" in theirs
    try:
        catalogue = Catalogue(
            box_size=stated["box_size"] if box_size is None else box_size,
            a=stated["a"] if a is None else a,
            cosmology=Cosmology(**theirs) if is_theirs else cosmology,
            in_redshift_space=stated["in_redshift_space"]
            if in_redshift_space is None
            else in_redshift_space,
            comm=comm,
            **table.columns,
        )
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error
    used: dict[str, Any] = {"box_size": catalogue.box_size, "a": catalogue.a}
    used |= {"in_redshift_space": in_redshift_space} if stated["in_redshift_space"] else {}
    used |= {key: getattr(catalogue.cosmology, key, None) for key in theirs}
    catalogue.warnings += table.warnings + tuple(
        f"{path.name} says that {key} is {said}, but {used[key]} was given, and is used."
        for key, said in (stated | theirs).items()
        if said is not None and used.get(key) is not None
        if not math.isclose(np.mean(said), np.mean(used[key] or 0.0), rel_tol=_SAME)
    )
    return catalogue


def shared_setting(
    world: World, box_size: Any, a: float | None, cosmology: Cosmology | None, is_seen: bool
) -> float:
    """Check what every rank must give alike, and return the box's side. Collective."""
    with world.together():
        check_epoch(cosmology, a)
        require_switches(in_redshift_space=is_seen)
        size = side_of(box_size)
    world.require_alike(box_size=size, a=a, cosmology=cosmology, in_redshift_space=is_seen)
    return size
