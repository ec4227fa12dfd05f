"""A mock galaxy survey: its multipoles in redshift space, reconstruction, and their error bars.

Run:   python examples/mock_survey.py [--seeds 16] [--output mock_survey.png], or under mpirun
Needs: pip install halotools
Cost:  about four minutes of processor time, once the kernels are compiled

Each seed goes from a cosmology to haloes. halotools fills those with galaxies, by the occupation
model of Zheng, Coil & Zehavi (2007). Under mpirun, each rank takes seeds of its own.

To be quick, it puts galaxies in haloes far below `trusted_mass`. So tune the model to the
clustering that you observe, and do not take its masses for those of a finer run.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from halotools.empirical_models import PrebuiltHodModelFactory
from matplotlib.figure import Figure

import pylpt_mpi as lpt
from pylpt_mpi import statistics

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--grid", type=int, default=96, help="particles a side: the box grows with it")
parser.add_argument("--seeds", type=int, default=16, help="how many universes")
parser.add_argument("--output", default="mock_survey.png", help="the figure's file")
options = parser.parse_args()

config, size = Path(__file__).with_name("mock_survey.toml"), 2.5 * options.grid
edges = 2 * np.pi / size * np.arange(0.5, 0.25 * size / (2 * np.pi), 2)
mesh = 2 * round(size / 12)  # for the statistics: its Nyquist frequency is 0.5 h/Mpc
BIAS, SMOOTHING = 2.4, 15.0  # about that of these galaxies; and in Mpc/h


def galaxies_in(haloes, seed):
    """Luminous red galaxies, in redshift space along z."""
    hosts = haloes.to_halotools()
    model = PrebuiltHodModelFactory(
        "zheng07",
        redshift=hosts.redshift,
        cosmology=hosts.cosmology,
        conc_mass_model="dutton_maccio14",  # these haloes have too few particles for their own
        concentration_bins=np.linspace(2, 10, 5),
    )
    model.param_dict.update(logMmin=13.4, sigma_logM=0.2, logM0=13.4, logM1=14.3, alpha=1.0)
    model.populate_mock(hosts, seed=seed, Num_ptcl_requirement=0)
    table = model.mock.galaxy_table
    positions = np.column_stack([table[x] for x in "xyz"]).astype(float)
    positions[:, 2] += table["vz"] / (haloes.a * haloes.cosmology.hubble(haloes.a))
    return lpt.Catalogue(
        positions, size, a=haloes.a, cosmology=haloes.cosmology, in_redshift_space=True
    )


def survey(snapshot, seed):
    """What is kept of one universe."""
    galaxies = galaxies_in(snapshot.haloes, seed)
    seen = statistics.spread(galaxies, mesh)
    poles = statistics.multipoles(seen, bins=edges, subtract_shot_noise=True)
    recovered = lpt.reconstruct(seen, "standard", bias=BIAS, smoothing=SMOOTHING).start()
    start = lpt.from_spectrum(snapshot.cosmology, snapshot.box, seed=seed)
    crosses = [statistics.cross_spectrum(x, start, bins=edges) for x in (seen, recovered)]
    return {
        "k": poles["k"],
        "trusted_mass": snapshot.haloes.trusted_mass,
        "density": galaxies.total / size**3,
        "multipoles": [poles["plain_P_0"], poles["plain_P_2"]],
        "correlation": [cross["r"] for cross in crosses],
        "linear": crosses[0]["P_second"],
        "with_linear": crosses[0]["P_cross"],
    }


sizes = [f"box.size={size}", f"box.grid={options.grid}", f"multistream.particles={options.grid}"]
summary = lpt.run_ensemble(config, range(options.seeds), sizes, measure=survey, overwrite=True)
with h5py.File(Path("pylpt_output_mock_survey", summary["files"][0]), locking=False) as file:
    mean = {name: x["mean"][()] for name, x in file["measured"].items()}
    # The scatter of one universe, which is a survey's error bar.
    error = {name: np.sqrt(np.diag(x["covariance"])) for name, x in file["measured"].items()}
    cosmology, a = lpt.Cosmology(file.attrs["omega_m"]), file.attrs["a"]

# Kaiser (1987) has δ_g = (b + f μ²) D δ_lin. The cross spectrum gives b + f / 3, free of noise.
k, growth, f = mean["k"], cosmology.growth_factor(a), cosmology.growth_rate(a)
linear = k < max(0.1, 1.01 * k[0])
b = np.mean((mean["with_linear"] / mean["linear"])[linear]) / growth - f / 3
kaiser = np.outer([b**2 + 2 * b * f / 3 + f**2 / 5, 4 * b * f / 3 + 4 * f**2 / 7], mean["linear"])
kaiser *= growth**2
miss = np.abs(mean["multipoles"][0] / kaiser[0] - 1)[linear].max()

if lpt.Box(size, mesh).rank == 0:
    for warning in summary["warnings"]:
        print("Warning:", warning)
    print(f"Haloes below {mean['trusted_mass']:.1e} M☉/h are too coarse for their masses to hold.")
    print(
        f"There are {mean['density']:.1e} galaxies in a (Mpc/h)³, with a bias of {b:.2f}. Below "
        f"k = 0.1 h/Mpc their monopole is within {miss:.0%} of linear theory."
    )
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for n, (order, name) in enumerate(((0, "as observed"), (2, "reconstructed"))):
        power, coefficient = (error[x].reshape(2, -1)[n] for x in ("multipoles", "correlation"))
        marks = {"fmt": f"C{n}o", "markersize": 4, "capsize": 2}
        left.errorbar(k, k * mean["multipoles"][n], k * power, label=f"$P_{order}$", **marks)
        left.plot(k, k * kaiser[n], f"C{n}--", label="linear theory" if n else None)
        right.errorbar(k, mean["correlation"][n], coefficient, label=name, **marks)
    left.set(xlabel="$k$ [$h$/Mpc]", ylabel=r"$k P_\ell(k)$ [(Mpc/$h$)$^2$]")
    left.set_title(f"Galaxies at z = {1 / a - 1:.2g}, and the scatter of {options.seeds} seeds")
    right.set(xlabel="$k$ [$h$/Mpc]", ylabel="correlation coefficient", ylim=(0, 1.05))
    right.set_title("Correlation with the true linear field")
    left.legend(frameon=False, loc="lower left")
    right.legend(frameon=False, loc="lower left")
    figure.savefig(options.output, dpi=125)
