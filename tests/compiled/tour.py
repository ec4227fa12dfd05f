"""Small runs that use every kernel. It saves their results, and prints any kernel left out.

python tour.py RESULTS.npz GLASS.hdf5
"""

import sys

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._cli.doctor import all_kernels
from pylpt_mpi._control.series import precision

cosmology = lpt.Cosmology(0.31, h=0.68, omega_b=0.05, n_s=0.96, sigma8=0.8)
box = lpt.Box(200.0, 16)
smooth = lpt.from_spectrum(cosmology, box, seed=1, smoothing=25.0)
rough = lpt.from_spectrum(cosmology, box, seed=1, generator="ngenic")

cone = lpt.LightCone(z_edges=[0, 0.05], observer=[3, 5, 7], nside=2, z_sources=[0.05])
series = lpt.evolve(
    smooth, 1.0, order=3, steps=2, particles=True, redshift_space=True, lightcone=cone
)
step = next(iter(lpt.steps(smooth, 0.5, order=2)))
glass = lpt.evolve(smooth, 0.1, order=2, load=lpt.ParticleLoad(load="glass", glass=sys.argv[2]))
precision.LEAST_GRID_FOR_SINGLE = 8
mixed = lpt.evolve(smooth, 0.5, order=9, steps=1, dealias=False, tolerance=1e-4)
mesh, pullback = lpt.vjp(rough, 1.0, at_caustic="continue", particles=True)
pairs = lpt.Multistream(particles=16, estimate_error=False)
dense = lpt.from_spectrum(cosmology, lpt.Box(20.0, 16), seed=1)
bound = lpt.evolve(dense, 0.2, at_caustic="continue", multistream=pairs, haloes=lpt.HaloFinder())
haloes = lpt.find_haloes(glass, lpt.HaloFinder(linking_length=0.7, min_members=2)).gather()

results = {
    "random": box.gather(rough.delta),
    "delta": box.gather(series.delta),
    "displacement": box.gather(series.displacement),
    "redshift space": box.gather(series.redshift_space_delta),
    "single convergence": series.lightcone.convergence(),
    "sample": step.sample(step.a_end, np.linspace([0, 0, 0], [200, 90, 40], 20, axis=1))[1],
    "glass": lpt.statistics.power_spectrum(lpt.statistics.spread(glass))["P"],
    "single terms": box.gather(mixed.delta),
    "single mesh": box.gather(mesh.delta),
    "single gradient": box.gather(pullback(delta=mesh.delta)),
    "single pairs": box.gather(bound.delta),
    "single haloes": np.array([haloes[name] for name in ("mass", "m200m", "velocity_dispersion")]),
}
if box.rank == 0:
    np.savez(sys.argv[1], **results)
    print(*(x.function.__name__ for x in all_kernels() if x._loaded is None))
