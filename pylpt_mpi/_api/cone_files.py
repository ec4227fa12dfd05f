"""A recorded cone's files, with what is known of their accuracy."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.units import mean_matter
from pylpt_mpi._evolution.stepping import TakenStep
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.distributed import real_type
from pylpt_mpi._formats.native.lightcone import Ledger, file_of, whole_maps, write_cone_file
from pylpt_mpi._formats.native.snapshot import background_of
from pylpt_mpi._formats.native.summary import LinearPower
from pylpt_mpi._formats.provenance import PROGRAM, as_text
from pylpt_mpi._haloes.catalogue import about_percolation
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._lightcone.maps import Pixels
from pylpt_mpi._lightcone.rows import HALO_COLUMNS, PARTICLE_COLUMNS, row_type
from pylpt_mpi._lightcone.trust import TOLERANCE, Resolution, trusted_multipoles
from pylpt_mpi._version import __version__

_MAP_LABELS = {
    "delta": ("1", "the density contrast [shell, pixel]"),
    "kappa": ("1", "Born's convergence [source, pixel]"),
    "z_edges": ("1", "the redshifts between the shells"),
    "distance_edges": ("Mpc/h", "their comoving distances"),
    "z_sources": ("1", "the sources' redshifts"),
    "distance_sources": ("Mpc/h", "their comoving distances"),
    "trusted_k": ("h/Mpc", "that of the run, for each shell"),
    **{
        f"{name}_trusted_ell": ("1", f"C_l is within {TOLERANCE:.0%} of this box's, up to here")
        for name in ("delta", "kappa")
    },
}


@dataclass(frozen=True)
class Outcome:
    """How far a cone came, with what particles, and how well. `warnings` are the run's."""

    a_reached: float
    lattice: PeriodicBox
    has_masses: bool
    rows_are_single: bool
    crossed_fraction: float | None
    trusted_k: Array
    trusted_mass: float
    percolating: float
    linear_power: LinearPower | None
    warnings: tuple[str, ...]


def write_cone(
    folder: Path,
    geometry: Geometry,
    pixels: Pixels | None,
    ledgers: Mapping[str, Ledger],
    outcome: Outcome,
    step: TakenStep,
    configuration: str,
) -> list[str]:
    """Put each file together from its parts, and return the warnings in them. Collective."""
    cone, world, finder = geometry.cone, step.box.world, step.settings.haloes
    real, warnings = real_type(step.settings.single_outputs), [*_warnings(geometry, outcome, step)]
    attributes: dict[str, Any] = {
        **background_of(geometry.cosmology),
        **{key: getattr(cone, key) for key in ("observer", "cap_radius", "cap_direction")},
        "program": PROGRAM,
        "version": __version__,
        "configuration": as_text(configuration),
        "box_size": geometry.size,
        "particles": outcome.lattice.grid,
        "particle_mass": mean_matter(geometry.cosmology, outcome.lattice.spacing),
        "z_reached": 1 / min(max(outcome.a_reached, geometry.a_far), geometry.a_near) - 1,
        "warnings": as_text("\n".join(warnings)),
    }
    if outcome.crossed_fraction is not None:
        attributes |= {"extrapolated": 1, "crossed_fraction": outcome.crossed_fraction}
    edges = {"z_edges": cone.z_edges, "distance_edges": geometry.edges}
    if pixels:
        is_done = geometry.a_edges[:-1] <= outcome.a_reached
        shells = [f"delta_{n}" if done else None for n, done in enumerate(is_done)]
        sources = [f"kappa_{n}" if is_done.all() else None for n in range(len(cone.z_sources))]
        maps = {
            name: whole_maps(folder, parts, world, pixels, real)
            for name, parts in (("delta", shells), ("kappa", sources))
        }
        small = edges | {"z_sources": cone.z_sources, "distance_sources": geometry.sources}
        small |= _trust(geometry, outcome, step)
        own = attributes | {"nside": cone.nside, "ordering": "RING"}
        write_cone_file(file_of(folder, "maps"), world, maps, small, _MAP_LABELS, own)
    if "particles" in cone.write:
        names = [x for x in PARTICLE_COLUMNS if x != "mass" or outcome.has_masses]
        recorded = real_type(outcome.rows_are_single)
        columns = ledgers["particles"].columns(row_type(names, recorded), min(real, recorded))
        own = attributes | edges
        own["fraction"] = cone.fraction
        write_cone_file(file_of(folder, "particles"), world, columns, {}, PARTICLE_COLUMNS, own)
    if finder and "haloes" in cone.write:
        columns = ledgers["haloes"].columns(row_type(HALO_COLUMNS, float), real)
        own = attributes | edges | asdict(finder) | {"trusted_mass": outcome.trusted_mass}
        write_cone_file(file_of(folder, "haloes"), world, columns, {}, HALO_COLUMNS, own)
    return warnings


def _trust(geometry: Geometry, outcome: Outcome, step: TakenStep) -> dict[str, Array]:
    shells, sources = (np.full_like(x, math.nan) for x in (outcome.trusted_k, geometry.sources))
    if (linear := outcome.linear_power) and any(linear.power):
        power = linear.grown(geometry.cosmology, 1.0) or linear.power
        tolerance = step.settings.multistream.tolerance * step.record.multistream
        sizes = math.pi / step.box.spacing, outcome.lattice.spacing
        run = Resolution(np.array(linear.k), np.array(power), *sizes, outcome.trusted_k, tolerance)
        shells, sources = trusted_multipoles(geometry, run)
    return {
        "trusted_k": outcome.trusted_k,
        "delta_trusted_ell": shells,
        "kappa_trusted_ell": sources,
    }


def _warnings(geometry: Geometry, outcome: Outcome, step: TakenStep) -> Iterator[str]:
    yield from dict.fromkeys([*outcome.warnings, *geometry.warnings()])
    if outcome.a_reached <= geometry.a_far:
        yield "The run ended at a caustic before the cone began, so the cone is empty."
    elif outcome.a_reached < geometry.a_near:
        yield (
            f"The run ended at a caustic, so the cone lacks all that is nearer than z = "
            f"{1 / outcome.a_reached - 1:.4g}. Maps that are not whole are "
            "UNSEEN."
        )
    yield from about_percolation(step.settings.haloes, outcome.percolating)
    finder = step.settings.haloes
    asked = math.inf if not finder or finder.min_mass == "auto" else finder.min_mass
    if outcome.trusted_mass == math.inf or outcome.trusted_mass > asked:
        yield (
            f"At the far end of the cone, haloes are right only from {outcome.trusted_mass:.2g} "
            "M☉/h. Young haloes need more particles: lower haloes.min_mass, or the cone's depth."
        )
