"""Lists of seeds, as people type them: "1-1000", or "1,2,10-20"."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby, islice

from pylpt_mpi._checks import is_count
from pylpt_mpi._errors import InputError

_MOST = 10**6
_RANGE = re.compile(r"(\d{1,19})(?:(?:-|–|\.\.)(\d{1,19}))?")


def checked_seeds(seeds: str | Iterable[int]) -> list[int]:
    """In rising order. A range includes both of its ends."""
    if isinstance(seeds, str):
        words = re.split(r"[\s,;]+", re.sub(r"\s*(-|–|\.\.)\s*", r"\1", seeds).strip(" ,"))
        seeds = (seed for word in words for seed in _range(word))
    if not isinstance(seeds, Iterable):
        raise InputError(f'seeds must be a list, or text such as "1-1000", not {seeds!r}.')
    given = [*islice(seeds, _MOST + 1)]
    if not 0 < len(given) <= _MOST:
        raise InputError(f"An ensemble needs from 1 to {_MOST:,} seeds.")
    if bad := [seed for seed in given if not is_count(seed, 0, 2**63 - 1)]:
        raise InputError(f"A seed must be a whole number from 0 to 2⁶³ - 1, not {bad[0]!r}.")
    if twice := [seed for seed, count in Counter(given).items() if count > 1]:
        raise InputError(f"Seed {twice[0]} is named twice, and would count twice. Name it once.")
    return sorted(map(int, given))


def in_ranges(seeds: Iterable[int]) -> str:
    """The reverse."""
    runs = ([x for _, x in run] for _, run in groupby(enumerate(sorted(seeds)), _offset))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else f"{run[0]}" for run in runs)


def _offset(numbered: tuple[int, int]) -> int:
    return numbered[1] - numbered[0]


def _range(word: str) -> range:
    match = _RANGE.fullmatch(word)
    if not (match and (seeds := range(int(match[1]), int(match[2] or match[1]) + 1))):
        raise InputError(f"Seeds are written as in 1-1000 or 1,2,10-20, not as {word!r}.")
    return seeds
