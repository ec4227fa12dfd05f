"""The memory that each stage of a step needs, in bytes for each cell of the grid.

A run asks before each order whether it will fit, and `pylpt plan` prices a whole run with the same
functions. Throughout, `share` is the cells of the working grid over those of the user's, and
`width` the bytes of a real number.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pylpt_mpi._control.series.choices import NextOrder
from pylpt_mpi._control.series.schedule import Schedule
from pylpt_mpi._control.settings import Settings
from pylpt_mpi._control.step_start import StepStart
from pylpt_mpi._interpolation.stencil import OVERSAMPLINGS
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._lpt.thinning import thinned
from pylpt_mpi._parallel.resources import memory_limit
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import PreparedLoad
from pylpt_mpi._state.start import Fluid

#: The interpreter, the libraries and the kernels of one rank.
RANK_BYTES = 145 << 20
#: The share of a node's memory that a run allows itself.
USABLE = 0.9
# An output's δ and velocity.
_GRID_BYTES = 4 * 8
# To reach redshift space: three sets of modes, and two of planes 3/2 as fine, with their messages.
_REDSHIFT_SPACE_BYTES = 3 * 8 + 2 * 16
# Ghost cells multiply the samples of a regrid by about this, on many ranks.
_USUAL_GHOST_FACTOR = 1.3
# What an unsmoothed field needs to be interpolated to the default tolerance.
_GLASS_OVERSAMPLING = 1.25
# The fields of work space that it takes to transform one term's gradient.
_LEAST_WORK_FIELDS = 8
# To measure the density's sensitivity: the modes of Ψ, J and Jδ; and in single precision those of
# Ψ's last change, and 13 sets of planes.
_SENSITIVITY_BYTES = 5 * 8 + 16 * 4
# The modes of δ, div u and curl u, with two fields of work space; and of one vector.
_FLUIDS_PARTS_BYTES, _VECTOR_BYTES = 7 * 8, 3 * 8
# The growing mode has one potential, and its copy.
_GROWING_FIRST_ORDER_BYTES = 2 * 8


@dataclass(frozen=True)
class Term:
    """A potential has 1 component and a vector 3; `width` is the bytes of each real number."""

    components: int
    width: int


def series_bytes(terms: Iterable[Term]) -> float:
    return sum(term.components * term.width for term in terms)


def order_bytes(terms: list[Term], channels: int, width: int, *, dealias: bool) -> float:
    """Beside the series, to make so many channels of sources from these terms, in this width."""
    if not dealias:
        return gradient_bytes(terms, width) + width * max(2 * channels + 1, _LEAST_WORK_FIELDS)
    # A term has 3 or 6 sets of planes, which the sources write over. Pairs take 3/2 of the planes.
    planes = max(sum(3 if term.components == 1 else 6 for term in terms), channels) + 1
    return width * (planes * (3 / 2 if len(terms) == 1 else 1) + channels)


def gradient_bytes(terms: list[Term], width: int) -> float:
    """The terms' gradients at the grid points. A potential's is symmetric, with 6 entries."""
    return width * sum(6 if term.components == 1 else 9 for term in terms)


def regrid_bytes(oversampling: float, ghost_factor: float = 1.0, share: float = 1.0) -> float:
    """Beside the series: the modes of J, and eight fields as samples.

    Their planes give way to δ and u on the user's grid. The series has a `share` of its cells.
    """
    planes = share * 64 * oversampling
    return share * (16 + 64 * oversampling**3 * ghost_factor) + max(planes, _GRID_BYTES)


def output_bytes(share: float, motion: Term) -> float:
    """What an output's particles need beside the series, whose sum has the form of `motion`.

    That is their six fields, and the modes and planes of one vector.
    """
    return motion.width * (6 + share * (motion.components + 1))


def after_regrid_bytes(settings: Settings, particles: float) -> float:
    """An output's fields are held while its `particles` are made, in so many bytes."""
    is_seen = settings.wants_redshift_space
    work = max(particles * settings.wants_particles + 8 * is_seen, _REDSHIFT_SPACE_BYTES * is_seen)
    return _GRID_BYTES * settings.wants_grid + work


def load_bytes(
    load: PreparedLoad | None, grid: int, share: float, motion: Term, ranks: int
) -> float:
    """What sampling the particles of a load needs beside the series, on so many `ranks`."""
    if load is None:
        return 0.0
    width = motion.width
    held = particle_bytes(load, grid, width, ranks)
    # The modes of Ψ and u; then one vector's samples for a glass, or one field for a lattice.
    finer = (math.ceil(grid * share ** (1 / 3) / load.grid) * load.grid / grid) ** 3
    samples = 24 * _GLASS_OVERSAMPLING**3 + 8 * _GLASS_OVERSAMPLING
    work = share * samples if load.glass else width * (2 * finer + share)
    return float(held + 2 * motion.components * width * share + work)


def particle_bytes(load: PreparedLoad | None, grid: int, width: int, ranks: int) -> float:
    """The finished particles of an output: those of a load, or else one for each cell."""
    if load is None:
        return 6 * width
    # A rank keeps its rows of a glass's tile, which are few unless there are more ranks than tiles.
    starts = 24 * min(ranks / load.tiles**3, 1) if load.glass else 0
    return load.count / grid**3 * ((6 + load.has_gas) * width + starts) * (1 + load.has_gas)


def motion_of(series: Series) -> Term:
    """The form that the series' sum takes: a potential only if every term is one."""
    return Term(max(map(len, series.fields), default=1), 4 if series.is_single else 8)


def terms_of(series: Series) -> list[Term]:
    return [Term(len(field), field.itemsize // 2) for field in series.fields]


def building_bytes(series: Series, choice: NextOrder, *, density: bool) -> float:
    """To add an order, for each cell of the series' own grid; and then to look at its `density`."""
    stored, width = series_bytes(terms_of(series)), _width(choice)
    terms = terms_of(thinned(series, choice.accuracy).series)
    adding = order_bytes(terms, choice.channels, width, dealias=series.dealias)
    if series.dealias:
        return stored + adding
    # The gradients are kept meanwhile, in case another order is needed.
    kept = gradient_bytes(terms, 2 if choice.packed else width)
    measuring = (width * choice.channels + _SENSITIVITY_BYTES) * density
    return stored + kept + max(adding - gradient_bytes(terms, width), measuring)


def next_order_bytes(schedule: Schedule, series: Series, choice: NextOrder) -> float:
    """To add an order, and then to make the outputs."""
    share, density = (series.box.grid / schedule.grid) ** 3, schedule.settings.wants_grid
    afterwards = share * (series_bytes(terms_of(series)) + _width(choice) * choice.channels)
    motion = motion_of(series)
    motion = replace(motion, components=3) if choice.channels > 1 else motion
    box = schedule.start.fields.box
    sampled = load_bytes(schedule.settings.load, box.grid, share, motion, box.world.size)
    rest = after_regrid_bytes(schedule.settings, max(output_bytes(share, motion), sampled))
    afterwards += max(regrid_bytes(1.0, share=share) * density, rest)
    return max(share * building_bytes(series, choice, density=density), afterwards)


def spare_bytes(schedule: Schedule) -> float:
    """What a step may use beside its start. Collective."""
    box = schedule.start.fields.box
    per_cell = free_bytes(schedule.settings.memory, box.world) / np.prod(box.shape)
    return float(box.world.min(per_cell)) - start_bytes(schedule.start)


def free_bytes(allowed: int | None, world: World) -> float:
    """What this rank may fill with fields, of the bytes `allowed` or else of its node's."""
    return (USABLE * memory_limit() / world.node.size if allowed is None else allowed) - RANK_BYTES


def first_order_bytes(start: StepStart, terms: Iterable[Term]) -> float:
    """Beside the start. It is made on the user's grid, since it chooses the working one."""
    if isinstance(start.fields, Fluid):
        return _FLUIDS_PARTS_BYTES + max(series_bytes(terms), _VECTOR_BYTES)
    return _GROWING_FIRST_ORDER_BYTES


def start_bytes(start: StepStart) -> float:
    """The start of a step. A re-expansion holds its own, and the caller still holds the run's."""
    fields = 4 if isinstance(start.fields, Fluid) else 1
    starts = fields * start.fields.delta.itemsize // 2 + 32 * (start.index > 0)
    scalars = sum(name in start.followed for name in ("mass", "baryons", "linear"))
    return starts + 24 * ("displacement" in start.followed) + 8 * scalars


def most_oversampling(schedule: Schedule, series: Series) -> float:
    """The finest grid for the regrid that fits. Collective."""
    share = (series.box.grid / schedule.grid) ** 3
    room = spare_bytes(schedule) - share * series_bytes(terms_of(series))
    fitting = (x for x in OVERSAMPLINGS if regrid_bytes(x, _USUAL_GHOST_FACTOR, share) < room)
    return max(fitting, default=1.0)


def _width(choice: NextOrder) -> int:
    return np.dtype(choice.precision).itemsize // 2
