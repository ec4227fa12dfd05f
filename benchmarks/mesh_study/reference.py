"""The answer to a problem: the power and the haloes of a far finer run of it."""

import math
import pickle
import zlib
from typing import NamedTuple

import numpy as np

import pylpt_mpi as lpt

# The reference's grid over the problem's, so that its series keeps the higher orders' modes.
PADDING = 3
_LEAST_STEPS, _STEPS_TO_CROSS = 40, 7
# With the force between pairs, this makes every step shorter than usual by √2.
_TOLERANCE_WITH_PAIRS = 0.005


class Measured(NamedTuple):
    """`power` is [real space, monopole or quadrupole, shell]. `haloes` has their columns."""

    power: np.ndarray
    haloes: dict | None


def measured(snapshot, shells):
    """For so many of a snapshot's first shells."""
    poles, found = lpt.statistics.multipoles(snapshot), snapshot._state.haloes
    power = [lpt.statistics.power_spectrum(snapshot)["P"], poles["plain_P_0"], poles["plain_P_2"]]
    haloes = found and {name: snapshot.haloes[name] for name in ("mass", "position", "m200m")}
    return Measured(np.array(power)[:, :shells], haloes)


def reference(problem, folder, *, fuller=False):
    """What is `Measured` at each time: of the start's own modes, or of a `fuller` start.

    It costs far more than the runs that it judges, so it is kept in the `folder`.
    """
    mark = zlib.crc32(f"{problem} {problem.times}".encode())
    path = folder / f"{problem.name}{'_fuller' * fuller}_{mark:08x}.pickle"
    if not path.exists():
        found = _evolved(problem, problem.flow.fuller if fuller else problem.flow.padded)
        folder.mkdir(parents=True, exist_ok=True)
        (unfinished := path.with_suffix(".part")).write_bytes(pickle.dumps(found))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def _evolved(problem, start_on):
    """None at a time before the hand-over."""
    grid, keys = problem.flow.start.box.grid, {"tolerance": _TOLERANCE_WITH_PAIRS}
    start = start_on(min(PADDING * grid, problem.particles) if problem.finder else PADDING * grid)
    if not problem.finder:
        steps = max(_LEAST_STEPS, _STEPS_TO_CROSS * problem.reach * problem.particles)
        # A general flow's steps are equal in ln a, so its last ones are long.
        keys = {"steps": math.ceil(steps * (1.5 if start.a else 1)), "tolerance": 1e-3}
    fine = lpt.Multistream(particles=problem.particles, estimate_error=False, **keys)
    found = [None] * len(problem.times)
    options = {"at_caustic": "continue", "redshift_space": True, "haloes": problem.finder}
    for step in lpt.steps(start, problem.times[-1], multistream=fine, **options):
        for n, a in enumerate(problem.times):
            if step.multistream and step.a_start < a <= step.a_end:
                found[n] = measured(step.snapshot(a), grid // 2 - 1)
    return found
