"""A series at one time: the modes of Ψ, u and J, and how well a grid resolves them."""

import math
from functools import cached_property

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.measures import DISPLACEMENT, MEASURES, STRAIN, TINY, VELOCITY
from pylpt_mpi._control.series.sums import Sums
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._fields.resolution import of_gradient, power_by_frequency, unresolved, vector_power
from pylpt_mpi._fields.vectors import as_vector
from pylpt_mpi._lpt.dips import Dip, lowest_dips
from pylpt_mpi._lpt.element import OUTER_BAND, value_at, volume_at
from pylpt_mpi._lpt.jacobian import Jacobian, jacobian
from pylpt_mpi._lpt.sensitivity import Sensitivity, sensitivity
from pylpt_mpi._state.start import Fluid

#: Stands for any relative error that exceeds the value itself.
WORST_ERROR = 10.0


class SeriesAtTime:
    """The fields of the best sum at scale factor `a`.

    Each is made when it is first used, which is collective, and is then kept. `with_density` says
    that the modes of J will probably be wanted, so that one pass can give them with the least J.
    """

    def __init__(self, sums: Sums, a: float, with_density: bool) -> None:
        self._sums, self.series, self.a, self.with_density = sums, sums.series, a, with_density
        self._motions: dict[int, Array] = {}
        self._motion_powers: dict[int, Array] = {}

    @property
    def displacement(self) -> Array:
        """The modes of Ψ. They may be those of a potential, and in single precision."""
        return self._motion(DISPLACEMENT)

    @cached_property
    def jacobian(self) -> Jacobian:
        return jacobian(self.series.box, self.displacement, with_modes=self.with_density)

    @cached_property
    def density_modes(self) -> list[Array]:
        """J - 1, and δ0 if there is one: they are interpolated apart, and only then divided."""
        box, start = self.series.box, self.series.start
        again = not self.with_density
        found = jacobian(box, self.displacement, with_modes=True) if again else self.jacobian
        excess = np.asarray(found.excess)
        return [excess, start.delta] if isinstance(start, Fluid) else [excess]

    @cached_property
    def dips(self) -> list[Dip]:
        """The lowest few local minima of J, from the least up."""
        return lowest_dips(self.series.box, self.displacement, self.jacobian)

    def sensitivity(self, grid: int) -> Sensitivity:
        """How much δ magnifies an error in Ψ, for an output of `grid` points a side."""
        excess, *delta = self.density_modes
        change = self.series.compact(self.a, VALUE, self._sums.at(self.a).change, "F")
        return sensitivity(self.series.box, self.displacement, change, sum(delta) - excess, grid)

    def powers(self, *, density: bool) -> dict[int, Array]:
        """By measure, the power by frequency of Ψ and u, and if asked of the `density_modes`."""
        motion = {measure: self._motion_power(measure) for measure in (DISPLACEMENT, VELOCITY)}
        return motion | ({STRAIN: self._density_power} if density else {})

    def give_up(self, measure: int) -> Array:
        """Hand out the modes of Ψ or u, and forget them to free memory. Their power is kept."""
        self._motion_power(measure)
        modes = self._motion(measure)
        del self._motions[measure]
        return modes

    def unresolved(self, grid: int | None = None) -> Array:
        """[measure]: the rms that lies beyond a grid, which is the series' own or a finer one."""
        box, powers = self.series.box, self.powers(density=False)
        displacement, rate = powers[DISPLACEMENT], powers[VELOCITY]
        spectra = (of_gradient(box, displacement), of_gradient(box, rate), rate, displacement)
        return np.array([unresolved(power, grid) for power in spectra])

    def unresolved_volume(self, grid: int | None = None) -> float:
        """The same for the `density_modes`."""
        return unresolved(self._density_power, grid)

    @cached_property
    def unresolved_at_peak(self) -> float:
        """The relative error that the series' grid leaves in the density of the least J.

        The short waves are in phase there, so this is far above their rms. It shows in the J that
        the grid's modes of J give, beside the J that those of Ψ give; and in Ψ's outermost modes.
        """
        box, label = self.series.box, self.dips[0].label
        moved = as_vector(box, self.displacement)
        whole, blurred = (volume_at(box, moved, label, x) for x in (1.0, OUTER_BAND))
        sampled = 1 + value_at(box, self.density_modes[0], label)
        power = of_gradient(box, self._motion_power(DISPLACEMENT))
        outer = math.sqrt(3 * power[math.ceil(OUTER_BAND * len(power)) :].sum()) + TINY
        error = max(abs(sampled - whole), abs(blurred - whole) * unresolved(power) / outer)
        return error / max(min(sampled, whole), error / WORST_ERROR, TINY)

    def _motion(self, measure: int) -> Array:
        if measure not in self._motions:
            row, weights = MEASURES[measure][0], self._sums.at(self.a).weights
            self._motions[measure] = self.series.compact(self.a, row, weights)
        return self._motions[measure]

    def _motion_power(self, measure: int) -> Array:
        if measure not in self._motion_powers:
            self._motion_powers[measure] = vector_power(self.series.box, self._motion(measure))
        return self._motion_powers[measure]

    @cached_property
    def _density_power(self) -> Array:
        powers = [power_by_frequency(self.series.box, modes) for modes in self.density_modes]
        return np.asarray(np.sqrt(powers).sum(axis=0) ** 2)
