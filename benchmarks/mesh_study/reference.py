"""The answer to a problem: the power in a far finer run of it."""

import math
import zlib

import numpy as np

import pylpt_mpi as lpt
from support.web import power_of

# The reference's grid over the problem's, so that its series keeps the higher orders' modes.
PADDING = 3
_LEAST_STEPS, _STEPS_TO_CROSS = 40, 7


def powers(snapshot, shells):
    """[real or redshift space, shell], for so many of a snapshot's first shells."""
    return np.array([power_of(snapshot, x)[:shells] for x in ("delta", "redshift_space_delta")])


def reference(problem, folder, *, fuller=False):
    """[time, real or redshift space, shell]: of the start's own modes, or of a `fuller` start.

    It costs far more than the runs that it judges, so it is kept in the `folder`.
    """
    mark = zlib.crc32(f"{problem} {problem.times}".encode())
    path = folder / f"{problem.name}{'_fuller' * fuller}_{mark:08x}.npy"
    if not path.exists():
        found = _evolved(problem, problem.flow.fuller if fuller else problem.flow.padded)
        folder.mkdir(parents=True, exist_ok=True)
        np.save(unfinished := path.with_suffix(".part.npy"), found)
        unfinished.replace(path)
    return np.load(path)


def _evolved(problem, start_on):
    """NaN at a time before the hand-over."""
    grid = problem.flow.start.box.grid
    start, shells = start_on(PADDING * grid), grid // 2 - 1
    steps = max(_LEAST_STEPS, _STEPS_TO_CROSS * problem.reach * problem.particles)
    # A general flow's steps are equal in ln a, so its last ones are long.
    steps = math.ceil(steps * (1.5 if start.a else 1))
    fine = lpt.Multistream(
        particles=problem.particles, steps=steps, tolerance=1e-3, estimate_error=False
    )
    found = np.full((len(problem.times), 2, shells), np.nan)
    options = {"at_caustic": "continue", "redshift_space": True, "multistream": fine}
    for step in lpt.steps(start, problem.times[-1], **options):
        for n, a in enumerate(problem.times):
            if step.multistream and step.a_start < a <= step.a_end:
                found[n] = powers(step.snapshot(a), shells)
    return found
