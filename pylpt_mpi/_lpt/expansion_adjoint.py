"""The adjoint of `expansion`, for the growing mode: from cotangents of Ψ and Ψ' to that of δ.

A cotangent f̄ is held as modes, and means that the loss changes by ⟨f̄ df⟩, a mean over the box.

A series keeps only the terms that its own field needs: a plane wave has one order, and a field of
zeros none. A *change* of that field needs all the others too. So the adjoint does not go through
the compression. It has functions of time of its own, which are those of a generic field.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from pylpt_mpi._arrays import Array, real_like
from pylpt_mpi._cosmology.growth import growth_history
from pylpt_mpi._cosmology.timeline import FORCE, VALUE
from pylpt_mpi._fft.transform import Component, Tile
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import on_box
from pylpt_mpi._lpt.gradients import GENERAL, SYMMETRIC, add_pulled_gradient, gradient_components
from pylpt_mpi._lpt.helmholtz import pull_back_curl, pull_back_divergence
from pylpt_mpi._lpt.nodes import TimeBasis, time_basis
from pylpt_mpi._lpt.series import Order, Series
from pylpt_mpi._lpt.source_adjoint import pull_back_sources
from pylpt_mpi._lpt.sources import first_terms, product_grid, tile_layout

# The generic field is this much stronger than the series' own, to allow for its peaks. Its rms at
# a = 1 is never below the floor, and its orders are this much more exact than the series' were.
_STRONGER, _LEAST_RMS, _MORE_EXACT = 2.0, 1e-3, 0.1


class SeriesAdjoint:
    """That of Σ weights[n] Ψₙ₊₁ at `a`, whose higher orders were built to these `accuracies`.

    Its modes are those of `box`, which may be finer than the series' own. All here is collective.
    """

    def __init__(
        self,
        series: Series,
        box: PeriodicBox,
        a: float,
        weights: Array,
        accuracies: Sequence[float],
    ) -> None:
        self._series, self._box, self._a = series, box, a
        self._weights, self._accuracies = weights, accuracies
        self._dtype = np.dtype("F" if series.is_single else "D")
        self._rms = max(_STRONGER * float(np.sqrt(series.moments[0, 0])), _LEAST_RMS)

    def __call__(self, cotangents: dict[int, Array]) -> Array:
        """δ̄, from the vectors Ψ̄ and Ψ̄' by their rows, VALUE and RATE. Those are used up."""
        box, (bases, histories) = self._box, self._in_time
        seeds = {row: self._as_channels(cotangents.pop(row)) for row in [*cotangents]}
        # For each order, the cotangents of its parts. Each is a divergence, or a curl.
        found: list[list[Array]] = []
        for n, divergences in enumerate([1, *(len(basis.div.mix) for basis in bases)]):
            factors = self._weights[n] * self._series.timeline.at(histories[n], self._a)
            found.append([
                reduce(add, (float(x[row]) * own[p >= divergences] for row, own in seeds.items()))
                for p, x in enumerate(factors)
            ])  # fmt: skip
        del seeds
        fields = [on_box(self._series.box, x, box) for x in self._series.fields]
        for n in range(len(bases), 0, -1):
            channels = [channel for part in found.pop() for channel in part]
            self._pull_back(n, fields, channels, [part for order in found for part in order])
        return np.asarray(found[0][0][0] / self._rms, complex)

    def _as_channels(self, vector: Array) -> tuple[Array, Array]:
        vector = vector.astype(self._dtype, copy=False)
        return pull_back_divergence(self._box, vector), pull_back_curl(self._box, vector)

    @cached_property
    def _in_time(self) -> tuple[list[TimeBasis], list[Array]]:
        """The basis of each higher order, and the histories [part, row, node] of every order."""

        def as_order(histories: Array) -> Order:
            grams = np.array([np.eye(len(histories))] * 2)
            return Order((), histories, grams, np.zeros(0), np.zeros(0))

        def generic() -> tuple[list[TimeBasis], list[Array]]:
            bases, histories = [], [-self._rms * growth_history(self._series.timeline)[None]]
            for accuracy in self._accuracies:
                lower = replace(self._series, orders=(*map(as_order, histories),))
                bases.append(basis := time_basis(lower, _MORE_EXACT * accuracy))
                histories.append(np.concatenate([basis.div.histories, basis.curl.histories]))
            return bases, histories

        return self._box.world.on_root(generic)

    def _pull_back(
        self, orders: int, fields: list[Array], channels: list[Array], lower: list[Array]
    ) -> None:
        """Add to the `lower` parts what comes through the sources that so many `orders` make."""
        box, series, dtype = self._box, self._series, self._dtype
        basis, histories = self._in_time[0][orders - 1], self._in_time[1][:orders]
        first_term = first_terms(series)[: orders + 1]
        fine, shifts = product_grid(box, orders) if series.dealias else (box.transform, [0.0])
        fields = fields[: first_term[-1]]
        entries = [SYMMETRIC if len(part) == 1 else GENERAL for part in lower]
        first_output = np.cumsum([0, *(max(each) + 1 for each in entries)])

        def real(values: Array) -> Array:
            return np.ascontiguousarray(values, real_like(dtype))

        def at_nodes(histories: Array) -> Array:
            return real(histories[:, [VALUE, FORCE]][..., basis.nodes].transpose(2, 0, 1))

        compiled = pull_back_sources.compiled(box.world)
        arguments = (
            *tile_layout(fine, fields, dtype, len(channels)),
            first_term,
            at_nodes(series.histories[: len(fields)]),
            *map(real, (series.timeline.gravity[basis.nodes], basis.div.mix, basis.curl.mix)),
            np.cumsum([0, *map(len, histories)]),
            at_nodes(np.concatenate(histories)),
            np.array(entries) + first_output[:-1, None],
        )

        def visit(_: Tile, points: Array, results: Array) -> None:
            compiled(*arguments, *(x.reshape(-1, *x.shape[2:]) for x in (points, results)))

        for shift in shifts:
            phase = np.exp(1j * box.k[0] * shift)
            components = [
                y for x in fields for y in gradient_components(box, x, dtype, shift, fine)
            ]
            components += [Component(fine.to_planes(x, phase, dtype)) for x in channels]
            planes = fine.sweep(components, visit, first_output[-1], dtype)[0]
            del components
            back = phase.conj() / len(shifts)
            for part in lower:
                vector = np.zeros((3, *box.modes_shape), dtype)
                add_pulled_gradient(box, fine, planes, back, vector, is_symmetric=len(part) == 1)
                part += (pull_back_divergence if len(part) == 1 else pull_back_curl)(box, vector)
