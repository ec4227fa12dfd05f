"""What a run promised at one output, beside its true error."""

from dataclasses import dataclass

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._control.mesh.errors import Comparison, measured_errors
from pylpt_mpi._control.mesh.halo_errors import HaloResolution
from pylpt_mpi._control.mesh.missing_modes import one_loop_response
from pylpt_mpi._control.multistream import MeshChoices
from pylpt_mpi._cosmology.units import mean_matter

from .problems import draw
from .reference import PADDING, measured, reference

FIELDS = ("delta", "redshift_space")
# Shells with less than this share of the strongest one's power hold only rounding.
_EMPTY = 1e-8


@dataclass(frozen=True)
class Outcome:
    """`errors` are the true relative ones [real or redshift space, shell], with their signs.

    `quadrupole_errors` are shares of the monopole. `haloes` are those of the run and its reference.

    `spectrum_errors` are those against the whole spectrum, where there is a reference for that, and
    `response` is then the `one_loop_response` of the missing modes. `runs` is kept for the fit.
    """

    name: str
    description: str
    tolerance: float
    is_automatic: bool
    is_short_of_k_max: bool
    spectrum_trusted_k: dict
    errors: np.ndarray
    spectrum_errors: np.ndarray | None
    response: float
    runs: Comparison
    #: Whether it is a last output, of a run whose mesh and steps follow from its particles.
    could_be_foreseen: bool
    quadrupole_errors: np.ndarray
    haloes: tuple | None
    choices: MeshChoices
    resolution: HaloResolution | None
    particle_mass: float

    def verdict(self, space, *, spectrum=False):
        """The worst error below the promised k, over the tolerance; that k, and the best k.

        The third `space` is the quadrupole.
        """
        if spectrum:
            errors, promised = self.spectrum_errors[space], self.spectrum_trusted_k[FIELDS[space]]
        else:
            estimates = measured_errors(self.runs)
            trusted = (
                *estimates.trusted_k(self.tolerance).values(),
                estimates.quadrupole_trusted_k(self.tolerance),
            )
            errors, promised = (*self.errors, self.quadrupole_errors)[space], trusted[space]
        errors = np.abs(errors) / self.tolerance
        holds = np.logical_and.accumulate(errors <= 1)
        best = 2 * np.pi / self.runs.size * (holds.sum() + 0.5 + 0.5 * holds[-1])
        return errors[self.runs.k <= promised].max(initial=0), promised, best


def outcomes(job, folder):
    """Those of every multi-stream output of the problem with this (kind, seed, pairs)."""
    problem = draw(*job)
    exact = reference(problem, folder)
    fuller = reference(problem, folder, fuller=True) if problem.checks_spectrum else None
    found = []
    for run in problem.runs:
        options = {"at_caustic": "continue", "redshift_space": True, "haloes": problem.finder}
        if not run.options["multistream"].short_range:
            del options["haloes"]
        options |= run.options
        for step in lpt.steps(problem.flow.start, problem.times[: run.outputs], **options):
            for n, a in step._step.outputs.items() if step.multistream else ():
                if exact[n] is not None:
                    whole = None if fuller is None else fuller[n]
                    found.append(_outcome(problem, run, step, a, exact[n], whole))
    return found


def _outcome(problem, run, step, a, exact, fuller):
    snapshot, runs, start = step.snapshot(a), step._step.comparison(a), problem.flow.start
    # The reference has an error of its own. At the worst that falls only as the spacing; or with
    # the force between pairs, as its square.
    finer = start.box.size / problem.particles / runs.spacing
    allowance = 1 / (1 - finer ** (2 if problem.finder else 1))
    found = measured(snapshot, len(runs.k))
    *errors, quadrupole = allowance * _excess(found.power, exact.power)
    errors = np.array(errors)
    spectrum_errors, response = None, 0.0
    if fuller is not None:
        # The fuller start lacks modes too. Theory says what share of the effect they have.
        response, rest = (
            one_loop_response(_power_at(start, a), start.box.size, factor * start.box.grid)
            for factor in (1, PADDING)
        )
        spectrum_errors = errors + _excess(exact.power, fuller.power)[:2] / (1 - rest / response)
    keys = run.options["multistream"]
    return Outcome(
        problem.name,
        f"{problem} | {run} | a={a:.3g}",
        keys.tolerance,
        run is problem.runs[-1 if problem.finder else 0],
        snapshot.trusted_k["delta"] < step._step.run.choices.k_max,
        snapshot.spectrum_trusted_k,
        errors,
        spectrum_errors,
        response,
        runs,
        keys.mesh == keys.steps == keys.softening == "auto" and a == problem.times[run.outputs - 1],
        quadrupole,
        found.haloes and (found.haloes, exact.haloes, problem.particles),
        choices := step._step.run.choices,
        problem.finder and step._step.run.halo_resolution(a, problem.finder),
        mean_matter(start.cosmology, start.box.size / choices.particles),
    )


def _power_at(start, a):
    return lambda k: start.cosmology.growth_factor(a) ** 2 * start._drawn_from(k)


def _excess(found, expected):
    """The quadrupole's is over the monopole."""
    scale = expected[[0, 1, 1]]
    return (found - expected) / (scale + _EMPTY * scale.max(axis=1, keepdims=True))
