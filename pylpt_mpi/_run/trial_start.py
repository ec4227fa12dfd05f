"""A start on a small grid that is as nonlinear, and as well resolved, as a run's own.

The dry run of `pylpt plan` takes its steps from it. For a spectrum it is a small box with the run's
cells, whose amplitude is raised to give the whole box's variance. For a file it is a Gaussian field
with the statistics of one corner.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from pylpt_mpi._analysis.windows import gaussian_window
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.mesh.linear_motion import expected_maximum
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.spectrum import Spectrum
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import curl, divergence, gradient
from pylpt_mpi._fields.sampled import SampledField
from pylpt_mpi._formats.fields import StoredFields
from pylpt_mpi._initial.gaussian import gaussian_modes
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.inputs import Inputs, build_start
from pylpt_mpi._state.start import Fluid, GrowingMode, InitialFields

GRID = 32

# More cells than this to a smoothing length change no order, and leave a small box few modes.
_CELLS_A_SMOOTHING = 2.6
# A large box has rarer peaks, which the high orders feel, but which fill little of it. So the
# amplitude is raised by only this power of their heights' ratio. `benchmarks.plan_accuracy` checks.
_SHARE_OF_RARE_PEAKS = 0.3
_SAMPLE_SIDE = 96
_FORESIGHT_GRID = 128


def trial_start(config: Config, inputs: Inputs, world: World) -> InitialFields:
    """The run's own start if its grid is small, and else one with like statistics. Collective."""
    box = config.box
    if box.grid > GRID and inputs.fields is not None:
        return _like_the_file(config, inputs, inputs.fields, world)
    if box.grid > GRID and inputs.spectrum is not None:
        smoothing = config.initial.smoothing or 0.0
        patch = _patch(config, smoothing, world)
        whole = _variance(inputs.spectrum, box.size, box.grid, smoothing)
        boost = whole / _variance(inputs.spectrum, patch.size, GRID, smoothing)
        width = max(math.sqrt(2 * math.pi) * smoothing, box.size / box.grid)
        rarest = [expected_maximum(max(x.size / width, 2) ** 3) for x in (box, patch)]
        boost *= (rarest[0] / rarest[1]) ** (2 * _SHARE_OF_RARE_PEAKS)
        spectrum = replace(inputs.spectrum, amplitude=boost * inputs.spectrum.amplitude)
        # The run's own seed says nothing of another box, and would only add its luck.
        typical = replace(config.initial, seed=None, generator=None, fixed_amplitude=True)
        config = replace(config, initial=typical)
        return _drawn_alike(config, replace(inputs, spectrum=spectrum), patch)
    return build_start(config, inputs, PeriodicBox(box.size, min(box.grid, GRID), world))


def foresight_starts(config: Config, inputs: Inputs, world: World) -> list[InitialFields]:
    """Where to look for a caustic: the run's own start, if that is cheap to make. Collective.

    Otherwise a trial start has its finest scales, and a spectrum's on a coarser grid its largest.
    """
    box = config.box
    small = PeriodicBox(box.size, min(box.grid, _FORESIGHT_GRID), world)
    if small.grid == box.grid:
        return [build_start(config, inputs, small)]
    samples = [trial_start(config, inputs, world)]
    return samples if inputs.spectrum is None else [*samples, _drawn_alike(config, inputs, small)]


def _drawn_alike(config: Config, inputs: Inputs, box: PeriodicBox) -> InitialFields:
    """The run's kind of random field, without its file of noise, on a smaller grid or box."""
    initial, limit = config.initial, config.initial.band_limit
    limit = limit and max(limit * box.size / config.box.size, 1.0)
    initial = replace(initial, noise=None, band_limit=limit)  # and so with the default seed
    return build_start(replace(config, initial=initial), replace(inputs, noise=None), box)


def _patch(config: Config, smoothing: float, world: World) -> PeriodicBox:
    """A part of the box, with the run's cells if they are not needlessly fine."""
    spacing = max(config.box.size / config.box.grid, smoothing / _CELLS_A_SMOOTHING)
    return PeriodicBox(min(GRID * spacing, config.box.size), GRID, world)


def _variance(spectrum: Spectrum, size: float, grid: int, smoothing: float) -> float:
    """δ's variance up to a constant, within the sphere in k that has as many modes as the grid."""
    k = np.geomspace(1, grid - 1, 500) * (3 / (4 * math.pi)) ** (1 / 3) * 2 * math.pi / size
    power = spectrum.power(k) * gaussian_window(k, smoothing) ** 2
    return float(np.trapezoid(k**2 * power, k)) + 1e-300


def _like_the_file(
    config: Config, inputs: Inputs, stored: StoredFields, world: World
) -> InitialFields:
    """Gaussian fields with the file's rms δ, div u and curl u, and the scale of its structure."""
    density, expansion, rotation, scale = world.on_root(lambda: _statistics(config, stored))
    box = _patch(config, scale, world)

    def noise(stream: int, slope: int) -> Array:
        return gaussian_modes(box, lambda k: gaussian_window(k, scale) * k**slope, 0, stream=stream)

    def factor(modes: Array, rms: float) -> float:
        return rms / box.rms(box.inverse(modes))

    delta, smoothed = noise(0, 0), bool(config.initial.smoothing)
    delta *= factor(delta, density)
    if stored.velocity is None:
        delta /= linear_growth(config.cosmology, stored.a or 1)[0]
        return GrowingMode(box, config.cosmology, delta, smoothed)
    potential = gradient(box, noise(1, -2))
    eddies = curl(box, np.stack([noise(stream, -2) for stream in (2, 3, 4)]))
    velocity = potential * factor(divergence(box, potential), expansion)
    velocity += eddies * factor(curl(box, eddies), rotation)
    return Fluid(box, config.cosmology, inputs.a_start, delta, velocity, smoothed)


def _statistics(config: Config, stored: StoredFields) -> tuple[float, float, float, float]:
    """The rms δ, div u and curl u of a file's corner, and the smoothing that gives its scale."""
    delta, slopes = _corner(config, stored.delta)
    expansion = rotation = 0.0
    if stored.velocity is not None:
        shear = _corner(config, stored.velocity)[1]
        expansion = _rms(np.trace(shear))
        rotation = _rms(shear - shear.swapaxes(0, 1)) / math.sqrt(2)
    # White noise that is smoothed on R has a mean k² of 3 / (2 R²).
    scale = math.sqrt(1.5) * _rms(delta) / _rms(slopes) if slopes.any() else math.inf
    return _rms(delta), expansion, rotation, min(scale, config.box.size / 8)


def _corner(config: Config, field: SampledField) -> tuple[Array, Array]:
    """Smoothed values [component, x, y, z], and their derivatives [axis, component, x, y, z]."""
    spacing, side = config.box.size / field.grid, slice(0, min(field.grid, _SAMPLE_SIDE))
    values = np.nan_to_num(field.read((side, side, side)).astype(float), posinf=0, neginf=0)
    width = min((config.initial.smoothing or 0.0) / spacing, _SAMPLE_SIDE)
    values = gaussian_filter(values, (0, width, width, width))
    return values, np.array(np.gradient(values, spacing, axis=(1, 2, 3)))


def _rms(values: Array) -> float:
    """Over the last three axes, of the length along any others."""
    return math.sqrt(np.square(values).mean(axis=(-3, -2, -1)).sum())
