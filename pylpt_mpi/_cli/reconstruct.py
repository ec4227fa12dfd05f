"""`pylpt reconstruct`: check the output's path, call `reconstruct`, and say how it went."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pylpt_mpi._api.reconstruction import Reconstruction, reconstruct
from pylpt_mpi._cli.output_file import require_writable
from pylpt_mpi._cli.source import source_of
from pylpt_mpi._parallel.world import World
from pylpt_mpi._say import say

_OPTIONS = ("method", "grid", "redshift_space", "bias", "smoothing", "iterations", "tolerance")


def write_reconstruction(arguments: Namespace, comm: Any) -> Path:
    """Write the linear density, and return its path. Collective."""
    world, source, output = World(comm), arguments.source, Path(arguments.output)
    world.on_root(lambda: require_writable(output, source, arguments.overwrite))
    options = {name: getattr(arguments, name) for name in (*_OPTIONS, "line_of_sight")}
    result = reconstruct(source_of(arguments, comm), comm=comm, **options)
    if world.is_root:
        say(_outcome(result))
        for warning in result.warnings:
            say(f"Warning: {warning}", sys.stderr)
    result.save(output, overwrite=arguments.overwrite)
    return output


def _outcome(result: Reconstruction) -> str:
    line = f'Reconstructed on {result.box.grid}³ by the method "{result.method}"'
    if result.error_estimate is not None:
        return f"{line}: error {result.error_estimate:.1e}, grid error {result.grid_error:.1e}."
    if result.residual is not None:
        return f"{line}: {result.residual:.1%} of the smoothed density contrast remains."
    return f"{line}."
