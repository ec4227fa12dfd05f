"""The box of a snapshot, on which its header, its positions and its masses must agree.

A wrong unit of length gives a wrong spectrum without a trace. So there are two checks: the
positions must fill BoxSize, and the masses must add up to Ωm ρ_crit BoxSize³.
"""

from dataclasses import replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.counts import left_out, require_high_words
from pylpt_mpi._formats.nbody.extent import fills, side_among
from pylpt_mpi._formats.nbody.parameters import advice
from pylpt_mpi._formats.nbody.part import Subfile
from pylpt_mpi._formats.nbody.units import ABSURD_LENGTH, Meaning, interpret
from pylpt_mpi._magnitudes import require_scale

# The share of Ωm that the particles hold. Smooth neutrinos take a few per cent of it.
_WHOLE = 0.95, 1.02
# The ratios of pc, kpc and Mpc.
_PREFIXES = (1e-6, 1e-3, 1.0, 1e3, 1e6)


def settle_box(parts: list[Subfile], matter: float, sample: Array) -> tuple[Meaning, float]:
    """What the files' numbers mean, and the box's side in the positions' unit. For one rank.

    `matter` is the sum of the masses, and `sample` is that of `sample_positions`.
    """
    first, box = parts[0], parts[0].number("BoxSize")
    doubts = left_out(parts)
    if not fills(sample, box):
        if rescaled := _in_two_units(first, matter, sample):
            return _with_warnings(first, rescaled[0], doubts), rescaled[1]
        doubts += (_misfit(first, sample),)
    meaning = interpret(first, matter)
    if meaning is None or not meaning.fits_masses:
        require_high_words(parts)
    if meaning is None:
        unknown = (
            f"{first.path} does not state its unit of length, and its masses fit Omega0 in neither "
            f"Mpc/h nor kpc/h. {advice(first)}"
        )
        raise InputError(" ".join([*doubts, unknown]))
    require_scale(f"In Mpc/h, the BoxSize of {first.path} times its unit of length", meaning.size)
    return _with_warnings(first, meaning, doubts), box


def _in_two_units(part: Subfile, matter: float, sample: Array) -> tuple[Meaning, float] | None:
    """The box, if positions and BoxSize are in two usual units. The masses show which is right.

    The factors are those between pc, kpc and Mpc, with h or without; and positions may run to 1.
    """
    box, h = part.number("BoxSize"), part.number("HubbleParam", 0) or 1
    usual = (box * prefix * x for prefix in _PREFIXES for x in (1, h, 1 / h))
    if (side := side_among(sample, [1.0, *usual])) is None:
        return None
    for size in (box, side):
        meaning = interpret(replace(part, stated={**part.stated, "BoxSize": size}), matter)
        if meaning and meaning.fits_masses:
            warning = (
                f"The positions of {part.path} are in another unit than its BoxSize, {box:g}: they "
                f"fill a box of {side:g}, which is {side / box:.4g} times that. They are read as "
                f"filling the box of {meaning.size:g} Mpc/h that the masses show."
            )
            return replace(meaning, warnings=(*meaning.warnings, warning)), side
    return None


def _misfit(part: Subfile, sample: Array) -> str:
    """The warning for positions that do not fill the box; or an error, if they lie far outside."""
    box, low, high = part.number("BoxSize"), sample.min(), sample.max()
    if high > ABSURD_LENGTH and not part.is_hdf5:
        raise InputError(
            f"The positions of {part.path} are damaged, or are Gadget-4's integers, which format 1 "
            "does not mark as such. Write those with SnapFormat 2 or 3."
        )
    words = (
        f"The positions of {part.path} run from {low:.4g} to {high:.4g}, and so span "
        f"{np.ptp(sample, axis=1).max() / box:.3g} times its BoxSize, {box:g}. Unless the "
        "particles truly lie so, the two are in different units, such as physical and comoving, "
        "or Mpc and Mpc/h, and every result is wrong."
    )
    if not -box < low <= high < 2 * box:
        raise InputError(words)
    return words


def _with_warnings(part: Subfile, meaning: Meaning, doubts: tuple[str, ...]) -> Meaning:
    if not _WHOLE[0] < meaning.held < _WHOLE[1]:
        doubts += (
            f"The particles of {part.path} hold {meaning.held:.3g} times the mass that its Ωm "
            "gives the box. Unless they are a part of the matter, check the file's units.",
        )
    return replace(meaning, warnings=meaning.warnings + doubts)
