"""Reconstruction: the linear density, from a later one."""

from dataclasses import replace
from os import PathLike
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis.line_of_sight import LineOfSight
from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._api.box import Box
from pylpt_mpi._api.evolution import evolve
from pylpt_mpi._api.field import Field
from pylpt_mpi._api.observed_density import observed_density
from pylpt_mpi._api.particles import Objects, world_of
from pylpt_mpi._api.starts import Start
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import as_path, in_lower_case, is_count, is_number, require_switches
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.density import write_linear_field
from pylpt_mpi._formats.objects.arrays import rows_of
from pylpt_mpi._formats.objects.listed import require_in_the_box
from pylpt_mpi._magnitudes import require_in_range, require_scale
from pylpt_mpi._reconstruction import exact, zeldovich
from pylpt_mpi._reconstruction.observation import LinearField, Observation
from pylpt_mpi._state.start import GrowingMode

Method = Literal["exact", "iterative", "standard"]

# The options that each method has no use for.
_UNUSED = {
    "exact": ("redshift_space", "bias", "smoothing"),
    "iterative": ("tolerance",),
    "standard": ("tolerance", "iterations"),
}
# A run must be a hundred times better than this, and rounding stops it near 1e-13.
_LEAST_TOLERANCE = 1e-11
_IN_REAL_SPACE = "The line of sight had no effect: this is real space. Ask for redshift_space too."


class Reconstruction:
    """The linear density that `reconstruct` found.

    Attributes:
        delta: This rank's block of the linear density contrast, extrapolated to a = 1. It is on the
            input's grid, and has no Nyquist modes.
        box: The box, with that grid.
        cosmology: The background.
        method: The method that was used.
        error_estimate: For "exact", the relative rms error from the iteration, the series and the
            input's own errors.
        grid_error: For "exact", the relative rms error from the grid's resolution of the density.
        residual: For "iterative", the share of the smoothed density contrast that the moves left.
            It shows convergence, and is not an error.
        warnings: Sentences that say where the result falls short, and what to change. The input's
            own come last. They are not printed: read them.
    """

    def __init__(self, _seen: Observation, _found: LinearField, _notes: tuple[str, ...]) -> None:
        remedy = f"Check the input's values, its a of {_seen.a:g}, and the bias of {_seen.bias:g}."
        require_in_range("The reconstructed field", _found.delta, remedy, _seen.box.world.max)
        self._mode = GrowingMode(_seen.box, _seen.cosmology, _found.delta)
        self._move = _found.move
        self._figures = _found.figures | {
            "input_a": _seen.a,
            "input_bias": _seen.bias,
            "input_redshift_space": int(_seen.redshift_space),
        }
        self._figures |= {"input_line_of_sight": _seen.axis} if _seen.redshift_space else {}
        self.box: Box = Box._of(_seen.box)
        self.cosmology: Cosmology = _seen.cosmology
        self.delta: Array = _seen.box.inverse(_found.delta)
        self.method: str = _found.method
        self.error_estimate: float | None = _found.figures.get("error_estimate")
        self.grid_error: float | None = _found.figures.get("grid_error")
        self.residual: float | None = _found.figures.get("residual")
        self.warnings: tuple[str, ...] = (
            *_notes,
            *_found.warnings,
            *(f"Of the input: {warning}" for warning in _seen.warnings),
        )

    def start(self) -> Start:
        """The growing mode of this field, to evolve or to take statistics of. Collective."""
        return Start(self._mode, self.warnings)

    def shifted(
        self,
        positions: ArrayLike | None,
        *,
        randoms: bool = False,
        convention: Literal["recsym", "reciso"] = "recsym",
    ) -> Array:
        """Where the move of the method "standard" puts some points. Collective.

            data: x - Ψ - f Ψ_z ẑ        randoms: the same (RecSym), or x - Ψ (RecIso)

        Ψ is the smoothed Zel'dovich displacement, and z the line of sight. In real space f is 0.
        The reconstructed density is that of the moved data, less that of the moved randoms. RecSym
        keeps Kaiser's distortion on large scales, and RecIso takes it out (Seo et al. 2016).

        Args:
            positions: This rank's, of shape (count, 3), in Mpc/h; or None. If the reconstruction
                is in redshift space, so must these be.
            randoms: Whether they are randoms, and not data.
            convention: "recsym" or "reciso". They differ only for randoms.

        Returns:
            The new positions, in the same order. They are not wrapped into the box.
        """
        if self._move is None:
            raise InputError(f'Only the method "standard" has one move, not "{self.method}".')
        with self._move.box.world.together():
            require_switches(randoms=randoms)
            if (convention := in_lower_case(convention)) not in ("recsym", "reciso"):
                raise InputError(f'convention must be "recsym" or "reciso", not {convention!r}.')
            points = rows_of("positions", positions, 3, "Mpc/h").astype(float)
        require_in_the_box(self._move.box.world, points, self._move.box.size)
        points += self._move.at(points, is_stretched=not (randoms and convention == "reciso"))
        return np.ascontiguousarray(points.T)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that a run can start from, with `initial.kind = "linear_field"`. Collective.

        Args:
            path: The HDF5 file. It appears whole or not at all.
            overwrite: Whether a file that exists may be replaced.
        """
        path, box = as_path(path), self._mode.box
        if not overwrite and box.world.on_root(path.exists):
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        write_linear_field(
            path, box, self.cosmology, self.delta, self.method, self._figures, self.warnings
        )

    def __repr__(self) -> str:
        return "\n".join(
            [f"Reconstruction(method={self.method!r}, box={self.box})", *self.warnings]
        )


def reconstruct(
    source: Objects | Field | SpreadParticles,
    method: Method | None = None,
    *,
    grid: int | None = None,
    redshift_space: bool = False,
    bias: float = 1.0,
    smoothing: float | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    line_of_sight: LineOfSight | None = None,
    comm: Any = None,
) -> Reconstruction:
    """Recover the linear density from an evolved one. Collective.

    There are three methods:

    - "exact" finds the growing mode whose flow has the given density, by evolving trial fields. It
      needs a single stream, of all the matter, in real space.
    - "iterative" moves the mass back by Zel'dovich displacements, on ever smaller scales, until it
      is uniform (Schmittfull, Baldauf & Zaldarriaga 2017). Use it past the first caustic, for
      tracers, and in redshift space.
    - "standard" moves the mass and a uniform field once, and takes their difference (Eisenstein et
      al. 2007). Use it to compare with the usual reconstruction of the acoustic peak.

    An option that the method has no use for is refused.

    Args:
        source: A `Snapshot`, a `Catalogue`, `Haloes`, or the file of any; a `Field`; a file of
            Gadget or SWIFT; or the result of `statistics.spread`. Any HDF5 file will do too, if it
            has `/delta` and the attributes `a`, `box_size` and `omega_m`.
        method: By default it is "exact" if the input and the options allow that, and otherwise
            "iterative".
        grid: The points a side to spread particles on. With it, a snapshot's particles are used in
            the place of its fields.
        redshift_space: Whether to start from the density in redshift space. A source that is
            `in_redshift_space` needs no telling.
        bias: The tracers' linear bias.
        smoothing: The radius R in Mpc/h of the last move's filter, exp(-k²R² / 2). The default is 2
            for "iterative" and 10 for "standard", or half the spacing of the grid or of the
            particles if that is more.
        iterations: The most runs for "exact", by default 30. The number of moves for "iterative",
            by default 8.
        tolerance: For "exact", the most relative rms error of the linear field. The default is
            1e-4.
        line_of_sight: The axis of redshift space: "x", "y" or "z". By default it is z, or that
            which was given to `spread`.
        comm: The mpi4py communicator whose ranks share a file. By default it has all ranks.
    """
    method = in_lower_case(method)
    given = _given_options(method, redshift_space, bias, smoothing, iterations, tolerance)
    _refuse_unused(method, given)  # before the work, and again for what the source brings
    world_of(source, comm).require_alike(
        method=method, grid=grid, bias=bias, smoothing=smoothing, line_of_sight=line_of_sight
    )
    seen = observed_density(source, grid, redshift_space, line_of_sight, comm)
    seen = replace(seen, bias=float(bias))
    given |= {"redshift_space"} if seen.redshift_space else set()
    if method is None and given.intersection(_UNUSED["exact"]):
        method = "iterative"
    _refuse_unused(method, given)
    is_idle = line_of_sight is not None and seen.axis != 2 and not seen.redshift_space
    notes: tuple[str, ...] = (_IN_REAL_SPACE,) * is_idle
    if method == "standard":
        return Reconstruction(seen, zeldovich.standard(seen, smoothing), notes)

    if method != "iterative":
        # A density that is plainly multi-stream needs no remark, unless a tolerance was named.
        is_expected = tolerance is not None
        try:
            target, is_expected = exact.spherical_density(seen), True
            return Reconstruction(seen, _exact(seen, target, tolerance, iterations), notes)
        except exact.NotSingleStreamError as refusal:
            if method == "exact":
                raise
            note = f'The method is "iterative", since "exact" does not apply: {refusal.reason}.'
            notes += (note,) * is_expected
    found = zeldovich.iterative(seen, smoothing, iterations or zeldovich.ITERATIONS)
    return Reconstruction(seen, found, notes)


def _refuse_unused(method: str | None, given: set[str]) -> None:
    if unused := [name for name in _UNUSED.get(method or "", ()) if name in given]:
        takers = " and ".join(f'"{x}"' for x, names in _UNUSED.items() if unused[0] not in names)
        raise InputError(f'The option {unused[0]} is for {takers}, not for the method "{method}".')


def _exact(
    seen: Observation, target: Array, tolerance: float | None, iterations: int | None
) -> LinearField:
    def displacement(delta: Array, tolerance: float) -> tuple[Array, float]:
        start = Start(GrowingMode(seen.box, seen.cosmology, delta))
        snapshot = evolve(start, seen.a, tolerance=tolerance, grid=False, particles=True)
        return snapshot.displacement, snapshot.error_estimate

    return exact.exact(
        seen, target, displacement, tolerance or exact.TOLERANCE, iterations or exact.ITERATIONS
    )


def _given_options(
    method: object, redshift_space: bool, bias: Any, smoothing: Any, iterations: Any, tolerance: Any
) -> set[str]:
    """The names of those that are not at their defaults. Refuses a value that makes no sense."""
    require_switches(redshift_space=redshift_space)
    if method not in (None, *get_args(Method)):
        raise InputError(f"method must be one of {get_args(Method)}, not {method!r}.")
    if not (is_number(bias) and bias > 0):
        raise InputError(f"bias must be a positive number, not {bias!r}.")
    require_scale("bias", bias)
    if not (smoothing is None or (is_number(smoothing) and smoothing > 0)):
        raise InputError(f"smoothing must be a positive length in Mpc/h, not {smoothing!r}.")
    if not (iterations is None or is_count(iterations, 1)):
        raise InputError(f"iterations must be a whole number from 1, not {iterations!r}.")
    if not (tolerance is None or (is_number(tolerance) and _LEAST_TOLERANCE <= tolerance < 1)):
        raise InputError(
            f"tolerance must be from {_LEAST_TOLERANCE:g} to below 1, not {tolerance!r}."
        )
    values = {"smoothing": smoothing, "iterations": iterations, "tolerance": tolerance}
    values |= {"redshift_space": redshift_space, "bias": bias != 1}
    return {name for name, value in values.items() if value}
