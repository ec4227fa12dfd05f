"""The particles of a load, from the modes of the flow. Each is exact at its own starting point.

A lattice is shifted by a phase, and a glass is interpolated by a non-uniform FFT. Baryons and dark
matter follow the one displacement, and their difference δ_bc is in their masses (Hahn, Rampf &
Uhlemann 2021): 1 + (1 - f_b) δ_bc for the gas, and 1 - f_b δ_bc for the dark matter. Their
relative velocity v_bc, if it is asked for, is shared between them in the same proportions.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import cast

import numpy as np

from pylpt_mpi._arrays import Array, real_like
from pylpt_mpi._control.series.interpolation import stencil_for
from pylpt_mpi._cosmology.background import Cosmology, clustering_matter
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.redistribute import redistributed
from pylpt_mpi._fields.resolution import power_by_frequency, vector_power
from pylpt_mpi._fields.vectors import components
from pylpt_mpi._interpolation.lean_interpolation import interpolate
from pylpt_mpi._parallel.layout import length, share
from pylpt_mpi._particles.container import Particles, in_list, on_lattice
from pylpt_mpi._particles.load import PreparedLoad
from pylpt_mpi._particles.species import Species, SpeciesName, numbered

#: A mesh, and fields on it as modes [component, kx, ky, kz].
Modes = tuple[PeriodicBox, list[Array]]
#: The positions [axis, point] of a slice of this rank's particles.
Points = Callable[[slice], Array]


class Sampler:
    """For a `load`, to a relative `accuracy`. `error` is the worst that it has made. Collective."""

    def __init__(self, load: PreparedLoad, accuracy: float) -> None:
        self._load, self._accuracy, self.error = load, accuracy, 0.0

    def species(
        self, cosmology: Cosmology, motion: Modes, contrast: Modes | None, drift: Modes | None
    ) -> tuple[Species, ...]:
        """The dark matter, and then any gas.

        The `motion` is x - q and the velocity, or their potentials. The `contrast` is δ_bc if there
        is gas, and otherwise the start's δ if the masses are unequal. The `drift` is the potential
        of v_bc.
        """
        if not self._load.has_gas:
            return numbered(
                [self._one("dark_matter", 1.0, (0, 0, 0), motion, (contrast, None), 1.0)]
            )
        baryons = (cosmology.omega_b or 0) / clustering_matter(cosmology)
        dark = self._one(
            "dark_matter", 1 - baryons, (0.0, 0.0, 0.0), motion, (contrast, drift), -baryons
        )
        gas = self._one(
            "gas", baryons, self._load.gas_offset, motion, (contrast, drift), 1 - baryons
        )
        return numbered([dark, gas])

    def _one(
        self,
        name: SpeciesName,
        part: float,
        offset: Sequence[float],
        motion: Modes,
        difference: tuple[Modes | None, Modes | None],
        response: float,
    ) -> Species:
        """Its masses are 1 + `response` × the contrast, less its mean over these particles."""
        sample = self._in_glass if self._load.glass else self._on_lattices
        species = Species(name, part, tuple(sample(offset, motion, *difference)))
        masses = [batch["mass"] for batch in species.batches if "mass" in batch]
        mean = motion[0].world.sum(sum(mass.sum(dtype=float) for mass in masses)) / species.count
        for mass in masses:
            mass *= response
            mass += 1 - response * mean
        for batch in species.batches if difference[1] else ():
            batch["velocity"][...] += response * batch["drift"]
        return replace(species, batches=tuple(x.with_columns(drift=None) for x in species.batches))

    def _on_lattices(
        self, offset: Sequence[float], motion: Modes, contrast: Modes | None, drift: Modes | None
    ) -> Iterator[Particles]:
        lattice = motion[0].with_grid(self._load.grid)
        for site in np.add(self._load.sites, offset) % 1:
            mass = contrast and _at_lattice(*contrast, lattice, site, is_vector=False)[0]
            moved = _at_lattice(*motion, lattice, site, is_vector=True)
            apart = drift and _at_lattice(*drift, lattice, site, is_vector=True)
            columns = {"displacement": moved[:3], "velocity": moved[3:], "mass": mass}
            yield on_lattice(lattice, site, drift=apart, **columns)

    def _in_glass(
        self, offset: Sequence[float], motion: Modes, contrast: Modes | None, drift: Modes | None
    ) -> Iterator[Particles]:
        load, world, size = self._load, motion[0].world, motion[0].size
        rows = share(load.count, world.size, world.rank)
        shift = np.divide(offset, load.count ** (1 / 3))[:, None]
        with world.together():
            tiled = _tiled(cast(Particles, load.glass), load.tiles, rows)

        def start(part: slice) -> Array:
            places = tiled(part) + shift
            places -= np.floor(places)
            return np.asarray(places * size)

        mass = contrast and self._interpolated(*contrast, start, length(rows), 1)[0][0]
        displacement, velocity = self._interpolated(*motion, start, length(rows), 3)
        moved = in_list(load.count, rows, displacement=displacement, velocity=velocity, mass=mass)
        yield moved.with_columns(
            drift=drift and self._interpolated(*drift, start, length(rows), 3)[0],
            start=lambda x: start(slice(x.corner[0] - rows.start, x.block[0].stop - rows.start)),
        )

    def _interpolated(
        self, box: PeriodicBox, fields: list[Array], points: Points, count: int, parts: int
    ) -> Array:
        """[field, component, point], for scalars or vectors at this rank's `count` points."""
        powers = [(vector_power if parts == 3 else power_by_frequency)(box, x) for x in fields]
        real, wanted = real_like(fields[0].dtype), (self._accuracy, self._load.count)
        stencil, error, in_single = stencil_for(box, powers, *wanted, is_single=real == np.float32)
        self.error = max(self.error, error)
        found = np.empty((len(fields), parts, count), real)
        for field, result in zip(fields, found, strict=True):
            interpolate(box, field, stencil, points, result, in_single)
        return found


def baryon_modes(
    box: PeriodicBox, followed: Particles, load: PreparedLoad, a: float
) -> tuple[Array, Array | None]:
    """δ_bc at a time; and if the load asks for it, the potential of v_bc / aH. Collective.

    Each species keeps its mass, so ∇·v_bc / aH = -dδ_bc / d ln a.
    """
    if "baryons" in followed or load.baryon_history is None:
        return box.forward(followed["baryons"][None]), None
    linear, (contrast, rate) = box.forward(followed["linear"][None]), load.baryon_history.at(a)
    drift = linear * box.isotropic(lambda k: rate(k) / k**2) if load.has_drift else None
    return linear * box.isotropic(contrast), drift


def _at_lattice(
    box: PeriodicBox, fields: list[Array], lattice: PeriodicBox, offset: Array, *, is_vector: bool
) -> Array:
    """Each component of each field, so many cells from a lattice's points, with all its modes.

    A lattice that is coarser than the mesh takes every so-manyth point of a finer one. Collective.
    """
    stride = math.ceil(box.grid / lattice.grid)
    fine, real = (
        box.finer(stride * lattice.grid, stride * lattice.grid),
        real_like(fields[0].dtype),
    )
    block = fine.x, fine.y, slice(0, fine.width)
    x, y, z = (slice(-(-part.start // stride), -(-part.stop // stride)) for part in block)
    taken = tuple(slice(-part.start % stride, None, stride) for part in block)
    phases = [np.exp(1j * box.k[0] * by) for by in lattice.spacing * offset]
    phases[2] = phases[2][: box.grid // 2]
    each = chain(*(components(box, fine, field, phases, is_vector=is_vector) for field in fields))
    found = np.empty((len(fields) * (3 if is_vector else 1), *lattice.shape), real)
    for field in found:
        points = field if stride == 1 else np.empty(fine.shape, real)
        fine.to_points([next(each)], points[None])
        if stride > 1:
            field[...] = redistributed(box.world, points[taken], (x, y, z), lattice.block)
    return found


def _tiled(glass: Particles, tiles: int, rows: slice) -> Points:
    """The positions of these rows, which run through one tile after another, in a unit box.

    They are made when asked for, from at most one tile's worth that is read now.
    """
    first = rows.start % glass.count
    last = first + min(length(rows), glass.count)
    pieces = slice(first, min(last, glass.count)), slice(0, max(last - glass.count, 0))
    held = np.hstack(
        [np.empty((3, 0)), *(glass.part((x,))["position"] % 1 for x in pieces if length(x))]
    )

    def positions(part: slice) -> Array:
        start, stop, _ = part.indices(length(rows))
        met = np.arange((rows.start + start) // glass.count, -(-(rows.start + stop) // glass.count))
        ends = np.clip(np.append(met, met[-1:] + 1) * glass.count - rows.start, start, stop)
        places = held.take(np.arange(start, stop) % glass.count, axis=1)
        places += np.repeat(np.unravel_index(met, (tiles,) * 3), np.diff(ends), axis=1)
        return np.asarray(places / tiles)

    return positions
