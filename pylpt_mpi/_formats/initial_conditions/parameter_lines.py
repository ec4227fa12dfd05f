"""What the parameter files for Gadget, SWIFT and RAMSES have in common."""

import math
import re
import textwrap
from pathlib import Path

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology, while_expanding
from pylpt_mpi._formats.format import WHOLE

#: Parameters, by their names.
Values = dict[str, float | str]

#: Marks the values that do not follow from the particles.
YOURS = "Yours to change"
#: The ratio of the scale factors of two snapshots.
SNAPSHOT_RATIO = 2.0
#: Where the code writes, below the folder in which it is started.
OUTPUT_FOLDER = "output"

# Uniform boxes are usually softened on 1/25 to 1/50 of the mean distance between particles.
_SOFTENING_IN_SPACINGS = 1 / 40
# In ln a. Gadget's and SWIFT's own examples take from 0.005 to 0.025.
_LONGEST_STEP = 0.01
# SWIFT's mesh must hold the short force's range twice, and on one rank has under 1290³ cells.
_SMALLEST_MESH, _LARGEST_MESH = 32, 1280
# Gadget-4 takes one word, and SWIFT ends a value at a "#".
_READABLE_NAME = re.compile(r"\w[\w.+=-]*", re.ASCII)
_LINK_NAME = "ics.hdf5"
# Gadget-4 keeps under 200 bytes of a name.
_LONGEST_NAME = 191
# Both codes split a long line, and read its rest as a parameter.
_COMMENT_WIDTH = 98


def softening(size: float, count: int) -> float:
    """A Plummer-equivalent length to start from, for so many particles of a species in a box."""
    return _SOFTENING_IN_SPACINGS * size / float(np.cbrt(count))


def force_mesh(count: int) -> int:
    """Cells a side for the long-range force: two for each particle of a species."""
    return min(max(2 * round(float(np.cbrt(count))), _SMALLEST_MESH), _LARGEST_MESH)


def end_of_run(cosmology: Cosmology, a: float) -> float:
    """Today; or for particles of today or later, the time of one more snapshot."""
    return 1.0 if a < 1 else max(while_expanding(cosmology, SNAPSHOT_RATIO * a), a + _LONGEST_STEP)


def longest_step(cosmology: Cosmology, a: float) -> float:
    """In ln a. SWIFT refuses one that is longer than the run."""
    return min(_LONGEST_STEP, math.log(end_of_run(cosmology, a) / a) / 2)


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
    return [f"{mark} {x}" for text in paragraphs for x in textwrap.wrap(text, _COMMENT_WIDTH)]


def spelled(value: float | str) -> str:
    """With all its digits, and with the point without which YAML takes 1e-05 for a word."""
    if isinstance(value, int | str):
        return str(value)
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
