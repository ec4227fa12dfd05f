"""Our own jobs beside themselves: with no kernels yet, for an older processor, and on a glass."""

import sys
from functools import partial

import h5py
import numpy as np

from benchmarks import second_order
from benchmarks.jobs import MAIN_CONFIG, SPECTRUM, main_job, ours, scratch, table, time_split
from benchmarks.measure import run, side_by_side
from benchmarks.particle_mesh import mesh_job
from pylpt_mpi._cli.console import CAUSTIC

CAUSTIC_GRID, GLASS_TILE = 64, 32
_TO_A_CAUSTIC = f"""
cosmology.omega_m = 0.31
box = {{size = 128.0, grid = {CAUSTIC_GRID}}}
initial = {{path = "{SPECTRUM}", seed = 1}}
"""


def first_run(options):
    """The main job with an empty cache of kernels, over the same job after it."""

    def both():
        with scratch({}) as folder:
            command = [sys.executable, "-m", "pylpt_mpi", MAIN_CONFIG, "--overwrite"]
            cache = {"XDG_CACHE_HOME": str(folder)}
            first, second = (
                run(command, ranks=2, folder=folder, environment=cache).seconds for _ in range(2)
            )
        return first - second

    yield f"{np.median([both() for _ in range(options.repeats)]):.1f} s longer, on 2 ranks"


def older_processor(options):
    """Kernels for AVX2 alone, over those for this processor, in the fastest run of each."""
    jobs = {
        "main job": main_job,
        "second order": partial(ours, second_order.JOB),
        "particle mesh": mesh_job,
        "pairs": partial(mesh_job, "multistream.short_range=true", grid=96),
    }
    for name, job in jobs.items():
        turns = [partial(job, environment={"PYLPT_TARGET": x}) for x in ("native", "x86-64-v3")]
        native, older = side_by_side(turns, options, quantile=0)
        yield f"{name:14} {native.seconds:.2f} s, and {older.seconds / native.seconds:.2f} times it"


def caustic(options):
    """An unsmoothed 64³ in 128 Mpc/h, until its first caustic stops it."""
    job = partial(ours, _TO_A_CAUSTIC, status=CAUSTIC)
    (cost,) = yield from table({"2 ranks": job}, CAUSTIC_GRID, options)
    yield time_split(cost)


def glass(options):
    """The second-order job from a glass, and from a lattice. Random points stand for the glass."""
    with scratch({}) as folder:
        with h5py.File(folder / "glass.hdf5", "w") as file:
            file.create_group("Header").attrs["BoxSize"] = 1.0
            file["PartType1/Coordinates"] = np.random.default_rng(1).random((GLASS_TILE**3, 3))
        keys = "particles.load=glass", f"particles.glass={folder / 'glass.hdf5'}"
        job = partial(ours, second_order.JOB)
        jobs = {"glass": partial(job, *keys), "lattice": job}
        on_glass, on_lattice = yield from table(jobs, second_order.GRID, options)
    yield f"the glass takes {on_glass.seconds / on_lattice.seconds:.1f} times as long"
