"""The power spectrum of a Gadget file beside Pylians's, at a measured accuracy.

As a script, this is the run that is timed: `python particle_spectrum.py JOB`, with the job in JSON.
Each program reads the file, and gives the power in shells. Imports are not timed.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np

PARTICLES, SPACING, CORES = 256, 2.0, 2
#: The greatest error in any shell's power, up to this share of the particles' Nyquist frequency.
TARGETS = ((1e-3, 1.0), (1e-2, 0.5))
ORDERS = {"CIC": 2, "TSC": 3, "PCS": 4}
OVERSAMPLINGS = (1.0, 1.125, 1.25, 1.5, 1.75, 2.0)
SAMPLE = 32  # modes, each a sum over all particles


def ours(path, grid, tolerance, **_):
    """Its threads are those of OMP_NUM_THREADS."""
    import pylpt_mpi
    from pylpt_mpi._analysis.spectra import power_spectrum
    from pylpt_mpi._api.particles import spread

    # Load the kernels, and start MPI.
    tiny = pylpt_mpi.from_spectrum(_cosmology(), pylpt_mpi.Box(1000.0, 16), seed=1)
    tiny = pylpt_mpi.evolve(tiny, 0.1, order=1, particles=True)
    assert spread(tiny, 8, tolerance=tolerance).delta.any()
    start = time.perf_counter()
    particles = spread(path, grid, tolerance=tolerance)
    power_spectrum(particles.box, particles.delta)
    world = particles.box.world
    seconds = float(world.max(time.perf_counter() - start))
    return {"seconds": seconds} if world.is_root else None


def pylians(path, grid, threads, scheme, openmp=False, waves=None):
    import MAS_library
    import Pk_library

    start = time.perf_counter()
    positions, size = _read(path)
    delta = np.zeros((grid,) * 3, np.float32)
    if openmp:
        getattr(MAS_library, f"{scheme}c3D")(positions, delta, size, threads)
    else:
        MAS_library.MA(positions, delta, size, scheme)
    delta *= grid**3 / len(positions)
    delta -= 1
    power = Pk_library.Pk(delta, size, 2, scheme, threads, False).Pk[:, 0]
    result = {"seconds": time.perf_counter() - start, "power": power.tolist()}
    if waves:
        windows = np.sinc(np.array(waves) / grid).prod(axis=1) ** ORDERS[scheme]
        modes = np.fft.rfftn(delta, norm="forward")[*np.transpose(waves)] / windows
        result["modes"] = [modes.real.tolist(), modes.imag.tolist()]
    return result


def particle_spectrum(options):
    """The spectrum of 256³ particles, of second order at z = 0, from their Gadget file."""
    import pylpt_mpi

    box = pylpt_mpi.Box(SPACING * PARTICLES, PARTICLES)
    start = pylpt_mpi.from_spectrum(_cosmology(), box, seed=42)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "particles.hdf5"))
        moved = {"order": 2, "at_caustic": "extrapolate", "grid": False, "particles": True}
        pylpt_mpi.evolve(start, 1.0, **moved).save(path, "gadget", single_precision=True)
        if not options.pylians:
            yield "Pylians is skipped: name a Python that can import it with --pylians."
        for tolerance, share in TARGETS:
            grid = round(share * PARTICLES)
            yield f"To {tolerance:g} in every shell up to {np.pi * grid / box.size:.2f} h/Mpc:"
            yield from (f"  {line}" for line in _compare(path, grid, tolerance, options))


def _compare(path, grid, tolerance, options):
    from benchmarks.measure import Cost, run, side_by_side
    from pylpt_mpi._api.particles import spread

    def launch(job, ranks=1):
        python = options.pylians if "scheme" in job else sys.executable
        command = [python, __file__, json.dumps({"path": path, **job})]
        return run(command, ranks=ranks, environment={"OMP_NUM_THREADS": str(job["threads"])})

    def timed(job, ranks=1):
        cost = launch(job, ranks)
        return Cost(cost.result["seconds"], cost.bytes)

    def errors(power, modes):
        in_modes = np.linalg.norm(modes - exact) / np.linalg.norm(exact)
        return np.abs(np.array(power[: len(truth)]) / truth - 1).max(), in_modes

    # Direct sums vouch for a sample of the modes, and a much finer grid for the shells.
    waves = _sample(grid // 2)
    exact, truth = _direct_sums(path, waves), _shells(spread(path, 3 * grid // 2), grid // 2)
    own, job = spread(path, grid, tolerance=tolerance), {"grid": grid, "tolerance": tolerance}
    own_errors = errors(_shells(own, grid // 2), own.delta[*waves.T])
    rows = {
        f"pylpt_mpi, {ranks} × {threads}": (job | {"threads": threads}, ranks, own_errors)
        for ranks, threads in ((CORES, 1), (1, CORES), (1, 1))
    }
    for scheme in ORDERS if options.pylians else ():
        for factor in OVERSAMPLINGS:
            job = {"grid": round(factor * grid), "threads": CORES, "scheme": scheme}
            found = launch(job | {"waves": waves.tolist()}).result
            theirs = errors(found["power"], np.dot([1, 1j], found["modes"]))
            name = f"Pylians, {scheme} on {job['grid']}³"
            if theirs[0] <= tolerance:
                rows[f"{name}, 1 × {CORES}"] = job, 1, theirs
                rows[f"{name}, 1 × {CORES}, OpenMP"] = job | {"openmp": True}, 1, theirs
                rows[f"{name}, 1 × 1"] = job | {"threads": 1}, 1, theirs
                break
        else:
            yield f"{name} is still off by {theirs[0]:.1e}."
    costs = side_by_side([partial(timed, job, ranks) for job, ranks, _ in rows.values()], options)
    yield f"{'ranks × threads':<38}{'time':>8}{'memory':>9}  worst shell  rms of modes"
    for (name, (*_, (shell, modes))), cost in zip(rows.items(), costs, strict=True):
        spent = f"{cost.seconds:6.2f} s{cost.bytes / 1e9:6.2f} GB"
        yield f"{name:<38}{spent}{shell:13.1e}{modes:14.1e}"


def _cosmology():
    import pylpt_mpi

    return pylpt_mpi.Cosmology(0.31, h=0.68, omega_b=0.049, n_s=0.965, sigma8=0.81)


def _read(path):
    with h5py.File(path) as file:
        return file["PartType1/Coordinates"][:], float(file["Header"].attrs["BoxSize"])


def _sample(most):
    """Whole numbers of waves [mode, axis], at random within a sphere."""
    waves = np.random.default_rng(1).integers((-most, -most, 1), most, (10 * SAMPLE, 3))
    return waves[np.linalg.norm(waves, axis=1) < most][:SAMPLE]


def _direct_sums(path, waves):
    positions, size = _read(path)
    parts = np.array_split(positions, max(len(positions) // 2**15, 1))
    sums = sum(np.exp(-1j * (part @ (2 * np.pi / size * waves.T))).sum(axis=0) for part in parts)
    return sums / len(positions)


def _shells(particles, most):
    """As Pylians bins: shell n has the modes of n to n + 1 waves."""
    box = particles.box
    shell = np.sqrt(sum(waves**2 for waves in np.ix_(*box.waves))).astype(int).ravel()
    weights = np.broadcast_to(box.multiplicity, box.modes_shape).ravel()
    power = np.bincount(shell, weights * np.abs(particles.delta.ravel()) ** 2)
    return box.size**3 * power[1:most] / np.bincount(shell, weights)[1:most]


if __name__ == "__main__":
    task = json.loads(sys.argv[1])
    if outcome := (pylians if "scheme" in task else ours)(**task):
        print(json.dumps(outcome))
