"""The public statistics that only haloes have."""

import math
from os import PathLike

import numpy as np

from pylpt_mpi._analysis.bins import Bins, checked_bins
from pylpt_mpi._analysis.fields import Origin
from pylpt_mpi._api.haloes import Haloes, Mass, checked_mass, load_haloes
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.statistics_table import (
    DENSITY,
    MASS,
    NONE,
    Columns,
    Table,
    edge_columns,
)

_BINS_A_DECADE = 5
# Groups hold whole particles. This far below the least of them, in particles, a bin is complete.
_HALF = 0.5


def mass_function(
    haloes: Haloes | str | PathLike[str], *, mass: Mass = "mass", bins: Bins = None
) -> Table:
    """How many haloes there are of each mass, in a unit of volume. Collective.

        dn / d ln M = N / (V Δ ln M)

    The masses are as they were found, with no correction for the number of their particles.

    Args:
        haloes: Haloes, or their file.
        mass: Which mass to use: that of the friends-of-friends group, "m200m" or "m200c". The last
            two are incomplete near the lightest group.
        bins: The bins' edges in M☉/h, or their number. By default there are about five in a
            decade, from the lightest group that could be listed to the heaviest halo.

    Returns:
        A row for each bin: its geometric centre `M` in M☉/h; `dn_dlnM` in (h/Mpc)³, and its Poisson
        `error`; the number of `haloes`; `n_above`, their density from `M_from` up; `trusted`, which
        is 1 if the bin lies above `trusted_mass` and within any `cut`; and the edges `M_from` and
        `M_to`.
    """
    if isinstance(haloes, str | PathLike):
        haloes = load_haloes(haloes)
    if not isinstance(haloes, Haloes):
        raise InputError(
            f"A mass function is taken of Haloes or their file, not of a {type(haloes).__name__}. "
            "Use snapshot.haloes, or find_haloes."
        )
    masses, box = haloes[name := checked_mass("mass", mass)], haloes.box._box
    edges = _edges(haloes, float(box.world.max(masses.max(initial=0))), bins)
    above = box.world.sum(len(masses) - np.searchsorted(np.sort(masses), edges))
    count, per_halo = -np.diff(above), 1 / (box.size**3 * np.diff(np.log(edges)))
    cut = haloes._state.required_haloes().cut
    low, high = cut or (0, math.inf)
    is_trusted = (edges[:-1] >= haloes.trusted_mass) & (edges[:-1] >= low) & (edges[1:] <= high)
    columns: Columns = {
        "M": (np.sqrt(edges[:-1] * edges[1:]), MASS),
        "dn_dlnM": (count * per_halo, DENSITY),
        "error": (np.sqrt(count) * per_halo, DENSITY),
        "haloes": (count, NONE),
        "n_above": (above[:-1] / box.size**3, DENSITY),
        "trusted": (is_trusted.astype(np.int64), NONE),
        **edge_columns("M", edges, MASS),
    }
    origin = Origin(box, haloes.cosmology, haloes.a)
    origin.warnings = haloes.warnings
    if cut:
        origin.warnings += (
            f"These haloes were cut to masses from {low:.3g} to {high:.3g} Msun/h. Bins beyond "
            "that lack haloes, and so do bins near it if the cut was by another kind of mass.",
        )
    about = (
        f"The mass function of the haloes, by their column {name}. `error` is Poisson's alone.",
        f"linking_length = {haloes.finder.linking_length:g}, particle_mass = "
        f"{haloes.particle_mass:.4g}, trusted_mass = {haloes.trusted_mass:.4g}",
    )
    return Table(about, columns, origin)


def _edges(haloes: Haloes, heaviest: float, bins: Bins) -> Array:
    """Our own edges fall between whole numbers of particles, or some bins would get one more."""
    asked = None if bins is None else checked_bins(haloes.box._box.world, bins)
    if isinstance(asked, np.ndarray):
        if asked[0] <= 0:
            raise InputError(f"bins must be masses above 0, in M☉/h, but begin at {asked[0]:g}.")
        return asked
    low = haloes.finder.min_members - _HALF
    high = max(heaviest / haloes.particle_mass + 1, 2 * low)
    count = asked or math.ceil(_BINS_A_DECADE * math.log10(high / low))
    edges = np.floor(np.geomspace(low, high, count + 1)) + _HALF
    steps = np.arange(count + 1)  # each bin holds at least one whole number
    return np.asarray((np.maximum.accumulate(edges - steps) + steps) * haloes.particle_mass)
