"""Statistics of snapshots, starts and particles, the same on any number of ranks.

    spectrum = pylpt_mpi.statistics.power_spectrum(snapshot)
    k, power = spectrum["k"], spectrum["P"]

A source is a `Snapshot`, a `Start`, the path of a snapshot or of a file of Gadget or SWIFT, or what
`spread` makes of particles. Each function is collective, and gives a `Table` of named arrays.
`bins` are the bins' edges, or their number.
"""

from pylpt_mpi._api.fourier_statistics import (
    bispectrum,
    cross_spectrum,
    multipoles,
    power_spectrum,
)
from pylpt_mpi._api.one_point_statistics import delta_theta, moments, pdf
from pylpt_mpi._api.particles import spread
from pylpt_mpi._api.radial_statistics import correlation_function, correlation_multipoles, profiles
from pylpt_mpi._formats.native.statistics_table import Table

__all__ = [
    "Table",
    "bispectrum",
    "correlation_function",
    "correlation_multipoles",
    "cross_spectrum",
    "delta_theta",
    "moments",
    "multipoles",
    "pdf",
    "power_spectrum",
    "profiles",
    "spread",
]
