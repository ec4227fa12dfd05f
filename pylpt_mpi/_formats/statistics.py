"""Statistics as commented text tables, which numpy.loadtxt reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis.redshift_space import ORDERS
from pylpt_mpi._analysis.statistics import Statistics, measure
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._version import __version__

# The text is ASCII, so that it loads in any locale.
_THETA = "theta = div v / (aH) has no units, and is -f delta in linear theory."
_SHELLS = (
    "k [h/Mpc] is the mean over a shell one fundamental wide; `modes` counts k and -k apart.\n"
    "Each P is in (Mpc/h)^3. There is no shot noise, and no window of mass assignment."
)
_WIDTH = 17


@dataclass(frozen=True)
class _Table:
    name: str
    about: tuple[str, ...]
    columns: dict[str, ArrayLike]


def write_statistics(state: State, folder: Path, stem: str) -> list[Path]:
    """Measure a state, and write the tables STEM_NAME.txt, each whole or not at all. Collective."""
    folder = Path(folder)
    tables = {folder / f"{stem}_{table.name}.txt": table for table in _tables(measure(state))}

    def write() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another."
            ) from error
        for path, table in tables.items():
            write_atomically(path, _text(table, _origin(state)))

    state.mesh.world.on_root(write)
    return list(tables)


def _tables(found: Statistics) -> Iterator[_Table]:
    yield _Table(
        "power",
        (
            "Auto and cross spectra of density, velocity divergence and vorticity.",
            _SHELLS,
            _THETA,
            "omega = curl v / (aH). P_omega_omega is the sum over its components.",
            "Its cross spectra vanish on average in an isotropic field.",
        ),
        {"k": found.k}
        | {f"P_{name}": power for name, power in found.spectra.items()}
        | {"modes": found.count},
    )
    if found.multipoles is not None:
        yield _Table(
            "multipoles",
            (
                "Multipoles of the density's spectrum in redshift space, seen along z.",
                _SHELLS,
                "plain_P_l = (2l + 1) <P_s L_l(mu)> mixes the orders where a shell has few modes.",
                "P_l is free of that: it is P_delta_delta times a fit of P_s / P in the shell.",
                "Where the shell's power lies in too few directions for the fit, P_l = plain_P_l.",
            ),
            {"k": found.k}
            | {f"P_{n}": power for n, power in zip(ORDERS, found.multipoles.fitted, strict=True)}
            | {
                f"plain_P_{n}": power
                for n, power in zip(ORDERS, found.multipoles.plain, strict=True)
            }
            | {"modes": found.count},
        )
    edges, moments, relation = found.distribution.edges, found.moments, found.relation
    yield _Table(
        "pdf",
        (
            "The distribution of the density contrast at the grid points, with no added smoothing.",
            "pdf is the fraction of the volume per unit of delta. No column has units.",
        ),
        {
            "delta": (edges[:-1] + edges[1:]) / 2,
            "pdf": found.distribution.pdf,
            "delta_from": edges[:-1],
            "delta_to": edges[1:],
            "points": found.distribution.count,
        },
    )
    yield _Table(
        "moments",
        (
            "Central moments of the density contrast at the grid points. No column has units.",
            "The skewness is S3 = <delta^3> / <delta^2>^2, or 0 for a uniform density.",
        ),
        {"variance": moments.variance, "third_moment": moments.third, "S3": moments.skewness},
    )
    yield _Table(
        "delta_theta",
        (
            "The means of delta and theta in each bin of the PDF that has points.",
            _THETA,
            "scatter is the rms of theta about a straight line through the bin's points.",
        ),
        {
            "delta": relation.delta,
            "theta": relation.theta,
            "scatter": relation.scatter,
            "points": relation.count,
        },
    )


def _origin(state: State) -> str:
    mesh, cosmology = state.mesh, state.cosmology
    return (
        f"{PROGRAM} {__version__}: a = {state.a:.9g}, box_size = {mesh.size:.9g} Mpc/h, "
        f"grid = {mesh.grid}, omega_m = {cosmology.omega_m:g}, w0 = {cosmology.w0:g}, "
        f"wa = {cosmology.wa:g}\nThe fields' relative errors: error_estimate = "
        f"{state.error_estimate:.2g}, grid_error = {state.grid_error:.2g}{_streams(state)}"
    )


def _streams(state: State) -> str:
    if not state.multistream:
        return ""
    trusted = ", ".join(f"{name} {k:.3g}" for name, k in (state.trusted_k or {}).items())
    return (
        "\nThe flow has several streams, so those errors are of the power, and v is a mean over "
        f"the streams.\ntrusted_k [h/Mpc]: {trusted or 'not estimated'}"
    )


def _text(table: _Table, origin: str) -> str:
    """The last comment names the columns."""
    names = " ".join(f"{name:>{_WIDTH}}" for name in table.columns)
    comments = [*"\n".join((*table.about, origin)).splitlines(), names[2:]]
    rows = zip(*map(np.atleast_1d, table.columns.values()), strict=True)
    lines = [f"# {comment}" for comment in comments] + [" ".join(map(_cell, row)) for row in rows]
    return "\n".join(lines) + "\n"


def _cell(value: np.number) -> str:
    return format(value, f"{_WIDTH}d" if isinstance(value, np.integer) else f"{_WIDTH}.10e")
