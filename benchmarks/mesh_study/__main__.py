"""Is trusted_k honest? Seeded problems past their caustics, each beside a far finer run.

    python -m benchmarks.mesh_study --cache DIR          judge the problems that were not fitted
    python -m benchmarks.mesh_study --cache DIR --fit    fit the margins on the others

The first takes about an hour on one core, and the second two. Once DIR holds the references, each
takes a sixth of that. It exits with 1 if the estimates are too kind, or too cautious.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from ..error_study.__main__ import results
from . import fit, report
from .outcome import outcomes
from .problems import KINDS, seeds


def main(arguments=None):
    options = _parser().parse_args(arguments)
    jobs = [
        (kind, seed)
        for kind in options.kinds
        for seed in options.seeds or seeds(kind, fitted=options.fit)
    ]
    found = []
    for some in results(partial(outcomes, folder=options.cache), jobs, options.processes):
        found += some
        for line in report.misses(some):
            print(line, flush=True)
    table, passes = report.judged(found)
    print(*table, *(fit.fitted(found) if options.fit else ()), sep="\n")
    return int(not passes)


def _parser():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.mesh_study", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the references")
    parser.add_argument("--fit", action="store_true", help="fit the margins, on their own problems")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, help="only these, of each kind")
    parser.add_argument("--processes", type=int, default=1)
    return parser


if __name__ == "__main__":
    sys.exit(main())
