"""What the comments of a table of objects state of its box, its time and its background."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.names import key_of

_KEY = re.compile(r"([A-Za-z][\w ]*?)\s*[=:]\s*(\[.*?\]|[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?|\w+)")
# What comes before a key that is only the end of "1 + z", "photo-z" or "sigma8(z".
_PART_OF_A_NAME = re.compile(r"\w(\s*[+*/^]\s*|[-(])$")
# What comes after a value that is only the start of "1/2", "0,5" or "0.4-0.6".
_GOES_ON = re.compile(r"([,-]|\s*[/*^]\s*)\d")
_PLACE = re.compile(r"(?i)\by\s*[=:]")

#: A key's name, and the words of its value.
Statement = tuple[str, list[str]]


def statements(comments: Iterable[str], path: Path) -> tuple[list[Statement], list[str]]:
    """Those to believe, and a warning for each that is in doubt.

    "z = 1" states the redshift. "Initial z = 49" is in doubt. It counts only if nothing else gives
    the time.
    """
    found = [x for line in comments for x in _in_line(line, path)]
    believed = [statement for statement, _, is_plain in found if is_plain]
    warnings = []
    for statement, text, is_plain in found:
        rivals = [x for x in found if _subject(x[0]) == _subject(statement) and x[0] != statement]
        if is_plain or statement in believed or any(x[2] for x in rivals):
            continue
        believed += [statement] * (not rivals)
        fate = "is not used, since another comment differs" if rivals else "is used"
        warnings.append(f"{path.name} says {text!r}, which {fate}.")
    return believed, warnings


def _in_line(line: str, path: Path) -> Iterator[tuple[Statement, str, bool]]:
    """Each statement, with its text and whether its key stands by itself."""
    for found in _KEY.finditer(line):
        name = found[1] if key_of(found[1]) else found[1].split()[-1]
        is_of_a_place = name.lower() == "z" and _PLACE.search(line)
        if not key_of(name) or is_of_a_place or _PART_OF_A_NAME.search(line[: found.start()]):
            continue
        if not _GOES_ON.match(line, found.end()):
            yield (name, re.findall(r"[^][,\s]+", found[2])), found[0], name == found[1]
        elif name == found[1]:
            raise InputError(
                f"In {path}, {name} must be one plain number, or a list in brackets: {line!r}."
            )


def _subject(statement: Statement) -> str | None:
    return "a" if (key := key_of(statement[0])) == "redshift" else key
