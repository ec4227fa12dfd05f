"""The baryon acoustic peak in linear theory, today, and reconstructed from today's density.

Run:   python examples/bao.py [--output bao.png], with or without mpirun
Cost:  about half a minute of processor time, once the kernels are compiled

Two runs with fixed amplitudes and opposite phases (Angulo & Pontzen 2016) cancel most of the sample
variance. Reconstruction is one of the uses that Nadkarni-Ghosh & Chernoff (2013) foresee.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pylpt_mpi as lpt
from pylpt_mpi import statistics

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument(
    "--grid", type=int, default=112, help="points a side, from 36: the box grows with it"
)
parser.add_argument("--output", default="bao.png", help="the figure's file")
options = parser.parse_args()

cosmology, box = lpt.Cosmology(omega_m=0.3096), lpt.Box(8.0 * options.grid, options.grid)
table = Path(__file__).with_name("camb_matterpower.dat")
# A quick mesh, of one particle a cell: the peak is a matter of large scales.
mesh = lpt.Multistream(k_max=0.1, tolerance=0.05, particles=box.grid)
radii = np.linspace(60, 140, 33)
smoothing = 0.7 * box.size / box.grid  # or ξ would ring at the grid's scale

xi, coefficient, warnings = {}, {}, []
for inverted in (False, True):
    start = lpt.from_spectrum(
        cosmology, box, table, seed=1, fixed_amplitude=True, invert_phases=inverted
    )
    today = lpt.evolve(start, a=1.0, at_caustic="continue", multistream=mesh)
    # A smoothing of 3/4 of a cell and three moves are far quicker than the defaults.
    recovered = lpt.reconstruct(today, "iterative", smoothing=6.0, iterations=3).start()
    for name, source in (("linear", start), ("today", today), ("reconstructed", recovered)):
        found = statistics.correlation_function(source, bins=radii, smoothing=smoothing)
        cross = statistics.cross_spectrum(source, start)
        xi[name] = xi.get(name, 0) + found["xi"] / 2
        coefficient[name] = coefficient.get(name, 0) + cross["r"] / 2
        warnings += found.warnings
r, k = found["r"], cross["k"]

# Flows with an rms of σ along each axis blur the peak: P becomes P exp(-k²σ²), where
# σ² = ∫ P dk / 6π² (Crocce & Scoccimarro 2008). That leaves out the coupling of modes.
waves = np.geomspace(2 * np.pi / box.size, np.pi * box.grid / box.size, 500)
sigma = np.sqrt(np.trapezoid(start.linear_power(waves), waves) / (6 * np.pi**2))
blurred = statistics.correlation_function(start, bins=radii, smoothing=np.hypot(smoothing, sigma))

peak = (r > 80) & (r < 120)
height = (r**2 * xi["linear"])[peak].max()
miss = {name: np.abs(r**2 * (xi[name] - xi["linear"]))[peak].max() / height for name in xi}

if box.rank == 0:
    for warning in dict.fromkeys(warnings):
        print("Warning:", warning)
    print(
        f"From 80 to 120 Mpc/h, r²ξ is within {miss['today']:.1%} of linear theory today, and "
        f"{miss['reconstructed']:.1%} once reconstructed, in units of the peak's height."
    )
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(r, r**2 * xi["linear"], "k", label="linear theory")
    left.plot(r, r**2 * blurred["xi"], "k--", label="the same, blurred by bulk flows")
    for name, style in (("today", "C1s"), ("reconstructed", "C0o")):
        left.plot(r, r**2 * xi[name], style, markersize=4, label=name)
        right.plot(k, coefficient[name], f"{style}-", markersize=3, label=name)
    left.set(xlabel="$r$ [Mpc/$h$]", ylabel=r"$r^2 \xi(r)$ [(Mpc/$h$)$^2$]")
    left.set_title(f"The acoustic peak, smoothed on {smoothing:.1f} Mpc/$h$")
    right.set(xlabel="$k$ [$h$/Mpc]", ylabel="correlation coefficient", ylim=(0, 1.05))
    right.set_title("Correlation with the true linear field")
    left.legend(frameon=False, loc="lower left")
    right.legend(frameon=False, loc="lower left")
    figure.savefig(options.output, dpi=125)
