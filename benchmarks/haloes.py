"""A run with the force between pairs and with haloes, beside Gadget-4; and how it grows.

A reference is an HDF5 file with the outputs' times as its attribute `a`, and the linear field at
a = 1 as `initial/delta`. Without one, a random field is drawn.

Gadget-4 must be built with PERIODIC SELFGRAVITY RANDOMIZE_DOMAINCENTER PMGRID=192
TREEPM_NOTIMESPLIT ASMTH=1.25 RCUT=6.0 NSOFTCLASSES=1 NTYPES=2 POSITIONS_IN_32BIT DOUBLEPRECISION=2
IDS_32BIT FOF FOF_GROUP_MIN_LEN=20 SUBFIND.
"""

import re
from functools import partial

import h5py
import numpy as np

import pylpt_mpi as lpt
from benchmarks.jobs import (
    ONE_THREAD,
    SPECTRUM,
    advantage,
    cost_line,
    ours,
    peer,
    scratch,
    time_split,
)
from benchmarks.measure import fft_seconds, side_by_side
from pylpt_mpi._cosmology.halo_abundance import watson_fit

GRID, SPACING, SOFTENING = 64, 1.25, 1.25 / 30
LARGE_GRID, FIT_GRID, FIT_SIZE = 140, 192, 256.0

_JOB = """
cosmology.omega_m = 0.31
evolution.at_caustic = "continue"
multistream = {short_range = true, estimate_error = false}
output = {a = [0.5, 1.0], write = ["grid", "redshift_space", "haloes"]}
"""
_GADGET = {
    **{
        "ErrTolIntAccuracy": 0.02,
        "ErrTolForceAcc": 0.003,
        "ErrTolTheta": 0.6,
        "ErrTolThetaMax": 1.0,
    },
    **{"MaxSizeTimestep": 0.026, "TypeOfOpeningCriterion": 1, "MaxMemSize": 1500},
    **{"ActivePartFracForNewDomainDecomp": 0.1, "ActivePartFracForPMinsteadOfEwald": 0.1},
    **{"SofteningComovingClass0": SOFTENING, "SofteningMaxPhysClass0": SOFTENING},
    **{"SofteningClassOfPartType0": 0, "SofteningClassOfPartType1": 0},
    **{"OutputListOn": 1, "OutputListFilename": "times.txt", "DesLinkNgb": 20},
}


def drawn_job(*settings, grid=GRID, size=None, **options):
    box = f"box.grid={grid}", f"box.size={size or grid * SPACING}", f"multistream.particles={grid}"
    return ours(_JOB, *box, f"initial.path={SPECTRUM}", *settings, **options)


def haloes(options):
    """64³ particles in 80 Mpc/h with the force between pairs, to haloes at z = 1 and 0."""
    cosmology, box, times = lpt.Cosmology(0.31, h=0.68), lpt.Box(GRID * SPACING, GRID), [0.5, 1.0]
    linear = lpt.from_spectrum(cosmology, box, SPECTRUM, seed=1).delta
    if options.halo_reference:
        with h5py.File(options.halo_reference) as file:
            linear, times = file["initial/delta"][...].astype(float), file.attrs["a"].tolist()
    with scratch({}) as folder:
        np.save(folder / "linear.npy", linear)
        keys = (
            "initial.kind=linear_field",
            f"initial.path={folder / 'linear.npy'}",
            f"output.a={times}",
        )
        job = partial(drawn_job, *keys, f"multistream.softening={SOFTENING}")
        jobs = {
            "2 ranks": job,
            "1 rank, 2 threads": partial(job, "parallel.threads=2", ranks=1),
            "  with its error": partial(
                job, "parallel.threads=2", "multistream.estimate_error=true", ranks=1
            ),
        }
        unit, costs = fft_seconds(GRID), side_by_side(jobs.values(), options)
        for name, cost in zip(jobs, costs, strict=True):
            yield cost_line(name, cost, unit, GRID, "particle")
    yield time_split(costs[0])
    if not options.gadget4:
        yield "Gadget-4 is skipped: name its program with --gadget4."
        return
    # It is run once, since it takes a quarter of an hour.
    theirs = _with_gadget(options.gadget4, lpt.from_linear_field(cosmology, box, linear), times)
    yield cost_line("Gadget-4", theirs, unit, GRID, "particle")
    yield from (
        f"{name}: {advantage(cost, theirs)}" for name, cost in zip(jobs, costs, strict=True)
    )


def _with_gadget(program, start, times):
    """From third order at z = 24."""
    with scratch({}) as folder:
        keys = {"order": 3, "grid": False, "particles": True}
        lpt.evolve(start, 0.04, **keys).save(folder / "start.hdf5", "gadget", single_precision=True)
        with h5py.File(folder / "start.hdf5", "r+") as file:  # this build has only two types
            header = file["Header"].attrs
            header.update({name: x[:2] for name, x in header.items() if np.shape(x) == (6,)})
        files = {path.name: path.read_bytes() for path in folder.iterdir()}
    text = files["start.hdf5.run.param"].decode()
    text = re.sub(r"^Softening.*\n", "", text, flags=re.M)
    for key, value in _GADGET.items():
        text = re.sub(rf"^{key}\b.*\n", "", text, flags=re.M) + f"{key} {value}\n"
    files |= {"run.param": text, "times.txt": "".join(f"{a}\n" for a in times)}
    return peer([program, "run.param"], files, writes="**/fof_subhalo_tab_001*")


def halo_growth(options):
    """The same run in ten times the volume, on 1 and 2 ranks; and the time to find its haloes."""
    jobs = {
        f"{GRID}³, 2 ranks": (GRID, drawn_job),
        f"{LARGE_GRID}³, 2 ranks": (LARGE_GRID, partial(drawn_job, grid=LARGE_GRID)),
        f"{LARGE_GRID}³, 1 thread": (
            LARGE_GRID,
            partial(drawn_job, ONE_THREAD, grid=LARGE_GRID, ranks=1),
        ),
    }
    small, large, alone = costs = side_by_side([job for _, job in jobs.values()], options)
    for (name, (grid, _)), cost in zip(jobs.items(), costs, strict=True):
        yield cost_line(name, cost, fft_seconds(grid), grid, "particle")
    each = large.seconds / small.seconds * (GRID / LARGE_GRID) ** 3
    yield f"a particle costs {each:.2f} times as much"
    yield f"a second rank gains {alone.seconds / large.seconds:.2f}"
    finding = large.result["seconds_by_activity"]["haloes"]
    yield f"each catalogue takes {finding / 2 * 2e6 / LARGE_GRID**3:.2f} s for 2 million particles"
    yield time_split(large)
    yield f"plan gives {alone.planned('its time')}"


def mass_function(options):
    """The mass function of 192³ particles in 256 Mpc/h, beside the fit of Watson et al. (2013)."""
    cosmology, box = lpt.Cosmology(0.31), lpt.Box(FIT_SIZE, FIT_GRID)
    k, power = np.loadtxt(SPECTRUM, unpack=True)
    variance = power * k**3 * np.gradient(np.log(k)) / (2 * np.pi**2)
    start = lpt.from_spectrum(cosmology, box, SPECTRUM, seed=1, fixed_amplitude=True)
    keys = {"multistream": lpt.Multistream(estimate_error=False), "haloes": lpt.HaloFinder()}
    for snapshot in lpt.evolve(start, [0.5, 1.0], at_caustic="continue", grid=False, **keys):
        found = snapshot.haloes
        table = lpt.statistics.mass_function(
            found, bins=found.trusted_mass * 1.5 ** np.arange(-2, 7)
        )
        within = np.geomspace(table["M_from"], table["M_to"], 11)[1::2]
        growth = cosmology.growth_factor(snapshot.a)
        fit = watson_fit(cosmology, k, growth**2 * variance, within).mean(axis=0)
        fewest = found.trusted_mass / found.particle_mass
        yield f"a = {snapshot.a}: trusted from {fewest:.0f} particles"
        for n in np.flatnonzero(table["haloes"] >= 30):
            excess, noise = table["dn_dlnM"][n] / fit[n] - 1, table["haloes"][n] ** -0.5
            yield (
                f"  {table['M'][n]:.2e}: {excess:+.1%} ± {noise:.1%}"
                + ", trusted" * table["trusted"][n]
            )
