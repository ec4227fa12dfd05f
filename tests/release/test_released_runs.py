"""What the release gave for the same keys, and the checkpoints that it wrote.

These hold a promise: add to them, and change nothing but a result that was wrong.
"""

import json
import shutil

import h5py
import numpy as np
import pytest

import pylpt_mpi
from support.released_runs import (
    AT_ONCE,
    DATA,
    INTERRUPTED,
    RECORD,
    RUNS,
    outcome,
    prepare,
    stored_names,
)

RELEASED = json.loads(RECORD.read_text())
SUMMARY_KEYS = """status a_reached caustic sigma8 warnings steps snapshots ranks threads seconds
    seconds_by_activity peak_memory_bytes version configuration input_digests linear_power"""
STEP_KEYS = """a_start a_end order fields grid dealiased error_estimate min_jacobian a_valid
    frame_shift"""
OUTPUT_KEYS = "a files error_estimate grid_error crossed_fraction last_valid"


def assert_as_released(name, summary, directory):
    found, released = outcome(summary, directory), RELEASED[name]
    assert (found["status"], found["files"]) == (released["status"], released["files"])
    assert found["configuration"].items() >= released["configuration"].items()
    # Two answers that each keep the tolerance differ by at most twice that.
    limit = 2 * released["configuration"]["evolution.tolerance"]
    for field, numbers in released["fields"].items():
        np.testing.assert_allclose(found["fields"][field], numbers, 0, limit * numbers[0], field)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_what_it_gave(name, tmp_path):
    summary = pylpt_mpi.run(*prepare(RUNS[name], tmp_path))
    assert_as_released(name, summary, tmp_path / "out")
    for file, names in RELEASED["stored names"].get(name, {}).items():
        assert set(stored_names(tmp_path / "out" / file)) >= set(names)
    assert summary.keys() >= set(SUMMARY_KEYS.split())
    assert summary["steps"][0].keys() >= set(STEP_KEYS.split())
    assert summary["snapshots"][0].keys() >= set(OUTPUT_KEYS.split())
    assert summary["linear_power"].keys() >= {"a", "k", "power"}
    activities = {"fft", "communication", "kernels", "regrid", "output", "other"}
    assert summary["seconds_by_activity"].keys() >= activities


@pytest.mark.parametrize("name", INTERRUPTED)
def test_its_checkpoint_goes_on_to_the_same_end(name, tmp_path):
    path, overrides = prepare(INTERRUPTED[name][0], tmp_path)
    (tmp_path / "out").mkdir()
    shutil.copy(DATA / f"checkpoint_v1_{name}.h5", tmp_path / "out/checkpoint.h5")
    with h5py.File(tmp_path / "out/checkpoint.h5", "r+") as file:
        # A run that started over, and did not read the file, would lack this.
        stored = json.loads(file["summary"][()]) | {"seconds": 1e6}
        del file["summary"]
        file["summary"] = np.bytes_(json.dumps(stored))
    summary = pylpt_mpi.run(path, overrides, restart=True)
    assert summary["seconds"] > 1e6
    assert_as_released(name, summary, tmp_path / "out")
    assert summary["caustic"] is None or summary["caustic"].keys() >= {"a", "a_error", "position"}


@pytest.mark.parametrize("name", INTERRUPTED)
def test_a_checkpoint_keeps_its_keys(name, tmp_path):
    """A reader gives a key that it does not find its default, so a rename would pass in silence."""
    tables, stops = INTERRUPTED[name]
    path, overrides = prepare(tables, tmp_path)
    for _ in range(stops):
        pylpt_mpi.run(path, [*overrides, AT_ONCE], restart=True)
    released = stored_names(DATA / f"checkpoint_v1_{name}.h5")
    # How many terms an order has is not a matter of format.
    keys = {key for key in released if ".field" not in key or key.endswith(".field0")}
    assert set(stored_names(tmp_path / "out/checkpoint.h5")) >= keys
