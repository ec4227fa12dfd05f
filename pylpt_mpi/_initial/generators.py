"""Where a random field's numbers come from: a seed and a generator, or the user's white noise.

"pylpt" is the hash of `gaussian`. "ngenic" and "gadget4" repeat those codes' realisations, in
`ngenic`. A user's noise is read by `noise`.
"""

from collections.abc import Callable
from typing import Literal, get_args

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.sampled import SampledField
from pylpt_mpi._initial.band_limit import Band, BandShape, check_band
from pylpt_mpi._initial.checks import require_seed
from pylpt_mpi._initial.gaussian import colour, gaussian_modes
from pylpt_mpi._initial.ngenic import gadget4_noise, ngenic_noise
from pylpt_mpi._initial.noise import noise_modes
from pylpt_mpi._initial.ranlux import LARGEST_SEED

Generator = Literal["pylpt", "ngenic", "gadget4"]

_OTHER_CODES = {"ngenic": ngenic_noise, "gadget4": gadget4_noise}


def random_modes(
    box: PeriodicBox,
    amplitude: Callable[[Array], Array],
    source: int | SampledField,
    generator: Generator,
    band: Band,
    *,
    fixed_amplitude: bool,
) -> Array:
    """Modes in a band, whose rms moduli are `amplitude(|k|)`, from a seed or noise. Collective."""
    if isinstance(source, SampledField):
        modes = noise_modes(box, source, fixed_amplitude=fixed_amplitude)
        colour(box, modes, amplitude)
    elif generator == "pylpt":
        modes = gaussian_modes(box, amplitude, source, fixed_amplitude=fixed_amplitude)
    else:
        draw, reach = _OTHER_CODES[generator], band.on_grid(box.grid).reach
        modes = draw(box, int(source), reach, fixed_amplitude=fixed_amplitude)
        colour(box, modes, amplitude)
    band.cut(box, modes)
    return modes


def check_random_field(
    grid: int,
    *,
    seed: int | None,
    has_noise: bool,
    generator: Generator,
    band_limit: float | None,
    band_shape: BandShape,
) -> None:
    """Refuse a random field that cannot be made. It allocates nothing."""
    if generator not in get_args(Generator):
        raise InputError(
            f'initial.generator must be "pylpt", "ngenic" or "gadget4", not {generator!r}.'
        )
    check_band(band_limit, band_shape, grid)
    if not has_noise:
        _check_seed(seed, generator)
    elif seed is not None:
        raise InputError("initial.noise takes the place of initial.seed: give only one of them.")
    elif generator != "pylpt":
        raise InputError(
            f'initial.generator = "{generator}" draws from a seed, and initial.noise is drawn '
            "already. Leave out initial.generator, or give initial.seed in the place of the noise."
        )


def _check_seed(seed: int | None, generator: Generator) -> None:
    if seed is None:
        raise InputError(
            "A random field needs initial.seed, a whole number, or else initial.noise."
        )
    require_seed(seed)
    if generator != "pylpt" and not 0 <= seed <= LARGEST_SEED:
        # GSL does not define these. Version 2.7 takes the magnitude of the seed as a signed int.
        taken = abs((int(seed) + 2**31) % 2**32 - 2**31)
        same = f" A code built with GSL 2.7 takes it for {taken}: use that for the same field."
        raise InputError(
            f'initial.seed must be from 0 to {LARGEST_SEED} with initial.generator = "{generator}",'
            f" not {seed}.{same * (0 < taken <= LARGEST_SEED)}"
        )
