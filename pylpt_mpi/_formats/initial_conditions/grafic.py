"""Initial conditions for RAMSES, as a folder of files in the grafic format.

Each file is a header and then the planes of constant z, with x running fastest, as Fortran records
in single precision. Velocities are peculiar km/s, and displacements comoving Mpc/h. RAMSES starts
its particles at the cells' centres, so the whole box is moved by half a cell along each axis.
Its gas lives in the cells, and so has its density and velocity at our lattice's points.
"""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from pylpt_mpi._analysis.particles import SpreadParticles
from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import HUBBLE, Cosmology, clustering_matter, dark_energy_today
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.mean_velocity import MeanVelocity
from pylpt_mpi._fields.redistribute import redistributed
from pylpt_mpi._formats.format import Contents, Format
from pylpt_mpi._formats.initial_conditions.plain_background import plain
from pylpt_mpi._formats.initial_conditions.ramses_namelist import (
    cells_a_side,
    ramses_namelist,
    ramses_warnings,
)
from pylpt_mpi._formats.particle_rows import masses
from pylpt_mpi._parallel.files import write_in_parallel
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.shared_writes import Piece
from pylpt_mpi._particles.species import Species
from pylpt_mpi._particles.stream import ParticleStream, populations_of
from pylpt_mpi._state.state import State

# RAMSES reads the box and the time from ic_deltab, so that is there even without gas.
_MEMBERS = (*(f"ic_{what}c{axis}" for what in ("vel", "pos") for axis in "xyz"), "ic_deltab")
_GAS_MEMBERS = ("ic_velbx", "ic_velby", "ic_velbz", "ic_massc")
_ONE_FOR_EACH_CELL = (
    "The grafic format holds one particle of dark matter for each cell, of equal mass but for the "
    'gas\'s share. So it needs particles.load = "sc", and a start from the growing mode. Write '
    '"gadget" or "swift" instead.'
)
_NUMBER = np.dtype(np.float32).itemsize
# Eleven numbers, and the record's length before and after them.
_HEADER_BYTES = 13 * _NUMBER
# A plane's length in bytes must fit in a signed integer of 32 bits.
_LARGEST_GRID = 2**14
# The bytes for each cell, as measured, to make ic_deltab: from Ψ, or by spreading the gas.
_WORK_SPACE, _WORK_SPACE_WITH_GAS = 24, 118


def write_grafic(
    path: Path, state: State, *, configuration: str, single_precision: bool
) -> list[Path]:
    """The format has no room for the configuration, and one precision. Collective."""
    dark, *gas = state.required_species()
    (batch,), world = dark.batches, state.box.world
    if len(batch.whole) != 3:
        raise InputError(f"{_ONE_FOR_EACH_CELL} These particles are a glass, or a file's lists.")
    grid = batch.whole[0]
    lattice = state.box.with_grid(grid)
    others = (
        _with_gas(state, lattice, dark, *gas)
        if gas
        else [_first_order_density(lattice, batch["displacement"])]
    )
    names, planes = _MEMBERS + _GAS_MEMBERS * len(gas), share(grid, world.size, world.rank)
    wanted = (slice(0, grid), slice(0, grid), planes)
    header = [(0, memoryview(_header(state, grid)))] * world.is_root
    world.on_root(lambda: _prepare_folder(Path(path)))
    for name, field in zip(
        names, chain(batch["velocity"], batch["displacement"], others), strict=True
    ):
        own = redistributed(world, field.astype(np.float32), lattice.block, wanted)
        records = _records(header, own, planes.start)
        write_in_parallel(Path(path, name), world, _file_bytes(grid), records)
    return [Path(path, name) for name in names]


def _first_order_density(lattice: PeriodicBox, displacement: Array) -> Array:
    """δ = -∇·Ψ, one component at a time. It is for a user who turns RAMSES's gas on. Collective."""
    modes = np.zeros(lattice.modes_shape, complex)
    for k, component in zip(lattice.wavevectors(), displacement, strict=True):
        modes -= 1j * k * lattice.forward(component)
    return lattice.inverse(modes, dtype=np.float32)


def _with_gas(state: State, lattice: PeriodicBox, dark: Species, gas: Species) -> Iterator[Array]:
    """The gas's δ and velocity; then the dark matter's masses, over that of Ωm in a cell.

    Each is made when it is asked for, which is collective.
    """
    cosmology, origin = state.cosmology, "The gas"
    populations = populations_of(lattice.world, origin, [gas])
    particles = ParticleStream(origin, lattice.size, cosmology, state.a, populations)
    spread = SpreadParticles(lattice, particles)
    momentum, mean = spread.momentum, MeanVelocity(lattice, spread.delta)
    yield mean.delta
    for component in momentum:
        yield mean.component(component)[0]
    mean_mass = dark.share * clustering_matter(cosmology) / cosmology.omega_m
    yield masses(mean_mass, dark.batches[0])


def _prepare_folder(path: Path) -> None:
    """RAMSES would read the masses that an earlier output with gas had left."""
    try:
        path.mkdir(exist_ok=True)
        for name in _GAS_MEMBERS:
            (path / name).unlink(missing_ok=True)
    except OSError as error:
        raise Error(f"Cannot make the folder {path}: {error.strerror}.") from error


def _header(state: State, grid: int) -> bytes:
    cosmology, h = plain(state.cosmology), state.cosmology.h or 1.0
    background = cosmology.omega_m, dark_energy_today(cosmology), HUBBLE * h
    numbers = np.array([state.box.size / grid / h, 0, 0, 0, state.a, *background], np.float32)
    return _record(np.full(3, grid, np.int32).tobytes() + numbers.tobytes())


def _records(header: list[Piece], planes: Array, first: int) -> Iterator[Piece]:
    yield from header
    for z, plane in enumerate(planes.T, first):
        record = _record(plane.tobytes())
        yield _HEADER_BYTES + z * len(record), memoryview(record)


def _record(data: bytes) -> bytes:
    marker = np.int32(len(data)).tobytes()
    return marker + data + marker


def _check(cosmology: Cosmology, contents: Contents) -> list[str]:
    load, grid = contents.particles, cells_a_side(contents)
    if cosmology.h is None:
        raise InputError("A grafic file's cells are in Mpc, so it needs cosmology.h. Set it.")
    fits = grid**3 == load.count if load.has_gas else load.grid and not contents.has_unequal_masses
    if load.is_glass or not fits:
        raise InputError(_ONE_FOR_EACH_CELL)
    if grid > _LARGEST_GRID:
        raise InputError(f"A grafic file holds at most {_LARGEST_GRID}³ cells, not {grid}³.")
    return ramses_warnings(cosmology, contents)


def _file_bytes(grid: int) -> int:
    return _HEADER_BYTES + grid * (grid**2 + 2) * _NUMBER


def _size(contents: Contents) -> int:
    files = len(_MEMBERS + _GAS_MEMBERS * contents.particles.has_gas)
    return files * _file_bytes(cells_a_side(contents))


def _work_space(contents: Contents) -> int:
    load = contents.particles
    return load.count * (_WORK_SPACE_WITH_GAS if load.has_gas else _WORK_SPACE)


FORMAT = Format(
    "grafic", ("grafic",), ("",), write_grafic, _size, check=_check,
    parameters=ramses_namelist, parameters_suffix=".nml", members=_MEMBERS,
    gas_members=_GAS_MEMBERS, work_space=_work_space,
)  # fmt: skip
