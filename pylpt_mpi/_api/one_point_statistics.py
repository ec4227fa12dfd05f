"""The public statistics of the values at the grid points. Each is collective.

The fields are first smoothed on a radius R in Mpc/h: by exp(-k²R² / 2) with the "gaussian" window,
or over a ball with the "top_hat". `bins` are the edges of bins of δ; or how many there are from the
least value to the greatest, equal in ln(1 + δ), or in asinh δ if δ reaches -1.
"""

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis import one_point
from pylpt_mpi._analysis.bins import Bins, checked_bins, shared_numbers
from pylpt_mpi._analysis.fields import Fields
from pylpt_mpi._analysis.windows import Window, smoothed
from pylpt_mpi._api.statistics import Source, check_smoothing, fields_of
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.statistics import (
    SCATTER,
    THETA,
    edge_columns,
    pdf_columns,
    relation_columns,
)
from pylpt_mpi._formats.native.statistics_table import LENGTH, NONE, Columns, Table


def pdf(
    source: Source, *, smoothing: float = 0.0, window: Window = "gaussian", bins: Bins = None
) -> Table:
    """The fraction of the whole box's volume per unit of δ.

    Columns: delta, pdf, delta_from, delta_to, points.
    """
    window = in_lower_case(window)
    fields = fields_of(source)
    warnings = check_smoothing(fields, smoothing, window)
    _, distribution = _binned(fields, smoothing, window, bins)
    about = "The fraction of the volume per unit of delta.", _smoothing(smoothing, window)
    return Table(about, pdf_columns(distribution), fields, _warnings=warnings)


def moments(source: Source, *, smoothing: ArrayLike = 0.0, window: Window = "gaussian") -> Table:
    """δ's central moments, S3 = ⟨δ³⟩ / ⟨δ²⟩² and S4 = (⟨δ⁴⟩ - 3⟨δ²⟩²) / ⟨δ²⟩³, a row a radius.

    Columns: smoothing, variance, third_moment, fourth_moment, S3, S4.
    """
    window = in_lower_case(window)
    fields = fields_of(source)
    radii = np.atleast_1d(shared_numbers(fields.box.world, "smoothing", smoothing))
    if radii.ndim > 1 or not radii.size:
        raise InputError(f"smoothing must be a radius or a list of them, not {smoothing!r}.")
    warnings = [x for radius in radii.tolist() for x in check_smoothing(fields, radius, window)]
    found = [
        one_point.density_moments(fields.box, fields.delta_at_points(radius, window))
        for radius in radii
    ]
    columns: Columns = {
        "smoothing": (radii, LENGTH),
        "variance": ([each.variance for each in found], NONE),
        "third_moment": ([each.third for each in found], NONE),
        "fourth_moment": ([each.fourth for each in found], NONE),
        "S3": ([each.skewness for each in found], NONE),
        "S4": ([each.kurtosis for each in found], NONE),
    }
    about = (
        f"Central moments of the density contrast, with a {window} window.",
        "S3 = <delta^3> / <delta^2>^2 and S4 = (<delta^4> - 3 <delta^2>^2) / <delta^2>^3.",
        "Both are given as 0 for a uniform density.",
    )
    return Table(about, columns, fields, _warnings=warnings)


def delta_theta(
    source: Source, *, smoothing: float = 0.0, window: Window = "gaussian", bins: Bins = None
) -> Table:
    """The means of δ and θ = ∇·v / aH in bins of δ, and θ's rms about a line through each bin.

    Columns: delta, theta, scatter, points, delta_from, delta_to.
    """
    window = in_lower_case(window)
    fields = fields_of(source)
    box, warnings = fields.box, check_smoothing(fields, smoothing, window)
    delta, distribution = _binned(fields, smoothing, window, bins)
    theta = box.inverse(smoothed(box, fields.theta(), smoothing, window))
    relation = one_point.delta_theta_relation(box, delta, theta, distribution)
    columns = relation_columns(relation) | edge_columns("delta", distribution.edges, NONE)
    about = "The means of delta and theta in bins of delta.", THETA, SCATTER
    warnings += fields.velocity_warnings
    return Table((*about, _smoothing(smoothing, window)), columns, fields, _warnings=warnings)


def _binned(
    fields: Fields, radius: float, window: Window, bins: Bins
) -> tuple[Array, one_point.Distribution]:
    checked = one_point.BINS if bins is None else checked_bins(fields.box.world, bins)
    delta = fields.delta_at_points(radius, window)
    return delta, one_point.density_distribution(fields.box, delta, checked)


def _smoothing(radius: float, window: Window) -> str:
    return f"The smoothing is {radius:g} Mpc/h, with a {window} window."
