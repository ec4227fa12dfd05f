"""A recorded light cone, as a user sees it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import as_path
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.lightcone import Datasets, cone_files_in, file_of
from pylpt_mpi._formats.other_libraries import write_fits
from pylpt_mpi._lightcone.options import Part
from pylpt_mpi._parallel.files import copy_atomically
from pylpt_mpi._parallel.world import World


class RecordedCone:
    """A light cone's maps and lists, as `snapshot.lightcone` and `load_lightcone` give them.

    They stay on the disk, and each is read when you ask for it. `cone.maps["kappa"]` is a whole
    NumPy array, on the rank that asked. The cone of `evolve` is in a temporary folder, which goes
    when this object does: `save` it to keep it.

    Attributes:
        files: The HDF5 file of each part: "maps", "particles" or "haloes".
        warnings: The run's, and the cone's own. They are not printed: read them.
    """

    def __init__(self, _folder: Path, _world: World, _keeper: object = None) -> None:
        self._world, self._keeper = _world, _keeper
        self.files: dict[str, Path] = _world.on_root(lambda: cone_files_in(_folder))
        stated = _world.on_root(lambda: Datasets(next(iter(self.files.values()))).attrs)
        self.warnings: tuple[str, ...] = (*stated["warnings"].splitlines(),)

    @property
    def maps(self) -> Mapping[str, Array]:
        """The datasets of the file of maps, such as "delta", "kappa" and "kappa_trusted_ell"."""
        return self._part("maps")

    @property
    def particles(self) -> Mapping[str, Array]:
        """The particles' columns: "id", "position", "velocity" and "a"."""
        return self._part("particles")

    @property
    def haloes(self) -> Mapping[str, Array]:
        """The haloes' columns, with "ra", "dec" and "z_observed". It may be spelt `halos`."""
        return self._part("haloes")

    halos = haloes

    def shell(self, number: int) -> Array:
        """One shell's map of δ, in RING order. Only that map is read.

        Args:
            number: From 0, which is nearest to the observer.
        """
        return self._part("maps").row("delta", number)

    def convergence(self, number: int = 0) -> Array:
        """One map of κ, in RING order. Only that map is read.

        Args:
            number: Its source's place in `z_sources`, from 0.
        """
        return self._part("maps").row("kappa", number)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Copy its files to a folder, from which `load_lightcone` reads them. Collective.

        Args:
            directory: The folder. It is made if need be.
            overwrite: Whether a cone that is there may be replaced.
        """
        self._world.require_alike(directory=(folder := as_path(directory)))

        def copy() -> None:
            there = [x for part in get_args(Part) if (x := file_of(folder, part)).exists()]
            _require_free(folder, there, overwrite)
            for part, path in self.files.items():
                copy_atomically(path, file_of(folder, part))
            for path in there:
                if path not in (file_of(folder, part) for part in self.files):
                    path.unlink()

        self._world.on_root(copy)

    def save_fits(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write each map as HEALPix's FITS: `delta_000.fits`, `kappa_000.fits`, … Collective.

        This needs Astropy. The ranks share the maps, and each holds one at a time. A header has the
        trusted multipole as `TRUST_L`, if it is known, and the warnings as comments.

        Args:
            directory: The folder. It is made if need be.
            overwrite: Whether the maps that are there may be replaced, or removed.
        """
        folder, maps, world = as_path(directory), self._part("maps"), self._world
        world.require_alike(directory=folder)
        edges, sources = world.on_root(lambda: (maps["z_edges"], maps["z_sources"]))
        cards = {("delta", n): {"Z_NEAR": edges[n], "Z_FAR": z} for n, z in enumerate(edges[1:])}
        cards |= {("kappa", n): {"Z_SOURCE": z} for n, z in enumerate(sources)}
        cap = {"CAP_DEG": world.on_root(lambda: maps.attrs["cap_radius"])}
        paths = {(name, n): folder / f"{name}_{n:03d}.fits" for name, n in cards}

        def make_room() -> None:
            there = [x for name in ("delta", "kappa") for x in folder.glob(f"{name}_???.fits")]
            _require_free(folder, there, overwrite)
            for path in {*there} - {*paths.values()}:
                path.unlink()

        world.on_root(make_room)
        with world.together():
            for key in [*cards][world.rank :: world.size]:
                ell = maps[f"{key[0]}_trusted_ell"][key[1]]
                own = cards[key] | cap | ({} if np.isnan(ell) else {"TRUST_L": ell})
                write_fits(paths[key], key[0], maps.row(*key), own, self.warnings)

    def __repr__(self) -> str:
        return "\n".join([f"RecordedCone({', '.join(self.files)})", *self.warnings])

    def _part(self, part: str) -> Datasets:
        if part not in self.files:
            raise InputError(f'This cone has no {part}. Add "{part}" to lightcone.write.')
        return Datasets(self.files[part], self._keeper)


def load_lightcone(directory: str | PathLike[str], *, comm: Any = None) -> RecordedCone:
    """The light cone that a run or `RecordedCone.save` left in a folder. Collective.

    Args:
        directory: The folder, such as a run's `output.directory`.
        comm: The mpi4py communicator of the ranks that call this. By default it has all ranks.
    """
    (world := World(comm)).require_alike(directory=as_path(directory))
    return RecordedCone(as_path(directory), world)


def _require_free(folder: Path, there: list[Path], overwrite: bool) -> None:
    if there and not overwrite:
        raise InputError(f"{there[0]} exists. Pass overwrite=True to replace it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
