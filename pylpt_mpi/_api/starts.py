"""Where a run starts: a spectrum, a linear field, or a density and a velocity."""

import math
from collections.abc import Callable
from functools import partial
from inspect import getfullargspec
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._api.box import Box
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.spectrum import camb_table, linear_spectrum, spectrum_of_table
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case, require_switches, require_type
from pylpt_mpi._control.clock import start_time
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.plausibility import about_setting
from pylpt_mpi._cosmology.spectrum import Spectrum, check_coverage
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.calculus import mean_product
from pylpt_mpi._fields.sampled import array_field, held_field
from pylpt_mpi._formats.fields import open_fields
from pylpt_mpi._initial import starts
from pylpt_mpi._initial.generators import Generator, check_random_field
from pylpt_mpi._initial.input_errors import StatedErrors
from pylpt_mpi._initial.setups import SETUPS, about_top_hat
from pylpt_mpi._magnitudes import require_in_range
from pylpt_mpi._spelling import british
from pylpt_mpi._state.start import GrowingMode, InitialFields

# A k this near an end of a spectrum's range is at it.
_ROUND_OFF = 1e-13
# A linear δ of this rms collapses before the earliest output that may be asked for. The series
# would find that out only by raising it to high powers, which overflow.
_MOST_LINEAR_RMS = 1e6
_TOO_STRONG = "Check the amplitude and the units of the input, and any sigma8, n_s and f_nl."


class Start:
    """Initial conditions, which may be evolved any number of times.

    Make one with `from_spectrum`, `from_linear_field`, `from_fields`, `from_snapshot` or
    `from_setup`. It is one of two things. The growing mode of a linear density begins at a = 0, and
    so has none of the transients of a start at a finite time. A fluid is a density and a velocity
    at a given `a`.

    Attributes:
        warnings: What looks amiss in the input. Every snapshot of this start repeats them.
    """

    def __init__(
        self,
        _start: InitialFields,
        _warnings: tuple[str, ...] = (),
        _check: Callable[[float], list[str]] = lambda tolerance: [],
        _drawn_from: Callable[[Array], Array] | None = None,
        _spectrum: Spectrum | None = None,
        *,
        _is_linear: bool = False,
    ) -> None:
        """`_check` refuses a tolerance that the input cannot meet, or warns of it.

        If it `_is_linear`, a fluid's velocity was made from its density by linear theory.
        """
        for name in ("delta", "velocity"):
            modes = getattr(_start, name, None)
            require_in_range(f"The start's {name}", modes, _TOO_STRONG, _start.box.world.max)
        self._start, self._check, self._drawn_from = _start, _check, _drawn_from
        self._spectrum, self._is_linear = _spectrum, _is_linear
        self.warnings: tuple[str, ...] = (
            *about_setting(_start.cosmology, _start.box.size),
            *_warnings,
        )

    @property
    def box(self) -> Box:
        """The box that the fields are in."""
        return Box._of(self._start.box)

    @property
    def cosmology(self) -> Cosmology:
        """The background that they evolve in."""
        return self._start.cosmology

    @property
    def a(self) -> float:
        """The scale factor of the start: 0 for the growing mode."""
        return start_time(self._start)

    @property
    def delta(self) -> Array:
        """This rank's block of δ. For the growing mode it is the linear δ at a = 1. Collective."""
        return self._start.box.inverse(self._start.delta)

    def linear_power(self, k: ArrayLike) -> float | Array:
        """The linear spectrum at a = 1 that `from_spectrum` drew this start from, in (Mpc/h)³.

        It is scaled to any `sigma8`. Neither the smoothing nor the band limit is in it, so the
        start's own power is this times exp(-k² smoothing²).

        Args:
            k: A wavenumber in h/Mpc, or an array of them. One outside the spectrum's range is an
                error.
        """
        if self._spectrum is None:
            raise InputError(
                "Only a start that from_spectrum made has a linear spectrum. "
                "pylpt_mpi.statistics.power_spectrum(start) measures this one's."
            )
        try:
            waves = np.asarray(k, float)
        except (TypeError, ValueError):
            raise InputError(f"k must be a number or an array, in h/Mpc, not {k!r}.") from None
        low, high = self._spectrum.k_range
        covered = np.isfinite(waves) & np.isclose(waves.clip(low, high), waves, _ROUND_OFF, 0)
        if (outside := waves[~covered & (waves != 0)]).size:
            raise InputError(
                f"The spectrum covers k = {low:.6g} to {high:.6g} h/Mpc, and is never "
                f"extrapolated, so it has no value at k = {outside[0]:g}."
            )
        with np.errstate(all="ignore"):
            power = self._spectrum.power(waves)
        if (extreme := waves[~np.isfinite(power)]).size:
            raise InputError(f"The spectrum overflows at k = {extreme[0]:g} h/Mpc.")
        return power if waves.ndim else float(power)

    def _require_evolvable(self) -> None:
        """Collective."""
        if isinstance(mode := self._start, GrowingMode):
            rms = math.sqrt(mean_product(mode.box, mode.delta, mode.delta))
            if rms > _MOST_LINEAR_RMS:
                raise InputError(
                    f"The linear δ has an rms of {rms:.3g} at a = 1, so it collapses before any "
                    f"output. {_TOO_STRONG}"
                )

    def __repr__(self) -> str:
        return "\n".join([f"Start(a={self.a}, box={self.box})", *self.warnings])


def from_spectrum(
    cosmology: Cosmology,
    box: Box,
    spectrum: Any = None,
    *,
    seed: int | None = None,
    smoothing: float = 0.0,
    spectrum_redshift: float | None = None,
    spectrum_column: str | int | None = None,
    spectrum_units: Literal["h/Mpc", "1/Mpc"] | None = None,
    fixed_amplitude: bool = False,
    invert_phases: bool = False,
    f_nl: float = 0.0,
    a: float | None = None,
    boltzmann: Literal["camb"] | None = None,
    generator: Generator = "pylpt",
    noise: ArrayLike | str | PathLike[str] | None = None,
    band_limit: float | None = None,
    band_shape: Literal["cube", "sphere"] = "cube",
) -> Start:
    """A Gaussian random field with a given power spectrum: the usual start of a run. Collective.

    Each mode of the linear density at a = 1 is

        δ(k) = √(P(k) / size³) exp(-k² smoothing² / 2) w(k)

    where w is complex white noise of unit variance. A seed gives the same field on any number of
    ranks. A finer grid keeps its large scales, and adds smaller ones.

    k is in h/Mpc and P in (Mpc/h)³. The `spectrum` may be:

    - The path of a table, such as CAMB or CLASS writes.
    - Two arrays `(k, P)`.
    - A function of an array of k. It is called at trial values to find its range. The range ends
      where it raises an exception, returns NaN or stays at one value, as an interpolator does past
      its last point. σ8 is integrated from 1e-7 to 1e4 h/Mpc if the range covers that, and
      otherwise over the part of the range within 0.0002 to 10 h/Mpc.
    - `camb.get_results(parameters)`, after `parameters.set_matter_power([0.0], kmax=...)`. Its
      `get_matter_power_interpolator(nonlinear=False)` will do too.
    - A `classy.Class` that has computed "mPk".
    - None, for the fit of Eisenstein & Hu (1998). That needs the cosmology's `h`, `omega_b`, `n_s`
      and `sigma8`.

    A spectrum is never extrapolated, so one that is too short for the box is refused. Set CAMB's
    `kmax` or CLASS's `P_k_max_h/Mpc` above √3 π grid / size, and at 10 or more for σ8. The start
    warns if their universe is not the run's.

    Args:
        cosmology: The background. Its `sigma8`, if it has one, rescales the spectrum.
        box: The box and its grid.
        spectrum: The linear power spectrum, in one of the forms above.
        seed: The whole number that chooses the realisation. Give this or `noise`.
        smoothing: The radius of a Gaussian filter, in Mpc/h. A smoother field meets its first
            caustic later.
        spectrum_redshift: The redshift that the spectrum is at. By default it is what a table
            states, CAMB's lowest, or else 0.
        spectrum_column: The name of a table's column of P, or its number from 1.
        spectrum_units: "1/Mpc" says that k is in 1/Mpc and P in Mpc³. It is for a table, arrays or
            a function.
        fixed_amplitude: Whether each mode has exactly the spectrum's power, with only its phase
            random.
        invert_phases: Whether to change the sign of the Gaussian field. This makes the second run
            of a pair.
        f_nl: Local non-Gaussianity: the primordial potential is Φ = φ + f_nl (φ² - ⟨φ²⟩), for a
            Gaussian φ.
        a: A scale factor at which to start from linear theory's density and velocity. Leave it out
            for the growing mode, which has no transients.
        boltzmann: "camb" runs CAMB for this cosmology, in the place of a `spectrum`.
        generator: Whose random numbers the seed gives. With "ngenic" or "gadget4", the realisation
            is the one that N-GenIC or Gadget-4 makes of it.
        noise: Your own white noise, of unit variance at its points. It is a file, this rank's
            block, or a whole cube that may be coarser than the grid.
        band_limit: Keep only the modes with up to so many waves across the box.
        band_shape: Whether that limits each component of k ("cube"), or its length ("sphere").
    """
    boltzmann, generator, band_shape = in_lower_case((boltzmann, generator, band_shape))
    _require_setting(cosmology, box)
    require_switches(fixed_amplitude=fixed_amplitude, invert_phases=invert_phases)
    world, table_keys = box._box.world, (spectrum_redshift, spectrum_column, spectrum_units)
    options: Any = {"generator": generator, "band_limit": band_limit, "band_shape": band_shape}
    check_random_field(box.grid, seed=seed, has_noise=noise is not None, **options)
    options |= {"fixed_amplitude": fixed_amplitude, "invert_phases": invert_phases, "f_nl": f_nl}
    white = None
    if isinstance(noise, str | PathLike):
        white = open_fields(noise, box.size, world, with_velocity=False, grid=box.grid).delta
    elif noise is not None:
        white = array_field(box._box, "noise", noise)
    if boltzmann is None:
        with world.together():
            linear = linear_spectrum(spectrum, cosmology, *table_keys)
    else:
        if boltzmann != "camb" or any(x is not None for x in (spectrum, *table_keys)):
            raise InputError(
                'boltzmann can only be "camb", which takes the place of spectrum and its keys.'
            )
        table = world.on_root(lambda: camb_table(cosmology, highest_k(box.size, box.grid)))
        linear = spectrum_of_table(table, cosmology)
    start = starts.from_spectrum(
        box._box, cosmology, linear, seed, smoothing, noise=white, a=a, **options
    )
    filled = starts.coverage_grid(box.grid, band_limit, band_shape, white)
    check = partial(check_coverage, linear, box.size, filled, smoothing)
    drawn_from = starts.drawn_from(linear, smoothing, box.size, band_limit)
    return Start(start, linear.warnings, check, drawn_from, linear, _is_linear=True)


def from_linear_field(
    cosmology: Cosmology,
    box: Box,
    delta: ArrayLike,
    *,
    smoothing: float = 0.0,
    a: float | None = None,
) -> Start:
    """The growing mode of your own linear density. Collective.

    Use it for a field from another code, a constrained realisation, or a shape such as one wave.
    The velocity follows from the density.

    Args:
        cosmology: The background.
        box: The box and its grid.
        delta: The linear density contrast, extrapolated to a = 1. Its mean must be zero, but it may
            be below -1. Give this rank's block, or a whole cube that may be coarser than the grid.
        smoothing: The radius R in Mpc/h of a filter exp(-k²R² / 2).
        a: A scale factor at which to start from linear theory's density and velocity. Leave it out
            for the growing mode, which has no transients.
    """
    _require_setting(cosmology, box)
    field = array_field(box._box, "delta", delta)
    start = starts.from_linear_field(box._box, cosmology, field, smoothing=smoothing, a=a)
    return Start(start, _is_linear=True)


def from_fields(
    cosmology: Cosmology,
    box: Box,
    delta: ArrayLike,
    velocity: ArrayLike,
    *,
    a: float,
    smoothing: float = 0.0,
) -> Start:
    """A cold fluid with any density and velocity. Collective.

    The two are independent: the flow may have vorticity or a decaying mode, and need not be weak.
    Give each as this rank's block, or as a whole cube that may be coarser than the grid.

    Args:
        cosmology: The background.
        box: The box and its grid.
        delta: The density contrast at the grid points. It has a mean of zero, and is nowhere below
            -1.
        velocity: The peculiar velocity in km/s, with its components on the first axis or the last.
        a: The scale factor that the fields are at.
        smoothing: The radius R in Mpc/h of a filter exp(-k²R² / 2), for both fields.
    """
    _require_setting(cosmology, box)
    density = array_field(box._box, "delta", delta)
    flow = array_field(box._box, "velocity", velocity, vector=True)
    return Start(starts.from_fields(box._box, cosmology, a, density, flow, smoothing=smoothing))


def from_snapshot(snapshot: Snapshot, box: Box | None = None) -> Start:
    """The fields of a snapshot, to evolve further or back in time. Collective.

    Unlike `from_fields`, it keeps the snapshot's errors. The new run's estimates then count them,
    and what they grow to. Backward in time they grow a great deal.

    Args:
        snapshot: A single-stream snapshot that has the fields on its grid.
        box: A box of the same size with a finer grid. By default it is the snapshot's own.
    """
    require_type("snapshot", snapshot, Snapshot)
    if snapshot.multistream:
        raise InputError(
            "This snapshot is multi-stream. Its velocity is a mean over streams, so it is not a "
            "cold fluid, and no run can start from it. Evolve its own start to the later times."
        )
    own, box = snapshot._state, snapshot.box if box is None else box
    require_type("box", box, Box)
    if not math.isclose(box.size, own.box.size):
        raise InputError(f"The snapshot's box is {own.box.size:g} Mpc/h, not {box.size:g}.")
    density, flow = (
        held_field(own.box, f"the snapshot's {name}", getattr(snapshot, name))
        for name in ("delta", "velocity")
    )
    stated = StatedErrors(own.error_estimate, own.grid_error, own.field_errors)
    return Start(starts.from_fields(box._box, own.cosmology, own.a, density, flow, stated=stated))


def from_setup(cosmology: Cosmology, box: Box, kind: str, **keys: Any) -> Start:
    """One of the set-ups of Nadkarni-Ghosh & Chernoff (2013), as a fluid. Collective.

    Args:
        cosmology: The background.
        box: The box and its grid.
        kind: "plane_wave", "buchert_model_1", "top_hat", "zeldovich_field" or "generic_field".
        **keys: Those that `[initial]` has for that kind. The scale factor `a` must be given, and
            the others have the paper's values by default.
    """
    _require_setting(cosmology, box)
    if not isinstance(name := in_lower_case(kind), str) or name not in SETUPS:
        raise InputError(f"kind must be one of {tuple(SETUPS)}, not {kind!r}.")
    keys = {british(key): value for key, value in keys.items()}
    known = getfullargspec(SETUPS[name]).kwonlyargs
    if unknown := keys.keys() - {*known}:
        raise InputError(f'"{name}" has no key {min(unknown)!r}. Its keys are {", ".join(known)}.')
    if "a" not in keys:
        raise InputError(f'"{name}" needs the scale factor that it starts at: give a.')
    start = SETUPS[name](box._box, cosmology, **keys)
    return Start(start, (*about_top_hat(keys, 1.0),) if name == "top_hat" else ())


def highest_k(size: float, grid: int) -> float:
    """The |k| at the corner of a grid's cube of modes, in h/Mpc."""
    return math.sqrt(3) * math.pi * grid / size


def _require_setting(cosmology: Cosmology, box: Box) -> None:
    require_type("cosmology", cosmology, Cosmology)
    require_type("box", box, Box)
