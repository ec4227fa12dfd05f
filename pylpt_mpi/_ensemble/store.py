"""What an ensemble keeps in its directory. All of this is for one rank.

A seed that is done leaves one small record, which appears whole or not at all. At the end those
are merged into the ensemble's files, and only then removed. So at every moment each finished seed
is on the disk, and since it is known by its number, it cannot count twice.
"""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._ensemble.seeds import in_ranges
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.native.ensemble import Sample, read_ensemble, write_ensemble
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run import directory
from pylpt_mpi._version import __version__

SUMMARY = "ensemble.json"
_RECORDS = "ensemble_records"
_MAX_BYTES = 2**28

#: Each seed's samples, one for each output.
Finished = dict[int, list[Sample]]


@dataclass
class EnsembleSummary:
    """The keys of docs/reference/files.md. Lists of seeds are written as ranges."""

    status: str = "interrupted"
    version: str = __version__
    seeds: str = ""
    finished: str = ""
    failed: dict[int, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    paired: bool = False
    has_measure: bool = False
    keep_files: bool = False
    multistream: MeshChoices | None = None
    seconds: float = 0.0
    configuration: dict[str, dict[str, Any]] = field(default_factory=dict)
    input_digests: dict[str, str] = field(default_factory=dict)


class Store:
    """The directory of an ensemble that has so many `outputs`."""

    def __init__(self, folder: Path, outputs: int) -> None:
        self.folder, self.records = folder, folder / _RECORDS
        self.files = [folder / f"ensemble_{number:03d}.h5" for number in range(outputs)]

    def own_files(self, seed: int, *, inverted: bool) -> Path:
        """The folder for a seed's snapshots."""
        return self.folder / f"seed_{seed}{'_inverted' * inverted}"

    def contents(self) -> list[Path]:
        """All by which the directory holds an ensemble. Its summary comes first."""
        pattern = rf"{re.escape(SUMMARY)}|ensemble_\d{{3,}}\.h5|{_RECORDS}"
        return sorted(x for x in self.folder.iterdir() if re.fullmatch(pattern, x.name))

    def clear(self) -> None:
        """Files that an ensemble did not make are left."""
        for path in self.contents():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for folder in filter(Path.is_dir, self.folder.glob("seed_*")):
            if re.fullmatch(r"seed_\d+(_inverted)?", folder.name) and not _holds_a_run(folder):
                directory.clear(folder)
                with suppress(OSError):
                    folder.rmdir()

    def read_summary(self) -> EnsembleSummary:
        path = self.folder / SUMMARY
        try:
            text = read_text(path, "ensemble's summary", _MAX_BYTES)
            return msgspec.json.decode(text, type=EnsembleSummary)
        except (msgspec.DecodeError, InputError) as error:
            raise InputError(
                f"Cannot go on with the ensemble in {self.folder}, since {SUMMARY} does not say "
                f"how it was made: {error} Use --overwrite, or choose another output.directory."
            ) from error

    def write_summary(self, summary: EnsembleSummary) -> None:
        write_atomically(self.folder / SUMMARY, json.dumps(asdict(summary), indent=2) + "\n")

    def add(self, seed: int, samples: Sequence[Sample]) -> None:
        text = json.dumps([*map(asdict, samples)], default=lambda x: np.asarray(x).tolist())
        write_atomically(self.records / f"{seed}.json", text)

    def finished(self) -> Finished:
        """From the ensemble's files and the records. A record that is damaged is made again."""
        merged = [read_ensemble(path) if path.exists() else {} for path in self.files]
        found = {x: [each[x] for each in merged] for x in merged[0] if all(x in y for y in merged)}
        for path in self.records.glob("[0-9]*.json"):
            with suppress(ValueError, TypeError, KeyError):
                found[int(path.stem)] = [_sample(**x) for x in json.loads(path.read_bytes())]
        for path, own in zip(self.files, merged, strict=True):
            if lacking := {x for each in merged for x in each} - found.keys() - own.keys():
                raise InputError(
                    f"Cannot restart: {path} is missing, or lacks the seeds {in_ranges(lacking)} "
                    "that the other files have. Put it back, or use --overwrite."
                )
        return found

    def merge(
        self, alone: World, finished: Finished, attributes: Sequence[Mapping[str, Any]]
    ) -> None:
        """Write the ensemble's files, with each one's `attributes`, and remove the records."""
        for number, path in enumerate(self.files if finished else ()):
            samples = {seed: each[number] for seed, each in finished.items()}
            write_ensemble(path, alone, samples, attributes[number])
        shutil.rmtree(self.records, ignore_errors=True)


def _sample(values: Any, bins: Any, accuracy: dict[str, float], warnings: list[str]) -> Sample:
    values, bins = ({name: np.array(x) for name, x in each.items()} for each in (values, bins))
    return Sample(values, bins, accuracy, (*warnings,))


def _holds_a_run(folder: Path) -> bool:
    """`pylpt run` may have been given a folder of such a name."""
    return (folder / "summary.json").exists()
