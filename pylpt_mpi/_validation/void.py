"""The paper's first figure: a void's series diverges, and re-expansion carries it on.

The series of an expanding top-hat converges only until its time of validity, though nothing
physical happens then.

The void in three dimensions is a Gaussian with Zel'dovich velocities. It has the box's cubic
symmetry, so its centre feels neither shear nor tide, and expands exactly as a top-hat does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from pylpt_mpi._analysis.windows import gaussian_window
from pylpt_mpi._arrays import Array
from pylpt_mpi._control.series.validity import top_hat_series
from pylpt_mpi._cosmology.timeline import VALUE, Timeline
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import divergence
from pylpt_mpi._initial.linear import zeldovich_velocity
from pylpt_mpi._parallel.world import World
from pylpt_mpi._state.start import Fluid
from pylpt_mpi._validation.checks import Check
from pylpt_mpi._validation.runs import EINSTEIN_DE_SITTER, end_of, one_expansion, paper_steps

A_START, A_END = 1e-3, 0.4
DELTA, DELTA_V = -9e-3, 3e-3
HIGHEST_ORDER = 15
RE_EXPANSION_ORDER, RE_EXPANSION_STEPS = 6, 10
_WIDTH = 1 / 6  # of the box
_A_EARLY = 0.1  # about half the time of validity


@dataclass(frozen=True)
class Void:
    """Radii in comoving units, from 1. `top_hat` and `single` are sums up to each order, at `a`.

    `single` is the centre of the box's one expansion, and `re_expanded` that at `a_steps`.
    """

    a: Array
    top_hat: Array
    single: Array
    a_valid: float
    a_steps: Array
    re_expanded: Array

    def error(self, sums: Array) -> Array:
        return np.asarray(np.abs(sums / exact_radius(self.a) - 1))

    @property
    def re_expansion_error(self) -> Array:
        return np.asarray(np.abs(self.re_expanded / exact_radius(self.a_steps) - 1))

    def checks(self) -> list[Check]:
        early = np.abs(self.a - _A_EARLY).argmin()
        errors = np.array([self.error(self.top_hat), self.error(self.single)])
        gain = errors[:, -1] / errors[:, 4]
        ratio = f"error at order {HIGHEST_ORDER} over that at 5, top-hat and box"
        return [
            Check("The series converges for a ≲ 0.2", "time of validity", self.a_valid, 0.15, 0.25),
            Check("Before then, orders help", f"{ratio}, a = {_A_EARLY}", gain[:, early], most=0.1),
            Check("After then, it diverges", f"the same at a = {A_END}", gain[:, -1], least=10),
            Check(
                "Re-expansion extends the solution",
                f"error in the radius at a = {A_END}, after {RE_EXPANSION_STEPS} steps of order "
                f"{RE_EXPANSION_ORDER}",
                self.re_expansion_error[-1],
                most=1e-3,
            ),
        ]


def measure(world: World, quick: bool) -> Void:
    """Follow the void's radius by one series to each order, and by re-expansion. Collective."""
    start = gaussian_void(PeriodicBox(100.0, 24 if quick else 32, world))
    box, timeline = start.box, Timeline(EINSTEIN_DE_SITTER, A_START, A_END)
    a = np.linspace(0.02, A_END, 77)
    source = -DELTA / 3 * timeline.gravity[None]
    linear = timeline.solve(source, longitudinal=True, rate=DELTA_V)[:, VALUE]
    orders = top_hat_series(timeline, linear, np.array([DELTA]), growing=False)
    top_hat = timeline.at(orders[1 : HIGHEST_ORDER + 1, 0], a)

    step = one_expansion(start, A_END, HIGHEST_ORDER)

    def stretch(time: float, order: int) -> float:
        modes = step._expansion.found.series.modes(time, weights=[0] * order + [1])
        return _sum_of_modes(box, divergence(box, modes)) / 3

    single = [[stretch(time, order) for time in a] for order in range(HIGHEST_ORDER)]
    a_steps, deltas = np.transpose([
        (each.a_end, _at_the_centre(box, end_of(each).delta))
        for each in paper_steps(start, A_END, RE_EXPANSION_ORDER, RE_EXPANSION_STEPS)
    ])  # fmt: skip
    return Void(
        a,
        1 + np.cumsum(top_hat, axis=0),
        1 + np.cumsum(single, axis=0),
        step.a_valid,
        a_steps,
        np.cbrt((1 + DELTA) / (1 + deltas)),
    )


def gaussian_void(box: PeriodicBox) -> Fluid:
    """A Gaussian void with the paper's δ and δ_v at the origin. Collective."""
    delta = box.isotropic(lambda k: gaussian_window(k, _WIDTH * box.size)).astype(complex)
    delta *= DELTA / _sum_of_modes(box, delta)
    velocity = zeldovich_velocity(box, EINSTEIN_DE_SITTER, A_START, delta)
    return Fluid(box, EINSTEIN_DE_SITTER, A_START, delta, velocity, smoothed=True)


def exact_radius(a: Array) -> Array:
    """The comoving radius of a shell, from y'' + y'/2 = (y - (1 + δ) / y²) / 2 in ln a."""

    def rates(_: float, state: Array) -> tuple[float, float]:
        y, rate = state
        return rate, (y - (1 + DELTA) / y**2 - rate) / 2

    span = math.log(A_START), math.log(a[-1])
    shell = solve_ivp(
        rates, span, [1.0, DELTA_V], "DOP853", dense_output=True, rtol=1e-13, atol=1e-16
    )
    return np.asarray(shell.sol(np.log(a))[0])


def _sum_of_modes(box: PeriodicBox, modes: Array) -> float:
    """The field's value at the origin."""
    return float(box.world.sum(np.sum(modes.real * box.multiplicity)))


def _at_the_centre(box: PeriodicBox, field: Array) -> float:
    mine = all(part.start == 0 for part in box.block)
    return float(box.world.sum(field[0, 0, 0] if mine else 0.0))
