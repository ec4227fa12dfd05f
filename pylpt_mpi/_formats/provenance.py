"""What every output says of how it was made, and of how far it can be trusted."""

from collections.abc import Mapping
from typing import Any

from pylpt_mpi._fields.state import State
from pylpt_mpi._version import __version__

PROGRAM = "pylpt_mpi"


def provenance(state: State, configuration: str) -> dict[str, str | float]:
    """The attributes that snapshots share with the files for N-body codes."""
    attributes: dict[str, str | float] = {
        "program": PROGRAM,
        "version": __version__,
        # A path that is not UTF-8 can stand in the configuration.
        "configuration": configuration.encode(errors="backslashreplace").decode(),
        **accuracy_in(vars(state)),
    }
    return attributes if state.crossed_fraction is None else attributes | {"extrapolated": 1}


def accuracy_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a file's attributes, or of a state's, that say how far it can be trusted."""
    names = ("error_estimate", "grid_error", "crossed_fraction")
    return {name: float(attributes[name]) for name in names if attributes.get(name) is not None}
