"""A small configured run, and what it leaves in its directory."""

import json
from pathlib import Path

import h5py
import numpy as np

#: Three steps of a vortical flow with particles, and outputs inside steps and at their ends.
SMALL = """\
[cosmology]
omega_m = 0.3
h = 0.7

[box]
size = 100.0
grid = 16

[initial]
kind = "generic_field"
a = 0.5
cutoff = 2

[evolution]
order = 4
steps = 3
tolerance = 1e-3

[output]
directory = "out"
a = [0.55, 0.6, 0.7, 1.0]
write = ["grid", "particles"]
"""
FIELDS = ("delta", "velocity", "particles/displacement", "particles/velocity")


def write_config(folder, text=SMALL):
    path = Path(folder, "run.toml")
    path.write_text(text)
    return path


def summary_in(directory):
    def refuse(word):
        raise ValueError(f"{word} is not JSON")

    return json.loads(Path(directory, "summary.json").read_text(), parse_constant=refuse)


def names_in(directory):
    return sorted(path.name for path in Path(directory).iterdir())


def assert_same_run(directory, expected, limit=1e-9):
    """The same files, steps and outputs, and fields that agree to `limit` of their rms."""
    assert names_in(directory) == names_in(expected)
    found, wanted = summary_in(directory), summary_in(expected)
    assert found["status"] == wanted["status"]
    for part, key in (("steps", "a_end"), ("steps", "order"), ("snapshots", "a")):
        np.testing.assert_allclose(*([x[key] or 0 for x in run[part]] for run in (found, wanted)))
    assert [x["files"] for x in found["snapshots"]] == [x["files"] for x in wanted["snapshots"]]
    for output in wanted["snapshots"]:
        name = output["files"][0]
        with h5py.File(Path(directory, name)) as file, h5py.File(Path(expected, name)) as other:
            for field in (x for x in (*FIELDS, "momentum", "redshift_space/delta") if x in other):
                values = other[field][...]
                assert np.linalg.norm(file[field] - values) <= limit * np.linalg.norm(values)


def assert_one_message(process, status, *words):
    """The process ended so, with one line of ours that has these words, and no traceback."""
    output = process.stdout + process.stderr
    messages = [line for line in output.splitlines() if line.startswith("pylpt: error")]
    assert (process.returncode, len(messages)) == (status, 1), output
    assert "Traceback" not in output
    for word in words:
        assert word in messages[0]
