"""The public statistics in spherical shells. `_analysis.radial` has the method."""

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis import radial
from pylpt_mpi._analysis.bins import Bins, edges_up_to, per_count, shared_numbers
from pylpt_mpi._analysis.fields import Fields
from pylpt_mpi._analysis.line_of_sight import LineOfSight
from pylpt_mpi._analysis.redshift_space import ORDERS
from pylpt_mpi._analysis.spectra import unresolved_share
from pylpt_mpi._analysis.windows import smoothed
from pylpt_mpi._api.statistics import Source, check_smoothing, fields_of, noise_to_subtract
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import require_switches
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import divergence
from pylpt_mpi._formats.native.statistics_table import (
    LENGTH,
    NONE,
    SPEED,
    Columns,
    Table,
    edge_columns,
    order_columns,
)
from pylpt_mpi._magnitudes import require_in_range

# A void with this share of its density beyond the grid has its outflow wrong by about a percent.
_MOST_UNRESOLVED = 1e-3

RADII = "Each value is the mean over a shell, by volume, and so is r."


def correlation_function(
    source: Source, *, bins: Bins = None, smoothing: float = 0.0, subtract_shot_noise: bool = False
) -> Table:
    """The density's two-point correlation function, in shells of the distance r. Collective.

        ξ(r) = ⟨δ(x) δ(x + r)⟩ = Σ |δ_k|² j₀(kr)

    Each value is the exact mean over its shell, so a shell may be thinner than a cell. The sum
    lacks the modes beyond the grid. An unsmoothed field therefore rings, with a period of two
    cells. A `smoothing` of one cell removes that.

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        bins: The shells' edges in Mpc/h, up to half the box, or their number. By default the shells
            are one cell wide, but there are at most 64.
        smoothing: The radius R in Mpc/h of a filter exp(-k²R² / 2) on δ. Smooth a theory alike.
        subtract_shot_noise: Whether to subtract Poisson noise from the power of each mode.

    Returns:
        A row for each shell: its mean `r` in Mpc/h, `xi`, and the edges `r_from` and `r_to`.
    """
    return _correlation(fields_of(source), bins, smoothing, subtract_shot_noise, seen=False)


def correlation_multipoles(
    source: Source,
    *,
    bins: Bins = None,
    smoothing: float = 0.0,
    subtract_shot_noise: bool = False,
    line_of_sight: LineOfSight | None = None,
) -> Table:
    """The multipoles of the correlation function ξ_s in redshift space. Collective.

        ξ_l(r) = (2l + 1) ⟨ξ_s(r) L_l(r_z / r)⟩

    They are sums over the modes, as `correlation_function` is, and ring as it does.

    Args:
        source: A snapshot, a start, a catalogue or any other source. A multi-stream grid must
            have been made with `redshift_space=True`.
        bins: The shells, as for `correlation_function`.
        smoothing: The radius R in Mpc/h of a filter exp(-k²R² / 2) on δ.
        subtract_shot_noise: Whether to subtract Poisson noise from the power of each mode.
        line_of_sight: The axis of redshift space, as for `power_spectrum`.

    Returns:
        A row for each shell: `r`, `xi_0`, `xi_2`, `xi_4`, `r_from` and `r_to`.
    """
    fields = fields_of(source, line_of_sight)
    return _correlation(fields, bins, smoothing, subtract_shot_noise, seen=True)


def profiles(
    source: Source,
    centres: ArrayLike,
    *,
    bins: Bins = None,
    smoothing: float = 0.0,
    stack: bool = True,
) -> Table:
    """The density and the outflow in shells about chosen centres, such as voids. Collective.

        δ(r) = Σ δ_k exp(ik·c) j₀(kr),    v_r(r) = Σ (∇·v)_k exp(ik·c) j₁(kr) / k

    These are the means on a sphere about c, which need not be a grid point. The velocity is
    peculiar, outward, and in the box's frame. For particles prefer its mean by mass, which needs no
    velocity in empty space.

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        centres: Their positions in Mpc/h, of shape (3,) or (3, n), and the same on every rank.
        bins: The shells, as for `correlation_function`.
        smoothing: The radius R in Mpc/h of a filter exp(-k²R² / 2) on the fields.
        stack: Whether to average over the centres. If not, each centre's rows follow the last
            one's, with its number in a column `centre`. Each then costs a pass over all modes.

    Returns:
        A row for each shell: `r`; its mean `delta`; `enclosed_delta`, the mean within its outer
        edge; the mean `velocity` by volume and the `mass_weighted_velocity`, in km/s; `r_from` and
        `r_to`. A source without velocities has neither of those two.
    """
    require_switches(stack=stack)
    fields = fields_of(source)
    box, warnings = fields.box, check_smoothing(fields, smoothing, "gaussian")
    edges, points = _radii(box, bins), shared_numbers(box.world, "centres", centres)
    if points.shape[:1] != (3,) or points.ndim > 2 or not points.size:
        raise InputError(
            "centres must be x, y and z, of shape (3,) or (3, n) with n from 1, not "
            f"{points.shape}. Transpose a list of points."
        )
    require_in_range("centres", points)
    points = points.reshape(3, -1)
    delta = smoothed(box, fields.delta, smoothing)
    warnings += _between_points(box, delta) if fields.is_sampled else []
    spreading, flux = (
        None if modes is None else smoothed(box, divergence(box, modes), smoothing)
        for modes in ((fields.velocity, fields.momentum()) if fields.has_velocity else (None, None))
    )

    def about(some: Array) -> Columns:
        shells = radial.Profiles(box, some, edges)
        density, enclosed = shells.density(delta)
        values: Columns = {"delta": (density, NONE), "enclosed_delta": (enclosed, NONE)}
        if spreading is not None:
            outflow = shells.outflow(spreading)
            by_mass = outflow if flux is None else per_count(shells.outflow(flux), 1 + density)
            values |= {"velocity": (outflow, SPEED), "mass_weighted_velocity": (by_mass, SPEED)}
        return _by_shell(edges, values)

    columns = about(points) if stack else _joined([about(x[:, None]) for x in points.T])
    said = (
        f"Profiles about {points.shape[1]} centres. enclosed_delta is the mean within r_to.",
        RADII,
        f"The Gaussian smoothing is {smoothing:g} Mpc/h.",
    )
    warnings += fields.velocity_warnings
    ratios = {"mass_weighted_velocity": "1 + delta"}
    return Table(said, columns, fields, _warnings=warnings, _ratios=ratios)


def _correlation(
    fields: Fields, bins: Bins, smoothing: float, subtract_shot_noise: bool, *, seen: bool
) -> Table:
    box, warnings = fields.box, check_smoothing(fields, smoothing, "gaussian")
    edges, (noise, said) = _radii(box, bins), noise_to_subtract(fields, subtract_shot_noise)
    space = fields.in_redshift_space if seen else None
    modes = smoothed(box, space.modes if space else fields.delta, smoothing)
    warnings += space.warnings if space else ()
    window = box.isotropic(lambda k: np.exp(-((k * smoothing) ** 2))) if noise else None
    per_mode = None if window is None else noise / box.size**3 * window
    xi = radial.correlation(box, modes, edges, len(ORDERS) if seen else 1, per_mode, fields.axis)
    values: Columns = order_columns("xi", xi, NONE) if seen else {"xi": (xi[0], NONE)}
    about = (
        f"The density's correlation function{f', {fields.seen_along}' * seen}.",
        RADII,
        f"The Gaussian smoothing is {smoothing:g} Mpc/h. {said}",
    )
    return Table(about, _by_shell(edges, values), fields, _warnings=warnings)


def _between_points(box: PeriodicBox, delta: Array) -> list[str]:
    """A run answers for δ at the grid points, but a shell also passes between them."""
    share = unresolved_share(box, delta)
    warning = (
        f"Between the grid points δ is uncertain by about {share:.1e} of its rms, so the profiles "
        "ring, most of all near the centre and in mass_weighted_velocity. Run on a finer grid, or "
        "give a smoothing of a cell or more."
    )
    return [warning] * bool(share > _MOST_UNRESOLVED)


def _radii(box: PeriodicBox, bins: Bins) -> Array:
    half, default = box.size / 2, radial.default_radii(box)
    remedy = "A larger shell would meet itself across the box."
    return edges_up_to(box.world, bins, default, half, f"half the box, {half:g} Mpc/h", remedy)


def _by_shell(edges: Array, values: Columns) -> Columns:
    return {"r": (radial.mean_radii(edges), LENGTH), **values, **edge_columns("r", edges, LENGTH)}


def _joined(each: list[Columns]) -> Columns:
    numbers = np.arange(len(each)).repeat(np.size(each[0]["r"][0]))
    return {"centre": (numbers, NONE)} | {
        name: (np.concatenate([columns[name][0] for columns in each]), units)
        for name, (_, units) in each[0].items()
    }
