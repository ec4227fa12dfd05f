"""Periodic gravity by Ewald's sum, for a few thousand particles. Lengths are in spacings."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import erf, erfc

_WAVES = 15


def ewald(x, mass, period, softening):
    """g [3, n] with div g = -δ, and the potential. A particle is a uniform sphere of 1.5 ε."""
    alpha, sphere, x = 14.5 / period, 1.5 * softening, x % period
    waves = 2 * np.pi / period * np.arange(-_WAVES, _WAVES + 1)
    phases = np.exp(1j * waves[:, None] * x[:, None])
    k = np.array(np.meshgrid(waves, waves, waves, indexing="ij"))
    squared = np.where(k.any(axis=0), (k**2).sum(axis=0), np.inf)
    density = np.array([(mass * along * phases[1]) @ phases[2].T for along in phases[0]]).conj()
    modes = -density * np.exp(-squared / (4 * alpha**2)) / squared / period**3

    def at_particles(modes):
        planes = zip(phases[0], modes, strict=True)
        return sum(e * np.sum(phases[1] * (plane @ phases[2]), axis=0) for e, plane in planes).real

    force, potential = np.array([at_particles(-1j * x * modes) for x in k]), at_particles(modes)
    i, j = cKDTree(x.T, boxsize=period).query_pairs(period / 4, output_type="ndarray").T
    apart = (x[:, j] - x[:, i] + period / 2) % period - period / 2
    r = np.linalg.norm(apart, axis=0)
    smooth = (erf(alpha * r) - 2 * alpha * r / np.pi**0.5 * np.exp(-((alpha * r) ** 2))) / r**3
    pull = (np.maximum(r, sphere) ** -3 - smooth) * apart / (4 * np.pi)
    inside = (3 - (r / sphere) ** 2) / (2 * sphere) - 1 / r
    depth = (erfc(alpha * r) / r + inside * (r < sphere)) / (4 * np.pi)
    for own, other, sign in (i, j, 1), (j, i, -1):
        force += [np.bincount(own, sign * mass[other] * each, len(mass)) for each in pull]
        potential -= np.bincount(own, mass[other] * depth, len(mass))
    return force, potential
