"""The convergence's angular spectrum for sources at z = 1, over many seeds, beside CAMB's.

    python -m benchmarks.convergence [--size 1000] [--grid 128] [--seeds 16], or under mpirun

CAMB's is Limber's integral of its non-linear power, for the k that the box and its grid hold. The
script fails if a band below the trusted multipole is off by more than 5%.
"""

import argparse
import sys
from itertools import pairwise

import camb
import healpy
import numpy as np

import pylpt_mpi as lpt

OMEGA_M, OMEGA_B, H, N_S, A_S, SOURCE, LIMIT = 0.31, 0.049, 0.68, 0.965, 2.1e-9, 1.0, 0.05
# Below this, Limber's approximation is itself off by several percent.
LOWEST_ELL = 10


def cambs_spectrum(ell, k_low, k_high):
    densities = {"ombh2": OMEGA_B * H**2, "omch2": (OMEGA_M - OMEGA_B) * H**2, "mnu": 0}
    given = camb.set_params(H0=100 * H, ns=N_S, As=A_S, **densities)
    power = camb.get_matter_power_interpolator(given, zmax=SOURCE, kmax=5)
    background = camb.get_background(given)
    far = H * background.comoving_radial_distance(SOURCE)
    chi = far * (np.arange(2000) + 0.5) / 2000
    z = background.redshift_at_comoving_radial_distance(chi / H)
    weight = (1.5 * OMEGA_M / 2997.92458**2 * (1 + z) * (1 - chi / far)) ** 2 * far / len(chi)
    k = (ell[:, None] + 0.5) / chi
    held = (k_low <= k) & (k <= k_high)
    return (held * power.P(z, k.clip(k_low, k_high), grid=False)) @ weight


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"size": 1000.0, "grid": 128, "seeds": 16, "nside": 128}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options = parser.parse_args()
    cosmology = lpt.Cosmology(OMEGA_M, h=H, omega_b=OMEGA_B, n_s=N_S, A_s=A_S)
    box, ell = lpt.Box(options.size, options.grid), np.arange(2 * options.nside + 1)
    mesh, spectra, trusted = lpt.Multistream(particles=options.grid, steps=10), [], []
    for seed in range(options.seeds):
        start = lpt.from_spectrum(cosmology, box, boltzmann="camb", seed=seed, fixed_amplitude=True)
        observer = np.random.default_rng(seed).uniform(0, box.size, 3)
        edges = np.linspace(0, SOURCE, 5)
        cone = lpt.LightCone(
            z_edges=edges, observer=observer, nside=options.nside, z_sources=SOURCE
        )
        made = lpt.evolve(start, 1.0, at_caustic="continue", multistream=mesh, lightcone=cone)
        spectra.append(healpy.anafast(made.lightcone.convergence(), lmax=ell[-1]))
        trusted.append(made.lightcone.maps["kappa_trusted_ell"][0])
    # A grid's cube of modes has the volume of a sphere that is (6 / π)^(1/3) times as wide.
    k_low, k_high = np.cbrt(6 / np.pi) * np.pi / box.size * np.array([1, box.grid])
    expected, last, worst = cambs_spectrum(ell, k_low, k_high), int(min(trusted)), 0.0
    edges = np.r_[np.linspace(LOWEST_ELL, last + 1, 4).round(), 1.5 * last, 2 * last].astype(int)
    for band in (slice(*ends) for ends in pairwise(edges)):
        ratios = np.average(np.array(spectra)[:, band] / expected[band], 1, 2 * ell[band] + 1)
        mean, error = ratios.mean(), ratios.std(ddof=1) / np.sqrt(len(ratios))
        worst = max(worst, abs(mean - 1) * (band.start <= last))
        if box.rank == 0:
            verdict = "trusted" if band.start <= last else "beyond"
            print(f"l = {band.start} to {band.stop - 1}: {mean:.3f} ± {error:.3f}, {verdict}")
    sys.exit(int(worst > LIMIT))


if __name__ == "__main__":
    main()
