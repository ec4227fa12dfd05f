"""The start of a run: from a spectrum, from a linear field, or from a density and a velocity.

The API and a configuration both make their starts here. A random field has the modes

    δ(k) = √(P(k) / V) exp(-k²R² / 2) w(k)

for white noise w and a smoothing radius R. With local non-Gaussianity, the term f_nl (φ² - ⟨φ²⟩) is
added to its primordial potential φ before the smoothing.

A linear density gives a `GrowingMode`, which begins at a = 0. With a scale factor it gives a
`Fluid` instead, whose density and velocity are linear theory's at that time.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pylpt_mpi._analysis.windows import gaussian_window, smooth
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._cosmology.spectrum import Spectrum, check_coverage, continued_power
from pylpt_mpi._fft.transform import Component
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.sampled import SampledField
from pylpt_mpi._initial.band_limit import Band, BandShape
from pylpt_mpi._initial.checks import (
    require_density,
    require_finite,
    require_not_negative,
    require_positive,
)
from pylpt_mpi._initial.generators import Generator, random_modes
from pylpt_mpi._initial.input_errors import StatedErrors, input_errors
from pylpt_mpi._initial.linear import zeldovich_velocity
from pylpt_mpi._initial.samples import contrast_modes, velocity_modes
from pylpt_mpi._state.start import Fluid, GrowingMode, InitialFields


def from_spectrum(
    box: PeriodicBox,
    cosmology: Cosmology,
    spectrum: Spectrum,
    seed: int | None = None,
    smoothing: float = 0.0,
    *,
    generator: Generator = "pylpt",
    noise: SampledField | None = None,
    band_limit: float | None = None,
    band_shape: BandShape = "cube",
    fixed_amplitude: bool = False,
    invert_phases: bool = False,
    f_nl: float = 0.0,
    a: float | None = None,
) -> InitialFields:
    """The growing mode of a random field, or with `a` its Zel'dovich fluid there. Collective.

    The caller has passed the field's keys through `check_random_field`.

    An unsmoothed field is by definition the grid's modes, so the grid has lost nothing of it. The
    band limit, and the grid of any noise, bound the field both before and after the `f_nl` term is
    added, so that it is the same on every grid that holds the band.
    """
    require_not_negative(smoothing=smoothing)
    require_finite(f_nl=f_nl)
    source = seed if noise is None else noise
    assert source is not None
    band = _band(band_limit, band_shape, noise)
    check_coverage(spectrum, box.size, band.on_grid(box.grid).covering_grid, smoothing)
    scale = (-1 if invert_phases else 1) / math.sqrt(box.size**3)

    def amplitude(k: Array) -> Array:
        window = 1.0 if f_nl else gaussian_window(k, smoothing)
        return np.asarray(scale * np.sqrt(spectrum.power(k)) * window)

    def smoothed_power(k: Array) -> Array:
        return np.asarray(spectrum.power(k) * gaussian_window(k, smoothing) ** 2)

    delta = random_modes(
        box, amplitude, source, generator, band, fixed_amplitude=bool(fixed_amplitude)
    )
    if f_nl:
        delta += f_nl * _local_term(box, spectrum, delta)
        band.cut(box, delta)
        smooth(box, delta, smoothing)
    lost = band.share_beyond_grid(box, smoothed_power) if smoothing > 0 else 0.0
    return _started(GrowingMode(box, cosmology, delta, smoothing > 0, lost), a)


def coverage_grid(
    grid: int, band_limit: float | None, band_shape: BandShape, noise: SampledField | None
) -> int:
    """The grid to give `check_coverage`: a spectrum need not reach modes that are left empty."""
    return _band(band_limit, band_shape, noise).on_grid(grid).covering_grid


def drawn_from(
    spectrum: Spectrum, smoothing: float, size: float, band_limit: float | None = None
) -> Callable[[Array], Array]:
    """The P(k) that `from_spectrum` draws from. It goes on past the spectrum's end."""
    k_max = 2 * math.pi / size * (band_limit or math.inf)
    return lambda k: np.asarray(
        continued_power(spectrum, k) * gaussian_window(k, smoothing) ** 2 * (k <= k_max)
    )


def from_linear_field(
    box: PeriodicBox,
    cosmology: Cosmology,
    delta: SampledField,
    *,
    smoothing: float = 0.0,
    a: float | None = None,
    a_given: float = 1.0,
) -> InitialFields:
    """The growing mode of a linear δ at `a_given`, or with `a` its Zel'dovich fluid. Collective."""
    require_not_negative(smoothing=smoothing)
    modes, lost = contrast_modes(box, delta, smoothing, linear=True)
    if a_given != 1:
        modes /= linear_growth(cosmology, a_given)[0]
    return _started(GrowingMode(box, cosmology, modes, smoothing > 0, lost), a)


def from_fields(
    box: PeriodicBox,
    cosmology: Cosmology,
    a: float,
    delta: SampledField,
    velocity: SampledField,
    *,
    smoothing: float = 0.0,
    stated: StatedErrors | None = None,
) -> Fluid:
    """The fluid with this density contrast and peculiar velocity (km/s) at `a`. Collective.

    If they are a snapshot's, it has `stated` their errors.
    """
    require_positive(a=a)
    require_not_negative(smoothing=smoothing)
    density, lost_density = contrast_modes(box, delta, smoothing, linear=False)
    flow, lost_flow = velocity_modes(box, velocity, smoothing)
    lost = lost_density, lost_flow
    fluid = Fluid(box, cosmology, float(a), density, flow, smoothing > 0, max(lost))
    return replace(fluid, errors=input_errors(fluid, (delta.grid, velocity.grid), lost, stated))


def _band(limit: float | None, shape: BandShape, noise: SampledField | None) -> Band:
    """The modes that may be filled: those within the limit that any noise has too."""
    band = Band.up_to(limit, shape)
    return band if noise is None else band.on_grid(noise.grid)


def _started(mode: GrowingMode, a: float | None) -> InitialFields:
    """The mode itself, or its linear density and velocity on the Eulerian grid at `a`."""
    if a is None:
        return mode
    require_positive(a=a)
    box, cosmology = mode.box, mode.cosmology
    delta = linear_growth(cosmology, a)[0] * mode.delta
    require_density(box, delta, "Lower initial.a, raise initial.smoothing, or leave initial.a out.")
    velocity = zeldovich_velocity(box, cosmology, a, delta)
    return Fluid(box, cosmology, float(a), delta, velocity, mode.smoothed, mode.lost)


def _local_term(box: PeriodicBox, spectrum: Spectrum, delta: Array) -> Array:
    """The density of φ² - ⟨φ²⟩, where φ is the primordial potential of a Gaussian δ."""
    with box.world.together():
        transfer = box.isotropic(spectrum.primordial_transfer)
    potential = np.divide(delta, transfer, out=np.zeros_like(delta), where=transfer > 0)
    padded = box.finer(3 * box.grid // 2, 3 * box.grid // 2)  # so that φ² does not alias
    (planes,), _ = padded.sweep(
        [Component(padded.to_planes(potential))],
        lambda _, points, square: np.square(points, out=square),
        outputs=1,
    )
    return np.asarray(transfer * padded.to_modes(planes, np.empty_like(potential)))
