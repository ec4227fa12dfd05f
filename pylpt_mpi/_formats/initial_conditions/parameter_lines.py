"""How names, numbers and comments are written in files for Gadget, SWIFT and RAMSES."""

import re
import textwrap
from pathlib import Path

from pylpt_mpi._formats.format import WHOLE

#: Parameters, by their names.
ParameterValues = dict[str, float | str]

#: Marks the values that do not follow from the particles.
YOURS = "Yours to change"
# Gadget-4 takes one word, and SWIFT ends a value at a "#".
_READABLE_NAME = re.compile(r"\w[\w.+=-]*", re.ASCII)
_LINK_NAME = "ics.hdf5"
# Gadget-4 keeps under 200 bytes of a name.
_LONGEST_NAME = 191
# Both codes split a long line, and read its rest as a parameter.
_COMMENT_WIDTH = 98


def readable_name(
    path: Path, suffix: str = "", link: str = _LINK_NAME, longest: int = _LONGEST_NAME
) -> tuple[str, str]:
    """A name by which a code can open the file, and a remark on it. It must end in `suffix`."""
    name = path.name
    if _READABLE_NAME.fullmatch(name) and name.endswith(suffix) and len(name) <= longest:
        return name, "The file is sought in the folder in which the code is started."
    return link, f"The code cannot take this file's name: link it as {link}."


def about_merging(path: Path, suffix: str) -> list[str]:
    """The paragraphs that open the lines to merge for the particles at `path`."""
    name = path.name if _READABLE_NAME.fullmatch(path.name) else "*"
    return [
        "Put these lines in your own parameter file, in place of those with the same names.",
        f"A whole file, ready to run, is {name}{WHOLE}{suffix}.",
    ]


def comment(*paragraphs: str, mark: str = "#") -> list[str]:
    """The paragraphs as lines of comment, short enough for every code."""
    return [f"{mark} {x}" for text in paragraphs for x in textwrap.wrap(text, _COMMENT_WIDTH)]


def spelled(value: float | str) -> str:
    """A value with all its digits, and with the point without which YAML takes 1e-05 for a word."""
    if isinstance(value, int | str):
        return str(value)
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
