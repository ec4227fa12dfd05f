"""Every format that an output can have."""

from collections.abc import Collection

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.format import Format
from pylpt_mpi._formats.initial_conditions import gadget, gadget_binary, grafic, swift
from pylpt_mpi._formats.native import haloes, snapshot

_MODULES = snapshot, gadget, gadget_binary, swift, grafic, haloes
FORMATS = {x.FORMAT.name: x.FORMAT for x in _MODULES}
#: All that output.write may hold.
WORDS = tuple(word for each in FORMATS.values() for word in each.words)
#: Those that are fields on the grid. The others need the particles.
ON_THE_GRID = {"grid", "redshift_space"}


def formats_for(words: Collection[str]) -> list[Format]:
    return [each for each in FORMATS.values() if set(each.words) & set(words)]


def require_splitting(formats: Collection[Format], files: int) -> None:
    if files != 1 and not any(each.splits for each in formats):
        able = " and ".join(f'"{each.name}"' for each in FORMATS.values() if each.splits)
        raise InputError(f"output.files is {files!r}, but only {able} can be split. Leave it out.")
