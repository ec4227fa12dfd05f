"""Parameter files of monofonIC, 2LPTic and Gadget-4, written into ../run/ICs."""

import struct
from pathlib import Path

import numpy as np

from pylpt_mpi._converters.convert import convert

MONOFONIC = {
    "setup": {"GridRes": 16, "BoxLength": 160, "zstart": 24, "LPTorder": 3},
    "cosmology": {"Omega_m": 0.31, "H0": 67.66, "sigma_8": 0.8, "transfer": "eisenstein"},
    "random": {"generator": "NGENIC", "seed": 4711},
    "output": {"format": "gadget_hdf5"},
    "execution": {},
}
TWO_LPTIC = {
    "Nmesh": 32,
    "Nsample": 16,
    "Box": 160000.0,
    "GlassFile": "./lattice.dat",
    "GlassTileFac": 4,
    "Omega": 0.31,
    "OmegaLambda": 0.69,
    "HubbleParam": 0.6766,
    "Redshift": 127,
    "Sigma8": 0.8,
    "SphereMode": 0,
    "WhichSpectrum": 2,
    "FileWithInputSpectrum": "./camb_matterpower.dat",
    "InputSpectrum_UnitLength_in_cm": 3.085678e24,
    "PrimordialIndex": 1.0,
    "Seed": 4713,
    "UnitLength_in_cm": 3.085678e21,
}
IN_MPC = {"Box": 160, "UnitLength_in_cm": 3.085678e24}
GADGET_4 = {
    "NSample": 16,
    "GridSize": 16,
    "SphereMode": 1,
    "BoxSize": 160,
    "UnitLength_in_cm": 3.085678e24,
    "Omega0": 0.31,
    "Hubble": 100,
    "TimeBegin": 0.015625,
    "TimeMax": 1,
    "PowerSpectrumType": 2,
    "PowerSpectrumFile": "camb_matterpower.dat",
    "ReNormalizeInputSpectrum": 1,
    "NumFilesPerSnapshot": 2,
    "SofteningComovingClass0": 0.1,
}
LATTICE = np.indices((4, 4, 4)).reshape(3, -1).T / 4
TRANSFER = {"transfer": "CAMB_file", "transfer_file": "camb_transfer_out.dat"}


def write_glass(name, *species, order="<"):
    counts = [0, *map(len, species), 0, 0, 0, 0][:6]
    header = struct.pack(f"{order}6i72x6I4xid", *counts, *counts, 1, 100.0).ljust(256, b"\0")
    blocks = header, (100 * np.concatenate(species)).astype(f"{order}f4").tobytes()
    marked = (2 * [struct.pack(f"{order}i", len(block))] for block in blocks)
    Path("../run/ICs", name).write_bytes(b"".join(map(bytes.join, blocks, marked)))


def monofonic(**sections):
    lines = []
    for section, keys in MONOFONIC.items():
        settings = (keys | sections.get(section, {})).items()
        lines += [f"[{section}]", *(f"{k}\t= {x}  # a note" for k, x in settings if x is not None)]
    return saved("\n".join(lines))


def gadget_4(**keys):
    others = dict.fromkeys(["Nmesh", "Nsample", "Box", "Omega", "Redshift", "WhichSpectrum"])
    others |= dict.fromkeys(["GlassFile", "GlassTileFac", "FileWithInputSpectrum"])
    return two_lptic(**others | GADGET_4 | keys)


def two_lptic(**keys):
    settings = (TWO_LPTIC | keys).items()
    return saved("".join(f"{k}  {x}  % a\n   % note\n" for k, x in settings if x is not None))


def saved(text):
    path = Path("../run/ICs/settings")
    path.write_text(text)
    return path


def warnings_of(path):
    return "\n".join(convert(path).warnings)
