"""The study's table, and whether it passes."""

import numpy as np

from .outcome import FIELDS

# No output may be further off than so many tolerances, and only this share beyond one.
WORST, SHARE_BEYOND = 1.5, 1 / 50
# In the median, the promised k must be at least this much of the best one.
LEAST_REACH = 0.5
# With the force between pairs, a few haloes' chaos decides these small boxes in redshift space.
LEAST_REACH_WITH_PAIRS = 1 / 3
_QUADRUPOLE = 2


def judged(outcomes):
    """The lines of the table, and whether `trusted_k` passes."""
    lines, passes = [f"{'':36} outputs beyond  worst  reach  where any shell holds"], True
    with_spectrum = [o for o in outcomes if o.spectrum_errors is not None]
    for space, field in enumerate(FIELDS):
        verdicts = np.array([o.verdict(space) for o in outcomes])
        worst, promised, best = verdicts.T
        passes &= worst.max() <= WORST and np.mean(worst > 1) <= SHARE_BEYOND
        passes &= np.median(promised / best) >= (
            LEAST_REACH_WITH_PAIRS if outcomes[0].runs.has_pairs else LEAST_REACH
        )
        lines.append(_row(f"trusted_k, {field}", outcomes, space))
        for kind in dict.fromkeys(map(_kind, outcomes)):
            lines.append(_row(f"  {kind}", [o for o in outcomes if _kind(o) == kind], space))
        if with_spectrum:
            lines.append(_row(f"spectrum_trusted_k, {field}", with_spectrum, space, spectrum=True))
    worst = np.array([o.verdict(_QUADRUPOLE)[0] for o in outcomes])
    passes &= worst.max() <= WORST and np.mean(worst > 1) <= SHARE_BEYOND
    lines.append(_row("quadrupole_trusted_k", outcomes, _QUADRUPOLE))
    automatic = [o.is_short_of_k_max for o in outcomes if o.is_automatic]
    lines += [
        f"{len({o.name for o in outcomes})} problems. Of {len(automatic)} outputs of runs that "
        f"chose for themselves, {sum(automatic)} warned that they fell short of k_max.",
        "beyond: outputs with an error above the tolerance, below the promised k",
        "worst: the largest such error, over the tolerance",
        "reach: the median of the promised k, over the k up to which the tolerance truly holds",
    ]
    return lines, bool(passes)


def misses(outcomes):
    for o in outcomes:
        for space, field in enumerate(FIELDS):
            for spectrum in (False, True)[: 1 + (o.spectrum_errors is not None)]:
                if (worst := o.verdict(space, spectrum=spectrum)[0]) > 1:
                    promise = f"{'spectrum_' * spectrum}trusted_k[{field}]"
                    yield f"{worst:.2f} tolerances below {promise}: {o.name} {o.description}"


def _kind(outcome):
    return outcome.name.split("_")[0]


def _row(label, outcomes, space, *, spectrum=False):
    worst, promised, best = np.array([o.verdict(space, spectrum=spectrum) for o in outcomes]).T
    any_holds = best > np.array([o.runs.k[0] for o in outcomes])
    reach = promised / best
    return (
        f"{label:36} {len(worst):7} {np.sum(worst > 1):6} {worst.max():6.2f} "
        f"{np.median(reach):6.2f}  {np.median(reach[any_holds]) if any_holds.any() else 1:.2f}"
    )
