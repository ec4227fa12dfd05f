"""A user's density and velocity, in an HDF5 file or in NumPy's .npy files.

Opening reads headers alone, on one rank. Each rank reads its own block later, when it is asked for.
"""

import math
import os
from dataclasses import dataclass
from functools import partial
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
from pylpt_mpi._formats.hdf5 import open_hdf5, reading
from pylpt_mpi._formats.native.snapshot import FORMAT_VERSION
from pylpt_mpi._formats.provenance import accuracy_in, stated_errors
from pylpt_mpi._initial.input_errors import StatedErrors
from pylpt_mpi._parallel.world import World

_BACKGROUND = ("omega_m", "w0", "wa", "omega_k")
_SAME_NUMBER = 1e-6  # an attribute may have passed through single precision


@dataclass(frozen=True)
class StoredFields:
    """The fields of a file. A linear field has no velocity, and need have no scale factor `a`.

    `background` has those of `omega_m`, `w0`, `wa` and `omega_k` that the file states. A snapshot
    has also `stated` its errors, and a reconstruction its `warnings`.
    """

    delta: SampledField
    velocity: SampledField | None
    a: float | None
    background: dict[str, float]
    stated: StatedErrors | None = None
    warnings: tuple[str, ...] = ()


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


def _read(path: Path, dataset: str | None, cube: Cube, components: slice, block: Block) -> Array:
    """A block of an HDF5 `dataset`, or without one of a .npy file."""
    if dataset is None:
        return cube.take(_mapped(path), block, components)
    with open_hdf5(path) as file:
        return cube.take(file[dataset], block, components)


def _inspect(
    paths: list[Path], box_size: float, with_velocity: bool, a: float | None
) -> StoredFields:
    wanted = [["delta"], ["velocity"]] if len(paths) == 2 else [["delta", "velocity"]]
    fields: list[SampledField] = []
    background: dict[str, float] = {}
    stated, warnings = None, ()
    for path, names in zip(paths, wanted if with_velocity else [["delta"]], strict=True):
        if _is_npy(path):
            fields += _npy_fields(path, names)
            continue
        with open_hdf5(path) as file:
            _require_compatible(path, file, box_size)
            fields += [hdf5_field(path, file, name) for name in names]
            a = _scale_factor(path, file, a) or _time_by_another_name(file)
            background = {k: x for k, x in _numbers(file).items() if k in _BACKGROUND} | background
            stated = stated or stated_errors(file.attrs)
            if "reconstruction" in file.attrs:
                warnings = accuracy_in(file.attrs)["warnings"]
    if with_velocity and a is None:
        raise InputError(
            f"{paths[0]} does not say at which scale factor its fields hold. Set initial.a, or "
            "give an HDF5 file with the attribute 'a'."
        )
    velocity = fields[1] if with_velocity else None
    return StoredFields(fields[0], velocity, a, background, stated, warnings)


def _is_npy(path: Path) -> bool:
    """Whether a file is .npy or HDF5, by its content."""
    with reading(path), path.open("rb") as file:
        if file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
            return True
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is neither an HDF5 file nor a .npy file from numpy.save.")
    return False


def _mapped(path: Path) -> Array:
    with reading(path):
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _npy_fields(path: Path, names: list[str]) -> list[SampledField]:
    array = _mapped(path)
    if len(names) == 1:
        return [_field(path, None, names[0], array)]
    if array.ndim == 3:
        raise InputError(
            f"{path} has the shape {array.shape}, so it holds no velocity. Give a second file as "
            "initial.velocity_path, or δ, vx, vy and vz as one array (4, N, N, N). For a linear "
            'field, use initial.kind = "linear_field".'
        )
    require_real(str(path), array.dtype)
    cube = find_cube(str(path), array.shape, 4)
    read = partial(_read, path, None, cube)
    return [
        SampledField(f"delta in {path}", cube.grid, 1, partial(read, slice(0, 1))),
        SampledField(f"velocity in {path}", cube.grid, 3, partial(read, slice(1, 4))),
    ]


def hdf5_field(path: Path, file: h5py.File, name: str) -> SampledField:
    """A dataset of an open file, checked for its shape and type, and still unread."""
    dataset = file.get(name)
    if isinstance(dataset, h5py.Dataset):
        return _field(path, name, name, dataset)
    if "delta" not in file and ("particles" in file or "PartType1" in file):
        raise InputError(
            f"{path} holds only particles, and a start needs the fields on the grid. "
            'Write a snapshot with "grid" in output.write.'
        )
    held = ", ".join(f"/{key}" for key in list(file)[:8]) or "nothing"
    linear = ' For a linear field, use initial.kind = "linear_field".' if name == "velocity" else ""
    raise InputError(f"{path} has no dataset /{name}: it holds {held}.{linear}")


def _field(path: Path, dataset: str | None, name: str, array: Any) -> SampledField:
    label = f"{'/' if dataset else ''}{name} in {path}"
    components = 3 if name == "velocity" else 1
    require_real(label, array.dtype)
    cube = find_cube(label, array.shape or (), components)
    return SampledField(
        label, cube.grid, components, partial(_read, path, dataset, cube, slice(None))
    )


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


def numbers_in(attribute: Any) -> list[float]:
    """Other programs store a number as an array or as text. Anything else gives []."""
    try:
        # By way of its digits, 0.1 in single precision is 0.1 again.
        return [float(digits) for digits in np.ravel(attribute).astype(str)]
    except (TypeError, ValueError):
        return []


def positive_attribute(path: Path, file: h5py.File, name: str) -> float | None:
    """An attribute that must be one positive number, perhaps repeated; None if it is absent."""
    if name not in file.attrs:
        return None
    numbers = numbers_in(value := file.attrs[name])
    if len(set(numbers)) != 1 or not 0 < numbers[0] < math.inf:
        raise InputError(
            f"The attribute '{name}' of {path} must be a positive number, not {value}."
        )
    return numbers[0]
