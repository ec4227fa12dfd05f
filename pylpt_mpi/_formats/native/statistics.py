"""The columns of each statistic, and the tables that `pylpt analyse` makes of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pylpt_mpi._analysis.fields import Fields, GridFields
from pylpt_mpi._analysis.one_point import Distribution, Relation
from pylpt_mpi._analysis.radial import mean_radii
from pylpt_mpi._analysis.redshift_space import ORDERS, Multipoles
from pylpt_mpi._analysis.statistics import Statistics, measure
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.statistics_table import (
    LENGTH,
    NONE,
    POWER,
    WAVENUMBER,
    Columns,
    Table,
)
from pylpt_mpi._state.state import State

THETA = "theta = div v / (aH) has no units, and is -f delta in linear theory."
SHELLS = "k is the mean over a shell's modes; `modes` counts k and -k apart."
_MULTIPOLES = (
    "Multipoles of the density's spectrum in redshift space, seen along z.",
    "plain_P_l = (2l + 1) <P_s L_l(mu)> is the usual estimator.",
)
_FITTED = "P_l is the real-space power P times a fit of P_s / P, in which the orders do not mix."
_NOT_FITTED = "P_l repeats plain_P_l: its fit needs a real space that differs from redshift space."
_LESS_SCATTER = (
    "P_0, P_2 and P_4 are fitted, which removes much of the sample variance of P_2 and P_4. For a "
    "covariance, or to compare with a survey or another code, use the usual estimator: plain_P_0, "
    "plain_P_2 and plain_P_4."
)
RADII = "Each value is the mean over a shell, by volume, and so is r."
SCATTER = "scatter is the rms of theta about a straight line through the bin's points."
_AS_THEY_ARE = "No shot noise is subtracted, and there is no window of mass assignment."


def write_statistics(source: State | Fields, folder: Path, stem: str) -> dict[Path, Table]:
    """Measure, and write the tables STEM_NAME.txt, each whole or not at all. Collective."""
    fields, folder = GridFields(source) if isinstance(source, State) else source, Path(folder)
    tables = {folder / f"{stem}_{name}.txt": x for name, x in _tables(fields, measure(fields))}

    def make_folder() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another."
            ) from error

    fields.box.world.on_root(make_folder)
    for path, table in tables.items():
        table.save(path, overwrite=True)
    return tables


def edge_columns(name: str, edges: Array, units: str) -> Columns:
    return {f"{name}_from": (edges[:-1], units), f"{name}_to": (edges[1:], units)}


def order_columns(name: str, values: Array, units: str) -> Columns:
    return {f"{name}_{n}": (each, units) for n, each in zip(ORDERS, values, strict=True)}


def multipole_columns(found: Multipoles) -> Columns:
    return order_columns("P", found.fitted, POWER) | order_columns("plain_P", found.plain, POWER)


def multipole_table(
    fields: Fields, found: Multipoles, columns: Columns, of_noise: str, warnings: Sequence[str]
) -> Table:
    """A table of these `columns`, k among them, with the notes on how P_l was fitted."""
    about = [*_MULTIPOLES, _NOT_FITTED if found.unfitted is None else _FITTED, SHELLS, of_noise]
    if fields.trusted_k:
        about.append("trusted_k is that of P_0. The relative error of P_2 is several times larger.")
    if found.unfitted is None:
        return Table(about, columns, fields, _warnings=warnings)
    unfitted = np.asarray(columns["k"][0])[found.unfitted]
    some = ", ".join(f"{k:.3g}" for k in unfitted[:3]) + ", ..." * (len(unfitted) > 3)
    warning = (
        f"At k = {some} h/Mpc the power lies in too few directions to tell the multipoles apart. "
        "There P_l repeats plain_P_l, in which the orders mix. Wider bins have more directions."
    )
    warnings = [*warnings, _LESS_SCATTER] + [warning] * bool(unfitted.size)
    return Table(about, columns, fields, _warnings=warnings)


def radial_columns(edges: Array, values: Columns) -> Columns:
    return {"r": (mean_radii(edges), LENGTH), **values, **edge_columns("r", edges, LENGTH)}


def pdf_columns(found: Distribution) -> Columns:
    return {
        "delta": ((found.edges[:-1] + found.edges[1:]) / 2, NONE),
        "pdf": (found.pdf, NONE),
        **edge_columns("delta", found.edges, NONE),
        "points": (found.count, NONE),
    }


def relation_columns(found: Relation) -> Columns:
    values = found.delta, found.theta, found.scatter, found.count
    names = "delta", "theta", "scatter", "points"
    return {name: (each, NONE) for name, each in zip(names, values, strict=True)}


def _tables(fields: Fields, found: Statistics) -> Iterator[tuple[str, Table]]:
    """Each table of `pylpt analyse`, with the last word of its file's name."""

    def by_shell(values: Columns) -> Columns:
        return {"k": (found.k, WAVENUMBER), **values, "modes": (found.count, NONE)}

    about: tuple[str, ...] = (
        "Auto and cross spectra of density, velocity divergence and vorticity.",
        SHELLS,
        _AS_THEY_ARE,
        THETA,
        "omega = curl v / (aH). P_omega_omega is the sum over its components.",
        "Its cross spectra vanish on average in an isotropic field.",
    )
    columns = by_shell({f"P_{name}": (power, POWER) for name, power in found.spectra.items()})
    yield "power", Table(about, columns, fields)

    warnings = found.redshift_space_warnings
    if found.multipoles is not None:
        columns = by_shell(multipole_columns(found.multipoles))
        table = multipole_table(fields, found.multipoles, columns, _AS_THEY_ARE, warnings)
        yield "multipoles", table

    about = (
        "The density's correlation function xi. Any xi_l are in redshift space, seen along z.",
        RADII,
        _AS_THEY_ARE,
    )
    columns = {"xi": (found.correlation, NONE)}
    if found.correlation_multipoles is not None:
        columns |= order_columns("xi", found.correlation_multipoles, NONE)
    columns = radial_columns(found.radii, columns)
    yield "correlation", Table(about, columns, fields, _warnings=warnings)

    about = (
        "The distribution of the density contrast at the grid points, with no added smoothing.",
        "pdf is the fraction of the volume per unit of delta.",
    )
    yield "pdf", Table(about, pdf_columns(found.distribution), fields)

    about = (
        "Central moments of the density contrast at the grid points.",
        "The skewness is S3 = <delta^3> / <delta^2>^2, or 0 for a uniform density.",
    )
    columns = {
        "variance": (found.moments.variance, NONE),
        "third_moment": (found.moments.third, NONE),
        "S3": (found.moments.skewness, NONE),
    }
    yield "moments", Table(about, columns, fields)

    about = "The means of delta and theta in each bin of the PDF that has points.", THETA, SCATTER
    yield "delta_theta", Table(about, relation_columns(found.relation), fields)
