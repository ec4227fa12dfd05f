"""The public statistics of the values at the grid points, after smoothing."""

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis import one_point
from pylpt_mpi._analysis.bins import Bins, checked_bins, shared_numbers
from pylpt_mpi._analysis.fields import Fields
from pylpt_mpi._analysis.windows import Window, smoothed
from pylpt_mpi._api.statistics import THETA, Source, check_smoothing, fields_of
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.statistics_table import LENGTH, NONE, Columns, Table, edge_columns

SCATTER = "scatter is the rms of theta about a straight line through the bin's points."


def pdf(
    source: Source, *, smoothing: float = 0.0, window: Window = "gaussian", bins: Bins = None
) -> Table:
    """The probability distribution of the density contrast, by volume. Collective.

    It is the share of the grid points in each bin, over the bin's width in δ. The share is of the
    whole box, even if the bins leave points out.

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        smoothing: The radius R in Mpc/h to smooth on first. Smooth particles and multi-stream
            fields by a cell or more, or their values depend on the grid.
        window: "gaussian" is exp(-k²R² / 2), and "top_hat" is the mean over a ball.
        bins: The edges in δ, or the number of bins, by default 64. Those span all values, and are
            equal in ln(1 + δ), or in asinh δ if δ reaches -1.

    Returns:
        A row for each bin: its middle `delta`, the `pdf`, the edges `delta_from` and `delta_to`,
        and the number of `points`.
    """
    window = in_lower_case(window)
    fields = fields_of(source)
    warnings = check_smoothing(fields, smoothing, window)
    delta, edges = _density_and_edges(fields, smoothing, window, bins)
    found = one_point.density_distribution(fields.box, delta, edges)
    columns: Columns = {
        "delta": ((edges[:-1] + edges[1:]) / 2, NONE),
        "pdf": (found.pdf, NONE),
        **edge_columns("delta", edges, NONE),
        "points": (found.count, NONE),
    }
    about = "The fraction of the volume per unit of delta.", _smoothing(smoothing, window)
    return Table(about, columns, fields, _warnings=warnings)


def moments(source: Source, *, smoothing: ArrayLike = 0.0, window: Window = "gaussian") -> Table:
    """The central moments of the density contrast, and its skewness and kurtosis. Collective.

        S3 = ⟨δ³⟩ / ⟨δ²⟩²,    S4 = (⟨δ⁴⟩ - 3⟨δ²⟩²) / ⟨δ²⟩³

    Both are given as 0 for a uniform density. For a weak, unsmoothed Gaussian field with Ωm = 1,
    perturbation theory gives S3 = 34/7 (Peebles 1980).

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        smoothing: The radius R in Mpc/h to smooth on first, or a list of radii.
        window: "gaussian" is exp(-k²R² / 2), and "top_hat" is the mean over a ball.

    Returns:
        A row for each radius: `smoothing`, `variance`, `third_moment`, `fourth_moment`, `S3` and
        `S4`.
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
    """The relation between the density and the velocity's divergence θ = ∇·v / aH. Collective.

    Linear theory has θ = -f δ, where f is the growth rate. As the flow grows, the relation bends
    and gains a scatter.

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        smoothing: The radius R in Mpc/h to smooth both fields on first.
        window: "gaussian" is exp(-k²R² / 2), and "top_hat" is the mean over a ball.
        bins: The bins of δ, as for `pdf`.

    Returns:
        A row for each bin: the mean `delta` and `theta` of its points; the rms `scatter` of θ about
        a straight line through them; the number of `points`; `delta_from` and `delta_to`.
    """
    window = in_lower_case(window)
    fields = fields_of(source)
    box, warnings = fields.box, check_smoothing(fields, smoothing, window)
    delta, edges = _density_and_edges(fields, smoothing, window, bins)
    theta = box.inverse(smoothed(box, fields.theta, smoothing, window))
    found = one_point.delta_theta_relation(box, delta, theta, edges)
    columns: Columns = {
        "delta": (found.delta, NONE),
        "theta": (found.theta, NONE),
        "scatter": (found.scatter, NONE),
        "points": (found.count, NONE),
        **edge_columns("delta", edges, NONE),
    }
    about = "The means of delta and theta in bins of delta.", THETA, SCATTER
    warnings += fields.velocity_warnings
    return Table((*about, _smoothing(smoothing, window)), columns, fields, _warnings=warnings)


def _density_and_edges(
    fields: Fields, radius: float, window: Window, bins: Bins
) -> tuple[Array, Array]:
    """δ at the grid points, and its bins' edges. A number of bins spans all its values."""
    world = fields.box.world
    checked = one_point.BINS if bins is None else checked_bins(world, bins)
    delta = fields.delta_at_points(radius, window)
    if isinstance(checked, int):
        extremes = float(world.min(delta.min())), float(world.max(delta.max()))
        return delta, one_point.density_edges(*extremes, checked)
    return delta, checked


def _smoothing(radius: float, window: Window) -> str:
    return f"The smoothing is {radius:g} Mpc/h, with a {window} window."
