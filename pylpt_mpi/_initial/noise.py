"""From a user's white noise, of unit variance at its points, to modes of unit variance.

This is `initial.noise`, which takes the place of a seed. It brings in a realisation from any code
that can write its noise. The variance is checked, since codes differ in their conventions, and a
wrong one would silently rescale the spectrum.
"""

import math

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import remove_mean
from pylpt_mpi._fields.sampled import SampledField, require_fit
from pylpt_mpi._initial.band_limit import Band
from pylpt_mpi._initial.refine import coarse_block, refined_modes
from pylpt_mpi._magnitudes import require_in_range

# A variance may be off by this factor, which is less than a wrong convention's 2, and on top of
# that by so many standard deviations of a sample's.
_VARIANCE_FACTOR, _DEVIATIONS = 1.25, 5.0


def noise_modes(box: PeriodicBox, noise: SampledField, *, fixed_amplitude: bool) -> Array:
    """w_n = M^(-3/2) Σ w(x) exp(-2πi n·x / size), over the noise's M³ points. Collective.

    The mean is dropped, and so are the noise's own Nyquist modes, which cannot tell +k from -k.
    The field is then the same on every grid that holds it.
    """
    if noise.components != 1:
        raise InputError(
            f"initial.noise must have one value at each point, but {noise.name} has "
            f"{noise.components}."
        )
    require_fit(noise, box.grid)
    is_coarse = noise.grid < box.grid
    with box.world.together():
        block = coarse_block(box.world, noise.grid) if is_coarse else box.block
        samples = noise.read(block)
        if not np.isfinite(samples).all():
            raise InputError(
                f"{noise.name} has a NaN or an infinite value: every value of initial.noise must "
                "be finite."
            )
        require_in_range(noise.name, samples, "initial.noise must have unit variance.")
    _require_unit_variance(box, noise, samples[0])
    modes = (refined_modes(box, samples) if is_coarse else box.forward(samples))[0]
    remove_mean(box, modes)
    Band.up_to(None).on_grid(noise.grid).cut(box, modes)
    if fixed_amplitude:
        for plane in modes:
            np.divide(plane, np.abs(plane), out=plane, where=plane != 0)
    else:
        modes *= noise.grid**1.5
    return np.asarray(modes)


def _require_unit_variance(box: PeriodicBox, noise: SampledField, samples: Array) -> None:
    points = noise.grid**3
    mean = float(box.world.sum(samples.sum(dtype=float))) / points
    squares = sum(float(np.square(plane.astype(float) - mean).sum()) for plane in samples)
    variance = float(box.world.sum(squares)) / points
    factor = _VARIANCE_FACTOR * math.exp(_DEVIATIONS * math.sqrt(2 / points))
    without_nyquist = (1 - 1 / noise.grid) ** 3  # other codes leave those planes empty
    if not without_nyquist / factor <= variance <= factor:
        raise InputError(
            f"{noise.name} has a variance of {variance:.3g}, but initial.noise must be white noise "
            "of unit variance at its points. Divide it by its standard deviation; or if it is a "
            'density already, use initial.kind = "linear_field".'
        )
