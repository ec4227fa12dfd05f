"""How honest is trusted_k? Runs past their caustics, beside much finer runs and beside Gadget-4.

    mpirun -n 2 python scripts/multistream_study.py            about a quarter of an hour
    python scripts/multistream_study.py --gadget PROGRAM       about as long again

Gadget-4 must be built with PERIODIC, SELFGRAVITY, PMGRID, NTYPES=6 and NSOFTCLASSES=1.

Each row is one output. "worst" is the greatest true error of the power below trusted_k, and
"reach" is trusted_k over the k at which the true error first passes the tolerance. The last columns
measure the fitted numbers of pylpt_mpi/_control/mesh_errors.py: what the modes beyond the grid
change, and where haloes matter most, `_HALO_ERROR` and `_REAL_OVER_EXCESS`.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np
from ducc0 import nufft

import pylpt_mpi
from pylpt_mpi import Box, Cosmology, Multistream
from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._control.linear_bands import linear_bands
from pylpt_mpi._cosmology.background import gravity

SPECTRUM = Path(__file__).parent.parent / "examples" / "camb_matterpower.dat"
TIMES, TOLERANCE = [0.3, 0.55, 1.0], 0.01
FIELDS = ("delta", "redshift_space")
# The box, its grid, σ8, Ωm, and the particles of the run and of its finer reference.
CASES = [
    (100, 24, 1.0, 0.31, 48, 144),
    (100, 32, 0.6, 0.25, 64, 160),
    (100, 48, 0.8, 0.31, 48, 160),
    (200, 32, 0.8, 1.0, 64, 160),
    (200, 32, 1.0, 0.31, 64, 160),
    (400, 32, 0.6, 0.31, 48, 160),
    (500, 48, 0.9, 0.4, 72, 192),
    (1000, 48, 0.8, 0.31, 72, 192),
    (2000, 64, 1.0, 0.31, 80, 192),
]
GADGET_CASE = (96, 24, 0.95, 0.27, 48, 64)
_GADGET_STARTS = 0.3
_GADGET_PARAMETERS = """
OutputDir .
SnapshotFileBase snapshot
OutputListFilename times.txt
OutputListOn 1
SnapFormat 3
TimeMax 1.0
TimeLimitCPU 86400
CpuTimeBetRestartFile 86400
MaxMemSize 2000
TimeBetSnapshot 0
TimeOfFirstSnapshot 0
TimeBetStatistics 1
NumFilesPerSnapshot 1
MaxFilesWithConcurrentIO 1
ErrTolIntAccuracy 0.025
CourantFac 0.3
MaxSizeTimestep 0.02
MinSizeTimestep 0
TypeOfOpeningCriterion 1
ErrTolTheta 0.6
ErrTolThetaMax 1.0
ErrTolForceAcc 0.003
TopNodeFactor 2.5
ActivePartFracForNewDomainDecomp 0.1
ActivePartFracForPMinsteadOfEwald 0.1
DesNumNgb 64
MaxNumNgbDeviation 1
ArtBulkViscConst 1
MinEgySpec 0
InitGasTemp 0
SofteningComovingClass0 0.15
SofteningMaxPhysClass0 0.15
"""


def evolved(start, times=TIMES, **keys):
    options = {"at_caustic": "continue", "redshift_space": True}
    return pylpt_mpi.evolve(start, times, multistream=Multistream(**keys), **options)


def powers(snapshot, shells):
    """[field, shell], for so many of its first shells."""
    mesh = snapshot.box._mesh
    modes = map(mesh.forward, (snapshot.delta, snapshot.redshift_space_delta))
    return np.array([Shells.of(mesh).power(x, x)[:shells] for x in modes])


def verdict(snapshot, errors):
    """For each field: trusted_k, the worst true error below it, and its reach."""
    k = 2 * np.pi / snapshot.box.size * np.arange(1, errors.shape[1] + 1)
    for name, error in zip(FIELDS, np.abs(errors), strict=True):
        trusted, could_be = snapshot.trusted_k[name], np.append(k[error > TOLERANCE], k[-1])[0]
        yield trusted, error[k <= trusted].max(initial=0), trusted / could_be


def described(case, snapshot, errors):
    label = "{:5} {:3} {:4} {:5} {:3}".format(*case[:5])
    figures = (
        f"{k:8.3f} {worst:6.2%} {reach:5.2f}" for k, worst, reach in verdict(snapshot, errors)
    )
    return f"{label} {snapshot.a:4.2f}  {'  '.join(figures)}"


def against_finer_runs(case):
    """One reference has the same modes on a finer grid, and the other has that grid's modes too."""
    size, grid, sigma8, omega_m, particles, finer = case
    cosmology, shells = Cosmology(omega_m, sigma8=sigma8), grid // 2 - 1
    start, fuller = (
        pylpt_mpi.from_spectrum(cosmology, Box(size, n), SPECTRUM, seed=size + grid)
        for n in (grid, 2 * grid)
    )
    padded = pylpt_mpi.from_linear_field(cosmology, fuller.box, start.box.gather(start.delta))
    k_max = 2 * np.pi / size * (grid // 6)
    fine = {"k_max": k_max, "particles": finer, "tolerance": 0.005, "estimate_error": False}
    runs = evolved(start, k_max=k_max, particles=particles)
    times = [run.a for run in runs if run.multistream]
    references = zip(evolved(padded, times, **fine), evolved(fuller, times, **fine), strict=True)
    for run, (exact, full) in zip(runs[-len(times) :], references, strict=True):
        ours, theirs, theirs_full = (powers(x, shells) for x in (run, exact, full))
        # The reference has its own error, which falls at least as its spacing.
        errors = (ours / theirs - 1) * finer / (finer - particles)
        near = slice(grid // 6 - 2, grid // 6 + 1)
        k = Shells.of(start.box._mesh).k[near]
        lacking = np.mean(np.abs(theirs_full / theirs - 1)[0, near] * (k_max / k) ** 2)
        deficit, excess = np.mean(errors[:, near] / k**2, axis=1) * (-1, 1)
        length = linear_bands(start._start, run.a).collapsed_length
        root = gravity(cosmology, run.a) ** 0.5
        beyond = f"{lacking:7.2%} {run.grid_error - full.grid_error:7.2%}"
        halo, ratio = (
            deficit * particles / size / length / root,
            root * deficit / (excess + deficit),
        )
        yield f"{described(case, run, errors)}  {beyond}  {halo:7.3f} {ratio:7.3f}"


def against_gadget(case, program):
    """Gadget goes on from our particles, since its own force would feel their lattice at first."""
    size, grid, sigma8, omega_m, particles, theirs = case
    cosmology = Cosmology(omega_m, sigma8=sigma8)
    start = pylpt_mpi.from_spectrum(cosmology, Box(size, grid), SPECTRUM, seed=1)
    with tempfile.TemporaryDirectory() as scratch:
        folder, keys = Path(scratch), {"particles": theirs, "estimate_error": False}
        options = {"at_caustic": "continue", "particles": True, "multistream": Multistream(**keys)}
        pylpt_mpi.evolve(start, _GADGET_STARTS, **options).save(folder / "start.hdf5", "gadget")
        lines = (folder / "start.hdf5.param").read_text().splitlines()
        lines = [x for x in lines if not x.startswith(("SofteningComoving", "SofteningMaxPhys"))]
        (folder / "run.param").write_text("\n".join(lines) + _GADGET_PARAMETERS)
        (folder / "times.txt").write_text("".join(f"{a}\n" for a in TIMES[1:]))
        command = ["mpiexec", "-n", "2", program, "run.param"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=7200)
        if not (written := sorted(folder.glob("snapshot_*.hdf5"))):
            raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
        found = [gadget_powers(path, start) for path in written]
    for count in (particles, 2 * particles):
        runs = evolved(start, [a for a, _ in found], particles=count)
        for run, (_, expected) in zip(runs, found, strict=True):
            yield described((*case[:4], count), run, powers(run, grid // 2 - 1) / expected - 1)


def gadget_powers(path, start):
    """By another program's non-uniform FFT."""
    with h5py.File(path) as file:
        a, table = float(file["Header"].attrs["Time"]), file["PartType1"]
        real, rate = table["Coordinates"][...].astype(float), table["Velocities"][:, 2]
    seen, mesh = real.copy(), start.box._mesh
    seen[:, 2] += rate * a**0.5 / (a * start.cosmology.hubble(a))
    modes = (
        nufft.nu2u(
            points=np.full(len(x), 1 / len(x), complex),
            coord=x * mesh.fundamental,
            forward=True,
            epsilon=1e-8,
            fft_order=True,
            out=np.empty((mesh.grid,) * 3, complex),
        )[..., : mesh.grid // 2]
        for x in (real, seen)
    )
    return a, np.array([Shells.of(mesh).power(x, x) for x in modes])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gadget", type=lambda path: Path(path).absolute(), help="Gadget-4")
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)))
    options = parser.parse_args()
    say = print if Box(1.0, 8).rank == 0 else lambda *_, **__: None
    heading = "  box   N   σ8    Ωm   n    a  " + "  ".join(["trusted  worst reach "] * 2)
    if options.gadget:
        say(heading, *against_gadget(GADGET_CASE, options.gadget), sep="\n")
        return
    say(f"{heading} beyond: true   model  deficit  /excess")
    for index in options.cases:
        for line in against_finer_runs(CASES[index]):
            say(line, flush=True)


if __name__ == "__main__":
    main()
