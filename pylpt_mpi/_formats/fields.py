"""A user's density and velocity, in an HDF5 file or in NumPy's .npy files.

Opening reads headers alone, on one rank. Each rank reads its own block later, when it is asked for.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.sampled import (
    Block,
    Cube,
    SampledField,
    find_cube,
    require_fit,
    require_real,
)
from pylpt_mpi._formats.native.snapshot import FORMAT_VERSION
from pylpt_mpi._formats.provenance import stated_errors
from pylpt_mpi._initial.input_errors import StatedErrors
from pylpt_mpi._parallel.world import World

_BACKGROUND = ("omega_m", "w0", "wa", "omega_k")
_SAME_NUMBER = 1e-6  # an attribute may have passed through single precision


@dataclass(frozen=True)
class StoredFields:
    """The fields of a file. A linear field has no velocity, and need have no scale factor `a`.

    `background` has those of `omega_m`, `w0`, `wa` and `omega_k` that the file states. A snapshot
    has also `stated` its errors.
    """

    delta: SampledField
    velocity: SampledField | None
    a: float | None
    background: dict[str, float]
    stated: StatedErrors | None = None


def open_fields(
    path: str | os.PathLike[str],
    box_size: float,
    world: World,
    *,
    with_velocity: bool = True,
    a: float | None = None,
    velocity_path: str | os.PathLike[str] | None = None,
    grid: int | None = None,
) -> StoredFields:
    """Check a file's headers, and return its fields unread. Collective.

    `a` is the scale factor of a file that gives none. `velocity_path` is a second file, for a first
    that holds δ alone. With `grid`, a field that is finer than that is refused at once.
    """
    if velocity_path is not None and not with_velocity:
        raise InputError("A linear field has no velocity: leave initial.velocity_path out.")
    paths = [Path(name) for name in (path, velocity_path) if name is not None]
    stored = world.on_root(lambda: _inspect(paths, box_size, with_velocity, a))
    for field in (stored.delta, stored.velocity):
        if field is not None and grid is not None:
            require_fit(field, grid)
    return stored


@dataclass(frozen=True)
class _Source:
    """Where a field is: an HDF5 `dataset`, or without one a .npy file, and which components."""

    path: Path
    dataset: str | None
    cube: Cube
    first: int
    count: int

    def __call__(self, block: Block) -> Array:
        components = slice(self.first, self.first + self.count)
        with _reading(self.path):
            if self.dataset is None:
                return self.cube.take(_mapped(self.path), block, components)
            with h5py.File(self.path, "r", locking=False) as file:
                return self.cube.take(file[self.dataset], block, components)


def _inspect(
    paths: list[Path], box_size: float, with_velocity: bool, a: float | None
) -> StoredFields:
    wanted = [["delta"], ["velocity"]] if len(paths) == 2 else [["delta", "velocity"]]
    fields: list[SampledField] = []
    background: dict[str, float] = {}
    stated = None
    for path, names in zip(paths, wanted if with_velocity else [["delta"]], strict=True):
        with _reading(path):
            if _is_npy(path):
                fields += _npy_fields(path, names)
                continue
            with h5py.File(path, "r", locking=False) as file:
                _require_compatible(path, file, box_size)
                fields += [hdf5_field(path, file, name) for name in names]
                a = _scale_factor(path, file, a) or _time_by_another_name(file)
                background = {
                    k: x for k, x in _numbers(file).items() if k in _BACKGROUND
                } | background
                stated = stated or stated_errors(file.attrs)
    if with_velocity and a is None:
        raise InputError(
            f"{paths[0]} does not say at which scale factor its fields hold. Set initial.a, or "
            "give an HDF5 file with the attribute 'a'."
        )
    return StoredFields(fields[0], fields[1] if with_velocity else None, a, background, stated)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"The file {path} does not exist.") from error
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read, and may be truncated or damaged: {error}"
        ) from error


def _is_npy(path: Path) -> bool:
    """Whether a file is .npy or HDF5, by its content."""
    with path.open("rb") as file:
        if file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
            return True
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is neither an HDF5 file nor a .npy file from numpy.save.")
    return False


def _mapped(path: Path) -> Array:
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _npy_fields(path: Path, names: list[str]) -> list[SampledField]:
    array = _mapped(path)
    if len(names) == 1:
        return [_field(f"{names[0]} in {path}", path, None, array, _components(names[0]))]
    if array.ndim == 3:
        raise InputError(
            f"{path} has the shape {array.shape}, so it holds no velocity. Give a second file as "
            "initial.velocity_path, or δ, vx, vy and vz as one array (4, N, N, N). For a linear "
            'field, use initial.kind = "linear_field".'
        )
    require_real(str(path), array.dtype)
    delta = _Source(path, None, find_cube(str(path), array.shape, 4), first=0, count=1)
    return [
        SampledField(f"{name} in {path}", source.cube.grid, source.count, source)
        for name, source in zip(names, (delta, replace(delta, first=1, count=3)), strict=True)
    ]


def hdf5_field(path: Path, file: h5py.File, name: str) -> SampledField:
    """A dataset of an open file, checked for its shape and type, and still unread."""
    dataset = file.get(name)
    if isinstance(dataset, h5py.Dataset):
        return _field(f"/{name} in {path}", path, name, dataset, _components(name))
    if "delta" not in file and ("particles" in file or "PartType1" in file):
        raise InputError(
            f"{path} holds only particles, and a start needs the fields on the grid. "
            'Write a snapshot with "grid" in output.write.'
        )
    held = ", ".join(f"/{key}" for key in list(file)[:8]) or "nothing"
    linear = ' For a linear field, use initial.kind = "linear_field".' if name == "velocity" else ""
    raise InputError(f"{path} has no dataset /{name}: it holds {held}.{linear}")


def _field(name: str, path: Path, dataset: str | None, array: Any, components: int) -> SampledField:
    require_real(name, array.dtype)
    cube = find_cube(name, array.shape or (), components)
    return SampledField(name, cube.grid, components, _Source(path, dataset, cube, 0, components))


def _components(name: str) -> int:
    return 3 if name == "velocity" else 1


def _require_compatible(path: Path, file: h5py.File, box_size: float) -> None:
    version = positive_attribute(path, file, "format_version")
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version:g}, and this program reads up to "
            f"{FORMAT_VERSION}. Upgrade pylpt_mpi."
        )
    if _numbers(file).get("multistream"):
        raise InputError(
            f"{path} is a multi-stream snapshot. Its velocity is a mean over streams, so it is not "
            "a cold fluid, and no run can start from it. Start from where its own run did, and "
            "add the later times to output.a."
        )
    size = positive_attribute(path, file, "box_size")
    if size is not None and not math.isclose(size, box_size, rel_tol=_SAME_NUMBER):
        raise InputError(
            f"{path} has box_size = {size:.9g} Mpc/h, but box.size is {box_size:.9g}. "
            "Set box.size to the file's."
        )


def _scale_factor(path: Path, file: h5py.File, given: float | None) -> float | None:
    a = positive_attribute(path, file, "a")
    if a is None:
        return given
    if given is not None and not math.isclose(a, given, rel_tol=_SAME_NUMBER):
        raise InputError(
            f"{path} holds fields at a = {a:.9g}, but initial.a or the other file gives "
            f"a = {given:.9g}. Leave initial.a out, or make them agree."
        )
    return a


def _time_by_another_name(file: h5py.File) -> float | None:
    """The scale factor as other programs state it, on the file or on its density."""
    for name, number in (*_numbers(file).items(), *_numbers(file.get("delta", file)).items()):
        if name.lower() in ("a", "aexp", "scale_factor", "scale-factor") and number > 0:
            return number
        if name.lower() in ("z", "redshift") and number > -1:
            return 1 / (1 + number)
    return None


def _numbers(owner: h5py.HLObject) -> dict[str, float]:
    """Those attributes that are one number each."""
    values = {name: np.ravel(value) for name, value in owner.attrs.items()}
    return {
        name: float(x[0]) for name, x in values.items() if x.size == 1 and x.dtype.kind in "fiu"
    }


def positive_attribute(path: Path, file: h5py.File, name: str) -> float | None:
    """A positive number, which other programs may have stored as an array or as text."""
    if name not in file.attrs:
        return None
    value = file.attrs[name]
    try:
        # By way of its digits, 0.1 in single precision is 0.1 again.
        (number,) = {float(digits) for digits in np.ravel(value).astype(str)}
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(
            f"The attribute '{name}' of {path} must be a positive number, not {value}."
        )
    return number
