"""A series at one time: the modes of Ψ, u and J, and how well a grid resolves them."""

from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.accuracy import DISPLACEMENT, STRAIN, VELOCITY
from pylpt_mpi._cosmology.timeline import RATE, VALUE
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved
from pylpt_mpi._fields.state import Fluid
from pylpt_mpi._lpt.jacobian import Jacobian, jacobian
from pylpt_mpi._lpt.series import Series

_MOTION = {DISPLACEMENT: "displacement", VELOCITY: "rate"}


class SeriesAtTime:
    """Each part is made when it is first used, which is collective, and then kept.

    `with_density` says that the modes of J will probably be wanted.
    """

    def __init__(self, series: Series, a: float, *, with_density: bool = False) -> None:
        self.series, self.a, self.with_density = series, a, with_density
        self._motion_powers: dict[int, Array] = {}

    @cached_property
    def displacement(self) -> Array:
        return self.series.modes(self.a, VALUE)

    @cached_property
    def rate(self) -> Array:
        return self.series.modes(self.a, RATE)

    @cached_property
    def jacobian(self) -> Jacobian:
        return jacobian(self.series.mesh, self.displacement, with_modes=self.with_density)

    @cached_property
    def density_modes(self) -> list[Array]:
        """J - 1, and δ0 if there is one: they are interpolated apart, and only then divided."""
        mesh, start = self.series.mesh, self.series.start
        again = not self.with_density
        found = jacobian(mesh, self.displacement, with_modes=True) if again else self.jacobian
        excess = np.asarray(found.excess)
        return [excess, start.delta] if isinstance(start, Fluid) else [excess]

    def powers(self, *, density: bool) -> dict[int, Array]:
        """By measure, the power by frequency of Ψ and u, and if asked of the `density_modes`."""
        motion = {measure: self._motion_power(measure) for measure in _MOTION}
        return motion | ({STRAIN: self._density_power} if density else {})

    def give_up(self, measure: int) -> Array:
        """The modes of Ψ or u, for a last use: only their power is kept."""
        self._motion_power(measure)
        modes: Array = getattr(self, _MOTION[measure])
        delattr(self, _MOTION[measure])
        return modes

    def unresolved(self, *, density: bool, grid: int | None = None) -> Array:
        """[measure]: the rms of ∇Ψ (and J if asked), ∇u, u and Ψ that lies beyond a grid.

        That is the series' own, or a finer one.
        """
        mesh, powers = self.series.mesh, self.powers(density=density)
        displacement, rate = powers[DISPLACEMENT], powers[VELOCITY]
        spectra = (of_gradient(mesh, displacement), of_gradient(mesh, rate), rate, displacement)
        missed = np.array([unresolved(power, grid) for power in spectra])
        if density:
            missed[STRAIN] = max(missed[STRAIN], unresolved(powers[STRAIN], grid))
        return missed

    def _motion_power(self, measure: int) -> Array:
        if measure not in self._motion_powers:
            modes = getattr(self, _MOTION[measure])
            self._motion_powers[measure] = power_by_frequency(self.series.mesh, modes)
        return self._motion_powers[measure]

    @cached_property
    def _density_power(self) -> Array:
        powers = [power_by_frequency(self.series.mesh, modes) for modes in self.density_modes]
        return np.asarray(np.sqrt(powers).sum(axis=0) ** 2)
