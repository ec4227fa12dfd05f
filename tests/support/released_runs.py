"""Small runs that between them set every released key, through the public names alone.

With a release installed, `python -m support.released_runs` in tests/ records what it gives.
"""

import json
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np

import pylpt_mpi

DATA = Path(__file__).parents[1] / "data"
RECORD = DATA / "released_runs.json"
EXAMPLES = Path(__file__).parents[2] / "examples"

_PLANCK = {"omega_m": 0.31, "h": 0.68, "omega_b": 0.049, "n_s": 0.9665, "sigma8": 0.8}
_ONE_STEP = {"order": 3, "steps": 1}
_FIXED = {
    "cosmology": {"omega_m": 0.3},
    "box": {"size": 100.0, "grid": 8},
    "evolution": _ONE_STEP,
    "output": {"a": [0.6], "write": ["particles"]},
}
_SMOOTH = {
    "cosmology": {"omega_m": 0.3},
    "box": {"size": 100.0, "grid": 16},
    "evolution": {"tolerance": 1e-5},
    "output": {"a": [0.7, 1.0], "write": ["grid", "particles"]},
}


def _fixed(**initial):
    return _FIXED | {"initial": initial}


RUNS = {
    "table": {
        "cosmology": {"omega_m": 0.31, "w0": -0.9, "wa": 0.1, "omega_r": 8e-5, "n_s": 0.9665},
        "box": {"size": 400.0, "grid": 8},
        "initial": {
            "kind": "spectrum",
            "path": "camb_matterpower.dat",
            "seed": 7,
            "smoothing": 10.0,
            "spectrum_redshift": 0.25,
            "fixed_amplitude": True,
            "invert_phases": True,
            "f_nl": 300.0,
        },
        "evolution": _ONE_STEP | {"dealias": True, "at_caustic": "extrapolate"},
        "output": {"z": [9.0, 1.0], "write": ["particles", "gadget"], "precision": "double"},
        "parallel": {"decomposition": "slab", "threads": 1, "memory": 2.0},
        "checkpoint": {"interval": 100.0, "time_limit": 1000.0},
    },
    "transfer": _fixed(path="camb_transfer_out.dat", a=0.05)
    | {"cosmology": _PLANCK, "output": {"a": [0.1], "write": ["swift"], "precision": "single"}},
    "fit": _fixed(smoothing=15.0) | {"cosmology": _PLANCK},
    "linear_field": _SMOOTH | {"initial": {"kind": "linear_field", "path": "delta.npy"}},
    "file": _SMOOTH
    | {
        "initial": {"kind": "file", "path": "delta.npy", "velocity_path": "flow.npy", "a": 0.5},
        "evolution": {"tolerance": 1e-5, "order": 6, "steps": 2, "frame_shift": "momentum"},
    },
    "plane_wave": _fixed(
        kind="plane_wave",
        a=0.5,
        mode=[1, 1, 0],
        delta_amplitude=0.2,
        velocity_amplitude=0.01,
        delta_phase=0.3,
        velocity_phase=1.0,
    ),
    "buchert_model_1": _fixed(kind="buchert_model_1", a=0.5, amplitudes=[0.1, 0.2, 0.3]),
    "default_top_hat": _fixed(kind="top_hat", a=0.55, contrast=0.5),
    "top_hat": _fixed(
        kind="top_hat",
        a=0.5,
        contrast=-0.3,
        radius=0.2,
        outer_radius=0.4,
        edge_width=0.1,
        centre=[0.1, 0.2, 0.3],
        longitudinal_rms=0.01,
        transverse_rms=0.02,
    ),
    "zeldovich_field": _fixed(
        kind="zeldovich_field", a=0.7, seed=3, delta_rms=0.1, cutoff=2.0, slope=-1.0
    )
    | {"evolution": _ONE_STEP | {"frame_shift": "geodesic", "dealias": False}},
    "generic_field": _fixed(kind="generic_field", a=0.5, longitudinal_rms=0.01, transverse_rms=0.02)
    | {"evolution": _ONE_STEP | {"frame_shift": "off"}},
}

#: Runs that are stopped so many times, for the checkpoints that they leave.
INTERRUPTED = {
    "growing_mode": (
        _fixed(kind="linear_field", path="pancake.npy")
        | {"evolution": {"tolerance": 1e-3}, "output": {"a": [0.3, 1.0], "write": ["particles"]}},
        2,
    ),
    "fluid": (
        _fixed(kind="generic_field", a=0.5, cutoff=2.0)
        | {"evolution": {"order": 3, "steps": 2, "tolerance": 1e-3}},
        5,
    ),
}
AT_ONCE = "checkpoint.time_limit=0"


def prepare(tables, folder):
    """Write a configuration and its inputs; return the arguments of `pylpt_mpi.run`."""
    for table in EXAMPLES.glob("camb_*.dat"):
        shutil.copy(table, folder)
    x, y, z = 2 * np.pi * np.indices((8, 8, 8)) / 8
    np.save(folder / "delta.npy", 0.03 * (np.cos(x) + np.sin(y + z)))
    np.save(folder / "flow.npy", 20 * np.array([np.sin(y) + 1, np.cos(x + z), np.sin(z)]))
    # Whole numbers, so that every machine writes the same bytes: a restart checks them.
    np.save(folder / "pancake.npy", np.rint(1024 * (2 * np.cos(x) + 0.1 * np.cos(y))) / 1024 + 0.0)
    lines = [
        line
        for section, keys in tables.items()
        for line in (f"[{section}]", *(f"{key} = {json.dumps(x)}" for key, x in keys.items()))
    ]
    (folder / "run.toml").write_text("\n".join(lines))
    return folder / "run.toml", [f"output.directory={folder / 'out'}"]


def outcome(summary, directory):
    """What a program can see of a run: its keys, its files, and a few numbers of each field."""
    configuration = {
        f"{section}.{key}": value
        for section, keys in summary["configuration"].items()
        for key, value in keys.items()
        if key not in ("path", "velocity_path", "directory")
    }
    asked = [output for output in summary["snapshots"] if not output["last_valid"]]
    files = [name for output in asked for name in output["files"]]
    return {
        "status": summary["status"],
        "configuration": configuration,
        "files": files,
        "fields": {
            f"{name}/{dataset}": numbers
            for name in files
            if not name.endswith(".xdmf")
            for dataset, numbers in _fingerprints(directory / name).items()
        },
    }


def stored_names(path):
    """Every dataset of an HDF5 file, and every attribute as "owner@name"."""
    with h5py.File(path) as file:
        names = [f"@{key}" for key in file.attrs]

        def note(name, node):
            names.extend([name] * isinstance(node, h5py.Dataset))
            names.extend(f"{name}@{key}" for key in node.attrs)

        file.visititems(note)
    return names


def _fingerprints(path):
    """Each field's rms, then its products with three fixed patterns of unit rms."""
    wanted = ["delta", "velocity", "particles/displacement", "particles/velocity", "particles/mass"]
    wanted += [f"PartType1/{name}" for name in ("Coordinates", "Velocities", "Masses")]
    with h5py.File(path) as file:
        fields = {name: file[name][...].astype(float).ravel() for name in wanted if name in file}
    return {
        name: [
            float(np.sqrt(np.mean(x**2))),
            *(float(np.mean(x * np.sign(np.sin(n * np.arange(x.size) ** 1.5)))) for n in (1, 2, 3)),
        ]
        for name, x in fields.items()
    }


def _record():
    record, names = {}, {}
    for name, (tables, stops) in ({n: (x, 0) for n, x in RUNS.items()} | INTERRUPTED).items():
        with tempfile.TemporaryDirectory() as scratch:
            path, overrides = prepare(tables, Path(scratch))
            out = Path(scratch, "out")
            for _ in range(stops):
                pylpt_mpi.run(path, [*overrides, AT_ONCE], restart=True)
            if stops:
                # The scratch folder's name means nothing elsewhere. Its length keeps the offsets.
                content, folder = (out / "checkpoint.h5").read_bytes(), scratch.encode()
                content = content.replace(folder, b"/run".rjust(len(folder), b"/"))
                (DATA / f"checkpoint_v1_{name}.h5").write_bytes(content)
            record[name] = outcome(pylpt_mpi.run(path, overrides, restart=True), out)
            for file in out.glob("*_000.h*5"):
                names.setdefault(name, {})[file.name] = stored_names(file)
    record["stored names"] = {name: names[name] for name in ("table", "transfer", "file")}
    rows = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items())
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    _record()
