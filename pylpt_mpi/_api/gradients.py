"""The gradient of a run with respect to its linear density, by reverse differentiation."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._api.evolution import EvolveOptions, steps
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.starts import Start
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, is_number, require_type
from pylpt_mpi._control.multistream import Multistream
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._evolution.series_tape import SeriesTape
from pylpt_mpi._fields.sampled import as_array, require_real
from pylpt_mpi._magnitudes import largest_size
from pylpt_mpi._multistream.adjoint import MeshTape, about_chaos
from pylpt_mpi._multistream.run import OWN

_WITHOUT_GRADIENT = {
    "haloes": "Haloes have",
    "halos": "Haloes have",
    "lightcone": "A light cone has",
    "load": "A load has",
}
_ONE_SERIES = "Several expansions of the series have no gradient. Pass steps=1."


class Pullback:
    """The second result of `vjp`. Call it as often as you like. It holds the run's memory."""

    def __init__(self, _snapshot: Snapshot, _series: SeriesTape, _mesh: MeshTape | None) -> None:
        self._snapshot, self._series, self._mesh = _snapshot, _series, _mesh

    def __call__(
        self,
        *,
        delta: ArrayLike | None = None,
        redshift_space_delta: ArrayLike | None = None,
        displacement: ArrayLike | None = None,
        particle_velocity: ArrayLike | None = None,
    ) -> Array:
        """∂ Σ (c · field) / ∂ `start.delta`, summed over the fields that are given a c. Collective.

        Each c is this rank's block, shaped like the snapshot's field of that name. The sum is over
        all points, on all ranks. For a loss L, give c = ∂L / ∂field, and this returns ∂L / ∂δ.

        Args:
            delta: The c of the density at the grid points.
            redshift_space_delta: That of the density in redshift space.
            displacement: That of the particles' displacement.
            particle_velocity: That of their velocity.

        Returns:
            This rank's block of the gradient. Like any start, it has no mean and no Nyquist modes.
        """
        box, given = (
            self._snapshot._state.box,
            {
                "delta": delta,
                "redshift_space_delta": redshift_space_delta,
                "displacement": displacement,
                "particle_velocity": particle_velocity,
            },
        )
        given = {name: x for name, x in given.items() if x is not None}
        box.world.require_alike(**{"The choice of fields": [*given]})
        with box.world.together():
            if not given:
                raise InputError("Give the pullback a field to weigh, as in pullback(delta=c).")
            cotangents = {name: self._checked(name, x) for name, x in given.items()}
        # Single precision then has room, whatever the loss's units.
        scale = float(box.world.max(max(map(largest_size, cotangents.values())))) or 1.0
        cotangents = {name: x / scale for name, x in cotangents.items()}
        if mesh := self._mesh:
            modes = self._series.of_hand_over(mesh.lattice, *mesh.pull_back(cotangents))
        else:
            modes = self._series.of_output(cotangents)
        return box.inverse(modes * (scale / box.grid**3))

    def _checked(self, name: str, values: object) -> Array:
        array, shape = np.asarray(as_array(name, values)), getattr(self._snapshot, name).shape
        require_real(name, array.dtype)
        if array.shape != shape:
            raise InputError(
                f"The shape of {name} is {array.shape}, but it must be that of this rank's block "
                f"of snapshot.{name}, {shape}."
            )
        if not np.isfinite(largest_size(array)):
            raise InputError(f"{name} has a NaN or an infinity. Every value must be finite.")
        return array.astype(float, copy=False)


def vjp(start: Start, a: float, **options: Unpack[EvolveOptions]) -> tuple[Snapshot, Pullback]:
    """Evolve a growing mode as `evolve` does, and keep what its gradient needs. Collective.

    The name stands for the vector-Jacobian product. The gradient is that of the steps that were
    taken, with each automatic choice held fixed. It goes through one expansion of the series, at
    any order, and through the particle mesh.

    Args:
        start: A growing mode, such as one of `from_linear_field`.
        a: One scale factor.
        **options: Those of `evolve`.

    Returns:
        The snapshot, and a `Pullback` that gives gradients with respect to `start.delta`.

    Raises:
        InputError: For what has no gradient: a start that is not a growing mode, haloes, the force
            between pairs, a light cone, a load, or more than one expansion.

    Example:
        ```python
        snapshot, pullback = pylpt_mpi.vjp(start, 1.0, at_caustic="continue")
        gradient = pullback(delta=(snapshot.delta - data) / variance)
        ```
    """
    _require_differentiable(start, a, options)
    series, mesh = None, None
    snapshots: list[Snapshot] = []
    try:
        for step in steps(start, a, **options):
            taken: Any = step._step
            expansion = taken.expansion
            if expansion and not expansion.schedule.ends_with(expansion.end):
                raise InputError(f"One expansion does not keep the tolerance. {_ONE_SERIES}")
            snapshots += map(step.snapshot, taken.outputs.values())
            if expansion:
                series = SeriesTape(expansion, snapshots[-1]._state if snapshots else None)
            else:
                mesh = mesh or MeshTape(taken.run)
                mesh.record(taken.start.done, taken.start.particles[OWN], taken.particles[OWN])
            del step, taken, expansion  # a series is large: let it go before the mesh is made
    except CausticError as error:
        error.snapshots = snapshots
        raise
    assert series
    snapshots[-1].warnings += (*series.warnings, *(about_chaos(start._start, a) if mesh else ()))
    return snapshots[-1], Pullback(snapshots[-1], series, mesh)


def _require_differentiable(start: Start, a: object, options: EvolveOptions) -> None:
    require_type("start", start, Start)
    if start.a:
        raise InputError(
            "General fields have no gradient: only the growing mode has. Make the start with "
            "from_linear_field or from_spectrum, and give it no `a`."
        )
    if not is_number(a):
        raise InputError(f"vjp takes one scale factor, not {a!r}. Call it once for each.")
    for name, subject in _WITHOUT_GRADIENT.items():
        if options.get(name) is not None:
            raise InputError(f"{subject} no gradient. Leave {name} out.")
    if is_count(options.get("steps"), 2):
        raise InputError(_ONE_SERIES)
    keys = options.get("multistream")
    if (
        isinstance(keys, Multistream)
        and Settings((1.0,), at_caustic="continue", multistream=keys).has_pairs
    ):
        raise InputError(
            "The force between pairs has no gradient. Pass Multistream(short_range=False)."
        )
