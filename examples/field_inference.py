"""Fit the linear field to a noisy density at z = 0, through the gradient of a whole run.

Run:   python examples/field_inference.py [--iterations 120] [--output field_inference.png]
Cost:  under a minute of processor time, once the kernels are compiled

The linear field has a Gaussian prior, with the power P. From a field of zeros, L-BFGS minimises

    L = Σ (δ - data)² / 2σ² + Σ_k |δ_lin|² / 2P

That has many false minima, in which two clumps have changed places. So the fit first sees only the
residual's long waves, and the shorter ones by stages. Under mpirun the ranks share each run, and
all take the optimiser's steps alike.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft
from scipy.optimize import minimize

import pylpt_mpi as lpt
from pylpt_mpi import statistics

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--grid", type=int, default=32, help="points a side: the box grows with it")
parser.add_argument("--iterations", type=int, default=120, help="of the optimiser, in all")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--output", default="field_inference.png", help="the figure's file")
options = parser.parse_args()

CELL, NOISE, STAGES = 6.0, 0.01, (15.0, 8.0, 4.0, 0.0)  # Mpc/h; of δ; the filters' radii
cosmology, box = lpt.Cosmology(omega_m=0.31), lpt.Box(CELL * options.grid, options.grid)
shape = (box.grid,) * 3
# With every choice named, the run is a smooth function of its start.
mesh = lpt.Multistream(
    particles=box.grid, mesh=2 * box.grid, steps=5, hand_over=0.05, estimate_error=False
)
model = {"order": 2, "steps": 1, "dealias": False, "at_caustic": "continue", "multistream": mesh}

waves = 2 * np.pi * fft.fftfreq(box.grid, CELL)
k = np.sqrt(sum(x**2 for x in np.ix_(waves, waves, waves[: box.grid // 2 + 1])))
table = np.loadtxt(Path(__file__).with_name("camb_matterpower.dat")).T
is_held = np.all(np.abs(np.broadcast_arrays(*np.ix_(waves, waves, waves))) < np.pi / CELL - 1e-9, 0)
colour = np.sqrt(np.interp(k, *table, left=0) / CELL**3) * is_held[..., : k.shape[2]]
per_power = np.divide(1, colour**2, out=0 * colour, where=colour > 0)


def filtered(field, factor):
    """A real factor makes this its own adjoint."""
    return fft.irfftn(factor * fft.rfftn(field), shape)


def loss_and_gradient(linear, window):
    linear = linear.reshape(shape)
    snapshot, pullback = lpt.vjp(start_from(linear), 1.0, **model)
    residual = box.gather(snapshot.delta) - data
    weighed = filtered(residual, window) / NOISE**2
    of_prior = filtered(linear, per_power)
    gradient = box.gather(pullback(delta=weighed[box.block])) + of_prior
    return np.sum(residual * weighed + linear * of_prior) / 2, gradient.ravel()


def start_from(linear):
    return lpt.from_linear_field(cosmology, box, linear.reshape(shape))


rng = np.random.default_rng(options.seed)
truth = start_from(filtered(rng.normal(size=shape), colour))
data = box.gather(lpt.evolve(truth, 1.0, **model).delta) + NOISE * rng.normal(size=shape)
data -= data.mean()

linear, limit = np.zeros(data.size), {"maxiter": options.iterations // len(STAGES)}
for radius in STAGES:
    window = np.exp(-((k * radius) ** 2))
    linear = minimize(loss_and_gradient, linear, (window,), "L-BFGS-B", True, options=limit).x

observed = lpt.Field(data, box.size, a=1.0, cosmology=cosmology)
fields = {
    "the density today": observed,
    "iterative reconstruction": lpt.reconstruct(observed, "iterative").start(),
    "the fit": start_from(linear),
}
edges = np.arange(0.025, 0.5, 0.05)
crosses = {name: statistics.cross_spectrum(x, truth, bins=edges) for name, x in fields.items()}
at = {name: np.interp([0.2, 0.3], x["k"], x["r"]) for name, x in crosses.items()}
planes = [box.gather(x.delta)[0] for x in (truth, fields["the fit"])]

if box.rank == 0:
    print(
        "At k = 0.2 and 0.3 h/Mpc, the fit's correlation with the truth is within {:.1e} and "
        "{:.1e} of 1. That of reconstruction is within {:.1e} and {:.1e}.".format(
            *(1 - at["the fit"]), *(1 - at["iterative reconstruction"])
        )
    )
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    *panels, right = figure.subplots(1, 3)
    for axes, plane, title in zip(
        panels, planes, ("The true linear field", "The fit"), strict=True
    ):
        most = 3 * planes[0].std()
        axes.imshow(
            plane.T, "RdBu_r", vmin=-most, vmax=most, origin="lower", extent=(0, box.size) * 2
        )
        axes.set(title=title, xlabel="$y$ [Mpc/$h$]", ylabel="$z$ [Mpc/$h$]")
    for name, cross in crosses.items():
        right.plot(cross["k"], cross["r"], "o-", markersize=3, label=name)
    right.set(xlabel="$k$ [$h$/Mpc]", ylabel="correlation with the truth", ylim=(0, 1.05))
    right.legend(frameon=False, loc="lower left")
    figure.savefig(options.output, dpi=125)
