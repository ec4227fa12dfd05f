"""summary.json: what a run has done so far, in strict JSON."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import msgspec

from pylpt_mpi._analysis.spectra import power_spectrum
from pylpt_mpi._control.clock import start_time
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.growth import linear_growth
from pylpt_mpi._errors import InputError
from pylpt_mpi._evolution.records import Caustic, StepRecord
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._state.start import InitialFields
from pylpt_mpi._version import __version__

SUMMARY = "summary.json"
_MAX_BYTES = 2**26


@dataclass(frozen=True)
class OutputRecord:
    """One output: its time, its files and its accuracy.

    `last_valid` marks the state that is added just before a caustic.
    """

    a: float | None
    files: list[str]
    error_estimate: float | None = None
    grid_error: float | None = None
    crossed_fraction: float | None = None
    last_valid: bool = False
    multistream: bool = False
    trusted_k: dict[str, float] | None = None
    spectrum_trusted_k: dict[str, float] | None = None
    quadrupole_trusted_k: float | None = None
    trusted_mass: float | None = None

    @property
    def leading_trusted_k(self) -> dict[str, float] | None:
        """The one to tell a user first. An older release's summary has only `trusted_k`."""
        return self.spectrum_trusted_k or self.trusted_k


def in_both_spaces(trusted_k: dict[str, float]) -> str:
    """The words that follow "up to k = ", for real space and for redshift space."""
    real, seen = trusted_k["delta"], trusted_k["redshift_space"]
    return f"{real:.2g} h/Mpc, and in redshift space up to {seen:.2g}"


@dataclass(frozen=True)
class LinearPower:
    """The binned spectrum of the start's density, at scale factor `a`."""

    a: float
    k: list[float]
    power: list[float]

    @classmethod
    def of(cls, start: InitialFields) -> "LinearPower":
        """Collective."""
        k, power, _ = power_spectrum(start.box, start.delta)
        return cls(start_time(start) or 1.0, k.tolist(), power.tolist())

    def grown(self, cosmology: Cosmology, a: float) -> list[float] | None:
        """The power by linear growth at another time. None if there is none, or no such growth."""
        if not any(self.power) or len(self.k) != len(self.power):
            return None
        try:
            then, now = (linear_growth(cosmology, time)[0] for time in (self.a, a))
        except InputError:  # this background has no growing mode
            return None
        return [(now / then) ** 2 * power for power in self.power]


@dataclass
class Summary:
    """The keys of docs/reference/files.md. A run is "interrupted" until it ends in another way."""

    status: str = "interrupted"
    error: str | None = None
    a_reached: float = 0.0
    caustic: Caustic | None = None
    multistream: MeshChoices | None = None
    sigma8: float | None = None
    warnings: list[str] = field(default_factory=list)
    steps: list[StepRecord] = field(default_factory=list)
    snapshots: list[OutputRecord] = field(default_factory=list)
    ranks: int = 1
    threads: int = 1
    seconds: float = 0.0
    seconds_by_activity: dict[str, float] = field(default_factory=dict)
    peak_memory_bytes: int = 0
    version: str = __version__
    configuration: dict[str, dict[str, Any]] = field(default_factory=dict)
    input_digests: dict[str, str] = field(default_factory=dict)
    linear_power: LinearPower | None = None

    @property
    def has_finished(self) -> bool:
        return self.status in ("completed", "caustic")

    @classmethod
    def from_json(cls, text: str) -> Self:
        return msgspec.convert(json.loads(text), cls)

    def as_dict(self) -> dict[str, Any]:
        """Its keys and values, with None for a number that JSON cannot hold: one not finite."""
        text = json.dumps(msgspec.to_builtins(self, enc_hook=lambda number: number.item()))
        keys = json.loads(text, parse_constant=lambda _: None)
        return {key: value for key, value in keys.items() if key != "error" or value}

    def as_json(self) -> str:
        return json.dumps(self.as_dict(), indent=2) + "\n"


def write_summary(directory: Path, summary: Summary) -> None:
    """Write a run's summary.json, whole or not at all. For one rank."""
    write_atomically(directory / SUMMARY, summary.as_json())


def read_summary(directory: Path) -> Summary:
    """The summary.json in a run's directory. For one rank."""
    text = read_text(directory / SUMMARY, "summary", _MAX_BYTES)
    try:
        return Summary.from_json(text)
    except ValueError as error:
        raise InputError(
            f"{directory / SUMMARY} is damaged ({error}). Move it away, and try again."
        ) from error
