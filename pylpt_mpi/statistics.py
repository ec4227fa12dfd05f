"""Statistics of snapshots, starts, particles and your own arrays, the same on any number of ranks.

    spectrum = pylpt_mpi.statistics.power_spectrum(snapshot)
    k, power = spectrum["k"], spectrum["P"]

Each function is collective, and gives a `Table` of named arrays. Its source may be:

- A `Snapshot` or its path. That gives the fields on its grid, or its particles if it has no grid.
- The path of a file of Gadget or SWIFT, or what `spread` makes of particles.
- `Haloes` or their path. `haloes.cut` and `haloes.weighted_by` choose the sample.
- A `Catalogue` of your own objects or the path of its table, or a `Field` of your own density.
- A `Start`. The growing mode gives linear theory at a = 1.

A field is f(x) = Σ f_k exp(ik·x), in a box of volume V. θ = ∇·v / aH and ω = ∇×v / aH have no
units. Redshift space is seen along z unless you name another `line_of_sight`, and μ = k_z / k. L_l
is a Legendre polynomial.

A bin includes its lower edge. The means of an empty bin are NaN.

No shot noise is subtracted unless you ask. Ask only for particles that are a random sample, such as
galaxies. Those that began on a lattice or in a glass have far less than Poisson's noise.
"""

from pylpt_mpi._api.fourier_statistics import (
    bispectrum,
    cross_spectrum,
    multipoles,
    power_spectrum,
)
from pylpt_mpi._api.halo_statistics import mass_function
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
    "mass_function",
    "moments",
    "multipoles",
    "pdf",
    "power_spectrum",
    "profiles",
    "spread",
]
