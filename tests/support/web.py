"""A small run that goes well past its first caustic."""

import numpy as np

import pylpt_mpi
from pylpt_mpi import Box, Cosmology, Multistream
from pylpt_mpi._analysis.spectra import Shells

COSMOLOGY = Cosmology(0.31, h=0.68, omega_b=0.049, n_s=0.965, sigma8=0.8)
#: One output of the series, one inside a step of the mesh, and one at its end.
WEB = """\
cosmology = {omega_m = 0.31, h = 0.68, omega_b = 0.049, n_s = 0.965, sigma8 = 0.8}
box = {size = 160.0, grid = 16}
initial = {seed = 3}
evolution = {at_caustic = "continue", tolerance = 1e-3}
multistream = {particles = 24, steps = 6}

[output]
directory = "out"
a = [0.02, 0.6, 1.0]
write = ["grid", "particles", "redshift_space"]
"""


def web_start(grid=16, size=160.0, cosmology=COSMOLOGY, seed=3, **box):
    return pylpt_mpi.from_spectrum(cosmology, Box(size, grid, **box), seed=seed)


def swirling_start(box):
    """A random density, the infall of another field, an eddy and a mean flow."""
    delta, other = (web_start(box.grid, box.size, seed=seed).delta for seed in (1, 2))
    x, y, _ = (2 * np.pi / box.size * q for q in box.coordinates())
    flow = np.array([30 * other + 150 * np.sin(y) + 400, 0 * other - 150 * np.sin(x), 40 * delta])
    return pylpt_mpi.from_fields(COSMOLOGY, box, 0.15 * delta, flow, a=0.1)


def continued(start, a=1.0, options=None, **keys):
    wanted = {"particles": True, "redshift_space": True} | (options or {})
    return pylpt_mpi.evolve(
        start, a, at_caustic="continue", multistream=Multistream(**keys), **wanted
    )


def power_of(snapshot, name="delta"):
    box = snapshot.box._box
    modes = box.forward(getattr(snapshot, name))
    return Shells.of(box).power(modes, modes)


def relative(box, found, expected):
    """The rms difference of two fields' blocks, over the rms of the second."""
    found, expected = box.gather(found), box.gather(expected)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
