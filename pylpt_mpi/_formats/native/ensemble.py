"""Ensemble files: what each seed gave at one output, with the mean and the covariance.

mean = Σ x / N,    covariance = Σ (x - mean)(x - mean)ᵀ / (N - 1)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._formats.hdf5 import open_hdf5, write_hdf5
from pylpt_mpi._formats.provenance import PROGRAM, as_text, require_known_version
from pylpt_mpi._parallel.world import World
from pylpt_mpi._version import __version__

FORMAT_VERSION = 1
#: A quantity of more numbers than this gets no covariance, which would take over 128 MiB.
MOST_FOR_A_COVARIANCE = 4096
_UNITS = {"k": "h/Mpc", "samples": "(Mpc/h)^3", "mean": "(Mpc/h)^3", "covariance": "(Mpc/h)^6"}


@dataclass(frozen=True)
class Sample:
    """What one seed gave at one output. Its arrays are named by their places in the file.

    Those of `values` are averaged. `bins` are the same for all seeds, and `accuracy` is listed.
    """

    values: dict[str, Array]
    bins: dict[str, Array]
    accuracy: dict[str, float]
    warnings: tuple[str, ...]


def write_ensemble(
    path: Path, alone: World, samples: Mapping[int, Sample], attributes: Mapping[str, Any]
) -> None:
    """The rows go by rising seed. For one rank, whose world is `alone`."""
    seeds = sorted(samples)
    rows = [samples[seed] for seed in seeds]

    def describe(file: h5py.File) -> None:
        file.attrs.update(ensemble_version=FORMAT_VERSION, program=PROGRAM, version=__version__)
        file.attrs.update(attributes)
        file["seeds"] = np.array(seeds, np.int64)
        texts = [as_text("\n".join(row.warnings)) for row in rows]
        file.create_dataset("warnings", data=texts, dtype=h5py.string_dtype())
        for name in rows[0].values:
            file.require_group(name).update(_moments(np.array([x.values[name] for x in rows])))
        file.update(rows[0].bins)
        for name in dict.fromkeys(name for row in rows for name in row.accuracy):
            file[f"accuracy/{name}"] = [row.accuracy.get(name, np.nan) for row in rows]
        for place in (f"{group}/{name}" for group in ("power", "multipoles") for name in _UNITS):
            if place in file:
                file[place].attrs["units"] = _UNITS[place.split("/")[1]]

    write_hdf5(path, alone, {}, describe)


def read_ensemble(path: Path) -> dict[int, Sample]:
    """Each seed's sample. For one rank."""
    found: dict[str, Any] = {}
    with open_hdf5(path) as file:
        require_known_version(path, int(file.attrs["ensemble_version"]), FORMAT_VERSION)
        file.visititems(lambda name, x: found.update({name: x[...]} if _is_given(name, x) else {}))
    seeds, warnings = found.pop("seeds").tolist(), found.pop("warnings")
    values = {x.removesuffix("/samples"): found.pop(x) for x in [*found] if x.endswith("/samples")}
    accuracy = {x.split("/")[1]: found.pop(x) for x in [*found] if x.startswith("accuracy/")}
    return {
        seed: Sample(
            {name: x[row] for name, x in values.items()},
            found,
            {name: float(x[row]) for name, x in accuracy.items()},
            tuple(warnings[row].decode().splitlines()),
        )
        for row, seed in enumerate(seeds)
    }


def _is_given(name: str, item: object) -> bool:
    return isinstance(item, h5py.Dataset) and not name.endswith(("/mean", "/covariance"))


def _moments(samples: Array) -> dict[str, Array]:
    """The covariance is of each sample as one row. That of a single seed is NaN."""
    moments = {"samples": samples, "mean": samples.mean(axis=0)}
    offsets = (samples - moments["mean"]).reshape(len(samples), -1)
    if offsets.shape[1] <= MOST_FOR_A_COVARIANCE:
        moments["covariance"] = np.einsum("si,sj", offsets, offsets) / (len(samples) - 1 or np.nan)
    return moments
