"""Is the tolerance kept? Seeded random problems, against the Eulerian spectral solver.

    python -m benchmarks.error_study [--problems 40] [--first 0]

Each problem takes about 15 s on one core, most of it in the Eulerian solver.
"""

import argparse
import sys
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import resample

import pylpt_mpi as lpt
from support import eulerian
from support.fields import band_limited, relative_error

# A problem is well resolved if, with the series' error out of the way, it is this far inside its
# tolerance.
WELL_RESOLVED = 1 / 30
MOST_OVERESTIMATE = 30
FINER_OUTPUT = 64


@dataclass(frozen=True)
class Problem:
    """`velocity` is None for the growing mode of `delta`."""

    cosmology: lpt.Cosmology
    size: float
    delta: np.ndarray
    velocity: np.ndarray | None
    a_start: float
    a_end: float
    tolerance: float
    steps: int | str

    @property
    def grid(self):
        return len(self.delta)


@dataclass(frozen=True)
class Outcome:
    error: float
    estimate: float
    grid_error: float
    grid_estimate: float
    reference_error: float
    tolerance: float
    warned: bool

    @property
    def is_honest(self):
        return self.warned or self.error <= self.tolerance

    @property
    def is_well_resolved(self):
        return self.grid_error < WELL_RESOLVED * self.tolerance

    @property
    def overestimate(self):
        return np.hypot(self.estimate, self.grid_estimate) / self.error


def random_problem(seed):
    rng = np.random.default_rng(seed)
    omega_m = rng.choice([1.0, rng.uniform(0.2, 0.5)], p=[0.25, 0.75])
    w0, wa = (rng.uniform(-1.2, -0.7), rng.uniform(-0.4, 0.3)) if rng.random() < 0.6 else (-1, 0)
    cosmology = lpt.Cosmology(omega_m, w0, wa)
    grid, size = int(rng.choice([16, 24, 32])), 10 ** rng.uniform(1.5, 3)
    waves = int(rng.integers(1, 3))
    tolerance = 10 ** -rng.uniform(3, 9)
    amplitude = 10 ** rng.uniform(-1.7, -0.65)  # roughly the rms of δ at the later end
    steps = "auto" if rng.random() < 0.8 else int(rng.integers(2, 4))
    delta = band_limited(grid, waves, seed, rms=amplitude)
    if rng.random() < 0.3:
        return Problem(cosmology, size, delta, None, 0.0, rng.uniform(0.5, 1.2), tolerance, steps)

    late = rng.uniform(0.5, 1.2)
    backward = rng.random() < 0.25
    early = late / np.exp(rng.uniform(0.1, 0.8 if backward else 3))
    a_start, a_end = (late, early) if backward else (early, late)
    shrink = early / late
    unit = a_start * float(cosmology.hubble(a_start))
    flow = _flow(band_limited(grid, waves, seed + 1000, (3,)), rng.choice([0, 0.3, 1, 3]))
    flow *= amplitude * shrink * size * unit * rng.uniform(0.3, 1.5)
    flow += (rng.normal(size=3) * size * unit * rng.choice([0, 0.01, 0.3]))[:, None, None, None]
    return Problem(cosmology, size, delta * shrink, flow, a_start, a_end, tolerance, steps)


def _flow(vector, vorticity):
    """The field with its transverse part reweighted, and a gradient of unit rms in a unit box."""
    k = np.array(
        np.meshgrid(*[np.fft.fftfreq(len(vector[0]), 1 / len(vector[0]))] * 3, indexing="ij")
    )
    modes, squared = np.fft.fftn(vector, axes=(1, 2, 3), norm="forward"), np.sum(k**2, axis=0)
    along = k * np.sum(k * modes, axis=0) / np.maximum(squared, 1)
    modes = along + vorticity * (modes - along)
    modes /= 2 * np.pi * np.sqrt(np.sum(squared * np.abs(modes) ** 2))
    return np.fft.ifftn(modes, axes=(1, 2, 3), norm="forward").real


def reference(problem, fine=64):
    """The true fields at the problem's points, and a bound on their own error."""
    fine = problem.grid * -(-fine // problem.grid)
    steps = 4 + int(5 * abs(np.log(problem.a_end / (problem.a_start or 0.02))))
    best, rougher = _solve(problem, fine, steps), _solve(problem, 3 * fine // 8 * 2, 2 * steps // 3)
    for axis in (-3, -2, -1):
        rougher = [resample(field, fine, axis=axis) for field in rougher]
    stride = slice(None, None, fine // problem.grid)
    error = max(map(relative_error, rougher, best))
    return [field[..., stride, stride, stride] for field in best], error


def _solve(problem, grid, steps):
    p = problem
    if p.velocity is None:
        return eulerian.growing_mode(p.cosmology, p.size, p.delta, p.a_end, grid=grid, steps=steps)
    fields = (p.delta, p.velocity, p.a_start, p.a_end)
    return eulerian.evolve(p.cosmology, p.size, *fields, grid=grid, steps=steps)


def try_problem(problem, truth, reference_error):
    asked, error = _evolve(problem, truth, problem.tolerance)
    _, grid_error = _evolve(problem, truth, 3e-3 * problem.tolerance)
    return Outcome(
        error=error,
        grid_error=grid_error,
        reference_error=reference_error,
        tolerance=problem.tolerance,
        **_claims(asked),
    )


def try_finer_output(problem, truth, outcome):
    """The same problem on more points than it needs, so that its series may take a coarser grid."""
    asked, error = _evolve(problem, truth, problem.tolerance, -(-FINER_OUTPUT // problem.grid))
    return replace(outcome, error=error, **_claims(asked))


def _evolve(problem, truth, tolerance, refinement=1):
    """The snapshot, and its error at the problem's own points."""
    p, own = problem, slice(None, None, refinement)
    box = lpt.Box(p.size, refinement * p.grid, threads=1)
    if p.velocity is None:
        start = lpt.from_linear_field(p.cosmology, box, p.delta)
    else:
        start = lpt.from_fields(p.cosmology, box, p.delta, p.velocity, a=p.a_start)
    found = lpt.evolve(start, p.a_end, tolerance=tolerance, steps=p.steps)
    fields = (box.gather(field)[..., own, own, own] for field in (found.delta, found.velocity))
    return found, max(map(relative_error, fields, truth))


def _claims(snapshot):
    return {
        "estimate": snapshot.error_estimate,
        "grid_estimate": snapshot.grid_error,
        "warned": bool(snapshot.warnings),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=40)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args(arguments)
    print("seed grid a_start a_end steps tolerance    error estimate grid_est grid_err ref_err")
    outcomes, finer = [], []
    for seed in range(options.first, options.first + options.problems):
        p = random_problem(seed)
        truth, reference_error = reference(p)
        if reference_error > p.tolerance:
            truth, reference_error = reference(p, fine=96)
        outcomes.append(o := try_problem(p, truth, reference_error))
        finer.append(try_finer_output(p, truth, o))
        figures = (
            o.tolerance,
            o.error,
            o.estimate,
            o.grid_estimate,
            o.grid_error,
            o.reference_error,
        )
        print(
            f"{seed:4} {p.grid:4} {p.a_start:7.3f} {p.a_end:5.2f} {p.steps:>5} ",
            *(f"{figure:8.1e}" for figure in figures),
            "warned" * o.warned + " BROKEN" * (not (o.is_honest and finer[-1].is_honest)),
            flush=True,
        )
    failed = report(outcomes)
    print(f"With the output on {FINER_OUTPUT} points or more:")
    return report(finer) or failed


def report(outcomes):
    broken = sum(not o.is_honest for o in outcomes)
    resolved = [o for o in outcomes if o.is_well_resolved]
    needless = sum(o.warned for o in resolved)
    ratios = np.array([o.overestimate for o in outcomes])
    worst = max((o.error / o.tolerance for o in outcomes if not o.warned), default=0)
    print(f"{len(outcomes)} problems; {sum(o.warned for o in outcomes)} warned")
    print(f"{broken} missed the tolerance without a warning; the worst used {worst:.2f} of it")
    print(f"{needless} of the {len(resolved)} well-resolved ones warned")
    print(
        f"estimate over true error: median {np.median(ratios):.1f}, "
        f"from {ratios.min():.2f} to {ratios.max():.0f}"
    )
    return int(broken or needless or np.median(ratios) > MOST_OVERESTIMATE)


if __name__ == "__main__":
    sys.exit(main())
