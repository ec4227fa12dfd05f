"""The band limit that keeps the modes which another code keeps.

The codes compare a wavenumber with their limit in floating point, so the rounding of the box's
size decides the fate of the modes that lie exactly on it. The same arithmetic here repeats that.
"""

import math
from collections.abc import Callable, Iterator

from pylpt_mpi._converters.parameter_file import ParameterFile

Mode = tuple[int, int, int]


def band(
    source: ParameterFile,
    key: str,
    limit: int,
    grid: int,
    shape: str,
    keeps: Callable[[Mode], bool],
) -> dict[str, float | str]:
    """The keys of [initial] for a "cube" or a "sphere" of `limit` fundamental modes.

    `keeps` is the code's own test of a mode, and `key` is its setting.
    """
    half = grid // 2  # the Nyquist planes are empty in any case
    if shape == "cube":
        if limit >= half:
            return {}
        return {"band_limit": limit if keeps((limit, 0, 0)) else limit - 0.5, "band_shape": shape}
    kept = [keeps(mode) for mode in _on_sphere(limit, half)]
    inclusive = 2 * sum(kept) >= len(kept)
    if len(set(kept)) > 1:
        source.warn(
            f"{source.quote(key)}: rounding makes {source.code} keep some of the modes exactly on "
            f"the sphere and drop others. Here all are {'kept' if inclusive else 'dropped'}."
        )
    # |n|² is whole, so this lies between the sphere's own modes and the next inside it.
    inside = round(math.sqrt(max(limit**2 - 0.5, 0)), 7)
    return {"band_limit": limit if inclusive else inside, "band_shape": shape}


def ngenic_band(source: ParameterFile, sample: int, grid: int) -> dict[str, float | str]:
    """The band of N-GenIC, 2LPTic or Gadget-4, whose Nsample is `sample`."""
    is_gadget4 = source.code == "Gadget-4"
    box = source.number("BoxSize" if is_gadget4 else "Box")

    def keeps(mode: Mode) -> bool:
        x, y, z = (2 * math.pi / box * n if is_gadget4 else n * 2 * math.pi / box for n in mode)
        return math.sqrt(x * x + y * y + z * z) * box / (2 * math.pi) <= sample // 2

    shape = "sphere" if source.whole("SphereMode") == 1 else "cube"
    return band(source, "SphereMode", sample // 2, grid, shape, keeps)


def _on_sphere(radius: int, half: int) -> Iterator[Mode]:
    """The grid's modes of exactly that length, in one octant."""
    for x in range(min(radius + 1, half)):
        for y in range(min(math.isqrt(radius**2 - x**2) + 1, half)):
            z = math.isqrt(rest := radius**2 - x**2 - y**2)
            if z**2 == rest and z < half:
                yield x, y, z
