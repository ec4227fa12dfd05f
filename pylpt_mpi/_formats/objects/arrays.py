"""From whatever holds a user's numbers, to a checked copy. None of this communicates."""

import re
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_number
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.sampled import as_array, require_real
from pylpt_mpi._magnitudes import LARGEST, largest_size, require_scale

# As people and Astropy write them, in lower case and with no spaces or brackets.
_SPELLINGS = {
    "Mpc/h": r"(c|comoving)?(mpc(/(little)?h|\*?(little)?h\^?-1)|h\^?-1\*?c?mpc)(comoving)?",
    "km/s": r"km(/s(ec)?|\*?s\^?-1)(physical|peculiar)*",
}


def rows_of(name: str, values: Any, components: int | None, unit: str = "") -> Array:
    """A copy, as [component, row] or [row]. None gives no rows.

    Single precision stays so. A `unit` must be that of any array that states its own.
    """
    shape = (0, components) if components else (0,)
    array: Any = np.empty(shape) if values is None else np.asarray(as_array(name, values))
    if array.dtype.names and len(array.dtype.names) == components:
        array = structured_to_unstructured(array)
    for column in values.itercols() if hasattr(values, "itercols") else [values]:
        as_array(name, column)
        require_unit(name, getattr(column, "unit", None), unit)
    array = array.reshape(shape) if array.shape == (0,) else array
    require_real(name, array.dtype)
    if array.shape[1:] != shape[1:] or array.ndim != len(shape):
        is_transposed = components and array.ndim == 2 and len(array) == components
        raise InputError(
            f"The shape of {name} is {array.shape}, but it must be "
            f"{f'(count, {components})' if components else '(count,)'}."
            + " Transpose it."
            * bool(is_transposed)
        )
    is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    with np.errstate(over="ignore"):
        copy = np.array(array.T, np.float32 if is_single else float, order="C")
    _require_finite(name, copy)
    copy.flags.writeable = False
    return copy


def side_of(box_size: Any) -> float:
    """One length. Other codes keep a box as three, or as an array of one."""
    require_unit("box_size", getattr(box_size, "unit", None), "Mpc/h")
    sides = np.ravel(np.asarray(getattr(box_size, "value", box_size), object)).tolist()
    if not (len(sides) in (1, 3) and all(is_number(x) and x == sides[0] > 0 for x in sides)):
        raise InputError(f"box_size must be the side of a cube in Mpc/h, not {box_size!r}.")
    require_scale("box_size", sides[0])
    return float(sides[0])


def require_unit(name: str, stated: object, unit: str) -> None:
    """Refuse a `stated` unit that is not ours. Nothing is converted, since h may not be known."""
    bare = re.sub(r"[\s(){},_]", "", "" if stated is None else str(stated).lower())
    if unit and bare and not re.fullmatch(_SPELLINGS[unit], bare):
        raise InputError(
            f"The unit of {name} is {stated}, but it must be {unit}. Convert the numbers, or if "
            "they are in that unit already, give them with none."
        )


def _require_finite(name: str, columns: Array) -> None:
    if largest_size(columns) > LARGEST:
        index = np.argwhere(~(np.abs(columns.T, dtype=float) <= LARGEST))[0]
        value = columns.T[*index]
        raise InputError(
            f"{name} has {'a NaN' if np.isnan(value) else f'the value {value:.3g}'} in row "
            f"{index[0]}. Every value must be finite, and below {LARGEST:g} in size."
        )
