"""Particles of a small lattice, moved to awkward places."""

import numpy as np

from pylpt_mpi._particles.sites import at_lattice

SIDE = 10
SITES = np.indices((SIDE,) * 3)
KINDS = "scattered", "in one clump", "on the edges of cells"


def columns(kind):
    """Those of all particles, as blocks of the lattice."""
    random = np.random.default_rng(5)
    normal, rate = random.normal(size=(2, *SITES.shape))
    displacement = {
        "scattered": 30 * normal,  # several boxes away
        "in one clump": 9.9 - SITES + 0.05 * normal,  # on a corner of the box
        "on the edges of cells": np.round(normal) - 1e-9,
    }[kind]
    mass = random.uniform(0.5, 1.5, SITES.shape[1:])
    found = {"displacement": displacement, "rate": rate, "mass": mass}
    return {name: x.astype(np.float32) for name, x in found.items()}


def own_particles(box, kind):
    """This rank's block of them."""
    lattice = box.with_grid(SIDE)
    return at_lattice(lattice, **{n: x[..., *lattice.block] for n, x in columns(kind).items()})
