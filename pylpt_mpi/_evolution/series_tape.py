"""What a step of the series leaves behind for its gradient. All here is collective."""

from collections.abc import Iterator

from pylpt_mpi._analysis.redshift_space import pull_back_redshift_space
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import velocity_unit
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._evolution.regrid_adjoint import pull_back_regrid
from pylpt_mpi._evolution.series_step import SeriesStep
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import on_box
from pylpt_mpi._lpt.expansion_adjoint import SeriesAdjoint
from pylpt_mpi._parallel.thread_pool import one_blas_thread
from pylpt_mpi._state.state import State

# In a generic field, each order is more than this much of the last for each unit of strain.
_LEAST_RATIO = 0.1


class SeriesTape:
    """For the end of the growing mode's first `step`. Its results are the modes of δ̄."""

    def __init__(self, step: SeriesStep[object], output: State | None) -> None:
        """There is no `output` if the step hands over to a mesh."""
        found, a, self._box = step.found, step.end.a_end, step.box
        accuracies = [choice.accuracy for choice in found.partial.added]
        weights = found.errors.sums.at(a).weights
        self._adjoint = SeriesAdjoint(found.series, step.box, a, weights, accuracies)
        self._step, self._unit = (
            step if output else None,
            velocity_unit(found.series.start.cosmology, a),
        )
        self.warnings = (*_about_early_end(step),)
        # Copies, since the user may change the snapshot's own.
        self._seen: tuple[Array, ...] = ()
        if output and output.redshift_space is not None:
            assert output.delta is not None and output.velocity is not None
            self._seen = output.delta.copy(), output.velocity[2] / self._unit

    @one_blas_thread()
    def of_hand_over(self, lattice: PeriodicBox, of_moved: Array, of_rate: Array) -> Array:
        """From the cotangents of Ψ and Ψ' at the points of a lattice."""
        given = {VALUE: of_moved, RATE: of_rate}
        return self._adjoint({row: self._as_modes(lattice, x) for row, x in given.items()})

    @one_blas_thread()
    def of_output(self, cotangents: dict[str, Array]) -> Array:
        """From those of the fields of its own output, by their names in a snapshot."""
        box, unit, modes = self._box, self._unit, self._of_grid(cotangents)
        for name, row, factor in ("displacement", VALUE, 1.0), ("particle_velocity", RATE, unit):
            if name in cotangents:
                own = self._as_modes(box, cotangents.pop(name), factor)
                modes[row] = modes[row] + own if row in modes else own
        return self._adjoint(modes)

    def _of_grid(self, cotangents: dict[str, Array]) -> dict[int, Array]:
        of_delta, of_u, step = cotangents.get("delta"), None, self._step
        if (seen := cotangents.get("redshift_space_delta")) is not None:
            delta, shift = self._seen
            more, of_u = pull_back_redshift_space(self._box, delta, shift, seen)
            of_delta = more if of_delta is None else of_delta + more
        if of_delta is None or step is None:
            return {}
        rate = step.found.errors.sums.modes(step.end.a_end, RATE)[2]
        errors = step.flow(step.end.a_end, density=True).errors
        return pull_back_regrid(errors, self._box, rate, of_delta, of_u)

    def _as_modes(self, points: PeriodicBox, cotangent: Array, factor: float = 1.0) -> Array:
        """A sum over the points is their number times a mean over the box."""
        modes = on_box(points, points.forward(cotangent), self._box)
        modes *= factor * points.grid**3
        return modes


def _about_early_end(step: SeriesStep[object]) -> Iterator[str]:
    """A plane wave's series ends at once, but that of a change to it does not."""
    series, settings = step.found.series, step.settings
    strain = float(series.timeline.roughly_at(series.linear_strain, step.end.a_end))
    if (
        not settings.fixed_order
        and (_LEAST_RATIO * strain) ** len(series.orders) > settings.tolerance
    ):
        yield (
            f"The series ends at order {len(series.orders)}, which may do for this field, but is "
            "too low for its gradient to keep the tolerance. Name a higher order."
        )
