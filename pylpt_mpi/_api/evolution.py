"""Evolve a start: straight to its snapshots, or step by step."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.starts import Start
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, is_number, require_type
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._evolution import advice, step, stepping
from pylpt_mpi._evolution.origin import first_origin
from pylpt_mpi._evolution.settings import Settings, settings_from_options


class _Options(TypedDict, total=False):
    tolerance: float
    order: int | Literal["auto"]
    steps: int | Literal["auto"]
    frame_shift: Literal["momentum", "geodesic", "off"]
    dealias: bool | Literal["auto"]
    at_caustic: Literal["stop", "extrapolate"]
    grid: bool
    particles: bool


class Step:
    """One expansion, which holds from `a_start` to `a_end`. Its methods are collective.

    An element's label X is its position at `a_start`.
    """

    def __init__(self, _step: step.Step, _warnings: tuple[str, ...]) -> None:
        self._step, self._warnings, self._mesh = _step, _warnings, _step.budget.origin.start.mesh
        record = _step.record
        self.a_start: float = record.a_start
        self.a_end: float = record.a_end
        self.order: int = record.order
        #: This step's own relative error at its end.
        self.error_estimate: float = record.error_estimate
        self.min_jacobian: float = record.min_jacobian
        #: The time of validity.
        self.a_valid: float = record.a_valid
        #: Δx at the step's end, in Mpc/h.
        self.frame_shift: Array = np.array(record.frame_shift)

    def snapshot(self, a: float) -> Snapshot:
        """The fields at any time in the step."""
        state = self._step.state(self._inside(a))
        return Snapshot(state, (*self._warnings, *advice.about_state(self._step, state)))

    def displacement(self, a: float, order: int) -> Array:
        """One order's part of Ψ, in Mpc/h, for this rank's block of labels."""
        if not is_count(order, 1, self.order):
            raise InputError(f"This step has the orders 1 to {self.order}, not {order!r}.")
        series = self._step.draft.series
        modes = series.modes(self._inside(a), orders=slice(order - 1, order))
        return series.mesh.inverse(modes, self._mesh.grid)

    def follow(self, a: float, labels: ArrayLike) -> tuple[Array, Array]:
        """The position (not wrapped) and velocity (km/s) of the elements with labels [3, ...].

        Each rank passes its own labels, which may be anywhere, or none.
        """
        points, shape = self._points(labels)
        moved, rate = self._step.flow(self._inside(a), density=False).at_labels(points)
        return (points + moved).reshape(shape), self._in_km_per_s(rate, a).reshape(shape)

    def sample(self, a: float, positions: ArrayLike) -> tuple[Array, Array]:
        """δ and the velocity (km/s) at any positions [3, ...], each rank its own."""
        points, shape = self._points(positions)
        caustic = self._step.a_caustic
        if caustic is not None and not self._step.budget.origin.clock.is_before(
            self._inside(a), caustic
        ):
            raise InputError(
                f"After the caustic at a = {caustic:.5g}, a place has several streams."
            )
        delta, rate = self._step.flow(self._inside(a), density=True).at_positions(points)
        return delta.reshape(shape[1:]), self._in_km_per_s(rate, a).reshape(shape)

    def __repr__(self) -> str:
        return f"Step(a_start={self.a_start:.6g}, a_end={self.a_end:.6g}, order={self.order})"

    def _inside(self, a: float) -> float:
        earlier, later = sorted((self.a_start, self.a_end))
        if not (is_number(a) and a > 0 and earlier <= a <= later):
            raise InputError(
                f"a = {a!r} is outside this step, from {self.a_start} to {self.a_end}."
            )
        return float(a)

    def _points(self, points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        with self._mesh.world.together():
            try:
                array = np.asarray(points, float)
            except (TypeError, ValueError):
                raise InputError("Points must be an array of numbers, of shape (3, ...).") from None
            if array.shape[:1] != (3,) or not np.isfinite(array).all():
                raise InputError(f"Points must be finite, of shape (3, ...), not {array.shape}.")
        return array.reshape(3, -1), array.shape

    def _in_km_per_s(self, rate: Array, a: float) -> Array:
        return rate * velocity_unit(self._step.draft.series.start.cosmology, a)


def steps(
    start: Start, a: float | Sequence[float] | Array, **options: Unpack[_Options]
) -> Iterator[Step]:
    """Each step on the way to the scale factors `a`, with the options of `evolve`.

    If the first caustic comes before `a`, the step up to it is followed by a `CausticError`.
    """
    return map(itemgetter(0), _steps(start, _settings(start, a, options)))


@overload
def evolve(start: Start, a: float, **options: Unpack[_Options]) -> Snapshot: ...
@overload
def evolve(
    start: Start, a: Sequence[float] | Array, **options: Unpack[_Options]
) -> list[Snapshot]: ...
def evolve(
    start: Start, a: float | Sequence[float] | Array, **options: Unpack[_Options]
) -> Snapshot | list[Snapshot]:
    """The snapshot at scale factor `a`, or those at several, in the order that they are reached.

    The options are the keys of a configuration's [evolution] (`tolerance`, `order`, `steps`,
    `frame_shift`, `dealias`, `at_caustic`), and the fields to make: `grid=True`, `particles=False`.
    Raises `CausticError` if trajectories cross first; its `snapshots` are those that were valid.
    """
    snapshots: list[Snapshot] = []
    try:
        for each, outputs in _steps(start, _settings(start, a, options)):
            snapshots += [each.snapshot(time) for time in outputs]
            del each
    except CausticError as error:
        error.snapshots = snapshots
        raise
    return snapshots[0] if np.ndim(a) == 0 else snapshots


def _settings(start: Start, a: float | Sequence[float] | Array, options: _Options) -> Settings:
    require_type("start", start, Start)
    if unknown := options.keys() - _Options.__optional_keys__:
        known = ", ".join(_Options.__annotations__)
        raise InputError(f"There is no option {min(unknown)!r}. The options are {known}.")
    return settings_from_options(np.array(a, object).ravel().tolist(), start.a, **options)


def _steps(start: Start, settings: Settings) -> Iterator[tuple[Step, list[float]]]:
    warnings = start.warnings
    for each in stepping.steps(first_origin(start._start, particles=settings.particles), settings):
        warnings += tuple(advice.about_step(each))
        yield Step(each, warnings), each.outputs
        if not settings.extrapolate and (caustic := each.caustic):
            raise CausticError(caustic.a, caustic.position)
        del each  # a series is large: let it go before the next is built
