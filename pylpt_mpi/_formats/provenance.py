"""What every output says of how it was made, and of how far it can be trusted."""

from collections.abc import Mapping
from typing import Any

from pylpt_mpi._fields.state import State
from pylpt_mpi._version import __version__

PROGRAM = "pylpt_mpi"

_ERRORS = ("error_estimate", "grid_error", "crossed_fraction")
_TRUSTED_K = "trusted_k_"


def provenance(state: State, configuration: str) -> dict[str, str | float]:
    """The attributes that snapshots share with the files for N-body codes."""
    attributes: dict[str, str | float] = {
        "program": PROGRAM,
        "version": __version__,
        # A path that is not UTF-8 can stand in the configuration.
        "configuration": configuration.encode(errors="backslashreplace").decode(),
        **{name: float(x) for name in _ERRORS if (x := getattr(state, name)) is not None},
        **{_TRUSTED_K + name: k for name, k in (state.trusted_k or {}).items()},
    }
    if state.multistream:
        attributes["multistream"] = 1
    return attributes if state.crossed_fraction is None else attributes | {"extrapolated": 1}


def accuracy_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What a file's attributes say of how far it can be trusted, as arguments of a `State`."""
    trusted_k = {
        name.removeprefix(_TRUSTED_K): float(k)
        for name, k in attributes.items()
        if name.startswith(_TRUSTED_K)
    }
    return {name: float(attributes[name]) for name in _ERRORS if name in attributes} | {
        "multistream": bool(attributes.get("multistream")),
        "trusted_k": trusted_k or None,
    }
