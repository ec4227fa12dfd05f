"""The counts of the scaling model, beside those of real runs. Nothing here is timed.

As a script, this is the counting on the launcher's ranks: `python scaling.py`.
"""

import json
import sys
from itertools import product
from statistics import fmean

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._parallel.idle import on_first_ranks
from pylpt_mpi._parallel.layout import rank_grid
from pylpt_mpi._parallel.world import World
from pylpt_mpi._particles.domains import even_domains
from pylpt_mpi._particles.migration import migrate
from pylpt_mpi._scaling.jobs import COSMOLOGY, JOBS, SEED
from pylpt_mpi._scaling.model import Model

GRID, MOST_RANKS = 64, 16
LAYOUTS = ((2, "slab"), (3, "slab"), (4, "pencil"), (8, "pencil"), (16, "slab"), (16, "pencil"))
# The particles' migration differs from one field to the next.
SEEDS = dict.fromkeys(JOBS, (SEED + 1,)) | {"series": [SEED], "mesh": range(SEED, SEED + 4)}
# In so small a box, a few clusters hold much of the mass.
CLUSTERED_BOX, BALANCED_RANKS = 50.0, (8, 16)


def compared(world, name):
    """For each layout: its ranks, and each count as measured and as predicted. Collective."""
    job = JOBS[name]
    model = Model(job, on_first_ranks(world, 1, lambda alone: job.run(alone, GRID)))
    for ranks, decomposition in LAYOUTS:

        def count(active, decomposition=decomposition):
            return [job.run(active, GRID, decomposition, seed) for seed in SEEDS[name]]

        runs, shape = on_first_ranks(world, ranks, count), rank_grid(GRID, ranks, decomposition)
        predicted = model.predict(GRID, shape)
        pairs = {x: (fmean(run.counts[x] for run in runs), n) for x, n in predicted.counts.items()}
        yield shape, pairs


def unevenness(world, decomposition, seed):
    """The fullest block and domain today, over the mean; the largest window, and the plan's."""
    box = PeriodicBox(CLUSTERED_BOX, GRID, world, decomposition)
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box._of(box), seed=seed)
    keys = lpt.Multistream(particles=GRID, steps=10, estimate_error=False)
    first, *_, last = lpt.steps(start, 1.0, at_caustic="continue", multistream=keys)
    forces, particles = last._step.run.levels[0], last._step.particles[0]
    tiled, size = forces.arranged(particles), forces.mesh.stencil.size
    in_blocks = migrate(particles, even_domains(world, box.ranks, GRID)).particles
    # Less the stencil's own ghosts, which an even domain has too.
    window = np.prod(
        np.subtract(forces.mesh._window(tiled.domains).shape, [4, 3 + (box.ranks[1] > 1)])
    )
    most = world.max([in_blocks.held, tiled.particles.held, window]) * world.size
    return *(most / [GRID**3, GRID**3, size**2]), first._step.phase.hand_over.window


def balances(world):
    """For each layout: its ranks, and the worst `unevenness` of the seeds. Collective."""
    for ranks, decomposition in product(BALANCED_RANKS, ("slab", "pencil")):

        def worst(active, decomposition=decomposition):
            return np.max([unevenness(active, decomposition, x) for x in SEEDS["mesh"]], axis=0)

        yield rank_grid(GRID, ranks, decomposition), on_first_ranks(world, ranks, worst).tolist()


def scaling(options):
    """The busiest rank's counts over the model's, on 64³; and how evenly particles are shared."""
    from benchmarks.measure import run

    found = run([sys.executable, __file__], ranks=MOST_RANKS).result
    for name in JOBS:
        yield f"{name:9}" + "".join(f"{count:>20}" for count in found[name][0][1])
        for (px, py), pairs in found[name]:
            ratios = "".join(f"{count / predicted:20.2f}" for count, predicted in pairs.values())
            yield f"{px:2} × {py:<4}{ratios}"
    names = "fullest block", "fullest domain", "largest window", "planned"
    yield f"{'ranks':7}" + "".join(f"{name:>20}" for name in names)
    for (px, py), ratios in found["balance"]:
        yield f"{px:2} × {py:<2}" + "".join(f"{ratio:20.2f}" for ratio in ratios)


if __name__ == "__main__":
    everyone = World(threads=1)
    table = {name: list(compared(everyone, name)) for name in JOBS}
    table["balance"] = list(balances(everyone))
    if everyone.is_root:
        print(json.dumps(table))
