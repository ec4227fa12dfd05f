"""The memory and disk that a run needs, and the refusal of one that cannot have them.

A run is refused only if even its leanest form cannot fit, since one that is short of memory can
often go on more slowly. `dry_run` predicts the need at full speed.
"""

import math
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pylpt_mpi._control.mesh import memory as mesh_memory
from pylpt_mpi._control.mesh.hand_over import HandOver
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._control.series import memory
from pylpt_mpi._control.series.memory import RANK_BYTES, USABLE, Term
from pylpt_mpi._control.series.working_grid import usable_grid
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.distributed import real_type
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.native.lightcone import disk_bytes
from pylpt_mpi._formats.registry import ON_THE_GRID, formats_for
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._parallel.layout import rank_grid
from pylpt_mpi._parallel.resources import enforced_memory_limit, memory_limit
from pylpt_mpi._parallel.slurm import granted_memory
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.load import ParticleLoad, PreparedLoad
from pylpt_mpi._run import directory
from pylpt_mpi._run.config import Config
from pylpt_mpi._run.listener import counted

_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
# A series may keep its terms in single precision from this order on.
_FIRST_SINGLE_ORDER = 3
# A slice of a cone has three sums in each pixel, and makes one more map on the way.
_MAPS_IN_WORK = 4


@dataclass(frozen=True)
class Footprint:
    """Bytes for each cell of the grid: the most in memory at once, and in a checkpoint."""

    memory: float
    checkpoint: float


def require_resources(config: Config, world: World, load: PreparedLoad | None = None) -> None:
    """Refuse a run that even at its leanest cannot fit. It allocates nothing. Collective."""
    with world.together():
        require_memory(config, load, world.size, world.node.size)
    rank_grid(config.box.grid, world.size, config.parallel.decomposition)
    checkpoint = leanest_footprint(config, load).checkpoint * config.box.grid**3
    world.on_root(lambda: _require_disk(config, checkpoint, load=load))


def require_room_for_mesh(config: Config, plan: HandOver, world: World) -> list[str]:
    """Refuse a particle mesh whose files cannot fit; return the formats' warnings. Collective."""
    if plan.served == len({*config.output.scale_factors}):
        return []
    checkpoint = mesh_memory.checkpoint_bytes(plan.choices, config.multistream)
    world.on_root(lambda: _require_disk(config, checkpoint, plan))
    contents = replace(contents_of(config, None), multistream=plan.choices.particles)
    return [
        x for each in formats_for(contents.words) for x in each.check(config.cosmology, contents)
    ]


def require_disk_for(
    runs: int, config: Config, choices: MeshChoices | None, load: PreparedLoad | None
) -> None:
    """Refuse so many runs, if all their outputs cannot fit. For one rank."""
    plan = HandOver(0.0, 0, choices, allows_aliases=False) if choices else None
    needed, folder = runs * output_bytes(config, plan, load), config.output.directory
    if needed > (free := free_disk(folder)):
        raise InputError(
            f"The files of {counted(runs, 'run')} need {in_units(needed)} of disk, but {folder} "
            f"has {in_units(free)} free. Leave --keep-files out, or write less."
        )


def leanest_footprint(config: Config, load: PreparedLoad | None = None) -> Footprint:
    """A floor under any run of this configuration: one term an order, on the coarsest grid.

    Short of memory, a run on "auto" takes more steps of lower order, down to the second.
    """
    order = config.evolution.fixed_order or 2
    is_fluid, on_grid = starts_as_fluid(config), bool(ON_THE_GRID & {*config.output.write})
    width = 4 if config.output.precision == "single" and not (is_fluid or on_grid) else 8
    # The growing mode has no curl below third order.
    terms = [
        Term(3 if n >= 3 else 1, 4 if n >= _FIRST_SINGLE_ORDER else width)
        for n in range(1, order + 1)
    ]
    last, dealias = terms[-1], config.evolution.dealias is not False
    building = memory.order_bytes(terms[:-1], last.components, last.width, dealias=dealias)
    building += memory.series_bytes(terms[:-1])
    share = (_coarsest_working_grid(config) / config.box.grid) ** 3
    motion = Term(last.components, width)
    writing = (
        memory.regrid_bytes(1.0, share=share) if on_grid else memory.output_bytes(share, motion)
    )
    writing = max(writing, memory.load_bytes(load, config.box.grid, share, motion, ranks=1))
    start, series = 32 if is_fluid else width, share * memory.series_bytes(terms)
    footprint = Footprint(start + max(share * building, series + writing), start + series)
    return with_cone(footprint, config, 0)


def with_cone(footprint: Footprint, config: Config, lattice: int) -> Footprint:
    """A cone holds the particles' motion at both ends of a leg, and its share of a few maps."""
    if not (cone := config.lightcone):
        return footprint
    motion = 6 * (4 if config.evolution.continues else 8) * lattice**3
    pixels = 6 * cone.nside**2 * (1 - math.cos(math.radians(cone.cap_radius)))
    a_map, sums = 8 * pixels * ("maps" in cone.write), 1 + len(cone.z_sources)
    held, stored = 2 * motion + (2 * sums + _MAPS_IN_WORK) * a_map, motion + sums * a_map
    cells = config.box.grid**3
    return Footprint(footprint.memory + held / cells, footprint.checkpoint + stored / cells)


def _coarsest_working_grid(config: Config) -> int:
    """The least grid that holds the modes that smoothing leaves above the root of the tolerance."""
    box, initial, evolution = config.box, config.initial, config.evolution
    if evolution.fixed_order or evolution.dealias is True:
        return box.grid
    if initial.kind != "spectrum":
        return usable_grid(0, box.grid)
    if not initial.smoothing:
        return box.grid
    wavenumber = math.sqrt(-math.log(evolution.tolerance)) / initial.smoothing
    return usable_grid(box.size * wavenumber / math.pi, box.grid)


def starts_as_fluid(config: Config) -> bool:
    """Whether the start is a density and a velocity, and not the growing mode."""
    return config.initial.kind == "file" or config.initial.a is not None


def contents_of(config: Config, load: PreparedLoad | None) -> Contents:
    """What each output of the series holds, for the formats to size and to check."""
    output, masses, census = config.output, starts_as_fluid(config), load.census if load else None
    is_single = output.precision == "single"
    rest = census, output.files, config.multistream.velocity
    return Contents(config.box.grid, output.write, masses, is_single, None, *rest)


def writer_bytes(config: Config, load: PreparedLoad | None) -> float:
    """For each cell of the grid: the most that a format's writer needs beside the output."""
    contents = contents_of(config, load)
    spaces = (each.work_space(contents) for each in formats_for(contents.words))
    return max(spaces, default=0) / config.box.grid**3


def output_bytes(
    config: Config, plan: HandOver | None = None, load: PreparedLoad | None = None
) -> int:
    """The bytes of all of a run's outputs, with those of its `plan` for a particle mesh."""
    output, contents = config.output, contents_of(config, load)
    outputs = [contents] * len({*output.scale_factors})
    if plan is not None:
        later = replace(contents, multistream=plan.choices.particles)
        outputs[plan.served :] = [later] * len(outputs[plan.served :])
    files = sum(each.size(held) for each in formats_for(output.write) for held in outputs)
    return files + int(sum(cone_bytes(config, plan)))


def cone_bytes(config: Config, plan: HandOver | None) -> tuple[float, float]:
    """Those of a light cone's files, and of the parts that they are made from."""
    if not config.lightcone:
        return 0.0, 0.0
    geometry = Geometry(config.lightcone, config.cosmology, config.box.size)
    on_mesh = plan and plan.served < len({*config.output.scale_factors})
    lattice = plan.choices.particles if plan and on_mesh else config.box.grid
    return disk_bytes(geometry, lattice, real_type(config.output.precision == "single"))


def free_disk(folder: Path) -> int:
    """The bytes that a run may fill there. It keeps or replaces the files of an earlier run."""
    if not folder.is_dir():
        return shutil.disk_usage(next(filter(Path.is_dir, folder.absolute().parents))).free
    earlier = sum(
        x.lstat().st_size for path in directory.results(folder) for x in (path, *path.glob("*"))
    )
    return shutil.disk_usage(folder).free + earlier


def nodes_needed(data: float, ranks_a_node: int) -> int | None:
    """How many nodes like this one hold so many bytes of fields; None if ranks alone fill one."""
    room = USABLE * memory_limit() - ranks_a_node * RANK_BYTES
    return math.ceil(data / room) if room > 0 else None


def in_units(size: float) -> str:
    """A number of bytes as people write it: "1.5 GiB"."""
    power = min(int(math.log(max(size, 1) * 1.025, 1024)), len(_UNITS) - 1)
    return f"{size / 1024**power:.3g} {_UNITS[power]}"


def require_memory(config: Config, load: PreparedLoad | None, ranks: int, ranks_here: int) -> None:
    """For a run on so many `ranks`, where so many of this or other runs share this node."""
    data = leanest_footprint(config, load).memory * config.box.grid**3
    per_rank, allowed = data / ranks + RANK_BYTES, config.parallel.memory
    cause, smaller = _cause(config, load, lambda *run: leanest_footprint(*run).memory)
    need = f"{cause} needs at least {in_units(ranks * per_rank)} of memory"
    # A user who says what a rank may use is trusted with all of the node.
    limit = memory_limit()
    if allowed != "auto" and limit == granted_memory():
        limit = enforced_memory_limit()
    if ranks_here * per_rank > (USABLE if allowed == "auto" else 1) * limit:
        nodes = nodes_needed(data, ranks_here)
        remedy = f"at least {max(nodes, 2)} such nodes" if nodes else "fewer ranks on each node"
        raise InputError(
            f"{need}, {in_units(ranks_here * per_rank)} of it on this node, where a run may fill "
            f"{USABLE:.0%} of {in_units(limit)}. Use {remedy}, ask the scheduler for more memory, "
            f"or {smaller}. `pylpt plan` predicts the need at full speed."
        )
    if allowed != "auto" and per_rank > allowed * 2**30:
        raise InputError(
            f"{need}, {in_units(per_rank)} for each rank, but parallel.memory allows "
            f"{allowed:g} GiB. Raise it, use more ranks, or {smaller}."
        )


def _require_disk(
    config: Config,
    checkpoint: float,
    plan: HandOver | None = None,
    load: PreparedLoad | None = None,
) -> None:
    folder, outputs = config.output.directory, output_bytes(config, plan, load)
    if outputs + checkpoint <= (free := free_disk(folder)):
        return
    cause, smaller = _cause(config, load, lambda config, load: output_bytes(config, load=load))
    if plan is not None:  # the series' own files have been found to fit
        cause = f"A particle mesh of {plan.choices.particles}³ particles"
        key = "particles.grid" if config.particles.grid else "multistream.particles"
        smaller = f"lower {key} or multistream.k_max"
    if 2 * sum(cone_bytes(config, plan)) > outputs:
        cause, smaller = "The light cone", "lower lightcone.fraction, cap_radius, z_edges or nside"
    raise InputError(
        f"{cause} needs {in_units(outputs)} of disk for "
        f"{counted(len({*config.output.scale_factors}), 'output')} and at least "
        f"{in_units(checkpoint)} for a checkpoint, but {folder} has {in_units(free)} free. "
        f'Choose another output.directory, fewer outputs or output.precision = "single", or '
        f"{smaller}."
    )


def _cause(
    config: Config, load: PreparedLoad | None, size: Callable[[Config, PreparedLoad | None], float]
) -> tuple[str, str]:
    """What takes more than half of a run's `size`, and how to make that smaller."""
    half, grid = size(config, load) / 2, config.box.grid
    if load is not None and size(config, None) < half:
        chosen = asdict(config.particles).items() - asdict(ParticleLoad()).items()
        keys = " or ".join(f"particles.{key}" for key, _ in sorted(chosen))
        return f"A load of {load.count * (1 + load.has_gas):,} particles", f"take fewer with {keys}"
    lowest = replace(config, evolution=replace(config.evolution, order=2))
    if (order := config.evolution.fixed_order) and size(lowest, load) < half:
        return f"Order {order} on a grid of {grid}³", "lower evolution.order or box.grid"
    return f"A grid of {grid}³", "lower box.grid"
