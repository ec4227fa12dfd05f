"""The displacement as a series: each order is a few spatial fields times functions of time.

    Ψ(X, a) = Σ_orders Σ_terms T(a) F(X)

This is the paper's expansion (section 2.6), with each order's terms compressed to those that the
tolerance needs. A series is plain data: `expansion` adds orders to it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._cosmology.timeline import RATE, VALUE, Timeline
from pylpt_mpi._fields.mesh import Mesh
from pylpt_mpi._fields.state import GrowingMode, Start
from pylpt_mpi._parallel.team import chunks

# The two norms of a term: the rms of its gradient, which the density feels, and its own.
GRADIENT, FIELD = range(2)

_MODES_A_TASK = 8192


@dataclass(frozen=True, eq=False)
class Order:
    """The terms of one order.

    Each of `fields` holds the modes of a vector F, or as a single component those of a potential
    with F = ∇φ, in either precision; the rms of its gradient is 1. `histories` is [term, row, node]
    and `grams` is [norm, term, term], the mean products of the fields.
    """

    fields: tuple[Array, ...]
    histories: Array
    grams: Array
    #: What compression left out, over the series' `envelope`.
    neglected: float = 0.0
    #: The order's size, over what it would be if its products' factors were unrelated.
    coherence: float = 1.0
    #: How much the density magnifies an error that is shaped like this order.
    amplification: float = 1.0
    #: The least J of the lower orders, at the grid points and the time of the survey.
    min_jacobian: float = 1.0

    def size(self, row: int, norm: int) -> Array:
        """The rms of this order's displacement or its rate, at each node."""
        weights = self.histories[:, row]
        return rms_in_time(weights, self.grams[norm])


@dataclass(frozen=True, eq=False)
class Series:
    """An expansion about `start`, for the times of `timeline`.

    `moments` holds the mean products of δ and div u at the start. A series may be on a coarser grid
    than its step. Then so is `start`, and `dropped` is the rms of the δ and ∇u that it has lost.
    `mixed_precision` lets small terms be held in single precision.
    """

    start: Start
    timeline: Timeline
    dealias: bool
    moments: Array
    orders: tuple[Order, ...]
    dropped: Array = field(default_factory=lambda: np.zeros(2))
    mixed_precision: bool = False

    @property
    def mesh(self) -> Mesh:
        return self.start.mesh

    @property
    def fields(self) -> list[Array]:
        return [modes for order in self.orders for modes in order.fields]

    @cached_property
    def histories(self) -> Array:
        return np.concatenate([order.histories for order in self.orders])

    @cached_property
    def density_scale(self) -> Array:
        """The rms of δ at each node, as far as linear theory can tell."""
        linear = self.orders[0].size(VALUE, GRADIENT)
        if isinstance(self.start, GrowingMode):
            return linear
        return density_scale(self.timeline, self.moments, linear)

    @cached_property
    def envelope(self) -> Array:
        """[row, node]: the sizes of ∇Ψ and of ∇Ψ' against which an error counts."""
        first = self.orders[0]
        return envelope(first.size(VALUE, GRADIENT), first.size(RATE, GRADIENT), self.density_scale)

    def modes(self, a: float, row: int = VALUE, orders: slice = slice(None)) -> Array:
        """The modes of Ψ, or of Ψ' or 𝒯Ψ by `row`, summed over some orders. Collective."""
        mesh, world = self.mesh, self.mesh.world
        add_term = _add_term.load(world)
        terms = [
            term
            for order in self.orders[orders]
            for term in zip(order.fields, self.timeline.at(order.histories[:, row], a), strict=True)
        ]
        total = np.zeros((3, *mesh.modes_shape), complex)

        def add_all(kx: slice) -> None:
            for modes, weight in terms:
                add_term(total, modes, weight, mesh.k, kx.start, kx.stop)

        with world.stopwatch.timing("kernels"):
            world.team.map(add_all, planes_of_modes(mesh))
        return total

    def until(self, a_end: float) -> "Series":
        """The same series on a shorter timeline, which spends no terms on later times."""
        timeline = Timeline(self.timeline.cosmology, self.timeline.a_start, a_end)
        orders = tuple(
            replace(order, histories=self.timeline.at(order.histories, timeline.a))
            for order in self.orders
        )
        return replace(self, timeline=timeline, orders=orders)


def rms_in_time(weights: Array, gram: Array) -> Array:
    """At each node, the rms of a sum of fields with these weights and mean products."""
    return np.asarray(np.sqrt(np.abs(np.sum(weights * (gram @ weights), axis=0))))


def planes_of_modes(mesh: Mesh) -> list[slice]:
    """Ranges of kx that are small enough for a core's cache."""
    return chunks(mesh.grid, _MODES_A_TASK // max(math.prod(mesh.modes_shape[1:]), 1))


def linear_response(timeline: Timeline) -> Array:
    """The histories of the linear density that a unit δ, and a unit div u, at the start lead to."""
    no_source = np.zeros((2, len(timeline.a)))
    return timeline.solve(no_source, longitudinal=True, value=[1.0, 0.0], rate=[0.0, -1.0])


def density_scale(timeline: Timeline, moments: Array, strain: Array) -> Array:
    """The linear density's rms. Where that vanishes, as for vorticity, δ is of second order."""
    response = linear_response(timeline)[:, VALUE]
    linear = rms_in_time(response, moments)
    return np.asarray(np.maximum(linear, 0.1 * strain**2))


def envelope(strain: Array, strain_rate: Array, density: Array) -> Array:
    sizes = np.stack([np.minimum(strain, density), np.maximum(strain_rate, 0.01 * strain)])
    # Both can start from zero.
    return np.asarray(np.maximum(sizes, 1e-6 * sizes.max(axis=1, keepdims=True) + 1e-100))


@kernel("void(c16[:, :, :, ::1], {complex}[:, :, :, ::1], f8, UniTuple(f8[::1], 3), i8, i8)")
def _add_term(
    total: Array, field: Array, weight: float, k: tuple[Array, ...], start: int, stop: int
) -> None:
    for i in range(start, stop):
        for j in range(total.shape[2]):
            if len(field) == 3:
                for axis in range(3):
                    for m in range(total.shape[3]):
                        mode = field[axis, i, j, m]
                        total[axis, i, j, m] += complex(weight * mode.real, weight * mode.imag)
            else:
                for m in range(total.shape[3]):
                    real, imag = -weight * field[0, i, j, m].imag, weight * field[0, i, j, m].real
                    total[0, i, j, m] += complex(k[0][i] * real, k[0][i] * imag)
                    total[1, i, j, m] += complex(k[1][j] * real, k[1][j] * imag)
                    total[2, i, j, m] += complex(k[2][m] * real, k[2][m] * imag)
