"""What the report shows of a halo file: those in the slab, and the mass function beside a fit."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pylpt_mpi._api.halo_statistics import mass_function
from pylpt_mpi._api.haloes import Haloes
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.halo_abundance import WATSON_LINKING_LENGTH, watson_fit
from pylpt_mpi._formats.native.haloes import FORMAT, read_haloes
from pylpt_mpi._formats.native.statistics_table import Table
from pylpt_mpi._formats.native.summary import LinearPower, OutputRecord
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report.web import slab_thickness

# More circles than this would hide the web.
_MOST_CIRCLES = 150


@dataclass(frozen=True)
class HaloPortrait:
    """`circles` has y, z and r200m for the heaviest in the slab. `fit` is at the table's masses."""

    a: float
    size: float
    total: int
    trusted_mass: float
    circles: Array
    table: Table
    fit: Array | None


def halo_portrait(
    directory: Path, output: OutputRecord, linear: LinearPower | None, alone: World
) -> HaloPortrait | None:
    """None if the output has no halo file. It is read by one rank, whose world is `alone`."""
    names = [name for name in output.files if name.startswith(FORMAT.name)]
    if not names:
        return None
    haloes = Haloes(read_haloes(directory / names[0], alone))
    (x, y, z), size = haloes["centre"].T, haloes.box.size
    inside = np.abs(x - size / 2) < slab_thickness(size) / 2
    circles = np.array([y, z, haloes["r200m"]])[:, inside][:, :_MOST_CIRCLES]
    table = mass_function(haloes)
    fit = _fit(haloes, linear, table["M"])
    return HaloPortrait(haloes.a, size, haloes.total, haloes.trusted_mass, circles, table, fit)


def _fit(haloes: Haloes, linear: LinearPower | None, mass: Array) -> Array | None:
    """For the start's own spectrum, if it has one and the fit is for this linking length."""
    power = linear and linear.grown(haloes.cosmology, haloes.a)
    if not (linear and power and haloes.finder.linking_length == WATSON_LINKING_LENGTH):
        return None
    k, fundamental = np.array(linear.k), 2 * math.pi / haloes.box.size
    variance = np.array(power) * k**2 * fundamental / (2 * math.pi**2)
    return watson_fit(haloes.cosmology, k, variance, mass)
