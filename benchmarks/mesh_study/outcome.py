"""What a run promised at one output, beside its true error."""

from dataclasses import dataclass

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._control.mesh.errors import Comparison
from pylpt_mpi._control.mesh.missing_modes import one_loop_response

from .problems import draw
from .reference import PADDING, powers, reference

FIELDS = ("delta", "redshift_space")
# Shells with less than this share of the strongest one's power hold only rounding.
_EMPTY = 1e-8


@dataclass(frozen=True)
class Outcome:
    """`errors` are the true relative ones [real or redshift space, shell], with their signs.

    `spectrum_errors` are those against the whole spectrum, where there is a reference for that, and
    `response` is then the `one_loop_response` of the missing modes. `runs` is kept for the fit.
    """

    name: str
    description: str
    tolerance: float
    is_automatic: bool
    is_short_of_k_max: bool
    trusted_k: dict
    spectrum_trusted_k: dict
    errors: np.ndarray
    spectrum_errors: np.ndarray | None
    response: float
    runs: Comparison
    #: Whether it is a last output, of a run whose mesh and steps follow from its particles.
    could_be_foreseen: bool

    def verdict(self, space, *, spectrum=False):
        """The worst error below the promised k, over the tolerance; that k, and the best k."""
        errors = np.abs((self.spectrum_errors if spectrum else self.errors)[space]) / self.tolerance
        promised = (self.spectrum_trusted_k if spectrum else self.trusted_k)[FIELDS[space]]
        holds = np.logical_and.accumulate(errors <= 1)
        best = 2 * np.pi / self.runs.size * (holds.sum() + 0.5 + 0.5 * holds[-1])
        return errors[self.runs.k <= promised].max(initial=0), promised, best


def outcomes(job, folder):
    """Those of every multi-stream output of the problem with this (kind, seed)."""
    problem = draw(*job)
    exact = reference(problem, folder)
    fuller = reference(problem, folder, fuller=True) if problem.checks_spectrum else None
    found = []
    for run in problem.runs:
        options = {"at_caustic": "continue", "redshift_space": True} | run.options
        for step in lpt.steps(problem.flow.start, problem.times[: run.outputs], **options):
            for n, a in step._step.outputs.items() if step.multistream else ():
                if not np.isnan(exact[n]).any():
                    whole = None if fuller is None else fuller[n]
                    found.append(_outcome(problem, run, step, a, exact[n], whole))
    return found


def _outcome(problem, run, step, a, exact, fuller):
    snapshot, runs, start = step.snapshot(a), step._step.comparison(a), problem.flow.start
    # The reference has an error of its own. At the worst that falls only as the spacing.
    allowance = 1 / (1 - start.box.size / problem.particles / runs.spacing)
    errors = allowance * _excess(powers(snapshot, len(runs.k)), exact)
    spectrum_errors, response = None, 0.0
    if fuller is not None:
        # The fuller start lacks modes too. Theory says what share of the effect they have.
        response, rest = (
            one_loop_response(_power_at(start, a), start.box.size, factor * start.box.grid)
            for factor in (1, PADDING)
        )
        spectrum_errors = errors + _excess(exact, fuller) / (1 - rest / response)
    keys = run.options["multistream"]
    return Outcome(
        problem.name,
        f"{problem} | {run} | a={a:.3g}",
        keys.tolerance,
        run is problem.runs[0],
        snapshot.trusted_k["delta"] < step._step.run.choices.k_max,
        snapshot.trusted_k,
        snapshot.spectrum_trusted_k,
        errors,
        spectrum_errors,
        response,
        runs,
        keys.mesh == keys.steps == "auto" and a == problem.times[run.outputs - 1],
    )


def _power_at(start, a):
    return lambda k: start.cosmology.growth_factor(a) ** 2 * start._drawn_from(k)


def _excess(found, expected):
    return (found - expected) / (expected + _EMPTY * expected.max(axis=1, keepdims=True))
