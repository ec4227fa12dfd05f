"""Is trusted_k honest? Seeded problems past their caustics, each beside a far finer run.

    python -m benchmarks.mesh_study --cache DIR          judge the problems that were not fitted
    python -m benchmarks.mesh_study --cache DIR --fit    fit the margins on the others

The first takes about an hour on one core, and the second two. Once DIR holds the references, each
takes a sixth of that. It exits with 1 if the estimates are too kind, or too cautious.

With --pairs the runs have the force between pairs, and their haloes are judged too. Each half then
takes about half an hour on one core.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from ..error_study.__main__ import results
from . import fit, masses, report
from .outcome import outcomes
from .problems import KINDS, PAIR_KINDS, seeds


def main(arguments=None):
    options = _parser().parse_args(arguments)
    jobs = [
        (kind, seed, options.pairs)
        for kind in (PAIR_KINDS if options.pairs else KINDS)
        if kind in (options.kinds or [kind])
        for seed in options.seeds or seeds(kind, fitted=options.fit, pairs=options.pairs)
    ]
    found = []
    for some in results(partial(outcomes, folder=options.cache), jobs, options.processes):
        found += some
        for line in report.misses(some):
            print(line, flush=True)
    return concluded(found, options.pairs, options.fit)


def concluded(found, pairs, fits):
    """Print the tables, and any margins. Returns the exit status."""
    table, passes = report.judged([o for o in found if o.runs.has_pairs == pairs])
    if pairs:
        of_haloes, holds = masses.judged(found)
        alone = report.judged([o for o in found if not o.runs.has_pairs])[0]
        table += [*of_haloes, "The mesh alone, beside these references:", *alone[:-4]]
        passes &= holds
    print(
        *table, *((fit.fitted_with_pairs if pairs else fit.fitted)(found) if fits else ()), sep="\n"
    )
    return int(not passes)


def _parser():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.mesh_study", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the references")
    parser.add_argument("--fit", action="store_true", help="fit the margins, on their own problems")
    parser.add_argument("--kinds", nargs="+", choices=KINDS | PAIR_KINDS)
    parser.add_argument("--pairs", action="store_true", help="with the force between pairs")
    parser.add_argument("--seeds", nargs="+", type=int, help="only these, of each kind")
    parser.add_argument("--processes", type=int, default=1)
    return parser


if __name__ == "__main__":
    sys.exit(main())
