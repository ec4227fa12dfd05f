"""Where particles begin: on lattices or in a glass, in one species or two.

That arrangement is called the load. It stands for a uniform universe, so it should have no power of
its own on the scales of interest. A lattice has none below its own wavenumber, but has preferred
directions. A glass has no such directions, and a little power.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count, require_switches, respell_words
from pylpt_mpi._cosmology.baryon_history import BaryonHistory
from pylpt_mpi._errors import InputError
from pylpt_mpi._particles.container import Particles

LoadKind = Literal["sc", "bcc", "fcc", "glass"]
Offset = tuple[float, float, float]

# The simple cubic lattices that make up each load, by their offsets in cells.
_SITES: dict[str, tuple[Offset, ...]] = {
    "bcc": ((0.0, 0.0, 0.0), (0.5, 0.5, 0.5)),
    "fcc": ((0.0, 0.0, 0.0), (0.0, 0.5, 0.5), (0.5, 0.0, 0.5), (0.5, 0.5, 0.0)),
}


@dataclass(frozen=True, kw_only=True)
class ParticleLoad:
    """Where the particles begin, before the flow moves them.

    Pass it as `evolve(..., load=ParticleLoad(...))`, to make initial conditions for an N-body code.
    Without it there is one particle at each grid point. The arguments are the keys of a
    configuration's `[particles]`.

    Args:
        grid: The cells a side, an even number from 8. By default they are the box's.
        load: "sc", "bcc" and "fcc" are cubic lattices, with 1, 2 and 4 particles in a cell. "glass"
            is an irregular but even arrangement, with no preferred direction.
        glass: For "glass", a Gadget file. It is tiled to about one particle in each cell.
        baryons: Whether as many particles of gas join those of dark matter. That needs a spectrum
            with the transfer functions of both.
        relative_velocity: Whether the gas also moves relative to the dark matter, as it does in
            linear theory. That needs `baryons`, and the spectrum of `boltzmann="camb"`.
    """

    grid: int | None = None
    load: LoadKind = "sc"
    glass: Path | None = None
    baryons: bool = False
    relative_velocity: bool = False

    def __post_init__(self) -> None:
        respell_words(self)
        require_switches(baryons=self.baryons, relative_velocity=self.relative_velocity)
        if self.relative_velocity and not self.baryons:
            raise InputError("particles.relative_velocity is the gas's: set particles.baryons too.")
        if self.grid is not None and (not is_count(self.grid, 8) or self.grid % 2):
            raise InputError(
                f"particles.grid must be an even whole number from 8, not {self.grid!r}."
            )
        if self.load not in get_args(LoadKind):
            raise InputError(
                f"particles.load must be one of {get_args(LoadKind)}, not {self.load!r}."
            )
        if (self.load == "glass") != (self.glass is not None):
            raise InputError('particles.load = "glass" and the file particles.glass go together.')
        if self.glass is not None:
            try:
                object.__setattr__(self, "glass", Path(self.glass))
            except TypeError:
                raise InputError(f"particles.glass must be a path, not {self.glass!r}.") from None


@dataclass(frozen=True)
class PowerBand:
    """Some modes of a glass: how many `waves` each has across the tile, and their mean S(k)."""

    waves: Array
    structure_factor: float


@dataclass(frozen=True)
class Census:
    """The `count` of each species; and their `grid`, if they are one simple lattice."""

    count: int
    has_gas: bool = False
    grid: int | None = None
    is_glass: bool = False


@dataclass(frozen=True, eq=False)
class PreparedLoad:
    """A `ParticleLoad` with all that it needs.

    The `glass` is one tile, whose positions are in a unit box and are read when they are wanted.
    `baryon_contrast` is δ_b - δ_c over δ_lin, by k. A `baryon_history` has it at every time, and
    goes before it. With `has_drift` the species have their relative velocity.
    """

    grid: int
    kind: LoadKind = "sc"
    glass: Particles | None = None
    baryon_contrast: Callable[[Array], Array] | None = None
    glass_power: tuple[PowerBand, ...] = ()
    baryon_history: BaryonHistory | None = None
    has_drift: bool = False

    @property
    def has_gas(self) -> bool:
        return self.baryon_contrast is not None

    @property
    def is_one_lattice(self) -> bool:
        return self.kind == "sc" and not self.has_gas

    @property
    def sites(self) -> tuple[Offset, ...]:
        return _SITES.get(self.kind, ((0.0, 0.0, 0.0),))

    @property
    def gas_offset(self) -> Offset:
        """From the dark matter, in cells. In "bcc" the cell's centre is taken already."""
        return 0.5, 0.5, 0.0 if self.kind == "bcc" else 0.5

    @property
    def tiles(self) -> int:
        """Of the glass, along each axis."""
        return max(round(self.grid / self.glass.count ** (1 / 3)), 1) if self.glass else 0

    @property
    def count(self) -> int:
        """The particles of each species."""
        return self.glass.count * self.tiles**3 if self.glass else len(self.sites) * self.grid**3

    @property
    def census(self) -> Census:
        grid = self.grid if self.is_one_lattice else None
        return Census(self.count, self.has_gas, grid, self.glass is not None)
