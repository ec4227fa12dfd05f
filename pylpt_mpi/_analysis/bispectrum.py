"""The bispectrum in bins of triangles, by the FFT estimator (Scoccimarro 2015, arXiv:1506.02729).

With I_a(x) the field of the modes in shell a alone, the mean of I_a I_b I_c over the box is the sum
of δ(k₁) δ(k₂) δ(k₃) over all k₁ + k₂ + k₃ = 0 in those shells. With each mode set to 1, it is their
number. The mean is taken on a grid of more than three times the highest frequency, so that no sum
of three wavevectors can wrap round to zero.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from pylpt_mpi._analysis.bins import per_count
from pylpt_mpi._analysis.spectra import Shells, fundamental_edges
from pylpt_mpi._arrays import Array
from pylpt_mpi._fft.lengths import fast_length
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._parallel.thread_pool import chunks

# Eight shells make about a hundred bins of triangles.
_DEFAULT_SHELLS = 8
# The shells' fields may take the memory of so many on the source's grid: about what a run needs.
_FIELDS_HELD = 24
# The points of all the fields that are multiplied together stay in cache.
_POINTS_AT_ONCE = 8192
_SMALLEST_GRID = 8


def default_edges(box: PeriodicBox) -> Array:
    """Shells of whole fundamentals, up to two thirds of the Nyquist frequency at most."""
    shells = (box.grid - 1) // 3
    width = max(shells // _DEFAULT_SHELLS, 1)
    return fundamental_edges(box.size, box.grid)[: shells + 1 : width][: _DEFAULT_SHELLS + 1]


def closing_triangles(edges: Array) -> Array:
    """The shells a ≤ b ≤ c, as rows, of which the first two can add up to the third."""
    rows = np.array([*combinations_with_replacement(range(len(edges) - 1), 3)])
    a, b, c = rows.T
    # Round-off must not decide a sum that just reaches the third shell's edge.
    longest = edges[a + 1] + edges[b + 1]
    return np.asarray(rows[(longest > edges[c]) & ~np.isclose(longest, edges[c], atol=0)])


def triangle_means(
    box: PeriodicBox, modes: Array, shells: Shells, triangles: Array
) -> tuple[Array, Array]:
    """B = V² ⟨δ(k₁) δ(k₂) δ(k₃)⟩, and the number of triangles, for rows of shells. Collective."""
    highest = min(math.ceil(shells.edges[triangles.max() + 1] / box.fundamental), box.grid // 2)
    coarse = box.with_grid(max(2 * highest, _SMALLEST_GRID))  # which has frequencies below that
    if coarse is not box:
        modes = coarsened(box, modes, coarse)
    points = max(fast_length(3 * highest - 2), coarse.grid)
    held = int(_FIELDS_HELD * (box.grid / points) ** 3)
    # The mean and the Nyquist modes, to which `isotropic` gives 0, are in no shell.
    shell_of = coarse.isotropic(lambda k: shells.index(k) + 1).astype(np.int32) - 1
    total, count = (
        _triple_means(coarse, values, shell_of, triangles, points, held)
        for values in (modes, np.ones((), complex))
    )
    count = np.rint(count).astype(np.int64)
    return per_count(shells.volume**2 * total, count), count


def _triple_means(
    box: PeriodicBox, modes: Array, shell_of: Array, triangles: Array, points: int, held: int
) -> Array:
    """The mean of I_a I_b I_c on a grid of `points`, for each row, with few fields `held` at once.

    If they do not all fit, the shells are taken in groups, three groups at a time, as in a blocked
    product of matrices. Collective.
    """
    used, places = np.unique(np.sort(triangles), return_inverse=True)
    places = places.reshape(triangles.shape)
    group = len(used) if len(used) <= held else max(held // 3, 1)
    blocks, block_of = np.unique(places // group, axis=0, return_inverse=True)
    sums = np.zeros(len(triangles))
    fields: dict[int, Array] = {}
    for block in range(len(blocks)):
        rows = np.flatnonzero(block_of == block)
        needed = np.unique(places[rows]).tolist()
        fields = {place: fields[place] for place in needed if place in fields}
        for place in needed:
            if place not in fields:
                fields[place] = box.inverse(modes * (shell_of == used[place]), points).ravel()
        corners = np.searchsorted(needed, places[rows])
        sums[rows] = _triple_sums([fields[place] for place in needed], corners)
    return box.world.sum(sums) / points**3


def _triple_sums(fields: list[Array], corners: Array) -> Array:
    """Σ f_a f_b f_c over this rank's points, for rows a ≤ b ≤ c, by a matrix product for each a."""
    sums = np.zeros((len(fields),) * 3)
    spans = {}
    for a in np.unique(corners[:, 0]):
        others = corners[corners[:, 0] == a, 1:].T
        spans[a] = [slice(side.min(), side.max() + 1) for side in others]
    for part in chunks(len(fields[0]), _POINTS_AT_ONCE):
        values = np.array([field[part] for field in fields])
        for a, (b, c) in spans.items():
            sums[a, b, c] += (values[a] * values[b]) @ values[c].T
    return np.asarray(sums[*corners.T])
