"""The public statistics in Fourier space. `pylpt_mpi.statistics` has their conventions."""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis import redshift_space
from pylpt_mpi._analysis.bins import Bins, edges_up_to, per_count, shared_numbers
from pylpt_mpi._analysis.bispectrum import closing_triangles, default_edges, triangle_means
from pylpt_mpi._analysis.fields import Fields
from pylpt_mpi._analysis.line_of_sight import LineOfSight
from pylpt_mpi._analysis.spectra import Shells, fundamental_edges
from pylpt_mpi._api.statistics import Source, fields_of, noise_to_subtract
from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import in_lower_case
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._fields.redistribute import redistributed
from pylpt_mpi._formats.native.statistics_table import (
    NONE,
    POWER,
    WAVENUMBER,
    Columns,
    Table,
    edge_columns,
    order_columns,
)

FieldName = Literal["delta", "redshift_space", "theta", "omega_x", "omega_y", "omega_z"]

# Files keep a box's side in other units, and some in single precision.
_SAME_SIZE = 1e-6

SHELLS = "k is the mean over a shell's modes; `modes` counts k and -k apart."
_FITTED = "P_l is the real-space power P times a fit of P_s / P, in which the orders do not mix."
_NOT_FITTED = "P_l repeats plain_P_l: its fit needs a real space that differs from redshift space."
_LESS_SCATTER = (
    "P_0, P_2 and P_4 are fitted, which removes much of the sample variance of P_2 and P_4. For a "
    "covariance, or to compare with a survey or another code, use the usual estimator: plain_P_0, "
    "plain_P_2 and plain_P_4."
)


def power_spectrum(
    source: Source,
    *,
    field: FieldName | Literal["omega"] = "delta",
    bins: Bins = None,
    subtract_shot_noise: bool = False,
    line_of_sight: LineOfSight | None = None,
) -> Table:
    """The power spectrum of a field, in shells of |k|. Collective.

        P(k) = V ⟨|f_k|²⟩

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        field: The density in real space ("delta") or in "redshift_space", "theta" for θ = ∇·v / aH,
            or a component of ω = ∇×v / aH. "omega" sums over the three components.
        bins: The shells' edges in h/Mpc, up to the Nyquist frequency, or their number. By default
            the shells are 2π / size wide, and centred on its multiples.
        subtract_shot_noise: Whether to subtract the particles' Poisson noise, V Σm² / (Σm)². Only a
            density has it.
        line_of_sight: The axis of redshift space: "x", "y" or "z". By default it is z, or that
            which was given to `spread`.

    Returns:
        A row for each shell: its mean `k` in h/Mpc, `P` in (Mpc/h)³, the number of `modes`, and the
        edges `k_from` and `k_to`. The modes k and -k count as two.
    """
    field = in_lower_case(field)
    _require_field(field, "omega")
    fields = fields_of(source, line_of_sight)
    shells = _shells(fields.box, bins)
    noise, said = _noise(fields, field, subtract_shot_noise)
    names = [f"omega_{axis}" for axis in "xyz"] if field == "omega" else [field]
    parts = [_modes(fields, name) for name in names]
    power, warnings = sum(shells.power(modes, modes) for modes, _ in parts), parts[0][1]
    about = f"The power spectrum of {field}.", SHELLS, said
    return Table(
        about, _by_shell(shells, {"P": (power - noise, POWER)}), fields, _warnings=warnings
    )


def cross_spectrum(
    first: Source,
    second: Source | None = None,
    *,
    fields: tuple[FieldName, FieldName] = ("delta", "delta"),
    bins: Bins = None,
    subtract_shot_noise: bool = False,
    line_of_sight: LineOfSight | None = None,
) -> Table:
    """The cross spectrum of two fields, and their correlation coefficient. Collective.

        P_cross = V Re⟨f_k g_k*⟩,    r = P_cross / √(P_first P_second)

    r is 1 where the two have the same phases. So a snapshot and its own start show how much of the
    linear field is left at each k.

    Args:
        first: The source of f: a snapshot, a start, a catalogue or any other source.
        second: The source of g, by default the first. The two must have one box size and one
            communicator. They are compared on the modes of the coarser grid.
        fields: The names of f and g, as for `power_spectrum`.
        bins: The shells, as for `power_spectrum`.
        subtract_shot_noise: Whether to subtract Poisson noise from the two auto spectra. None is
            taken from the cross spectrum. If the sources share objects, it has the noise
            V Σ w₁w₂ / (Σw₁ Σw₂), where the first sum is over those that they share.
        line_of_sight: The axis of redshift space, as for `power_spectrum`.

    Returns:
        A row for each shell: `k`; `P_cross`, `P_first` and `P_second` in (Mpc/h)³; `r`, `modes`,
        `k_from` and `k_to`.
    """
    fields = in_lower_case(fields)
    if not isinstance(fields, tuple | list) or len(fields) != 2:
        raise InputError(f'fields must be a pair, such as ("delta", "theta"), not {fields!r}.')
    for field in fields:
        _require_field(field)
    one = fields_of(first, line_of_sight)
    both = [one, one if second is None else fields_of(second, line_of_sight, one.box.world.comm)]
    if fields == ("redshift_space",) * 2 and one.axis != both[1].axis:
        raise InputError("The two sources have different lines of sight. Name one for both.")
    box = _coarser_box(*(each.box for each in both))
    shells = _shells(box, bins)
    noises = [_noise(*each, subtract_shot_noise) for each in zip(both, fields, strict=True)]
    (f, of_first), (g, of_second) = map(_modes, both, fields)
    f, g = _on(box, both[0].box, f), _on(box, both[1].box, g)
    cross, of_f, of_g = shells.power(f, g), shells.power(f, f), shells.power(g, g)
    of_f, of_g = of_f - noises[0][0], of_g - noises[1][0]
    columns: Columns = {
        "P_cross": (cross, POWER),
        "P_first": (of_f, POWER),
        "P_second": (of_g, POWER),
        "r": (per_count(cross, np.sqrt(np.maximum(of_f, 0) * np.maximum(of_g, 0))), NONE),
    }
    _, said = max(noises)  # that it is subtracted, if either source has any
    about = f"The cross spectrum of the first's {fields[0]} and the second's {fields[1]}."
    return Table(
        (about, SHELLS, said),
        _by_shell(shells, columns),
        *both,
        _warnings=of_first + of_second,
        _ratios={"r": "P_first or P_second"},
    )


def multipoles(
    source: Source,
    *,
    bins: Bins = None,
    subtract_shot_noise: bool = False,
    line_of_sight: LineOfSight | None = None,
) -> Table:
    """The monopole, quadrupole and hexadecapole of the power P_s in redshift space. Collective.

        plain_P_l = (2l + 1) ⟨P_s L_l(μ)⟩

    That is the usual estimator. Use it for covariances, and to compare with a survey or a code.

    `P_l` is instead the real-space power P, times the c_l that best fit P_s / P = Σ c_l L_l(μ). Its
    orders do not mix in a shell of few modes, and most of the sample variance of `P_2` and `P_4`
    cancels. Use it to compare one box with a smooth theory, and never for a covariance.

    Args:
        source: A snapshot, a start, a catalogue or any other source. A multi-stream grid must
            have been made with `redshift_space=True`.
        bins: The shells, as for `power_spectrum`.
        subtract_shot_noise: Whether to subtract Poisson noise from the monopoles.
        line_of_sight: The axis of redshift space, as for `power_spectrum`.

    Returns:
        A row for each shell: `k`; `P_0`, `P_2`, `P_4`, `plain_P_0`, `plain_P_2` and `plain_P_4` in
        (Mpc/h)³; `modes`, `k_from` and `k_to`.
    """
    fields = fields_of(source, line_of_sight)
    shells = _shells(fields.box, bins)
    noise, said = noise_to_subtract(fields, subtract_shot_noise)
    seen = fields.in_redshift_space
    found = redshift_space.multipoles(shells, seen.real_space, seen.modes, fields.axis)
    found.fitted[0] -= noise
    found.plain[0] -= noise
    values = order_columns("P", found.fitted, POWER) | order_columns("plain_P", found.plain, POWER)
    about = [
        f"Multipoles of the density's spectrum {fields.seen_along}.",
        "plain_P_l = (2l + 1) <P_s L_l(mu)> is the usual estimator.",
        _NOT_FITTED if found.unfitted is None else _FITTED,
        SHELLS,
        said,
    ]
    if fields.trusted_k:
        about.append("trusted_k is that of P_0. The relative error of P_2 is several times larger.")
    if trusted := fields.quadrupole_trusted_k:
        about.append(
            f"As a share of P_0, that of P_2 is within the tolerance to k = {trusted:.3g}."
        )
    warnings = [*seen.warnings]
    if found.unfitted is not None:
        warnings += _LESS_SCATTER, *_about_unfitted(shells.k[found.unfitted])
    return Table(about, _by_shell(shells, values), fields, _warnings=warnings)


def bispectrum(
    source: Source,
    *,
    bins: Bins = None,
    triangles: Literal["all", "equilateral"] | ArrayLike = "all",
    subtract_shot_noise: bool = False,
) -> Table:
    """The density's bispectrum, over the closed triangles in three shells of |k|. Collective.

        B = V² ⟨δ(k₁) δ(k₂) δ(k₃)⟩,    Q = B / (P₁P₂ + P₂P₃ + P₃P₁)

    The mean is over every k₁ + k₂ + k₃ = 0, by the FFT estimator (Scoccimarro 2015). B is zero on
    average in a Gaussian field, so it shows what gravity or `f_nl` has added. In wide shells,
    compare with a theory that is averaged over the same triangles.

    Args:
        source: A snapshot, a start, a catalogue or any other source.
        bins: The shells' edges in h/Mpc, or their number. By default there are up to eight, which
            end at about 2/3 of the Nyquist frequency at most.
        triangles: "all" gives a row for each k1 ≤ k2 ≤ k3 that can close, and "equilateral" one for
            each shell. Or name the rows by their shells, numbered from 0, as in `[[0, 5, 5], [0, 6,
            6]]`.
        subtract_shot_noise: Whether to subtract Poisson noise N from each P, and then N (P₁ + P₂ +
            P₃) + N² from B (Peebles 1980). With unequal weights, each N P is the cross spectrum
            with the squared weights, and N² is V² Σw³ / (Σw)³.

    Returns:
        A row for each three shells: their mean `k1`, `k2` and `k3`; `B` in (Mpc/h)⁶; `Q`; their
        power `P1`, `P2` and `P3`; the number of ordered `triangles`; and their numbers `shell1`,
        `shell2` and `shell3`.
    """
    triangles = in_lower_case(triangles)
    fields = fields_of(source)
    shells = _shells(fields.box, bins, default_edges(fields.box))
    rows = _triangles(fields.box, shells, triangles)
    noise, said = noise_to_subtract(fields, subtract_shot_noise)
    raw, count = triangle_means(fields.box, fields.delta, shells, rows)
    power = (shells.power(fields.delta, fields.delta) - noise)[rows.T]
    found = raw - noise * power.sum(axis=0) - noise**2
    if noise and (unequal := fields.squared_masses()):
        of_pairs = shells.volume * shells.power(unequal[0], fields.delta)[rows.T]
        found = raw - of_pairs.sum(axis=0) + 2 * shells.volume**2 * unequal[1]
    pairs = (power * np.roll(power, 1, axis=0)).sum(axis=0)

    def sides(name: str, values: Array, units: str) -> Columns:
        return {f"{name}{n}": (side, units) for n, side in enumerate(values, start=1)}

    columns: Columns = {
        **sides("k", shells.k[rows.T], WAVENUMBER),
        "B": (found, "(Mpc/h)^6"),
        "Q": (per_count(found, pairs), NONE),
        **sides("P", power, POWER),
        "triangles": (count, NONE),
        **sides("shell", rows.T, NONE),
    }
    about = (
        "The density's bispectrum B, and Q = B / (P1 P2 + P2 P3 + P3 P1).",
        f"The shells, from 0, have the edges {' '.join(f'{k:.6g}' for k in shells.edges)} h/Mpc.",
        "Each k and P is its shell's mean. `triangles` counts the ordered (k1, k2, k3).",
        said,
    )
    return Table(about, columns, fields, _ratios={"Q": "P1 P2 + P2 P3 + P3 P1"})


def _shells(box: PeriodicBox, bins: Bins, default: Array | None = None) -> Shells:
    nyquist = math.pi / box.spacing
    edges = edges_up_to(
        box.world,
        bins,
        fundamental_edges(box.size, box.grid) if default is None else default,
        nyquist,
        f"the Nyquist frequency, π grid / size = {nyquist:.6g} h/Mpc",
        "End them below it, or use a finer grid: for particles, spread(source, grid).",
    )
    return Shells.of(box, edges)


def _by_shell(shells: Shells, values: Columns) -> Columns:
    edges = edge_columns("k", shells.edges, WAVENUMBER)
    return {"k": (shells.k, WAVENUMBER), **values, "modes": (shells.count, NONE), **edges}


def _about_unfitted(wavenumbers: Array) -> list[str]:
    if not wavenumbers.size:
        return []
    some = ", ".join(f"{k:.3g}" for k in wavenumbers[:3]) + ", ..." * (len(wavenumbers) > 3)
    return [
        f"At k = {some} h/Mpc the power lies in too few directions to tell the multipoles apart. "
        "There P_l repeats plain_P_l, in which the orders mix. Wider bins have more directions."
    ]


def _require_field(field: str, *others: str) -> None:
    if field not in (known := (*get_args(FieldName), *others)):
        raise InputError(f"A field must be one of {known}, not {field!r}.")


def _modes(fields: Fields, name: str) -> tuple[Array, tuple[str, ...]]:
    """Those of a field, and the warnings that go with it."""
    if name == "delta":
        return fields.delta, ()
    if name == "redshift_space":
        seen = fields.in_redshift_space
        return seen.modes, seen.warnings
    modes = fields.theta if name == "theta" else fields.omega("xyz".index(name[-1]))
    return modes, fields.velocity_warnings


def _noise(fields: Fields, name: str, subtract: bool) -> tuple[float, str]:
    """What to take from a field's auto spectrum, and a sentence that says so."""
    noise, said = noise_to_subtract(fields, subtract)
    if noise and name not in ("delta", "redshift_space"):
        raise InputError(
            f"Only a density has Poisson shot noise. For {name}, leave subtract_shot_noise out."
        )
    return noise, said


def _coarser_box(first: PeriodicBox, second: PeriodicBox) -> PeriodicBox:
    if not math.isclose(first.size, second.size, rel_tol=_SAME_SIZE):
        raise InputError(
            f"A cross spectrum needs one box, but these are {first.size:.9g} and "
            f"{second.size:.9g} Mpc/h."
        )
    if first.world.comm != second.world.comm:
        raise InputError("A cross spectrum needs two sources that were made with the same comm.")
    return min(first, second, key=lambda box: box.grid)


def _on(box: PeriodicBox, own: PeriodicBox, modes: Array) -> Array:
    """The modes that `box` holds, in its blocks, from those on a grid that is no coarser."""
    if (coarse := own.with_grid(box.grid)) is not own:
        modes = coarsened(own, modes, coarse)
    return redistributed(box.world, modes, coarse.modes_block, box.modes_block)


def _triangles(box: PeriodicBox, shells: Shells, asked: object) -> Array:
    count = len(shells.k)
    rule = (
        'triangles must be "all", "equilateral", or rows of three shells\' numbers from 0 to '
        f"{count - 1}."
    )
    if isinstance(asked, str):
        if asked not in ("all", "equilateral"):
            raise InputError(rule)
        equilateral = np.arange(count).repeat(3).reshape(-1, 3)
        return closing_triangles(shells.edges) if asked == "all" else equilateral
    rows = np.atleast_2d(shared_numbers(box.world, "triangles", asked))
    if rows.shape[1:] != (3,) or not rows.size or not np.isin(rows, range(count)).all():
        raise InputError(rule)
    return rows.astype(np.int64)
