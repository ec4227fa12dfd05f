"""Checkpoints: named values and distributed arrays, in one file for any ranks to read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.stored import OBSERVER, Shared, Space
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.distributed import Block, distributed
from pylpt_mpi._formats.hdf5 import open_hdf5, write_hdf5
from pylpt_mpi._formats.native.summary import Summary
from pylpt_mpi._formats.provenance import require_known_version
from pylpt_mpi._parallel.layout import share
from pylpt_mpi._parallel.world import World

CHECKPOINT = "checkpoint.h5"
#: Version 2 adds the runs that go past a caustic, and 3 the force between pairs. Each reads the
#: earlier ones as they are.
CHECKPOINT_VERSION = 3


def write_checkpoint(path: Path, world: World, summary: Summary, values: Mapping[str, Any]) -> None:
    """Each value is `Shared`, or is small and the same on every rank. Collective.

    An earlier checkpoint stays until this one is whole.
    """
    arrays = {
        f"{x.space}/{name}": distributed(x.block, *_layout(x))
        for name, x in values.items()
        if isinstance(x, Shared)
    }

    def describe(file: h5py.File) -> None:
        file.attrs["checkpoint_version"] = CHECKPOINT_VERSION
        file["summary"] = np.bytes_(summary.as_json())
        small = file.create_group("values")
        for name, value in values.items():
            if not isinstance(value, Shared):
                small[name] = value

    write_hdf5(path, world, arrays, describe)


def read_checkpoint_summary(path: Path) -> Summary:
    """The run's summary when the checkpoint was written. For one rank."""
    with open_hdf5(path) as file:
        version = file.attrs.get("checkpoint_version")
        if not isinstance(version, np.integer):
            raise InputError(f"{path} is not a pylpt_mpi checkpoint.")
        require_known_version(path, int(version), CHECKPOINT_VERSION, "checkpoint")
        return Summary.from_json(file["summary"][()])


def read_checkpoint(path: Path, box: PeriodicBox) -> dict[str, Any]:
    """The values, with this rank's block for each that was `Shared`. Collective.

    An array may be of another grid than the mesh. An observer's stays `Shared`, since it may be
    saved again before it changes.
    """
    values = box.world.on_root(lambda: _small_values(path))
    with box.world.together(), open_hdf5(path) as file:
        for space in get_args(Space):
            for name, data in file.get(space, {}).items():
                own = box if space == "rows" else box.with_grid(data.shape[-3])
                shared = Shared(np.empty(0), own, space, data.shape[-1])
                block = data[..., *_layout(shared)[1]]
                values[name] = replace(shared, block=block) if name.startswith(OBSERVER) else block
    return values


def _layout(array: Shared) -> tuple[tuple[int, ...], Block]:
    """The shape of a whole array, and this rank's block of it."""
    box, n = array.box, array.box.grid
    if array.space == "rows":
        return (array.count,), (share(array.count, box.world.size, box.world.rank),)
    return ((n, n, n), box.block) if array.space == "points" else ((n, n, n // 2), box.modes_block)


def _small_values(path: Path) -> dict[str, Any]:
    with open_hdf5(path) as file:
        return {name: _native(data[()]) for name, data in file["values"].items()}


def _native(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode()
    return value.item() if isinstance(value, np.generic) else value
