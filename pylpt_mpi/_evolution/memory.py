"""The memory that each stage of a step needs, in bytes for each cell of the grid."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pylpt_mpi._evolution.origin import Origin
from pylpt_mpi._fields.state import Fluid
from pylpt_mpi._fields.stencil import OVERSAMPLINGS
from pylpt_mpi._lpt.series import Series
from pylpt_mpi._parallel.resources import memory_limit

#: The interpreter, the libraries and the kernels of one rank.
RANK_BYTES = 140 << 20
#: The share of a node's memory that a run allows itself.
USABLE = 0.9


@dataclass(frozen=True)
class Term:
    """A potential has 1 component and a vector 3; `width` is the bytes of each real number."""

    components: int
    width: int


def series_bytes(terms: Iterable[Term]) -> float:
    return sum(term.components * term.width for term in terms)


def order_bytes(terms: list[Term], channels: int, width: int, *, dealias: bool) -> float:
    """To add an order with so many channels of sources, in numbers of this width."""
    # With dealiasing, 3 or 6 sets of planes for a term; without, 6 or 9 entries of its gradient.
    gradients = sum((3 if term.components == 1 else 6) + 3 * (not dealias) for term in terms)
    return series_bytes(terms) + width * (gradients + max(2 * channels + 1, 0 if dealias else 8))


def regrid_bytes(oversampling: float, halo_factor: float = 1.0, share: float = 1.0) -> float:
    """Beside the series: the modes of Ψ, u and J, and eight fields as samples.

    Their planes give way to δ and u on the user's grid. The series has a `share` of its cells.
    """
    return share * (56 + 64 * oversampling**3 * halo_factor) + max(share * 64 * oversampling, 32)


def particle_bytes(share: float = 1.0) -> float:
    """Beside the series: the modes and planes of J, or the particles and their modes."""
    return 48 + 40 * share


def share_of_cells(origin: Origin, series: Series) -> float:
    """The cells of the series' grid, over those of the user's."""
    return (series.mesh.grid / origin.start.mesh.grid) ** 3


def terms_of(series: Series) -> list[Term]:
    return [Term(len(field), field.itemsize // 2) for field in series.fields]


def spare_bytes(origin: Origin, allowed: int | None) -> float:
    """What a step may use beside its origin, if a rank is `allowed` so many bytes. Collective."""
    mesh, world = origin.start.mesh, origin.start.mesh.world
    per_rank = USABLE * memory_limit() / world.node.size if allowed is None else allowed
    return float(world.min((per_rank - RANK_BYTES) / np.prod(mesh.shape))) - origin_bytes(origin)


def origin_bytes(origin: Origin) -> float:
    """A re-expansion holds its own start, and the caller that of the run."""
    starts = (32 if isinstance(origin.start, Fluid) else 8) + 32 * (origin.index > 0)
    return starts + 24 * (origin.displacement is not None) + 8 * (origin.mass is not None)


def most_oversampling(origin: Origin, series: Series, spare: float) -> float:
    """The finest grid for the regrid that fits."""
    share = share_of_cells(origin, series)
    room = spare - share * series_bytes(terms_of(series))
    return max([1.0, *(x for x in OVERSAMPLINGS if regrid_bytes(x, 1.3, share) < room)])
