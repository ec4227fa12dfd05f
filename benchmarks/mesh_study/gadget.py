"""The mesh beside Gadget-4, which shares none of its errors. It takes about a quarter of an hour.

    python -m benchmarks.mesh_study.gadget PROGRAM

Gadget-4 must be built as our parameter lines say, with a PMGRID. It goes on from our particles at
a = 0.3, since before that its own force would feel their lattice.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pylpt_mpi as lpt

from .. import ROOT

_COSMOLOGY, _SIZE, _GRID = lpt.Cosmology(0.27, sigma8=0.95), 96.0, 24
_GADGET_STARTS, _GADGET_PARTICLES, _SOFTENING = 0.3, 64, 0.15
_OUR_PARTICLES = (48, 96)
_SECONDS = 7200


def evolved(start, a, **keys):
    options = {"at_caustic": "continue", "redshift_space": True, "particles": True}
    return lpt.evolve(start, a, multistream=lpt.Multistream(**keys), **options)


def gadget_today(start, program, folder):
    """The path of its last snapshot."""
    early = evolved(start, _GADGET_STARTS, particles=_GADGET_PARTICLES, estimate_error=False)
    early.save(folder / "start.hdf5", "gadget")
    parameters = folder / "start.hdf5.run.param"
    softened = r"^(Softening(?:Comoving|MaxPhys)\w+ +)\S+"
    parameters.write_text(
        re.sub(softened, rf"\g<1>{_SOFTENING}", parameters.read_text(), flags=re.M)
    )
    command = ["mpiexec", "-n", "2", program, parameters.name]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_SECONDS)
    if done.returncode:
        raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
    return max(folder.rglob("snapshot_*.hdf5"))


def main(program):
    table = ROOT / "examples" / "camb_matterpower.dat"
    start = lpt.from_spectrum(_COSMOLOGY, lpt.Box(_SIZE, _GRID), table, seed=1)
    with tempfile.TemporaryDirectory() as scratch:
        theirs = lpt.statistics.spread(gadget_today(start, program, Path(scratch)), _GRID)
        for particles in _OUR_PARTICLES:
            ours = evolved(start, theirs.a, particles=particles)
            for field, trusted in ours.trusted_k.items():
                found, right = (
                    lpt.statistics.power_spectrum(x, field=field) for x in (ours, theirs)
                )
                errors = found["P"] / right["P"] - 1
                worst = np.abs(errors[found["k"] <= trusted]).max(initial=0)
                print(
                    f"{particles}³, {field}: {worst:.2%} below trusted_k = {trusted:.2f}. By shell:"
                )
                print(
                    " ".join(
                        f"{k:.2f}: {x:+.2%}" for k, x in zip(found["k"][:5], errors, strict=False)
                    )
                )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
