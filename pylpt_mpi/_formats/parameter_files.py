"""The lines for an N-body code's parameter file, kept in a text file beside its particles."""

import os
import zlib
from pathlib import Path

from pylpt_mpi._fields.state import State
from pylpt_mpi._formats.gadget import gadget_parameters
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._formats.swift import swift_parameters
from pylpt_mpi._parallel.files import write_atomically

#: What makes each code's lines, and what their file adds to the name of the particles'.
CODES = {"gadget": (gadget_parameters, ".param"), "swift": (swift_parameters, ".yml")}


def parameter_path(particles: Path, code: str) -> Path:
    return particles.with_name(particles.name + CODES[code][1])


def write_parameters(particles: Path, code: str, state: State, *, overwrite: bool = False) -> bool:
    """False if a file that the user made or edited was kept. The state needs no fields.

    For one rank.
    """
    path = parameter_path(particles, code)
    body = "".join(f"{line}\n" for line in CODES[code][0](particles, state))
    text = f"{_signature(body.encode())}\n{body}"
    if os.path.lexists(path) and not overwrite:
        present = _content(path)
        if present == text.encode():
            return True
        first, _, rest = present.partition(b"\n")
        if first != _signature(rest).encode():
            return False
    write_atomically(path, text)
    return True


def _signature(body: bytes) -> str:
    """The first line, by which a file that nobody has edited is known."""
    return f"# Written by {PROGRAM}, with checksum {zlib.crc32(body):08x}."


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
