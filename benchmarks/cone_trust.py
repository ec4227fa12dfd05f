"""Are a cone's trusted multipoles honest? Random problems, each beside a far finer run of its seed.

    python -m benchmarks.cone_trust [--problems 8]

The finer run has 2.5 times the grid, 20 steps and smaller pixels. Since the two share their large
waves, no sample variance comes between them. The script fails if a trusted band is off by over 5%.
"""

import argparse
import sys
from dataclasses import replace

import healpy
import numpy as np

import pylpt_mpi as lpt

LIMIT, GRID, FINE_GRID, FINE_NSIDE = 0.05, 64, 160, 256


def maps_of(cosmology, box, seed, mesh, cone):
    start = lpt.from_spectrum(cosmology, box, seed=seed)
    maps = lpt.evolve(
        start, 1.0, at_caustic="continue", multistream=mesh, lightcone=cone
    ).lightcone.maps
    return [*maps["delta"], *maps["kappa"]], [
        *maps["delta_trusted_ell"],
        *maps["kappa_trusted_ell"],
    ]


def errors(seed):
    """Each map's trusted multipole, and its spectrum's error in the octave below that."""
    rng = np.random.default_rng(seed)
    omega_m, sigma8, size, depth = rng.uniform([0.25, 0.65, 250, 0.8], [0.4, 0.95, 900, 1.3])
    cosmology = lpt.Cosmology(omega_m, h=0.68, omega_b=0.049, n_s=0.965, sigma8=sigma8)
    edges = np.array([0, 0.4, 0.9, 1]) * depth * size / 2800
    nside, particles = int(rng.choice([16, 32, 64])), int(rng.choice([48, 64, 96]))
    observer = rng.uniform(0, size, 3)
    cone = lpt.LightCone(z_edges=edges, observer=observer, nside=nside, z_sources=edges[-1])
    mesh = lpt.Multistream(particles=particles, steps=int(rng.integers(5, 12)))
    skies, trusted = maps_of(cosmology, lpt.Box(size, GRID), seed, mesh, cone)
    mesh = lpt.Multistream(particles=FINE_GRID, steps=20, estimate_error=False)
    true, _ = maps_of(
        cosmology, lpt.Box(size, FINE_GRID), seed, mesh, replace(cone, nside=FINE_NSIDE)
    )
    for sky, other, last in zip(skies, true, map(int, trusted), strict=True):
        if last:
            weights = (2 * (ell := np.arange(last + 1)) + 1) * (ell > max(last // 2, 1))
            ours, theirs = (healpy.anafast(x - x.mean(), lmax=last) @ weights for x in (sky, other))
            yield last, ours / theirs - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=8)
    parser.add_argument("--first", type=int, default=0, help="the first problem's seed")
    options, sizes = parser.parse_args(), []
    for seed in range(options.first, options.first + options.problems):
        found = [*errors(seed)]
        sizes += [abs(error) for _, error in found]
        print(*(f"l = {last}: {error:+.1%}" for last, error in found), sep=", ", flush=True)
    missed = sum(size > LIMIT for size in sizes)
    print(f"{missed} of {len(sizes)} maps missed. The median error is {np.median(sizes):.1%}.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
