"""One step of an evolution, as a user sees it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._api.lightcone import RecordedCone
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, is_number
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._evolution.stepping import TakenStep
from pylpt_mpi._haloes.catalogue import about_percolation
from pylpt_mpi._magnitudes import require_in_range
from pylpt_mpi._state.state import State


class Step:
    """One step of a run, as `steps` yields it. Its methods are collective.

    A step of the series is one Lagrangian expansion. It labels each element of the fluid by its
    position X at `a_start`, and gives the element's displacement Ψ(X, a) as a sum of orders. That
    holds at every time up to `a_end`, so the fields can be had at any time between, at any place. A
    step holds its whole series, which is large: keep only the steps that you need.

    A step of the particle mesh has no series. Only its times and `snapshot` are of use.

    Attributes:
        a_start: The scale factor at which the step begins. It is 0 for the growing mode's first.
        a_end: The scale factor at which it ends.
        multistream: Whether this is a step of the particle mesh.
        order: The number of orders in the series. It is 0 for the particle mesh, whose
            `error_estimate`, `min_jacobian` and `a_valid` are NaN.
        error_estimate: This step's own relative error at `a_end`.
        min_jacobian: The least Jacobian J = det(∂x/∂X) at `a_end`. J is an element's volume over
            its volume at `a_start`, and reaches 0 at a caustic.
        a_valid: The time of validity, up to which the plain sum of the orders converges. A weighted
            sum may pass it, and a caustic may come before it.
        frame_shift: The mean motion Δx of the whole box by `a_end`, in Mpc/h.
    """

    def __init__(self, _step: TakenStep, _warnings: tuple[str, ...]) -> None:
        self._step, self._warnings = _step, _warnings
        self._cone: RecordedCone | None = None
        record = _step.record
        self.a_start: float = record.a_start
        self.a_end: float = record.a_end
        self.multistream: bool = record.multistream
        self.order: int = record.order or 0
        self.error_estimate: float = _number(record.error_estimate)
        self.min_jacobian: float = _number(record.min_jacobian)
        self.a_valid: float = _number(record.a_valid)
        self.frame_shift: Array = np.array(record.frame_shift or [0.0] * 3)

    def snapshot(self, a: float) -> Snapshot:
        """The fields that the run was asked for, at any time in the step.

        Args:
            a: A scale factor from `a_start` to `a_end`. The growing mode's first step begins at 0,
                but refuses a time below about 1e-6.
        """
        state = self._step.state(self._inside(a))
        _require_in_range(state)
        settings, warnings = self._step.settings, (*self._warnings, *self._step.warnings(state))
        if state.haloes and state.haloes.percolating:
            state = replace(state, percolating=state.haloes.percolating)
        warnings += (*about_percolation(settings.haloes, state.percolating),)
        warnings += self._cone.warnings if self._cone else ()
        is_held = settings.is_held_to_tolerance and not state.multistream
        state = replace(state, warnings=tuple(dict.fromkeys(warnings)))
        return Snapshot(state, settings.tolerance if is_held else math.inf, self._cone)

    def displacement(self, a: float, order: int) -> Array:
        """One order of the displacement Ψ, for the elements whose labels are the grid points.

        Order 1 of the growing mode is the Zel'dovich approximation, and order 2 is what 2LPT adds.
        With a fixed `order`, Ψ is the plain sum of the orders. With "auto" it is a weighted sum,
        and the weights are not applied here.

        Args:
            a: A scale factor in the step.
            order: From 1 to the step's `order`.

        Returns:
            This rank's block, components first, in Mpc/h.
        """
        series = self._expansion.found.series
        if not is_count(order, 1, self.order):
            raise InputError(f"This step has the orders 1 to {self.order}, not {order!r}.")
        modes = series.modes(self._inside(a), weights=[0] * (order - 1) + [1])
        return series.box.inverse(modes, self._expansion.box.grid)

    def follow(self, a: float, labels: ArrayLike) -> tuple[Array, Array]:
        """Where chosen elements of the fluid are at a time in the step, and how fast they move.

        To follow an element through a run, give each step the positions that the last one returned
        for its `a_end`.

        Args:
            a: A scale factor in the step.
            labels: The elements' positions at `a_start`, in Mpc/h, of shape (3, ...). Each rank
                passes its own, which may be anywhere, or none.

        Returns:
            The positions in Mpc/h, not wrapped into the box, and the peculiar velocities in km/s.
            Both have the shape of `labels`.
        """
        points, shape = self._points(labels)
        moved, rate = self._expansion.flow(self._inside(a), density=False).at_labels(points)
        return (points + moved).reshape(shape), self._in_km_per_s(rate, a).reshape(shape)

    def sample(self, a: float, positions: ArrayLike) -> tuple[Array, Array]:
        """The density contrast and the velocity at chosen places, such as a line of sight.

        Args:
            a: A scale factor in the step, before any caustic.
            positions: The places in Mpc/h, of shape (3, ...). Each rank passes its own, which may
                be anywhere, or none.

        Returns:
            δ, of shape (...), and the peculiar velocity in km/s, of shape (3, ...).
        """
        points, shape = self._points(positions)
        caustic, clock = self._expansion.caustic, self._expansion.schedule.clock
        if caustic is not None and not clock.is_before(self._inside(a), caustic.a):
            raise InputError(
                f"After the caustic at a = {caustic.a:.5g}, a place has several streams."
            )
        delta, rate = self._expansion.flow(self._inside(a), density=True).at_positions(points)
        return delta.reshape(shape[1:]), self._in_km_per_s(rate, a).reshape(shape)

    def __repr__(self) -> str:
        return f"Step(a_start={self.a_start:.6g}, a_end={self.a_end:.6g}, order={self.order})"

    @property
    def _expansion(self) -> SeriesStep[object]:
        if (step := self._step.expansion) is None:
            raise InputError(
                "This step is the particle mesh's, and has no series. Use its snapshot(a), with "
                "particles=True for the particles."
            )
        return step

    def _inside(self, a: float) -> float:
        earlier, later = sorted((self.a_start, self.a_end))
        if not (is_number(a) and a > 0 and earlier <= a <= later):
            raise InputError(
                f"a = {a!r} is outside this step, from {self.a_start} to {self.a_end}."
            )
        # The growing mode's step begins at a = 0, but its functions of time a little later.
        if earlier == 0 and a < (first := self._expansion.found.series.timeline.a_start):
            raise InputError(f"This step's series holds from a = {first:.3g}, not at a = {a!r}.")
        return float(a)

    def _points(self, points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        with self._expansion.box.world.together():
            try:
                array = np.asarray(points, float)
            except (TypeError, ValueError):
                raise InputError("Points must be an array of numbers, of shape (3, ...).") from None
            if array.shape[:1] != (3,) or not np.isfinite(array).all():
                raise InputError(f"Points must be finite, of shape (3, ...), not {array.shape}.")
            require_in_range("The array of points", array)
        return array.reshape(3, -1), array.shape

    def _in_km_per_s(self, rate: Array, a: float) -> Array:
        return rate * velocity_unit(self._expansion.found.series.start.cosmology, a)


def _require_in_range(state: State) -> None:
    """No snapshot leaves a run with a field that has overflowed. Collective."""
    fields = [(name, getattr(state, name)) for name in ("delta", "velocity", "redshift_space")]
    for moved in (batch for species in state.species for batch in species.batches):
        fields += ("displacement", moved["displacement"]), ("particle velocity", moved["velocity"])
    remedy = "Check the size and the units of the start's fields, its box and its background."
    for name, field in fields:
        require_in_range(f"At a = {state.a:.6g} the {name}", field, remedy, state.box.world.max)


def _number(figure: float | None) -> float:
    return math.nan if figure is None else figure
