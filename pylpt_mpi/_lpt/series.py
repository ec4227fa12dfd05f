"""The displacement as a series: each order is a few spatial fields times functions of time.

    Ψ(X, a) = Σ_orders Σ_terms T(a) F(X)

This is the paper's expansion (section 2.6), with each order's terms compressed to those that the
tolerance needs. A series is plain data: `expansion` adds orders to it.

A term's function of time T is its history. It is held at the nodes of a `Timeline`, in three rows:
T, T' and 𝒯T. Accuracies are relative to the series' envelope, which is about the size of the first
order at each time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.timeline import RATE, VALUE, Timeline
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.vectors import as_vector
from pylpt_mpi._lpt.superposition import superpose
from pylpt_mpi._state.start import GrowingMode, InitialFields

# The two norms of a term: the rms of its gradient, which the density feels, and its own.
GRADIENT, FIELD = range(2)

#: A series that may cost this much in `rounding` is in single precision throughout.
ALL_SINGLE = 1e-6

# The envelope only sets how much compression may leave out, and what it did leave out is counted.
# Vortices give a δ of about this much of the strain squared.
_DENSITY_OF_VORTICES = 0.1
# Where ∇Ψ' passes through zero it counts as this much of ∇Ψ; and where both start from zero, as
# this much of their greatest.
_LEAST_RATE, _LEAST_SIZE = 0.01, 1e-6


@dataclass(frozen=True, eq=False)
class Order:
    """The terms of one order.

    Each of `fields` holds the modes of a vector F, or as a single component those of a potential
    with F = ∇φ, in either precision; the rms of its gradient is 1. `histories` is [term, row, node]
    and `grams` is [norm, term, term], the mean products of the fields. `sketches` [norm, term, ...]
    give the size of a sum over several orders.
    """

    fields: tuple[Array, ...]
    histories: Array
    grams: Array
    sketches: Array
    #: The most that compression has left out by each node, over the series' `envelope`.
    neglected: Array
    #: The order's size, over what it would be if the factors of its products were uncorrelated.
    correlation: float = 1.0
    #: How much the density magnifies an error that is shaped like this order.
    amplification: float = 1.0
    #: The least J of the lower orders, at the grid points and the probe time.
    min_jacobian: float = 1.0

    def size(self, row: int, norm: int) -> Array:
        """The rms of this order's displacement or its rate, at each node."""
        return np.asarray(self._sizes[norm, row])

    def keeping(self, terms: Array) -> "Order":
        """The same order with only the terms for which this mask is true."""
        return replace(
            self,
            fields=tuple(compress(self.fields, terms)),
            histories=self.histories[terms],
            grams=self.grams[:, terms][..., terms],
            sketches=self.sketches[:, terms],
        )

    @cached_property
    def _sizes(self) -> Array:
        by_row = self.histories.swapaxes(0, 1)
        sizes = rms_in_time(by_row, self.grams[:, None])
        sizes.flags.writeable = False
        return sizes


@dataclass(frozen=True, eq=False)
class Series:
    """An expansion about `start`, for the times of `timeline`.

    - `dealias`: whether products are formed on a finer grid.
    - `moments`: the mean products of δ and div u at the start.
    - `dropped`: the rms of the δ and ∇u that a coarser working grid has lost. `start` is then on
      that grid too.
    - `rounding`: the most of the envelope that holding a term in single precision may cost.
    """

    start: InitialFields
    timeline: Timeline
    dealias: bool
    moments: Array
    orders: tuple[Order, ...]
    dropped: Array = field(default_factory=lambda: np.zeros(2))
    rounding: float = 0.0

    @property
    def box(self) -> PeriodicBox:
        return self.start.box

    @property
    def is_single(self) -> bool:
        """Whether all is in single precision. A fluid never is, since its δ may be faint."""
        return self.rounding >= ALL_SINGLE and isinstance(self.start, GrowingMode)

    def rounding_limit(self, accuracy: float, gain: float = 1.0) -> float:
        """What rounding may cost an order of this accuracy, if its sum magnifies it by `gain`."""
        return self.rounding if self.is_single else min(accuracy, self.rounding / gain)

    @property
    def fields(self) -> list[Array]:
        return [modes for order in self.orders for modes in order.fields]

    @property
    def orders_that_refine(self) -> tuple[int, ...]:
        """After each of these the timeline's panels are halved.

        Order n grows as aⁿ, or from a start at rest as the time to the power 2n. A panel's
        polynomial follows that to a millionth as long as it grows by less than e⁸ across it.
        """
        return (12,) if isinstance(self.start, GrowingMode) else (12, 20)

    @cached_property
    def histories(self) -> Array:
        return np.concatenate([order.histories for order in self.orders])

    @property
    def linear_strain(self) -> Array:
        """The rms of ∇Ψ₁ at each node."""
        return self.orders[0].size(VALUE, GRADIENT)

    @cached_property
    def density_scale(self) -> Array:
        """The rms of δ at each node, as far as linear theory can tell."""
        if isinstance(self.start, GrowingMode):
            return self.linear_strain
        return density_scale(self.timeline, self.moments, self.linear_strain)

    @cached_property
    def envelope(self) -> Array:
        """[row, node]: the sizes of ∇Ψ and of ∇Ψ' against which an error counts."""
        return envelope(self.linear_strain, self.orders[0].size(RATE, GRADIENT), self.density_scale)

    @cached_property
    def time_bases(self) -> dict[float, object]:
        """A cache of the next order's `TimeBasis` by accuracy, for sizing it and building it."""
        return {}

    def by_order(self, of_terms: Array) -> Iterator[tuple[Order, Array]]:
        """Each order with its own rows of an array [term, ...] that covers the whole series."""
        ends = np.cumsum([len(order.fields) for order in self.orders])
        return zip(self.orders, np.split(of_terms, ends[:-1]), strict=True)

    def share_of_envelope(self, order: Order) -> float:
        """The most that an order ever is of the envelope."""
        return float(([order.size(row, GRADIENT) for row in (VALUE, RATE)] / self.envelope).max())

    def modes(self, a: float, row: int = VALUE, weights: ArrayLike | None = None) -> Array:
        """The modes of Ψ, or of Ψ' or 𝒯Ψ by `row`: the plain sum of the orders. Collective.

        With `weights`, it is the weighted sum of as many orders as have one.
        """
        return as_vector(self.box, self.compact(a, row, weights, "D"))

    def compact(self, a: float, row: int, weights: ArrayLike | None, dtype: str = "") -> Array:
        """The same in the least memory: as a potential if it has one, in the series' precision."""
        factors = self.factors(a, row, weights)
        fields = [modes for modes, factor in zip(self.fields, factors, strict=False) if factor]
        dtype = dtype or ("F" if self.is_single else "D")
        return superpose(self.box, fields, factors[factors != 0], dtype)

    def factors(self, a: float, row: int, weights: ArrayLike | None = None) -> Array:
        """What each term's field is multiplied by, in that sum."""
        weights = np.ones(len(self.orders)) if weights is None else np.asarray(weights, float)
        by_term = np.repeat(weights, [len(order.fields) for order in self.orders[: len(weights)]])
        return np.asarray(by_term * self.timeline.at(self.histories[: len(by_term), row], a))

    def until(self, a_end: float) -> "Series":
        """The same series up to this time, on a timeline that is fine enough for its next order."""
        timeline = Timeline(self.timeline.cosmology, self.timeline.a_start, a_end)
        if halvings := sum(len(self.orders) >= n for n in self.orders_that_refine):
            timeline = timeline.refined(2**halvings)
        orders = tuple(
            replace(
                order,
                histories=self.timeline.at(order.histories, timeline.a),
                neglected=self.timeline.roughly_at(order.neglected, timeline.a),
            )
            for order in self.orders
        )
        return replace(self, timeline=timeline, orders=orders)


def rms_in_time(weights: Array, gram: Array) -> Array:
    """At each node, the rms of a sum of fields with these weights and mean products."""
    return np.asarray(np.sqrt(np.abs(np.sum(weights * (gram @ weights), axis=-2))))


def linear_response(timeline: Timeline) -> Array:
    """The histories of the linear density that a unit δ, and a unit div u, at the start lead to."""
    no_source = np.zeros((2, len(timeline.a)))
    return timeline.solve(no_source, longitudinal=True, value=[1.0, 0.0], rate=[0.0, -1.0])


def density_scale(timeline: Timeline, moments: Array, strain: Array) -> Array:
    """The linear density's rms. Where that vanishes, as for vorticity, δ is of second order."""
    response = linear_response(timeline)[:, VALUE]
    linear = rms_in_time(response, moments)
    return np.asarray(np.maximum(linear, _DENSITY_OF_VORTICES * strain**2))


def envelope(strain: Array, strain_rate: Array, density: Array) -> Array:
    """The `Series.envelope`, from the rms of ∇Ψ₁, of its rate and of the linear δ at each node."""
    sizes = np.stack([np.minimum(strain, density), np.maximum(strain_rate, _LEAST_RATE * strain)])
    return np.asarray(np.maximum(sizes, _LEAST_SIZE * sizes.max(axis=1, keepdims=True) + 1e-100))
