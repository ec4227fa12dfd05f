"""`pylpt analyse`: the public statistics of a file, in their default bins, as tables of text.

Every function is given the same `Fields`, so no field is transformed or spread twice. The files
keep the columns that they were released with, which are not always the functions' own.
"""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pylpt_mpi import statistics
from pylpt_mpi._analysis.fields import NO_REDSHIFT_SPACE, Fields
from pylpt_mpi._api.fourier_statistics import SHELLS
from pylpt_mpi._api.haloes import load_haloes
from pylpt_mpi._api.one_point_statistics import SCATTER
from pylpt_mpi._api.radial_statistics import RADII
from pylpt_mpi._api.statistics import THETA, fields_of, fields_of_file
from pylpt_mpi._cli.source import source_of
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.haloes import is_halo_file
from pylpt_mpi._formats.native.statistics_table import POWER, Columns, Table

_AS_THEY_ARE = "No shot noise is subtracted, and there is no window of mass assignment."


def analyse(arguments: Namespace, comm: Any) -> tuple[list[Path], list[str]]:
    """Write a file's tables in --output or beside it; return them, and remarks. Collective.

    With --grid they are of its particles, even if it has fields too.
    """
    path, output, source = arguments.source, arguments.output, source_of(arguments, comm)
    grid, sight, tolerance = arguments.grid, arguments.line_of_sight, arguments.tolerance
    if isinstance(source, Path):
        fields = fields_of_file(source, grid, sight, comm, tolerance)
    else:
        fields = fields_of(
            statistics.spread(source, grid, line_of_sight=sight, tolerance=tolerance)
        )
    left_out = [] if fields.has_redshift_space else [NO_REDSHIFT_SPACE]
    if fields.has_velocity and not (fields.a and fields.cosmology):
        fields.has_velocity, fields.has_redshift_space = False, fields.is_in_redshift_space
        left_out = ["The velocities were not used. For what needs them, give --a and --omega-m."]
    more = {}
    if fields.box.world.on_root(lambda: is_halo_file(path)):
        more["mass_function"] = statistics.mass_function(load_haloes(path, comm=comm))
    tables = write_tables(fields, output or path.parent, path.stem, **more)
    remarks = [*dict.fromkeys(x for table in tables.values() for x in table.warnings)]
    remarks += left_out
    if fields.shot_noise:
        remarks.append(
            f"The particles were spread on a grid of {fields.box.grid}³; --grid sets another. "
            f"Their Poisson shot noise, {fields.shot_noise:.4g} (Mpc/h)³, is not subtracted."
        )
    return [*tables], remarks


def write_tables(fields: Fields, folder: Path, stem: str, **more: Table) -> dict[Path, Table]:
    """Measure them all, and then write each as STEM_NAME.txt. Collective."""
    # Redshift space needs the most memory, so it is made while little else is held.
    poles = {"multipoles": _multipoles(fields)} if fields.has_redshift_space else {}
    named = {
        "power": _power(fields) if fields.has_velocity else _density_power(fields),
        **poles,
        "correlation": _correlation(fields),
        "pdf": statistics.pdf(fields),
        "moments": _moments(fields),
        **({"delta_theta": _delta_theta(fields)} if fields.has_velocity else {}),
        **more,
    }
    tables = {folder / f"{stem}_{name}.txt": table for name, table in named.items()}
    fields.box.world.on_root(lambda: _make_folder(folder))
    for path, table in tables.items():
        table.save(path, overwrite=True)
    return tables


def _power(fields: Fields) -> Table:
    scalars = statistics.cross_spectrum(fields, fields=("delta", "theta"))
    with_omega = {
        (scalar, omega): statistics.cross_spectrum(fields, fields=(scalar, omega))
        for scalar in ("delta", "theta")
        for omega in ("omega_x", "omega_y", "omega_z")
    }
    spectra = {
        "P_delta_delta": scalars["P_first"],
        "P_theta_theta": scalars["P_second"],
        "P_delta_theta": scalars["P_cross"],
        "P_omega_omega": sum(with_omega["delta", f"omega_{x}"]["P_second"] for x in "xyz"),
        **{f"P_{scalar}_{omega}": x["P_cross"] for (scalar, omega), x in with_omega.items()},
    }
    values: Columns = {name: (power, POWER) for name, power in spectra.items()}
    about = (
        "Auto and cross spectra of density, velocity divergence and vorticity.",
        SHELLS,
        _AS_THEY_ARE,
        THETA,
        "omega = curl v / (aH). P_omega_omega is the sum over its components.",
        "Its cross spectra vanish on average in an isotropic field.",
    )
    return Table(about, _columns(scalars, ["k"]) | values | _columns(scalars, ["modes"]), fields)


def _density_power(fields: Fields) -> Table:
    table = statistics.power_spectrum(fields)
    power: Columns = {"P_delta_delta": (table["P"], POWER)}
    columns = _columns(table, ["k"]) | power | _columns(table, ["modes"])
    return Table(("The density's power spectrum.", SHELLS, _AS_THEY_ARE), columns, fields)


def _multipoles(fields: Fields) -> Table:
    table = statistics.multipoles(fields)
    columns = _columns(table, [name for name in table if name not in ("k_from", "k_to")])
    return Table(table._about, columns, fields, _warnings=table.warnings)


def _correlation(fields: Fields) -> Table:
    real = statistics.correlation_function(fields)
    columns, warnings = _columns(real, ["r", "xi"]), real.warnings
    if fields.has_redshift_space:
        poles = statistics.correlation_multipoles(fields)
        columns |= _columns(poles, ["xi_0", "xi_2", "xi_4"])
        warnings += poles.warnings
    about = (
        f"The density's correlation function xi. Any xi_l are {fields.seen_along}.",
        RADII,
        _AS_THEY_ARE,
    )
    return Table(about, columns | _columns(real, ["r_from", "r_to"]), fields, _warnings=warnings)


def _moments(fields: Fields) -> Table:
    columns = _columns(statistics.moments(fields), ["variance", "third_moment", "S3"])
    about = (
        "Central moments of the density contrast at the grid points.",
        "The skewness is S3 = <delta^3> / <delta^2>^2, or 0 for a uniform density.",
    )
    return Table(about, columns, fields)


def _delta_theta(fields: Fields) -> Table:
    table = statistics.delta_theta(fields)
    has_points = table["points"] > 0
    columns: Columns = {
        name: (table[name][has_points], table.units[name])
        for name in ("delta", "theta", "scatter", "points")
    }
    about = "The means of delta and theta in each bin of the PDF that has points.", THETA, SCATTER
    return Table(about, columns, fields, _warnings=table.warnings)


def _columns(table: Table, names: Sequence[str]) -> Columns:
    return {name: (table[name], table.units[name]) for name in names}


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from error
