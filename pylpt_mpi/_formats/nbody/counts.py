"""Whether a snapshot's files hold all the particles that its header counts."""

from collections import Counter

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.part import SPARE_WORDS, WORD, Subfile


def require_all_particles(parts: list[Subfile]) -> None:
    """Refuse files that lack particles. An HDF5 output may leave out a whole type."""
    first, found = parts[0], _found(parts)
    if not found:
        where = ": no group /PartType0, 1, ... has Coordinates" * first.is_hdf5
        raise InputError(f"{first.path} holds no particles{where}.")
    for n, total in _totals(parts, "NumPart_Total_HighWord").items():
        if total not in (found[n], found[n] % WORD) and (found[n] or not first.is_hdf5):
            raise InputError(_too_few(first, n, total, found[n]))


def require_high_words(parts: list[Subfile]) -> None:
    """Hold a binary file to the spare words of its header, for when its masses fall short.

    Gadget-2 keeps the totals' high words there, but other codes leave anything in them.
    """
    found = _found(parts)
    for n, total in _totals(parts, SPARE_WORDS).items():
        if 0 < found[n] < total:
            raise InputError(
                f"{_too_few(parts[0], n, total, found[n])} If instead the header's high words hold "
                "something else, then the masses do not fit Omega0 in the file's units."
            )


def left_out(parts: list[Subfile]) -> tuple[str, ...]:
    """A warning for each type that the run had, and that its output lacks or has a sample of."""
    first, found = parts[0], _found(parts)
    absent = (
        f"{first.path} has none of its run's {total:,} particles of type {n}: that type was "
        "switched off in the output, or taken out. The results are those of the other types."
        for n, total in _totals(parts, "NumPart_Total_HighWord").items()
        if total and not found[n]
    )
    sampled = (
        f"{first.path} has a random sample of {share:.3g} of its run's particles of type {n}. "
        "They have the shot noise of a sample, and only their own masses as weights."
        for n, share in enumerate(first.numbers("SubSampleFractions"))
        if found[n] and 0 < share < 1
    )
    return (*absent, *sampled)


def _found(parts: list[Subfile]) -> Counter[int]:
    """The files' count of each type."""
    return sum((Counter({n: x.count for n, x in part.types.items()}) for part in parts), Counter())


def _totals(parts: list[Subfile], high_words: str) -> dict[int, int]:
    """The header's count of each type that has positions."""
    low, high = ([*map(int, parts[0].numbers(x))] for x in ("NumPart_Total", high_words))
    high += [0] * len(low)
    totals = {n: x if x >= WORD else x % WORD + high[n] * WORD for n, x in enumerate(low)}
    found = _found(parts)
    # N-GenIC and its kin keep the high word of type 1 in the total of type 2.
    if not found[2] and low[2:3] == [found[1] // WORD]:
        del totals[2]
    tracers = {part.stated.get("tracers") for part in parts}
    # Some makers of initial conditions leave the totals at zero.
    return {n: x for n, x in totals.items() if n not in tracers and (x or any(low))}


def _too_few(part: Subfile, n: int, total: int, found: int) -> str:
    return (
        f"The header of {part.path} counts {total:,} particles of type {n}, but there are "
        f"{found:,}. The snapshot is truncated, or is a part of a larger one."
    )
