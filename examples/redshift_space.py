"""Today's multipoles beside Kaiser's, and the δ-θ relation beside that of a sphere.

Run:   python examples/redshift_space.py [--output redshift_space.png], with or without mpirun
Cost:  under half a minute of processor time, once the kernels are compiled

The multipoles are of two runs with fixed amplitudes and opposite phases (Angulo & Pontzen 2016).
Both statistics are among the uses that Nadkarni-Ghosh & Chernoff (2013) foresee.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pylpt_mpi as lpt
from pylpt_mpi import statistics

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--grid", type=int, default=96, help="points a side; the boxes grow with it")
parser.add_argument("--output", default="redshift_space.png", help="the figure's file")
options = parser.parse_args()

cosmology = lpt.Cosmology(omega_m=0.3096)
table = Path(__file__).with_name("camb_matterpower.dat")
f = cosmology.growth_rate(1.0)

# The multipoles are of an unsmoothed spectrum, which needs the particle mesh.
box = lpt.Box(size=10.0 * options.grid, grid=options.grid)
mesh = lpt.Multistream(k_max=0.1, tolerance=0.03, particles=3 * box.grid // 2)
bins = np.linspace(0.005, 0.155, 11)
bins[1] = max(bins[1], 3 * np.pi / box.size)  # so that the first is not empty in a small box
pair, trusted_k, warnings = [], np.inf, []
for inverted in (False, True):
    start = lpt.from_spectrum(
        cosmology, box, table, seed=1, fixed_amplitude=True, invert_phases=inverted
    )
    today = lpt.evolve(start, 1.0, at_caustic="continue", multistream=mesh, redshift_space=True)
    pair.append(statistics.multipoles(today, bins=bins))
    trusted_k = min(trusted_k, today.spectrum_trusted_k["redshift_space"])
    warnings += today.warnings
linear = statistics.power_spectrum(start, bins=bins)
k = linear["k"]
# These columns are the usual estimator, (2l + 1) ⟨P_s L_l(μ)⟩.
usual = {n: f"plain_P_{n}" for n in (0, 2, 4)}
measured = {n: (pair[0][name] + pair[1][name]) / 2 / linear["P"] for n, name in usual.items()}
# A start's table is the formula (1 + f μ²)² P (Kaiser 1987) on the same modes. The first shells
# have few directions, which mixes the orders in the theory just as in the measurement.
formula = statistics.multipoles(start, bins=bins)
kaiser = {n: formula[name] / linear["P"] for n, name in usual.items()}

# The δ-θ relation is of a single stream: a start so smooth that the series reaches today.
SMOOTHING = 14.0
box = lpt.Box(size=4.0 * options.grid, grid=options.grid)
start = lpt.from_spectrum(cosmology, box, table, seed=1, smoothing=SMOOTHING, fixed_amplitude=True)
relation = statistics.delta_theta(lpt.evolve(start, 1.0, tolerance=1e-2), bins=24)
warnings += relation.warnings
filled = relation["points"] >= 20
delta, theta, scatter = (relation[name][filled] for name in ("delta", "theta", "scatter"))


def spherical(delta):
    """θ ≈ -(3/2) f [(1 + δ)^(2/3) - 1] for a uniform sphere (Bernardeau 1992)."""
    return -1.5 * f * ((1 + delta) ** (2 / 3) - 1)


large = k < 0.05
miss = {n: np.abs(measured[n] / kaiser[n] - 1)[large].max() for n in (0, 2)}
off_sphere, off_line = (np.abs(theta - x).max() for x in (spherical(delta), -f * delta))

if box.rank == 0:
    for warning in dict.fromkeys(warnings):
        print("Warning:", warning)
    print(
        f"Below 0.05 h/Mpc, P0 is within {miss[0]:.1%} of Kaiser's and P2 within {miss[2]:.1%}; "
        f"θ is within {off_sphere:.3f} of a sphere's, and {off_line:.3f} of linear theory's."
    )
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for n, style in ((0, "C0o"), (2, "C1s"), (4, "C2^")):
        left.plot(k, kaiser[n], "k", linewidth=1, label="Kaiser" if n == 0 else None)
        left.plot(k, measured[n], style, markersize=5, label=rf"$\ell = {n}$")
    left.axvspan(min(trusted_k, bins[-1]), bins[-1], color="0.92")
    left.text(bins[-1], 1.1, "past the trusted $k$ of $P_0$  ", color="0.35", ha="right")
    left.set(xlabel="$k$ [$h$/Mpc]", ylabel=r"$P_\ell \,/\, P_\mathrm{linear}$")
    left.set(title="Multipoles at $z = 0$", xlim=(0, bins[-1]))
    left.legend(frameon=False, ncols=2, loc="lower right")
    line = np.linspace(delta[0], delta[-1], 200)
    right.plot(line, spherical(line), "k", linewidth=1, label="a sphere")
    right.plot(line, -f * line, "k--", linewidth=1, label="linear theory")
    right.errorbar(delta, theta, scatter, fmt="C0o", markersize=3, label="mean and scatter")
    right.set(xlabel=r"$\delta$", ylabel=r"$\theta = \nabla \cdot v \,/\, aH$")
    right.set_title(f"$z = 0$, from a start smoothed on {SMOOTHING:g} Mpc/$h$")
    right.legend(frameon=False)
    figure.savefig(options.output, dpi=125)
