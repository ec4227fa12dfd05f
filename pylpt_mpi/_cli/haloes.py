"""`pylpt haloes`: check the output's path, call `find_haloes`, and say what it found."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pylpt_mpi._api.particles import find_haloes
from pylpt_mpi._cli.output_file import require_writable
from pylpt_mpi._cli.source import source_of
from pylpt_mpi._haloes.finder import HaloFinder
from pylpt_mpi._parallel.world import World
from pylpt_mpi._say import say


def write_haloes(arguments: Namespace, comm: Any) -> Path:
    """Write the catalogue, and return its path. Collective."""
    world, source = World(comm), Path(arguments.source)
    output = Path(arguments.output or source.parent / f"{source.stem}_haloes.h5")
    given = {name: getattr(arguments, name) for name in ("linking_length", "min_members")}
    finder = HaloFinder(**{name: x for name, x in given.items() if x is not None})
    world.on_root(lambda: require_writable(output, source, arguments.overwrite))
    haloes = find_haloes(source_of(arguments, comm), finder, comm=comm)
    if world.is_root:
        say(
            f"Haloes of {finder.min_members} particles or more: {haloes.total:,}. A particle has "
            f"{haloes.particle_mass:.3g} M☉/h."
        )
        for warning in haloes.warnings:
            say(f"Warning: {warning}", sys.stderr)
    haloes.save(output, overwrite=arguments.overwrite)
    return output
