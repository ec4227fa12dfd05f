"""Settings to start a simulation from, which do not follow from the particles.

They are the same for Gadget, SWIFT and RAMSES, and each file marks them as the user's to change.
"""

import math

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology, while_expanding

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
