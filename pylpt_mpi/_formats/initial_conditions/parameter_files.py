"""Two text files beside an N-body code's particles: lines to merge, and a whole parameter file.

Users' scripts lay the first over their own settings, or append those to it. So it may gain a key
only if that must agree with the particles. A new suggestion goes in the second.
"""

import os
import zlib
from pathlib import Path

from pylpt_mpi._formats.format import WHOLE, Contents, Format
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._state.state import State


def write_parameters(
    particles: Path, format: Format, state: State, contents: Contents, overwrite: bool = False
) -> list[str]:
    """Write both files beside the `particles`. For one rank. The state needs no fields.

    Returns a warning for each file that was kept because the user made or edited it.
    """
    if format.parameters is None:
        return []
    warnings = []
    for is_whole in (False, True):
        path = particles.with_name(particles.name + WHOLE * is_whole + format.parameters_suffix)
        if not _write(path, format.parameters(particles, state, contents, is_whole), overwrite):
            warnings.append(
                f"{path} was kept, and may not suit {particles}. Pass overwrite=True to replace it."
            )
    return warnings


def _write(path: Path, lines: list[str], overwrite: bool) -> bool:
    """Whether the file now holds these lines."""
    body = "".join(f"{line}\n" for line in lines)
    text, present = f"{_signature(body.encode())}\n{body}", _content(path)
    first, _, rest = present.partition(b"\n")
    if os.path.lexists(path) and not overwrite and first != _signature(rest).encode():
        return False
    if present != text.encode():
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
