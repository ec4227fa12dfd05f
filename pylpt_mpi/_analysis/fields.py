"""The fields that statistics are taken of, whatever they came from.

A statistic asks a `Fields` for modes, and does not know whether a grid, particles or linear theory
gave them. A new kind of source needs only a subclass.

θ = ∇·v / aH and ω = ∇×v / aH, so linear theory has θ = -f δ.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pylpt_mpi._analysis.line_of_sight import AXES, RedshiftSpace, at_rest, checked_redshift_space
from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._analysis.redshift_space import redshift_space_density
from pylpt_mpi._analysis.windows import Window, smoothed
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import Cosmology, velocity_unit
from pylpt_mpi._cosmology.epoch import known_epoch
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import curl_component, divergence
from pylpt_mpi._magnitudes import require_in_range
from pylpt_mpi._state.state import NO_VELOCITY, State

NO_REDSHIFT_SPACE = (
    "There are no multipoles: the mean velocity of several streams does not give redshift space. "
    'Run again with "redshift_space" in output.write.'
)
_SEEN_ALREADY = "The source is in redshift space already, so every statistic of it is."


class Origin:
    """What a table says of its source. `remarks` are ASCII sentences on where that came from."""

    shot_noise: float = 0.0
    trusted_k: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def __init__(self, box: PeriodicBox, cosmology: Cosmology | None, a: float | None) -> None:
        self.box, self.cosmology, self.a = box, cosmology, a


class Fields(Origin, ABC):
    """This rank's modes of each field, made when first asked for, which is collective.

    They are kept, so that several statistics can share them: change none in place. Velocities
    are in km/s.
    """

    quadrupole_trusted_k: float | None = None
    has_redshift_space: bool = True
    has_velocity: bool = True
    #: The line of sight; and whether the source has been moved along it already.
    axis: int = 2
    is_in_redshift_space: bool = False
    #: Whether the modes come from a flow's values at the grid points, and so may be aliased.
    is_sampled: bool = False
    #: Whether they are particles that another program may have moved so, without saying it.
    may_be_in_redshift_space: bool = False
    #: For any statistic that rests on the velocity, if that is a formula.
    velocity_warnings: tuple[str, ...] = ()

    def __init__(self, box: PeriodicBox, cosmology: Cosmology | None, a: float | None) -> None:
        super().__init__(box, cosmology, a)
        self._omega: dict[int, Array] = {}

    @cached_property
    @abstractmethod
    def delta(self) -> Array: ...

    @cached_property
    @abstractmethod
    def velocity(self) -> Array: ...

    @abstractmethod
    def momentum(self) -> Array | None:
        """(1 + δ) v; None in linear theory, which does not weight by mass."""

    @abstractmethod
    def redshift_space(self) -> Array:
        """The density contrast of x + ẑ v_z / aH, where z is the line of sight."""

    @cached_property
    def in_redshift_space(self) -> RedshiftSpace:
        """`redshift_space`, with the warnings that any statistic of it must carry."""
        if self.is_in_redshift_space:
            return RedshiftSpace(self.delta, None, ())
        if self._is_at_rest:
            return at_rest(self.delta, self.axis)
        modes = self.redshift_space()
        if self.velocity_warnings:  # a formula, whose effect is known
            return RedshiftSpace(modes, self.delta, self.velocity_warnings)
        return checked_redshift_space(
            self.box, self.delta, modes, self.axis, may_be_moved=self.may_be_in_redshift_space
        )

    @property
    def _is_at_rest(self) -> bool:
        return not self.has_velocity

    @property
    def seen_along(self) -> str:
        return f"in redshift space, seen along {AXES[self.axis]}"

    @property
    def velocity_unit(self) -> float:
        return velocity_unit(*known_epoch(self.cosmology, self.a, "A velocity in units of aH"))

    def squared_masses(self) -> tuple[Array, float] | None:
        """As `SpreadParticles` has them, if the masses are not all equal."""
        return None

    @cached_property
    def theta(self) -> Array:
        return divergence(self.box, self.velocity) / self.velocity_unit

    def omega(self, axis: int) -> Array:
        if axis not in self._omega:
            modes = curl_component(self.box, self.velocity, axis)
            modes /= self.velocity_unit
            self._omega[axis] = modes
        return self._omega[axis]

    def delta_at_points(self, radius: float, window: Window) -> Array:
        """The density contrast on this rank's block of the grid, smoothed on any `radius`."""
        if not radius:
            return self._unsmoothed
        return self.box.inverse(smoothed(self.box, self.delta, radius, window))

    @cached_property
    def _unsmoothed(self) -> Array:
        return self.box.inverse(self.delta)


class GridFields(Fields):
    """The fields of a snapshot that has them at its grid points."""

    _is_at_rest = False  # even if its velocity was left out

    def __init__(self, state: State, axis: int = 2) -> None:
        super().__init__(state.box, state.cosmology, state.a)
        self.axis = axis
        if state.delta is None or (state.velocity is None and not state.multistream):
            raise InputError(
                "Statistics need the density and the velocity on the grid, which this output "
                'lacks. Run again with "grid" in output.write; past the first caustic, that needs '
                'evolution.at_caustic = "continue".'
            )
        self._state, self._delta = state, state.delta
        self.has_velocity = state.velocity is not None
        for name, field in (
            ("density", state.delta),
            ("velocity", state.velocity),
            ("momentum", state.momentum),
            ("density in redshift space", state.redshift_space),
        ):
            require_in_range(f"The {name}", field, over_ranks=state.box.world.max)
        self.trusted_k, self.warnings = state.trusted_k, state.warnings
        self.quadrupole_trusted_k = state.quadrupole_trusted_k
        self.is_sampled = not state.multistream
        self.has_redshift_space = state.redshift_space is not None or not state.multistream
        self.remarks = (
            f"The fields' relative errors: error_estimate = {state.error_estimate:.2g}, "
            f"grid_error = {state.grid_error:.2g}",
        )
        if state.multistream:
            self.remarks += (
                "The flow has several streams, so those errors are of the power, and v is a mean "
                "over the streams." + " trusted_k was not estimated." * (not state.trusted_k),
            )

    @cached_property
    def delta(self) -> Array:
        return self.box.forward(self._delta)

    @cached_property
    def velocity(self) -> Array:
        return self.box.forward(self._velocity)

    def momentum(self) -> Array:
        given = self._state.momentum
        return self.box.forward((1 + self._delta) * self._velocity if given is None else given)

    def redshift_space(self) -> Array:
        if not self.has_redshift_space:
            raise InputError(f"{NO_REDSHIFT_SPACE} In Python, that is redshift_space=True.")
        if self._state.redshift_space is not None and self.axis == 2:
            return self.box.forward(self._state.redshift_space)
        if self._state.multistream:
            raise InputError(
                f"This snapshot has redshift space only along z. For {AXES[self.axis]}, run again "
                'with "particles" in output.write.'
            )
        shift = self.velocity[self.axis] / self.velocity_unit
        return redshift_space_density(self.box, self.delta, shift, self.axis)

    @property
    def _velocity(self) -> Array:
        if self._state.velocity is None:
            raise InputError(NO_VELOCITY)
        return self._state.velocity

    @cached_property
    def _unsmoothed(self) -> Array:
        """The state's own values, which have the Nyquist modes."""
        return np.asarray(self._delta, float)


class DensityFields(Fields):
    """A density alone: its `modes`, and if they are known its `samples` at the grid points."""

    has_velocity, is_sampled = False, True

    def __init__(
        self,
        box: PeriodicBox,
        cosmology: Cosmology | None,
        a: float | None,
        modes: Array,
        samples: Array | None,
    ) -> None:
        super().__init__(box, cosmology, a)
        self._modes, self._samples = modes, samples
        self.remarks = ("The density is a user's own. No window of a mass assignment is removed.",)

    @cached_property
    def delta(self) -> Array:
        return self._modes

    @cached_property
    def velocity(self) -> Array:
        raise InputError("A Field is a density alone. It has no velocities, and this needs them.")

    def momentum(self) -> None:
        return None

    def redshift_space(self) -> Array:
        return self.delta

    @cached_property
    def _unsmoothed(self) -> Array:
        return self.box.inverse(self.delta) if self._samples is None else self._samples


class ParticleFields(Fields):
    """The fields of spread particles, from a snapshot, a catalogue or another code's file."""

    def __init__(self, particles: SpreadParticles) -> None:
        super().__init__(particles.box, particles.cosmology, particles.a)
        self._particles, self.trusted_k = particles, particles.trusted_k
        self.shot_noise, self.warnings = particles.shot_noise, tuple(particles.warnings)
        self.may_be_in_redshift_space, self.axis = particles._may_be_moved, particles._sight.axis
        self.has_velocity = particles._particles.has_velocities
        self.is_in_redshift_space, z = particles.in_redshift_space, particles.line_of_sight
        self.remarks = (f"The fields are the Fourier sums over {particles.count} particles.",)
        if tolerance := particles._tolerance:
            self.remarks += (f"The density's sum has a tolerance of {tolerance:g} on its power.",)
        if self.is_in_redshift_space:
            self.remarks += (_SEEN_ALREADY,)
        elif self.has_velocity:
            self.remarks += (
                "Their positions are taken as they are given; redshift space adds "
                f"v_{z} / (aH) to {z}.",
                "v is their momentum over their density; in voids, the mean of the mass nearby.",
            )

    @cached_property
    def delta(self) -> Array:
        return self._particles.delta

    @cached_property
    def velocity(self) -> Array:
        return self._particles.velocity

    def momentum(self) -> Array:
        return self._particles.momentum

    def redshift_space(self) -> Array:
        return self._particles.redshift_space

    def squared_masses(self) -> tuple[Array, float] | None:
        of_equal_masses = self.box.size**3 / self._particles.count
        is_equal = math.isclose(self.shot_noise, of_equal_masses, rel_tol=1e-9)
        return None if is_equal else self._particles._squared_masses()
