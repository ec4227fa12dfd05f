"""From a user's values at grid points to modes: the checks, refinement and smoothing.

Every array or file of δ or of the velocity comes in here. Its values must be finite, a density must
not be negative, and δ must have a mean of zero. Each function also returns the share of the field's
rms that was in its Nyquist modes, which are dropped.
"""

import math

import numpy as np

from pylpt_mpi._analysis.windows import gaussian_window, smooth
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import mean_product, mean_value, remove_mean
from pylpt_mpi._fields.sampled import Block, SampledField, require_fit
from pylpt_mpi._initial.nyquist import nyquist_power
from pylpt_mpi._initial.refine import coarse_block, refined_modes
from pylpt_mpi._magnitudes import LARGEST, largest_size

_SINGLE_PRECISION = 2e-6  # of a mean taken in float32, as a fraction of 1 + the rms
# Aliasing moves the mean by up to this many times the largest short wave. Samples that hit a sharp
# peak show it in those waves as strongly as in the mean; samples that miss one show far less of it.
_ALIASED_EXCESS, _ALIASED_DEFICIT = 4.0, 40.0


def contrast_modes(
    box: PeriodicBox, field: SampledField, smoothing: float, *, linear: bool
) -> tuple[Array, float]:
    """The modes of δ, and the share of its rms that the grid cannot hold. Collective.

    Only a `linear` field may be below -1.
    """
    modes, nyquist = _transform(box, field, components=1, is_density=not linear)
    _require_zero_mean(box, field, modes[0], nyquist)
    remove_mean(box, modes)
    return modes[0], _smooth_and_compare(box, modes, nyquist, smoothing)


def velocity_modes(box: PeriodicBox, field: SampledField, smoothing: float) -> tuple[Array, float]:
    """The modes of a velocity, and the share of its rms that the grid cannot hold. Collective."""
    modes, nyquist = _transform(box, field, components=3, is_density=False)
    return modes, _smooth_and_compare(box, modes, nyquist, smoothing)


def _transform(
    box: PeriodicBox, field: SampledField, components: int, is_density: bool
) -> tuple[Array, Array]:
    """The modes that the grid holds, and the power in the Nyquist modes that it does not."""
    if field.components != components:
        raise InputError(
            f"The shape of {field.name} is wrong: it must have {components} value(s) at each "
            f"point, not {field.components}."
        )
    require_fit(field, box.grid)
    block = box.block if field.grid == box.grid else coarse_block(box.world, field.grid)
    with box.world.together():
        samples = field.read(block)
        _require_valid(field.name, samples, block, is_density)
    if field.grid == box.grid:
        return box.forward(samples), nyquist_power(box, samples)
    return refined_modes(box, samples), np.zeros(box.modes_shape[:2])


def _require_valid(name: str, samples: Array, block: Block, is_density: bool) -> None:
    def first(bad: Array) -> tuple[float, list[int]]:
        index = np.unravel_index(np.argmax(bad), bad.shape)
        point = [int(i + part.start) for i, part in zip(index[1:], block, strict=True)]
        return float(samples[index]), point

    if largest_size(samples) > LARGEST:
        value, point = first(~(np.abs(samples, dtype=float) <= LARGEST))
        if math.isfinite(value):
            raise InputError(
                f"{name} is {value:.3g} at the point {point}, and nothing above {LARGEST:g} in "
                "size can be computed with. Check its units, and any value that marks missing data."
            )
        kind = "a NaN" if math.isnan(value) else "an infinite value"
        raise InputError(f"{name} has {kind} at the point {point}: every value must be finite.")
    if is_density and (samples < -1).any():
        value, point = first(samples < -1)
        raise InputError(
            f"{name} is {value:.9g} at the point {point}, and δ < -1 is a negative density. If it "
            'is a linear field, extrapolated to a = 1, use initial.kind = "linear_field".'
        )


def _require_zero_mean(box: PeriodicBox, field: SampledField, modes: Array, nyquist: Array) -> None:
    """Refuse a mean that neither single precision nor the sampling of short waves explains."""
    mean = float(mean_value(box, modes))
    round_off = _SINGLE_PRECISION * (1 + math.sqrt(mean_product(box, modes, modes)))
    if abs(mean) <= round_off:
        return
    x, y, z = (np.abs(waves) >= max(2, field.grid / 4) for waves in np.ix_(*box.waves))
    largest = np.max(np.abs(modes), where=x | y | z, initial=math.sqrt(nyquist.max(initial=0)))
    aliasing = (_ALIASED_EXCESS if mean > 0 else _ALIASED_DEFICIT) * float(box.world.max(largest))
    if abs(mean) > round_off + aliasing:
        raise InputError(
            f"{field.name} has a mean of {mean:.3g}, but a density contrast has a mean of zero "
            f"(round-off and sampling explain {round_off + aliasing:.1g} here). "
            "Give δ = ρ / ⟨ρ⟩ - 1, with the mean taken over this box."
        )


def _smooth_and_compare(box: PeriodicBox, modes: Array, nyquist: Array, smoothing: float) -> float:
    """Smooth the modes in place; return the Nyquist modes' share of the smoothed field's rms."""
    smooth(box, modes, smoothing)
    window = gaussian_window(box.fundamental * box.frequencies, smoothing) ** 2
    own = window @ nyquist @ window[box.transform.ky]
    beyond = float(window[box.grid // 2] * box.transform.column.sum(own))
    held = float(mean_product(box, modes, modes).sum())
    return math.sqrt(beyond / (beyond + held)) if beyond > 0 else 0.0
