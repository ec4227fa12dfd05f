"""The particle mesh beside FastPM."""

import numpy as np

from benchmarks.jobs import SPECTRUM, beside, ours, peer

PARTICLES, MESH, STEPS, SIZE = 128, 256, 10, 512.0

JOB = f"""
cosmology = {{omega_m = 0.3096}}
box = {{size = {SIZE}, grid = {PARTICLES}}}
initial = {{path = "{SPECTRUM}", seed = 100}}
evolution = {{at_caustic = "continue"}}
multistream = {{particles = {PARTICLES}, mesh = {MESH}, steps = {STEPS}, estimate_error = false}}
output = {{z = 0, write = "particles", precision = "single"}}
"""

# FastPM finds the force at each of its times, and so has as many of them as we have steps.
_FASTPM = f"""
nc = {PARTICLES}
boxsize = {SIZE}
time_step = linspace(0.1, 1, {STEPS})
output_redshifts = {{0.0}}
Omega_m = 0.3096
h = 0.6766
read_powerspectrum = "power.txt"
random_seed = 100
force_mode = "fastpm"
growth_mode = "LCDM"
pm_nc_factor = {MESH // PARTICLES}
lpt_nc_factor = 1
np_alloc_factor = 1.5
write_snapshot = "snapshot"
"""


def mesh_job(*settings, grid=PARTICLES, **launch):
    """With `grid` particles a side, at the same resolution."""
    box = f"box.grid={grid}", f"box.size={grid * SIZE / PARTICLES}"
    mesh = f"multistream.particles={grid}", f"multistream.mesh={grid * MESH // PARTICLES}"
    return ours(JOB, *box, *mesh, *settings, **launch)


def _with_fastpm(program):
    table = "".join(f"{k} {power}\n" for k, power in np.loadtxt(SPECTRUM))
    return peer([program, "run.lua"], {"run.lua": _FASTPM, "power.txt": table}, writes="snapshot*")


def particle_mesh(options):
    """128³ particles on a mesh of 256³, in 10 steps to z = 0, to a single-precision snapshot."""
    jobs = {
        "pylpt_mpi": mesh_job,
        "  with its error": lambda: mesh_job("multistream.estimate_error=true"),
    }
    return beside(jobs, "FastPM", _with_fastpm, PARTICLES, options, "particle")
