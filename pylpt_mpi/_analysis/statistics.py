"""The statistics that `pylpt analyse` writes, in their default bins."""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._analysis import one_point, radial
from pylpt_mpi._analysis.fields import Fields, GridFields
from pylpt_mpi._analysis.line_of_sight import in_redshift_space
from pylpt_mpi._analysis.redshift_space import ORDERS, Multipoles, multipoles
from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._arrays import Array
from pylpt_mpi._state.state import State


@dataclass(frozen=True)
class Statistics:
    """`spectra` and `multipoles` are in (Mpc/h)³, in shells of `count` modes at `k` (h/Mpc).

    The key of a spectrum names its two fields, as in "delta_theta". `correlation` is ξ between
    the `radii`. The multipoles of both are None for fields that lack redshift space, and
    `redshift_space_warnings` are for their tables.
    """

    k: Array
    count: Array
    spectra: dict[str, Array]
    multipoles: Multipoles | None
    radii: Array
    correlation: Array
    correlation_multipoles: Array | None
    redshift_space_warnings: tuple[str, ...]
    moments: one_point.Moments
    distribution: one_point.Distribution
    relation: one_point.Relation


def measure(source: State | Fields) -> Statistics:
    """All the statistics of `pylpt analyse`, the same on every rank. Collective."""
    fields = GridFields(source) if isinstance(source, State) else source
    box, delta, theta = fields.box, fields.delta, fields.theta()
    shells, radii, density = Shells.of(box), radial.default_radii(box), fields.delta_at_points()
    distribution = one_point.density_distribution(box, density)
    relation = one_point.delta_theta_relation(box, density, box.inverse(theta), distribution)
    seen = in_redshift_space(fields) if fields.has_redshift_space else None
    return Statistics(
        k=shells.k,
        count=shells.count,
        spectra=_spectra(shells, delta, theta, fields.omega()),
        multipoles=None if seen is None else multipoles(shells, seen.real_space, seen.modes),
        radii=radii,
        correlation=radial.correlation(box, delta, radii)[0],
        correlation_multipoles=(
            None if seen is None else radial.correlation(box, seen.modes, radii, len(ORDERS))
        ),
        redshift_space_warnings=() if seen is None else seen.warnings,
        moments=one_point.density_moments(box, density),
        distribution=distribution,
        relation=relation.without_empty_bins(),
    )


def _spectra(shells: Shells, delta: Array, theta: Array, omega: Array) -> dict[str, Array]:
    spectra = {
        "delta_delta": shells.power(delta, delta),
        "theta_theta": shells.power(theta, theta),
        "delta_theta": shells.power(delta, theta),
        "omega_omega": np.sum([shells.power(part, part) for part in omega], axis=0),
    }
    for name, scalar in (("delta", delta), ("theta", theta)):
        for axis, part in zip("xyz", omega, strict=True):
            spectra[f"{name}_omega_{axis}"] = shells.power(scalar, part)
    return spectra
