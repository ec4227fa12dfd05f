"""Small runs and tables that use what the second release added, through the public names alone.

With that release installed, `python -m support.second_release` in tests/ records what it gives.
"""

import json
import tempfile
from pathlib import Path

import h5py
import numpy as np

import pylpt_mpi
from pylpt_mpi import statistics
from support import released_runs
from support.released_runs import AT_ONCE, DATA, stored_names

RECORD = DATA / "second_release.json"
CHECKPOINT = DATA / "checkpoint_v2_mesh.h5"

_PLANCK = {"omega_m": 0.31, "h": 0.68, "omega_b": 0.049, "n_s": 0.9665, "sigma8": 0.8}
_INITIAL_CONDITIONS = {
    "cosmology": _PLANCK,
    "box": {"size": 200.0, "grid": 8},
    "evolution": {"order": 2, "steps": 1},
    "output": {"z": [19.0], "write": ["gadget"]},
}
_TABLE = {"path": "camb_matterpower.dat"}

RUNS = {
    "mesh": {
        "cosmology": {"omega_m": 0.31},
        "box": {"size": 80.0, "grid": 8},
        "initial": _TABLE | {"seed": 3},
        "evolution": {"at_caustic": "continue", "tolerance": 1e-3},
        "multistream": {
            "k_max": 0.15,
            "tolerance": 0.02,
            "particles": 12,
            "mesh": 24,
            "steps": 8,
            "estimate_error": True,
        },
        "output": {"a": [1.2, 1.5], "write": ["grid", "redshift_space", "particles"]},
    },
    "gas": _INITIAL_CONDITIONS
    | {
        "initial": {"path": "camb_transfer_out.dat", "generator": "ngenic", "seed": 5},
        "particles": {"grid": 10, "load": "bcc", "baryons": True},
        "output": {"z": [19.0], "write": ["gadget", "swift"]},
    },
    "glass": _INITIAL_CONDITIONS
    | {
        "cosmology": _PLANCK | {"omega_k": 0.05, "m_nu": [0.1]},
        "initial": _TABLE
        | {"spectrum_column": 2, "spectrum_units": "h/Mpc"}
        | {"band_limit": 3.0, "band_shape": "sphere"},
        "particles": {"load": "glass", "glass": "glass.hdf5"},
        "output": {"z": [19.0], "write": ["gadget"], "files": 2},
    },
    "noise": _INITIAL_CONDITIONS
    | {
        "initial": _TABLE | {"noise": "noise.npy"},
        "output": {"z": [19.0], "write": ["particles", "gadget_binary", "grafic"]},
    },
    "camb": _INITIAL_CONDITIONS
    | {
        "cosmology": {"omega_m": 0.31, "h": 0.68, "omega_b": 0.049, "n_s": 0.9665, "A_s": 2.1e-9},
        "initial": {"boltzmann": "camb"},
        # Versions of CAMB differ by about this.
        "evolution": {"order": 2, "steps": 1, "tolerance": 2e-3},
    },
}
#: The checkpoint is that of the run "mesh", after so many of the particle mesh's steps.
STEPS_DONE = 3

_K, _R = [0.02, 0.05, 0.09], [10.0, 30.0, 60.0]
TABLES = {
    "power": lambda x: statistics.power_spectrum(x, bins=_K),
    "power of theta": lambda x: statistics.power_spectrum(x, field="theta", bins=2),
    "cross": lambda x: statistics.cross_spectrum(x, fields=("delta", "redshift_space"), bins=_K),
    "multipoles": lambda x: statistics.multipoles(x, bins=_K),
    "bispectrum": lambda x: statistics.bispectrum(x, bins=_K, triangles="equilateral"),
    "correlation": lambda x: statistics.correlation_function(x, bins=_R, smoothing=10.0),
    "correlation multipoles": lambda x: statistics.correlation_multipoles(x, bins=_R),
    "profiles": lambda x: statistics.profiles(x, [20.0, 50.0, 90.0], bins=_R),
    "pdf": lambda x: statistics.pdf(x, smoothing=30.0, window="top_hat", bins=[-1, 0, 1]),
    "moments": lambda x: statistics.moments(x, smoothing=[0.0, 20.0]),
    "delta and theta": lambda x: statistics.delta_theta(x, bins=[-1, 0, 1]),
    "particles": lambda x: statistics.power_spectrum(
        statistics.spread(x, 12), bins=_K, subtract_shot_noise=True
    ),
    "exact": lambda x: _recovered(x, "exact", tolerance=1e-4),
    "standard": lambda x: _recovered(x, "standard", smoothing=20.0, bias=1.5),
    "iterative": lambda x: _recovered(x, "iterative", iterations=3, redshift_space=True),
}


def measured_snapshot():
    table = released_runs.EXAMPLES / "camb_matterpower.dat"
    box = pylpt_mpi.Box(200.0, 16)
    start = pylpt_mpi.from_spectrum(pylpt_mpi.Cosmology(0.31), box, table, seed=4, smoothing=25.0)
    return pylpt_mpi.evolve(start, 0.8, tolerance=1e-5, particles=True, redshift_space=True)


def _recovered(snapshot, method, **options):
    found = pylpt_mpi.reconstruct(snapshot, method, **options)
    return statistics.cross_spectrum(found.start(), snapshot, bins=_K)


def prepare(tables, folder):
    np.save(folder / "noise.npy", 2**0.5 * np.sin(np.arange(512.0) ** 2).reshape(8, 8, 8))
    points = np.indices((4, 4, 4)).reshape(3, -1).T + np.array([0.2, 0.5, 0.7])
    with h5py.File(folder / "glass.hdf5", "w") as file:
        counts = [0, len(points), 0, 0, 0, 0]
        header = {"BoxSize": 4.0, "NumPart_ThisFile": counts, "NumPart_Total": counts}
        file.create_group("Header").attrs.update(header | {"NumFilesPerSnapshot": 1})
        # A shear keeps the density uniform.
        file["PartType1/Coordinates"] = points + 0.1 * np.sin(np.pi / 2 * points[:, [1, 2, 0]])
    return released_runs.prepare(tables, folder)


def outcome(summary, directory):
    """As the first release's, with the names of all files and the numbers of those in HDF5."""
    files = [name for output in summary["snapshots"] for name in output["files"]]
    outputs = [
        output | {"files": [x for x in output["files"] if x.endswith((".h5", ".hdf5"))]}
        for output in summary["snapshots"]
    ]
    found = released_runs.outcome(summary | {"snapshots": outputs}, directory)
    for key in ("particles.glass", "initial.noise"):
        found["configuration"].pop(key, None)
    return found | {
        "files": files,
        "stored names": {name: stored_names(directory / name) for name in outputs[0]["files"][:1]},
        "keys": [*summary, *summary["steps"][-1], *summary["snapshots"][-1]],
    }


def stop_on_the_mesh(path, overrides, directory):
    while True:
        pylpt_mpi.run(path, [*overrides, AT_ONCE], restart=True)
        with h5py.File(directory / "checkpoint.h5") as file:
            if (done := file.get("values/particles.done")) and done[()] == STEPS_DONE:
                return


def _record():
    record = {}
    for name, tables in RUNS.items():
        with tempfile.TemporaryDirectory() as scratch:
            path, overrides = prepare(tables, Path(scratch))
            out = Path(scratch, "out")
            if name == "mesh":
                stop_on_the_mesh(path, overrides, out)
                content, folder = (out / "checkpoint.h5").read_bytes(), scratch.encode()
                CHECKPOINT.write_bytes(content.replace(folder, b"/run".rjust(len(folder), b"/")))
            record[name] = outcome(pylpt_mpi.run(path, overrides, restart=True), out)
    snapshot = measured_snapshot()
    for name, measure in TABLES.items():
        record[name] = {column: x.tolist() for column, x in measure(snapshot).items()}
    rows = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items())
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    _record()
