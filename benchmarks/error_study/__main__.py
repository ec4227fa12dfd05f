"""Is the tolerance kept? Seeded problems with known answers, run through the public API.

    python -m benchmarks.error_study [--kinds void caustic] [--first 1000] [--cache DIR]

It exits with 1 if any run fails or misses its tolerance without a warning, or if the estimates are
typically far above the true errors.
"""

import argparse
import multiprocessing
import sys
from functools import partial
from pathlib import Path

from . import KINDS, report, study


def main(arguments=None):
    options = _parser().parse_args(arguments)
    shares = {kind: KINDS[kind][1] for kind in options.kinds}
    scale = options.problems / sum(shares.values()) if options.problems else 1
    jobs = [
        (kind, seed)
        for kind, share in shares.items()
        for seed in options.seeds
        or range(options.first, options.first + max(1, round(scale * share)))
    ]
    by_kind = {kind: [] for kind in shares}
    print(report.HEADING)
    found = results(partial(study, folder=options.cache), jobs, options.processes)
    for (kind, seed), runs in zip(jobs, found, strict=True):
        for description, outcome in runs:
            by_kind[kind].append(outcome)
            print(report.line(kind, seed, description, outcome), flush=True)
    print(f"\n{len(jobs)} problems\n{report.table(by_kind)}")
    return int(not report.passes([o for outcomes in by_kind.values() for o in outcomes]))


def _parser():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.error_study", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--problems", type=int, help="how many in all, shared among the kinds")
    parser.add_argument("--first", type=int, default=0, help="each kind's first seed")
    parser.add_argument("--seeds", nargs="+", type=int, help="only these, of each kind")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the answers")
    return parser


def results(work, jobs, processes):
    if processes == 1:
        yield from map(work, jobs)
        return
    # MPI and thread pools do not survive a fork.
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        yield from pool.imap(work, jobs)


if __name__ == "__main__":
    sys.exit(main())
