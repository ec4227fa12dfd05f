"""What a step of the series leaves behind for its gradient. All here is collective."""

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


class SeriesTape:
    """For the end of the growing mode's first `step`. Its results are the modes of δ̄."""

    def __init__(self, step: SeriesStep[object], *, has_output: bool) -> None:
        found, a, self._box = step.found, step.end.a_end, step.box
        accuracies = [choice.accuracy for choice in found.partial.added]
        weights = found.errors.sums.at(a).weights
        self._adjoint = SeriesAdjoint(found.series, step.box, a, weights, accuracies)
        self._step = step if has_output else None

    @one_blas_thread()
    def of_hand_over(self, lattice: PeriodicBox, of_moved: Array, of_rate: Array) -> Array:
        """From the cotangents of Ψ and Ψ' at the points of a lattice."""
        given = {VALUE: of_moved, RATE: of_rate}
        return self._adjoint({row: self._as_modes(lattice, x) for row, x in given.items()})

    @one_blas_thread()
    def of_output(self, cotangents: dict[str, Array], state: State) -> Array:
        """From those of the fields of its own `state`, by their names in a snapshot."""
        box, unit = self._box, velocity_unit(state.cosmology, state.a)
        modes = self._of_grid(cotangents, state, unit)
        for name, row, factor in ("displacement", VALUE, 1.0), ("particle_velocity", RATE, unit):
            if name in cotangents:
                own = self._as_modes(box, cotangents.pop(name), factor)
                modes[row] = modes[row] + own if row in modes else own
        return self._adjoint(modes)

    def _of_grid(self, cotangents: dict[str, Array], state: State, unit: float) -> dict[int, Array]:
        of_delta, of_u, step = cotangents.get("delta"), None, self._step
        if (seen := cotangents.get("redshift_space_delta")) is not None:
            assert state.delta is not None and state.velocity is not None
            more, of_u = pull_back_redshift_space(
                self._box, state.delta, state.velocity[2] / unit, seen
            )
            of_delta = more if of_delta is None else of_delta + more
        if of_delta is None or step is None:
            return {}
        rate = step.found.errors.sums.modes(state.a, RATE)[2]
        errors = step.flow(state.a, density=True).errors
        return pull_back_regrid(errors, self._box, rate, of_delta, of_u)

    def _as_modes(self, points: PeriodicBox, cotangent: Array, factor: float = 1.0) -> Array:
        """A sum over the points is their number times a mean over the box."""
        modes = on_box(points, points.forward(cotangent), self._box)
        modes *= factor * points.grid**3
        return modes
