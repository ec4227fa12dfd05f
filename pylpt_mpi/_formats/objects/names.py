"""What the columns and the attributes of a table of objects may be called."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.fields import numbers_in

# In lower case, with no underscores. A vector is one column of three numbers, or three columns.
_WHOLE = {
    "positions": "pos|positions?|coordinates|coords|xyz",
    "velocities": "vel|velocity|velocities",
    "weights": "w|weights?",
}
_PARTS = {
    "positions": "(halo|pos|position)?{0}|{0}pos",
    "velocities": "(halo)?(v|vel|velocity){0}",
}
_ATTRIBUTES = {
    "box_size": "boxsize|lbox",
    "a": "a|scalefactor",
    "redshift": "z|redshift",
    "in_redshift_space": "inredshiftspace",
    **{key.name: key.name.replace("_", "").lower() for key in fields(Cosmology)},
    "omega_m": "omegam|omega0|om0?",
    "omega_lambda": "omegal(ambda)?|ol|ode0",
    "w0": "w0?",
}
_SWITCHES = {"1|t|true|y|yes": 1, "0|f|false|n|no": 0}
# A redshift and a scale factor may each be given to two digits.
_ROUNDING = 0.02
UNITS = {"positions": "Mpc/h", "velocities": "km/s", "weights": ""}


@dataclass(frozen=True)
class ObjectTable:
    """This rank's rows of the `columns` that a `Catalogue` takes, and what is `stated` of them."""

    columns: dict[str, Any]
    stated: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def columns_among(names: Iterable[str], file: object) -> dict[str, list[str]]:
    """The one name or the three of each quantity that is there. There may be no positions."""
    names, found = [*names], {}

    def called(pattern: str) -> list[str]:
        if len(matches := [x for x in names if re.fullmatch(pattern, _bare(x))]) > 1:
            raise InputError(f"{file} has both {matches[0]} and {matches[1]}: keep only one.")
        return matches

    for quantity, whole in _WHOLE.items():
        pattern = _PARTS.get(quantity)
        parts = [x for axis in "xyz" * bool(pattern) for x in called(str(pattern).format(axis))]
        if quantity == "weights" and {"u", "v"} <= {*map(_bare, names)}:
            whole = "weights?"  # that w is a velocity
        if chosen := parts if len(parts) == 3 else called(whole):
            found[quantity] = chosen
        elif parts and "positions" in found:
            raise InputError(f"{file} has {' and '.join(parts)}, but not all of vx, vy and vz.")
    return found


def has_axes(names: Sequence[str]) -> bool:
    """Whether x, y and z each have a column."""
    patterns = (_PARTS["positions"].format(axis) for axis in "xyz")
    return all(any(re.fullmatch(pattern, _bare(x)) for x in names) for pattern in patterns)


def require_positions(found: Mapping[str, object], names: Iterable[str], file: object) -> None:
    if "positions" not in found:
        raise InputError(
            f"{file} has no columns x, y and z, and none called position. It has "
            f"{', '.join([*names][:12]) or 'no names'}."
        )


def about_unused(names: Iterable[str], file: Path) -> Iterator[str]:
    """Columns that look as if they were meant to count."""
    found = columns_among(names := [*names], file)
    meant = "weight|^w(t|gt|fkp|sys|comp)" + "|^[uvw]$" * ("velocities" not in found)
    used = [x for each in found.values() for x in each]
    if unused := [x for x in names if re.search(meant, _bare(x)) and x not in used]:
        yield (
            f"{file.name} has {', '.join(unused)}, which will not be used. Only vx, vy and vz are "
            "read as the velocity, and only weight as the weight."
        )


def key_of(name: str) -> str | None:
    """What an attribute of this name states, if it is one that we read."""
    return next((x for x, names in _ATTRIBUTES.items() if re.fullmatch(names, _bare(name))), None)


def stated_in(attributes: Iterable[tuple[str, Any]], file: Path) -> dict[str, Any]:
    """The box, the time and the background that these give, as a `Catalogue`'s arguments."""
    found: dict[str, Any] = {}
    for name, value in attributes:
        if not (key := key_of(name)):
            continue
        numbers = numbers_in(_switch(value, file) if key == "in_redshift_space" else value)
        if numbers and not (_bare(name) == "w" and numbers[0] >= 0):  # that w is a weight
            first = found.setdefault(key, numbers[0] if len(numbers) == 1 else numbers)
            if not math.isclose(np.mean(first), np.mean(numbers), rel_tol=_ROUNDING):
                raise InputError(
                    f"{file} gives {key} as {first} and as {numbers[-1]}. Keep only one."
                )
    if all(isinstance(found.get(x), float) for x in ("omega_m", "omega_lambda")):
        rest = 1 - found["omega_m"] - found["omega_lambda"] - np.sum(found.get("omega_r", 0))
        if abs(rest) > _ROUNDING / 2:
            found.setdefault("omega_k", float(rest))
    stated: dict[str, Any] = {key: found[key] for key in ("box_size", "a") if key in found}
    if isinstance(z := found.get("redshift"), float) and z > -1:
        a = stated.setdefault("a", 1 / (1 + z))
        if isinstance(a, float) and not math.isclose(a, 1 / (1 + z), rel_tol=_ROUNDING):
            raise InputError(f"{file} says that a is {a:g} and the redshift {z:g}. Keep only one.")
    stated["cosmology"] = {x.name: found[x.name] for x in fields(Cosmology) if x.name in found}
    return stated | {"in_redshift_space": bool(found.get("in_redshift_space"))}


def _switch(value: Any, file: Path) -> int:
    word = " ".join(np.ravel(value).astype(str)).lower().removesuffix(".0")
    for pattern, meaning in _SWITCHES.items():
        if re.fullmatch(pattern, word):
            return meaning
    raise InputError(f"in_redshift_space in {file} must be true or false, not {value!r}.")


def _bare(name: str) -> str:
    return re.sub(r"[\s_.]", "", name.lower())
