"""The margins that trust as many shells as can be trusted, and seldom one more.

Each shell that is rightly trusted is a gain, and each miss a loss that grows with its size. The
step from trusted to not is smoothed, so that the sum has a gradient, and a miss is felt coming.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from pylpt_mpi._control.mesh import errors as mesh_errors
from pylpt_mpi._control.mesh import forecast as mesh_forecast
from pylpt_mpi._control.mesh import missing_modes

from . import masses

# Every output is judged at each of these.
_TOLERANCES = np.array([0.005, 0.008, 0.0125, 0.02, 0.04])[:, None]
# The loss of a miss as it passes so many tolerances, where all of an output's shells gain 1.
_LOSSES = {1: 3, 1.25: 9, 1.5: 30}
# Those in real and in redshift space are so many times that. The second has more reach to spare.
_CAUTION = (1, 1.7)
# The width of the smoothed step, in the logarithm of the estimate.
_SMOOTHING = 0.15
# Realistic boxes are few in the study, and matter most.
_GAINS = {"large": 6, "cosmological": 1.5, "other": 0.7}
# A symptom that another covers in the study may not be covered elsewhere, so none may fall below
# what theory gives it.
_LEAST = {
    "cut": 1.2,
    "unexplained loss": 1,
    "unexplained gain": 1,
    "scatter": 2.8,
    "long steps": 2,
    "orders": 1,
    "band": 1.5,
}
_LEAST_WITH_PAIRS = {
    "lattice": 0.002,
    "difference": 1,
    "scatter": 1,
    "long steps": 4 / 3,
    "orders": 1,
    "band": 1,
}
# Motions along the line of sight change the quadrupole twice as much as the monopole.
_LEAST_QUADRUPOLE = 2.0
# This one sets the cost of large runs, and more of it prevents no miss.
_MOST = {"wide haloes": 0.024}
_LOW, _HIGH = 1e-3, 1000
# The forecasts are this quantile of the measured errors, among those in this range.
_QUANTILE, _NEAR = 0.75, (0.003, 0.015)
# With the force between pairs, chaos scatters the estimate, and a pilot can lower the forecast.
_QUANTILE_WITH_PAIRS = 0.9


def fitted(outcomes):
    """The lines of the margins in `mesh_errors`, `missing_modes` and `mesh_forecast`."""
    outcomes = [o for o in outcomes if o.runs.ratio > 1]
    now = {name: pair for group in mesh_errors.MARGINS.values() for name, pair in group.items()}
    real = _of_mesh(outcomes, 0, now, _LEAST)
    # Redshift space has every error that real space has, and the cut slows its velocities too.
    found = real, _of_mesh(outcomes, 1, now, real | {"cut": 2 * real["cut"]})
    for name in now:
        yield f"{name}: ({found[0].get(name, 0):.3g}, {found[1].get(name, 0):.3g})"
    with_spectrum = [o for o in outcomes if o.spectrum_errors is not None]
    real, seen = (_of_missing_modes(with_spectrum, space) for space in range(2))
    yield f"missing modes: ({real:.3g}, {seen:.3g})"
    yield f"forecasts: ({', '.join(f'{x:.3g}' for x in _of_forecasts(outcomes))})"


def fitted_with_pairs(outcomes):
    """The same for the force between pairs; and the margins of the quadrupole and of haloes."""
    alone, paired = ([o for o in outcomes if o.runs.has_pairs == x] for x in (False, True))
    now = {
        name: pair for group in mesh_errors.PAIR_MARGINS.values() for name, pair in group.items()
    }
    real = _of_mesh(paired, 0, now, _LEAST_WITH_PAIRS)
    found = real, _of_mesh(paired, 1, now, _LEAST_WITH_PAIRS | {"lattice": real["lattice"]})
    for name in now:
        yield f"{name}: ({found[0].get(name, 0):.3g}, {found[1].get(name, 0):.3g})"
    yield f"haloes: {masses.fitted(paired)}"
    yield "With those in place:"
    yield f"quadrupole: ({_of_quadrupole(alone):.3g}, {_of_quadrupole(paired):.3g})"
    for space in range(2):
        yield f"forecasts: ({', '.join(f'{x:.3g}' for x in _of_forecasts(paired, space))})"


def _of_quadrupole(outcomes):
    monopole = _padded([mesh_errors.measured_errors(o.runs).total[1] for o in outcomes])
    loss = _loss(outcomes, [o.quadrupole_errors for o in outcomes], max(_CAUTION))
    return min(np.arange(_LEAST_QUADRUPOLE, 8, 0.1), key=lambda margin: loss(margin * monopole))


def _of_mesh(outcomes, space, now, least):
    """A symptom whose margin is 0 in this space stays out."""
    first = {name: pair[space] for name, pair in now.items() if pair[space]}
    each = [(mesh_errors.symptoms(o.runs), o.errors) for o in outcomes]
    rows = [[(found[name] + 0 * like)[space] for found, like in each] for name in first]
    squares = np.stack([*map(_padded, rows)], axis=-1) ** 2
    loss = _loss(outcomes, [o.errors[space] for o in outcomes], _CAUTION[space])
    best = minimize(
        lambda logarithms: loss(np.sqrt(squares @ np.exp(2 * logarithms))),
        np.log(list(first.values())),
        bounds=np.log([(least.get(x, _LOW), _MOST.get(x, _HIGH)) for x in first]),
    )
    return {name: float(f"{x:.3g}") for name, x in zip(first, np.exp(best.x), strict=True)}


def _of_missing_modes(outcomes, space):
    of_mesh = _padded([mesh_errors.measured_errors(o.runs).total[space] for o in outcomes])
    of_modes = _padded([o.response * o.runs.k**2 for o in outcomes])
    loss = _loss(outcomes, [o.spectrum_errors[space] for o in outcomes], max(_CAUTION))
    first = np.log(missing_modes.MARGINS[space])
    return np.exp(minimize(lambda x: loss(of_mesh + np.exp(x) * of_modes), first).x[0])


def _of_forecasts(outcomes, space=0):
    """By quantile regression, on the shells whose error is near the usual tolerance."""
    forecasts, measured, has_pairs = [], [], outcomes[0].runs.has_pairs
    foreseen = mesh_forecast.pair_forecasts if has_pairs else mesh_forecast.forecasts
    for o in outcomes:
        runs, errors = o.runs, mesh_errors.measured_errors(o.runs)
        if o.could_be_foreseen and not o.name.startswith("waves"):
            error = np.maximum.accumulate(np.hypot(errors.resolution, errors.steps)[space])
            near = (error > _NEAR[0]) & (error < _NEAR[1] * (1 + space))
            setting = runs.spacing, runs.size, runs.linear, runs.e_folds, runs.gravity
            forecasts += [foreseen(k, *setting) for k in runs.k[near]]
            measured += [*error[near]]

    def loss(logarithms):
        excess = np.log(measured / np.linalg.norm(forecasts * np.exp(logarithms), axis=1))
        return np.mean(excess * ((_QUANTILE_WITH_PAIRS if has_pairs else _QUANTILE) - (excess < 0)))

    # The first two are symptoms as they stand, so they have at least their own margins.
    known = [mesh_errors.MARGINS["resolution"][name][0] for name in ("cut", "cut modes")]
    if has_pairs:
        known = mesh_errors.PAIR_MARGINS["resolution"]["lattice"][space], _LOW
    bounds = np.log([(low, _HIGH) for low in (*known, _LOW, _LOW, _LOW)])
    first = np.log(mesh_forecast.PAIR_MARGINS[space] if has_pairs else mesh_forecast.MARGINS)
    first = first.clip(*bounds.T)
    return np.exp(minimize(loss, first, method="Nelder-Mead", bounds=bounds).x)


def _loss(outcomes, errors, caution):
    """As a function of the estimates [output, shell]."""
    exists = ~np.isnan(_padded(errors, np.nan))[:, None]
    worst = np.maximum.accumulate(np.abs(_padded(errors)), axis=1)[:, None] / _TOLERANCES
    holds = (worst <= 1) & exists
    gains = np.array([_GAINS.get(o.name.split("_")[0], _GAINS["other"]) for o in outcomes])
    if_trusted = -gains[:, None, None] * holds / (holds.sum(axis=-1, keepdims=True) + 0.5)
    for size, loss in _LOSSES.items():
        if_trusted += caution * loss * np.diff(worst > size, prepend=False)

    def total(estimates):
        so_far = np.maximum.accumulate(estimates, axis=1)[:, None]
        return np.sum(if_trusted * expit(np.log(_TOLERANCES / so_far) / _SMOOTHING)) / len(errors)

    return total


def _padded(rows, value=0.0):
    shells = max(map(len, rows))
    return np.array([np.pad(row, (0, shells - len(row)), constant_values=value) for row in rows])
