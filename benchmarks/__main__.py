"""Run the benchmarks: `make benchmark ARGS="--monofonic PROGRAM --discodj PYTHON"`."""

import argparse
import compileall
from pathlib import Path

from benchmarks import (
    ROOT,
    against_euler,
    ensemble,
    galaxy_multipoles,
    generators,
    gradients,
    growth,
    haloes,
    interpolation,
    jobs,
    lightcone,
    one_percent,
    particle_mesh,
    particle_spectrum,
    scaling,
    second_order,
    seventh_order,
    third_order,
    transforms,
    two_ranks,
    variations,
)

ROWS = (
    second_order.second_order,
    third_order.third_order,
    particle_mesh.particle_mesh,
    seventh_order.seventh_order,
    jobs.main,
    variations.first_run,
    variations.older_processor,
    variations.caustic,
    variations.glass,
    particle_spectrum.particle_spectrum,
    galaxy_multipoles.galaxy_multipoles,
    ensemble.ensemble,
    two_ranks.two_ranks,
    growth.growth,
    one_percent.one_percent,
    haloes.haloes,
    haloes.halo_growth,
    haloes.mass_function,
    lightcone.lightcone,
    gradients.warm_loop,
    gradients.gradients,
    gradients.third_order_gradient,
    gradients.gradient_rounding,
    against_euler.against_euler,
    transforms.transforms,
    generators.generators,
    interpolation.interpolation,
    scaling.scaling,
)


def existing(path):
    if not Path(path).is_file():
        print(f"There is no {path}.")
        return None
    return Path(path).absolute()


def main():
    names = [row.__name__ for row in ROWS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--2lptic", type=existing, help="the 2LPTic program, without USE_CAMB and USE_64BITID"
    )
    parser.add_argument("--monofonic", type=existing, help="the monofonIC program, built with MPI")
    parser.add_argument("--fastpm", type=existing, help="the fastpm program")
    parser.add_argument("--gadget4", type=existing, help="the Gadget4 program; see haloes.py")
    parser.add_argument("--halo-reference", type=existing, help="for haloes: a linear field on 64³")
    parser.add_argument("--discodj", type=existing, help="a Python that can import discodj")
    parser.add_argument("--pylians", type=existing, help="a Python that can import Pylians")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each job, for their median")
    parser.add_argument("--cold", action="store_true", help="do not touch memory before each run")
    parser.add_argument(
        "--linear-field", type=existing, help="for against_euler: an HDF5 file with /delta on 64³"
    )
    parser.add_argument(
        "--reference", type=existing, help="for one_percent: an N-body run; see one_percent.py"
    )
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    compileall.compile_dir(ROOT / "pylpt_mpi", quiet=1)  # as an installation does
    for row in ROWS:
        if row.__name__ in options.only:
            print(f"\n{row.__doc__}", flush=True)
            for line in row(options):
                print(f"  {line}", flush=True)


main()
