"""A start with both species, a glass, and the exact motion of any particle."""

from pathlib import Path

import h5py
import numpy as np

import pylpt_mpi

TRANSFER = Path(__file__).parents[2] / "examples" / "camb_transfer_out.dat"
PLANCK = pylpt_mpi.Cosmology(0.3096, h=0.6766, omega_b=0.049, n_s=0.9665, sigma8=0.8)
SIZE, A = 120.0, 0.05
#: Second-order initial conditions.
OPTIONS = {"order": 2, "grid": False, "at_caustic": "extrapolate"}


def start(grid=12, **options):
    return pylpt_mpi.from_spectrum(PLANCK, pylpt_mpi.Box(SIZE, grid, **options), TRANSFER, seed=5)


def particles(load, grid=12, **options):
    return pylpt_mpi.evolve(start(grid, **options), A, load=load, **OPTIONS)


def glass_tile(count=64):
    """[particle, axis], in a unit box."""
    return np.random.default_rng(7).random((count, 3))


def write_glass(path, count=64):
    return write_points(path, glass_tile(count))


def write_points(path, points):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs["BoxSize"] = 50.0
        file["PartType1/Coordinates"] = 50 * points
    return path


def whole_list(snapshot, species="dark_matter"):
    """Each column with all ranks' rows in their order, and the components last."""
    own = snapshot.particle_list(species)
    lists = snapshot.box._box.world.allgather(own)
    order = np.argsort(np.concatenate([each.row for each in lists]))
    names = ("start", "displacement", "velocity", "mass", "row")
    return {x: np.concatenate([getattr(each, x) for each in lists], -1).T[order] for x in names}


def fourier_sum(field, points):
    """A band-limited field [..., x, y, z] at points [particle, axis], mode by mode."""
    grid = field.shape[-1]
    waves = np.exp(2j * np.pi / SIZE * points[..., None] * np.fft.fftfreq(grid, 1 / grid))
    modes = np.fft.fftn(field, axes=(-3, -2, -1), norm="forward")
    return np.einsum("...xyz,px,py,pz->p...", modes, *waves.swapaxes(0, 1), optimize=True).real
