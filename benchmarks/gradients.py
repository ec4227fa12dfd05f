"""A value and its gradient, beside the run alone and beside DISCO-DJ's `jax.value_and_grad`.

As a script, this is one side of a comparison: `python gradients.py JOB SIDE REPEATS`, beside
delta.npy. Each is one process on all cores. A first call, which loads and compiles, is not timed.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

GRID, SIZE, OMEGA_M = 128, 512.0, 0.31
#: The steps of the mesh's jobs, and the field whose sum of squares is the loss of the series'.
STEPS = {"10 steps": 10, "40 steps": 40}
FIELDS = {"order 3": "displacement", "order 3, density": "delta", "agreement": "displacement"}
EARLY = 0.04
THEIR_GRADIENT = "DISCO-DJ's gradient"


def with_pylpt_mpi(job, delta, has_gradient):
    import pylpt_mpi as lpt

    cosmology = lpt.Cosmology(1.0 if job == "agreement" else OMEGA_M)
    box, name = lpt.Box(SIZE * len(delta) / GRID, len(delta)), FIELDS.get(job, "delta")
    a, options = EARLY, {"order": 3, "steps": 1, "dealias": True}
    options |= {"grid": name == "delta", "particles": name != "delta"}
    if job in STEPS:
        sizes = {"particles": len(delta), "mesh": 2 * len(delta), "steps": STEPS[job]}
        mesh = lpt.Multistream(**sizes, estimate_error=False, velocity=False)
        a, options = 1.0, {"order": 2, "at_caustic": "continue", "multistream": mesh}

    def work():
        start = lpt.from_linear_field(cosmology, box, delta)
        if not has_gradient:
            return np.sum(getattr(lpt.evolve(start, a, **options), name) ** 2)
        snapshot, pullback = lpt.vjp(start, a, **options)
        return pullback(**{name: 2 * getattr(snapshot, name)})

    return work


def with_discodj(job, delta, has_gradient):
    import jax

    jax.config.update("jax_enable_x64", is_series := job not in STEPS)
    from discodj import DiscoDJ

    omega_c, grid = (1.0 if job == "agreement" else OMEGA_M) - 0.05, len(delta)
    cosmology = {"Omega_c": omega_c, "Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8}
    setting = {"precision": "double" if is_series else "single", "boxsize": SIZE * grid / GRID}
    empty = DiscoDJ(3, grid, cosmo=cosmology, requires_grad_wrt_cosmo=False, **setting)
    empty = empty.with_timetables()

    def loss(field):
        start = empty.with_external_ics(delta=field).with_lpt(3 if is_series else 2)
        if is_series:
            return (start.evaluate_lpt_psi_at_a(EARLY) ** 2).sum()
        positions, _, _ = start.run_nbody(0.02, 1.0, STEPS[job], res_pm=2 * grid)
        return (start.get_delta_from_pos(positions, res=grid) ** 2).sum()

    solve = jax.jit(jax.value_and_grad(loss) if has_gradient else lambda field: (None, loss(field)))
    return lambda: np.asarray(solve(delta if is_series else delta.astype(np.float32))[1])


def _measured(job, side, options, grid=GRID):
    import pylpt_mpi as lpt
    from benchmarks.jobs import SPECTRUM
    from benchmarks.measure import run

    box = lpt.Box(SIZE * grid / GRID, grid)
    python = options.discodj if side.startswith("DISCO-DJ") else sys.executable
    with tempfile.TemporaryDirectory() as folder:
        start = lpt.from_spectrum(lpt.Cosmology(OMEGA_M), box, SPECTRUM, seed=1)
        np.save(Path(folder, "delta.npy"), start.delta)
        words = __file__, job, side, options.repeats
        cost = run([python, *words], folder=folder)
        return cost, np.load(Path(folder, "result.npy"))


def gradients(options):
    """128³ particles on a mesh of 256³, and third order on 128³: a loss with its gradient."""
    for job in *STEPS, "order 3", "order 3, density":
        plain, both = (_measured(job, side, options)[0] for side in ("value", "gradient"))
        yield (
            f"{job:16} {plain.result:.2f} s and {plain.bytes / 1e9:.2f} GB; with the gradient "
            f"{both.result:.2f} s and {both.bytes / 1e9:.2f} GB, which is "
            f"{both.result / plain.result:.1f} and {both.bytes / plain.bytes:.1f} times"
        )
        if options.discodj and job == "10 steps":
            theirs = _measured(job, THEIR_GRADIENT, options)[0]
            yield (
                f"{'  DISCO-DJ':16} {theirs.result:.2f} s and {theirs.bytes / 1e9:.2f} GB: we are "
                f"{theirs.result / both.result:.1f} times as fast, in "
                f"{both.bytes / theirs.bytes:.2f} of the memory"
            )


def warm_loop(options):
    """A mesh run of 10 steps to a density, warm in Python, beside DISCO-DJ under `jit`."""
    if not options.discodj:
        yield "This is skipped: name a Python that has DISCO-DJ with --discodj."
        return
    for grid in 64, 128:
        ours, theirs = (_measured("10 steps", x, options, grid)[0] for x in ("value", "DISCO-DJ"))
        yield (
            f"{grid}³: {ours.result:.2f} s and {ours.bytes / 1e9:.2f} GB, beside "
            f"{theirs.result:.2f} s and {theirs.bytes / 1e9:.2f} GB: we are "
            f"{theirs.result / ours.result:.1f} times as fast"
        )


def third_order_gradient(options):
    """The gradient of the displacement's sum of squares, at third order on 32³, beside DISCO-DJ."""
    if not options.discodj:
        yield "This is skipped: name a Python that has DISCO-DJ with --discodj."
        return
    ours, theirs = (_measured("agreement", x, options, 32)[1] for x in ("gradient", THEIR_GRADIENT))
    ours, theirs = map(np.fft.fftn, (ours, theirs))
    held = np.abs(ours) > 1e-12 * np.abs(ours).max()  # we have no Nyquist modes
    yield f"they differ by {np.linalg.norm((ours - theirs)[held]) / np.linalg.norm(ours):.0e}"


def gradient_rounding(options):
    """How far a change of 1e-7 in the start moves a gradient through 100 steps of the mesh."""
    import pylpt_mpi as lpt

    cosmology, box = lpt.Cosmology(1.0, h=0.7, omega_b=0.05, n_s=1.0, sigma8=0.8), lpt.Box(20.0, 16)
    delta, nudge, c = (lpt.from_spectrum(cosmology, box, seed=seed).delta for seed in range(3))
    mesh = lpt.Multistream(particles=16, mesh=32, steps=100, estimate_error=False)
    for rms in 2, 4, 7, 15, 30, 100, 300:
        starts = (lpt.from_linear_field(cosmology, box, delta + by * nudge) for by in (0, 1e-7))
        runs = (
            lpt.vjp(x, rms / delta.std(), at_caustic="continue", multistream=mesh) for x in starts
        )
        first, second = (pullback(delta=c) for _, pullback in runs)
        yield f"at a linear rms of {rms}: {np.std(second - first) / np.std(first):.0e}"


if __name__ == "__main__":
    (job, side, repeats), delta = sys.argv[1:], np.load("delta.npy")
    program = with_discodj if side.startswith("DISCO-DJ") else with_pylpt_mpi
    work = program(job, delta, side.endswith("gradient"))
    np.save("result.npy", work())
    times = []
    while len(times) < int(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    print(json.dumps(float(np.median(times))))
