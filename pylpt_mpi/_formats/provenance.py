"""What every output says of how it was made, and of how far it can be trusted.

`provenance` gives these as HDF5 attributes, and `accuracy_in` reads them back. A restart keeps
a file only if it has them.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._errors import InputError
from pylpt_mpi._initial.input_errors import StatedErrors
from pylpt_mpi._state.state import State
from pylpt_mpi._version import __version__

PROGRAM = "pylpt_mpi"

_ERRORS = (
    *("error_estimate", "grid_error", "crossed_fraction"),
    *("quadrupole_trusted_k", "trusted_mass", "percolating"),
)
_TRUSTED = ("trusted_k", "spectrum_trusted_k")


def provenance(state: State, configuration: str) -> dict[str, Any]:
    """The program, the configuration, and the state's errors and warnings, as attributes."""
    attributes: dict[str, Any] = {
        "program": PROGRAM,
        "version": __version__,
        "configuration": as_text(configuration),
        **{name: float(x) for name in _ERRORS if (x := getattr(state, name)) is not None},
    }
    for name in _TRUSTED:
        attributes |= {f"{name}_{field}": k for field, k in (getattr(state, name) or {}).items()}
    if state.field_errors is not None:
        attributes["field_errors"] = state.field_errors.ravel()
    if state.warnings:
        attributes["warnings"] = as_text("\n".join(x.replace("\n", " ") for x in state.warnings))
    if state.multistream:
        attributes["multistream"] = 1
    return attributes if state.crossed_fraction is None else attributes | {"extrapolated": 1}


def particle_provenance(state: State, configuration: str) -> dict[str, Any]:
    """With the whole cosmology, for which an N-body code's header has no room."""
    cosmology = json.dumps(asdict(state.cosmology), default=float)
    return provenance(state, configuration) | {"cosmology": cosmology}


def accuracy_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What a file's attributes say of how far it can be trusted, as arguments of a `State`."""
    field_errors = attributes.get("field_errors")
    return {name: float(attributes[name]) for name in _ERRORS if name in attributes} | {
        "multistream": bool(attributes.get("multistream")),
        **{name: _by_field(attributes, f"{name}_") or None for name in _TRUSTED},
        "field_errors": None if field_errors is None else np.reshape(field_errors, (2, 2)),
        "warnings": tuple(filter(None, str(attributes.get("warnings", "")).split("\n"))),
    }


def holds_haloes(attributes: Mapping[str, Any]) -> bool:
    """A file of haloes has a snapshot's attributes, and its finder's too."""
    return "linking_length" in attributes


def require_no_cone(path: Path, attributes: Mapping[str, Any]) -> None:
    """A cone's lists look like any table of objects, but do not fill a periodic box."""
    if "lightcone_version" in attributes:
        raise InputError(
            f"{path} is part of a light cone, and not a periodic box. Read its folder with "
            "load_lightcone."
        )


def require_known_version(path: Path, version: int, newest: int, of: str = "format") -> None:
    if version > newest:
        raise InputError(
            f"{path} has {of} version {version}, newer than the {newest} that this program reads. "
            "Update pylpt_mpi."
        )


def stated_errors(attributes: Mapping[str, Any]) -> StatedErrors | None:
    """The errors that a run inherits from a file; None if it is not one of our outputs."""
    if "error_estimate" not in attributes:
        return None
    known = accuracy_in(attributes)
    return StatedErrors(
        known["error_estimate"], known.get("grid_error", 0.0), known["field_errors"]
    )


def _by_field(attributes: Mapping[str, Any], prefix: str) -> dict[str, float]:
    return {x.removeprefix(prefix): float(k) for x, k in attributes.items() if x.startswith(prefix)}


def as_text(text: str) -> str:
    """Text that HDF5 can store. A path that is not UTF-8 may stand in it, and is escaped."""
    return text.encode(errors="backslashreplace").decode()
