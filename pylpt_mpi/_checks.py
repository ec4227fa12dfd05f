"""What counts as a number, a count, a switch or a word in a user's arguments."""

import math
from dataclasses import fields
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar, cast, get_args, get_origin

import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._spelling import british

Value = TypeVar("Value")


def is_number(value: object) -> bool:
    """Whether it is real and finite. True and False do not count, though Python adds them."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_count(value: object, least: int, most: float = math.inf) -> bool:
    return isinstance(value, Integral) and is_number(value) and least <= int(value) <= most


def require_switches(**switches: object) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {value!r}.")


def require_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def as_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Path(path)


def in_lower_case(value: Value) -> Value:
    """A word, or each of several. Anything else is left for its own check."""
    if isinstance(value, list | tuple):
        return cast(Value, tuple(map(in_lower_case, value)))
    return cast(Value, value.lower()) if isinstance(value, str) else value


def as_spelt_in(hint: Any, value: Value) -> Value:
    """A word as the `Literal`s of a type spell it, whatever its own case. Anything else stays."""
    if get_origin(hint) is Literal and isinstance(value, str):
        return next(
            (word for word in get_args(hint) if word.lower() == british(value.lower())), value
        )
    for part in get_args(hint):
        value = as_spelt_in(part, value)
    return value


def respell_words(options: Any) -> None:
    """Apply `as_spelt_in` to each field of a frozen dataclass, from its `__post_init__`."""
    for field in fields(options):
        object.__setattr__(
            options, field.name, as_spelt_in(field.type, getattr(options, field.name))
        )
