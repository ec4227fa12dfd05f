"""A configuration's values, from the ways in which people write them to their declared types."""

import difflib
import json
import math
from collections.abc import Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pylpt_mpi._errors import InputError

_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "a name in quotes",
    Path: "a path in quotes",
}


def typed(key: str, value: object, hint: Any) -> Any:
    """The value as the type `hint`: 1 will do for 1.0, 64.0 for 64, and one item for a list."""
    for option in _options(hint):
        if (converted := _converted(value, option)) is not None:
            return converted
    raise InputError(f"{key} must be {_described(hint)}, not {as_written(value)[:80]}.")


def as_written(value: object) -> str:
    """A value in TOML."""
    return json.dumps(value, ensure_ascii=False, default=str)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that a mistyped one most resembles, if any."""
    return next(iter(difflib.get_close_matches(word.lower(), list(known), 1, cutoff)), None)


def _options(hint: Any) -> list[Any]:
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return [option for option in options if option is not NoneType]


def _converted(value: object, hint: Any) -> object:
    """None if the value is not of that type."""
    if get_origin(hint) is tuple:
        listed = value if isinstance(value, list) else [value]
        items = tuple(_converted(item, get_args(hint)[0]) for item in listed)
        return items if items and None not in items else None
    if get_origin(hint) is Literal:
        return value if value in get_args(hint) else None
    if hint in (str, Path):
        return hint(value) if isinstance(value, str) and value and "\0" not in value else None
    if hint is bool or isinstance(value, bool):
        return value if hint is type(value) else None
    if isinstance(value, int) and abs(value) < 2**64:
        return hint(value)
    if isinstance(value, float) and math.isfinite(value):
        # A larger float no longer tells which whole number was written.
        is_whole = value.is_integer() and abs(value) < 2**53
        return hint(value) if hint is float or is_whole else None
    return None


def _described(hint: Any) -> str:
    if get_origin(hint) is tuple:
        return f"a list of one or more items, each {_described(get_args(hint)[0])}"
    if get_origin(hint) is Literal:
        *others, last = map(as_written, get_args(hint))
        return f"{', '.join(others)} or {last}" if others else last
    return _NOUNS.get(hint) or " or ".join(map(_described, _options(hint)))
