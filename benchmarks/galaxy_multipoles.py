"""The multipoles of a weighted catalogue, beside Pylians's.

As a script, this is Pylians's side: `python galaxy_multipoles.py`, beside galaxies.npy.
"""

import numpy as np

SIZE, GRID, THEIR_GRID, AXIS = 500.0, 64, 384, 1


def with_pylians():
    """PCS on so fine a mesh has no aliases to speak of."""
    import MAS_library
    import Pk_library

    *positions, weights = np.load("galaxies.npy").T
    density = np.zeros((THEIR_GRID,) * 3, np.float32)
    MAS_library.MA(np.transpose(positions).copy(), density, SIZE, "PCS", W=weights.copy())
    contrast = (density / density.mean(dtype=float) - 1).astype(np.float32)
    np.save("poles.npy", Pk_library.Pk(contrast, SIZE, AXIS, "PCS", 1, False).Pk.T)


def galaxy_multipoles(options):
    """P₀, P₂ and P₄ of 200,000 weighted galaxies in clusters that are stretched along y."""
    import pylpt_mpi as lpt
    from benchmarks.jobs import scratch
    from benchmarks.measure import run

    if not options.pylians:
        yield "This is skipped: name a Python that has Pylians with --pylians."
        return
    rng = np.random.default_rng(0)
    places = rng.uniform(0, SIZE, (20000, 1, 3)) + rng.normal(0, [2, 8, 2], (20000, 10, 3))
    rows = np.c_[places.reshape(-1, 3) % SIZE, rng.uniform(0.2, 3, 200000)].astype(np.float32)
    catalogue = lpt.Catalogue(rows[:, :3], SIZE, weights=rows[:, 3], in_redshift_space=True)
    spread = lpt.statistics.spread(catalogue, GRID, line_of_sight="xyz"[AXIS])
    # Pylians's shells begin at whole numbers of the fundamental.
    table = lpt.statistics.multipoles(spread, bins=2 * np.pi / SIZE * np.arange(1, GRID // 2))
    with scratch({}) as folder:
        np.save(folder / "galaxies.npy", rows)
        run([options.pylians, __file__], folder=folder)
        theirs = np.load(folder / "poles.npy")[:, : len(table["k"])]
    for order, expected in zip((0, 2, 4), theirs, strict=True):
        miss = np.abs(table[f"plain_P_{order}"] - expected) / theirs[0]
        yield f"P_{order} is within {miss.max():.1e} of P_0, up to k = {table['k'][-1]:.2f}"


if __name__ == "__main__":
    with_pylians()
