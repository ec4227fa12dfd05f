"""The cost of a random field from each generator, beside a serial FFT of its size.

As a script, this is the run that is timed: `python generators.py GENERATOR`.
"""

import json
import sys
import time

GRID, RANKS = 256, 2
TARGET = 3.0  # FFTs, for "ngenic"
GENERATORS = ("ngenic", "gadget4", "pylpt")


def timed_field(generator):
    """From the seed to the density's modes, on the slowest rank, once the kernels are loaded."""
    import pylpt_mpi as lpt

    cosmology = lpt.Cosmology(0.31, h=0.68, omega_b=0.049, n_s=0.965, sigma8=0.81)
    small, box = (lpt.Box(1000.0, grid, threads=1) for grid in (16, GRID))
    lpt.from_spectrum(cosmology, small, seed=42, generator=generator)
    start = time.perf_counter()
    lpt.from_spectrum(cosmology, box, seed=42, generator=generator)
    seconds = float(box._box.world.max(time.perf_counter() - start))
    if box.rank == 0:
        print(json.dumps(seconds))


def generators(options):
    """A random field of 256³ on 2 ranks, from its seed to its modes."""
    from functools import partial

    from benchmarks.measure import Cost, fft_seconds, run, side_by_side

    def field(generator):
        return Cost(run([sys.executable, __file__, generator], ranks=RANKS).result)

    jobs = [lambda: Cost(fft_seconds(GRID)), *(partial(field, name) for name in GENERATORS)]
    fft, *costs = side_by_side(jobs, options)
    for name, cost in zip(GENERATORS, costs, strict=True):
        target = f" (target: at most {TARGET:g})" if name == "ngenic" else ""
        yield f"{name}: {cost.seconds:.2f} s, {cost.seconds / fft.seconds:.1f} FFTs{target}"


if __name__ == "__main__":
    timed_field(sys.argv[1])
