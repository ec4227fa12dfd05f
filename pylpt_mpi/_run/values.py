"""A configuration's values, from the ways in which people write them to their declared types."""

import json
import math
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import msgspec

from pylpt_mpi._checks import as_spelt_in
from pylpt_mpi._errors import InputError

_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "a name in quotes",
    Path: "a path in quotes",
}
# A larger float no longer tells which whole number was written.
_LARGEST_WHOLE_FLOAT = 2**53


def typed(key: str, value: object, hint: Any) -> Any:
    """The value as the type `hint`: 1 will do for 1.0, 64.0 for 64, and one item for a list.

    A word may be in any case.
    """
    given = value if isinstance(value, list) else [value]
    items = [_plain(as_spelt_in(hint, item)) for item in given]
    forms = [items] if isinstance(value, list) else [items[0], items]
    for form in forms if items and None not in items else []:
        with suppress(msgspec.ValidationError):
            return msgspec.convert(form, hint, dec_hook=lambda _, text: Path(text))
    raise InputError(f"{key} must be {_described(hint)}, not {as_written(value)[:80]}.")


def as_written(value: object) -> str:
    """A value in TOML."""
    return json.dumps(value, ensure_ascii=False, default=str)


def _plain(value: object) -> object:
    """A whole number as an int; None for what no key can take."""
    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < _LARGEST_WHOLE_FLOAT
        return int(value) if is_whole else value if math.isfinite(value) else None
    return None if isinstance(value, str) and (not value or "\0" in value) else value


def _described(hint: Any) -> str:
    kind, parts = get_origin(hint), [part for part in get_args(hint) if part is not NoneType]
    if kind is tuple:
        return f"a list of one or more items, each {_described(parts[0])}"
    if kind is Literal:
        *others, last = map(as_written, parts)
        return f"{', '.join(others)} or {last}" if others else last
    return " or ".join(map(_described, parts)) if kind in (Union, UnionType) else _NOUNS[hint]
