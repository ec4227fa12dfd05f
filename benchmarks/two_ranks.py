"""What a second rank gains."""

from functools import partial

from benchmarks.jobs import ONE_THREAD, main_job, table, time_split
from benchmarks.particle_mesh import mesh_job

#: Each job, on a grid for which one thread needs about ten seconds or more.
CASES = (
    ("main job", main_job, 224, "cell"),
    ("mesh", mesh_job, 224, "particle"),
    ("pairs", partial(mesh_job, "multistream.short_range=true"), 128, "particle"),
)


def two_ranks(options):
    """2 ranks over one thread: the main job, the particle mesh, and that with the pairs' force."""
    for name, job, grid, each in CASES:
        jobs = {
            f"{name}, 2 ranks": partial(job, ONE_THREAD, grid=grid),
            f"{name}, 1 thread": partial(job, ONE_THREAD, grid=grid, ranks=1),
        }
        two, one = yield from table(jobs, grid, options, each)
        yield f"2 ranks are {one.seconds / two.seconds:.2f} times as fast as 1 thread"
        yield from map(time_split, (two, one))
