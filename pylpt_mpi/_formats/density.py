"""Files of one density: any program's, to reconstruct from, and the linear one that results."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import h5py

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox, check_box
from pylpt_mpi._fields.sampled import SampledField
from pylpt_mpi._formats.distributed import distributed
from pylpt_mpi._formats.fields import hdf5_field, numbers_in, positive_attribute
from pylpt_mpi._formats.hdf5 import open_hdf5, write_hdf5
from pylpt_mpi._formats.provenance import PROGRAM, accuracy_in, as_text
from pylpt_mpi._version import __version__

_REQUIRED = ("a", "box_size", "omega_m")
_IN_REDSHIFT_SPACE = "redshift_space/delta"
# Its value is the method. Only a reconstructed field has it.
_METHOD = "reconstruction"


@dataclass(frozen=True)
class StoredDensity:
    """A density contrast, still unread. `multistream` is None if the file does not say."""

    delta: SampledField
    a: float
    box_size: float
    cosmology: Cosmology
    multistream: bool | None
    warnings: tuple[str, ...]


def is_own_snapshot(path: Path) -> bool:
    """Whether this program wrote the file as one. For one process."""
    with open_hdf5(path) as file:
        return "format_version" in file.attrs and str(file.attrs.get("program")) == PROGRAM


def open_density(path: Path, *, redshift_space: bool) -> StoredDensity:
    """Check an HDF5 file that has /delta, and the attributes a, box_size and omega_m.

    In `redshift_space` it is /redshift_space/delta, if there is one. For one process.
    """
    with open_hdf5(path) as file:
        attributes = dict(file.attrs)
        if _METHOD in attributes:
            raise InputError(f"{path} is a linear field already: it was reconstructed.")
        name = _IN_REDSHIFT_SPACE if redshift_space and _IN_REDSHIFT_SPACE in file else "delta"
        delta = hdf5_field(path, file, name)
        a, size = (positive_attribute(path, file, key) for key in ("a", "box_size"))
        if a is None or size is None or "omega_m" not in attributes:
            missing = " or ".join(repr(key) for key in _REQUIRED if key not in attributes)
            raise InputError(
                f"{path} has no attribute {missing}. Beside /delta, it needs the scale factor 'a', "
                "'box_size' in Mpc/h, and 'omega_m'."
            )
        try:
            check_box(size, delta.grid)
            cosmology = Cosmology(**_background(attributes))
        except InputError as error:
            raise InputError(f"In {path}, {error}") from error
        stated = accuracy_in(attributes)
        multistream = stated["multistream"] if "multistream" in attributes else None
        return StoredDensity(delta, a, size, cosmology, multistream, stated["warnings"])


def write_linear_field(
    path: Path,
    box: PeriodicBox,
    cosmology: Cosmology,
    delta: Array,
    method: str,
    figures: Mapping[str, float],
    warnings: tuple[str, ...],
) -> None:
    """Write the block `delta` of a linear density at a = 1, and how it was found. Collective."""

    def describe(file: h5py.File) -> None:
        file.attrs.update(program=PROGRAM, version=__version__, a=1.0, box_size=box.size)
        file.attrs.update({key: x for key, x in asdict(cosmology).items() if x not in (None, ())})
        file.attrs.update({_METHOD: method, **figures})
        if warnings:
            file.attrs["warnings"] = as_text("\n".join(warnings))
        file["delta"].attrs.update(units="1", long_name="linear density contrast at a = 1")

    write_hdf5(path, box.world, {"delta": distributed(delta, (box.grid,) * 3, box.block)}, describe)


def _background(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a `Cosmology` that are there. It refuses those that are not numbers."""
    found: dict[str, Any] = {}
    for key in (field.name for field in fields(Cosmology) if field.name in attributes):
        numbers = numbers_in(attributes[key])
        found[key] = numbers[0] if len(numbers) == 1 else numbers or attributes[key]
    return found
