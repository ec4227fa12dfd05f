"""Every format that an output can have."""

from collections.abc import Collection

from pylpt_mpi._formats import gadget, snapshot, swift
from pylpt_mpi._formats.format import Format

FORMATS = {each.name: each for each in (snapshot.FORMAT, gadget.FORMAT, swift.FORMAT)}
#: All that output.write may hold.
WORDS = tuple(word for each in FORMATS.values() for word in each.words)
#: Those that are fields on the grid. The others need the particles.
ON_THE_GRID = {"grid", "redshift_space"}


def formats_for(words: Collection[str]) -> list[Format]:
    return [each for each in FORMATS.values() if set(each.words) & set(words)]
