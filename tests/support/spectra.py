"""CAMB's spectrum, to be written out again in other forms."""

from pathlib import Path

import numpy as np

from pylpt_mpi import Cosmology

EXAMPLES = Path(__file__).parents[2] / "examples"
TEXT = (EXAMPLES / "camb_matterpower.dat").read_text()
ROWS = TEXT.splitlines()[1:]
K, P = np.loadtxt(ROWS, unpack=True)
H, SIGMA8 = 0.6766, 0.8219  # CAMB's own σ8
MATTER_ONLY = Cosmology(1.0, h=H)  # in which D = a
PLANCK = Cosmology(0.3096, h=H, n_s=0.9665, sigma8=SIGMA8)
T = np.sqrt(P / K**0.9665)
DELTA2 = K**3 * P / (2 * np.pi**2)
CLASS = "at redshift z=1\n# for k=0.0001 to 41.66 h/Mpc,\n# number of wavenumbers equal to 648\n"
CLASS_TRANSFER = f"# Transfer functions T_i(k) {CLASS}# (divided by -k^2 with k in Mpc^-1)\n# "


def table(header, *columns):
    rows = (" ".join(f"{x:.12e}" for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])
