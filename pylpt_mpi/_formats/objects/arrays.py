"""From whatever holds a user's numbers, to a checked copy. None of this communicates."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_number
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.sampled import as_array
from pylpt_mpi._magnitudes import LARGEST, largest_size, require_scale

# As people and Astropy write them, in lower case and with no spaces or brackets.
_SPELLINGS = {
    "Mpc/h": r"(c|comoving)?(mpc(cm)?(/(little)?h|\*?(little)?h\^?-1)|h\^?-1\*?c?mpc)(comoving)?",
    "km/s": r"km(/s(ec)?|\*?s\^?-1)(physical|peculiar)*",
}
_OTHERS = {"Mpc/h": r"(?<!/)(?<!/ )\b[cp]?[kmg]pc\b(?! ?\^?-1)(/h)?", "km/s": r"\bc?m ?/ ?s\b"}


def rows_of(name: str, values: Any, components: int | None, unit: str = "") -> Array:
    """A copy, as [component, row] or [row]. None gives no rows.

    Single precision stays so. A `unit` must be that of any array that states its own.
    """
    shape = (0, components) if components else (0,)
    array: Any = np.empty(shape) if values is None else np.asarray(as_array(name, values))
    _require_axes_in_order(name, array.dtype.names or [*getattr(values, "columns", ())])
    if array.dtype.names and len(array.dtype.names) == components:
        array = structured_to_unstructured(array)
    parts = values[:3] if isinstance(values, list | tuple) else [values]
    for part in values.itercols() if hasattr(values, "itercols") else parts:
        as_array(name, part)
        require_unit(name, _unit_of(part), unit)
    array = array.reshape(shape) if array.shape == (0,) else array
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} holds {array.dtype}, and must hold real numbers.")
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
    require_unit("box_size", _unit_of(box_size), "Mpc/h")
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


def about_units(text: str, name: str, has_velocities: bool) -> Iterator[str]:
    """A header that speaks of other units, and never of ours, may mean them for our columns."""
    bare = re.sub(r"[ (){}_]", "", text.lower())
    for unit, others in [*_OTHERS.items()][: 1 + has_velocities]:
        if (other := re.search(others, text, re.I)) and not re.search(_SPELLINGS[unit], bare):
            yield f"{name} speaks of {other[0]}, but its numbers are taken to be in {unit}."


def astropy_units(header: Iterable[str]) -> dict[str, str]:
    """Each column's unit, from the lines by which Astropy describes a table."""
    return dict(re.findall(r"\{name: ([^,]+), unit: ([^,]+),", "\n".join(header)))


def _unit_of(values: Any) -> Any:
    """Astropy has the first name, and unyt and Pint the second."""
    return getattr(values, "unit", getattr(values, "units", None))


def _require_axes_in_order(name: str, columns: Sequence[object]) -> None:
    axes = "".join(str(column)[-1:].lower() for column in columns)
    if sorted(axes) == [*"xyz"] != [*axes]:
        raise InputError(
            f"The columns of {name} are {', '.join(map(str, columns))}. Give them in the order x, "
            "y, z; or to swap the axes, give a plain array."
        )


def _require_finite(name: str, columns: Array) -> None:
    if largest_size(columns) > LARGEST:
        index = np.argwhere(~(np.abs(columns.T, dtype=float) <= LARGEST))[0]
        value = columns.T[*index]
        raise InputError(
            f"{name} has {'a NaN' if np.isnan(value) else f'the value {value:.3g}'} in row "
            f"{index[0]}. Every value must be finite, and below {LARGEST:g} in size."
        )
