"""What the second release gave for the keys and tables that it added, and its mesh's checkpoint.

These hold a promise: add to them, and change nothing but a result that was wrong.
"""

import json
import shutil

import h5py
import numpy as np
import pytest

import pylpt_mpi
from support.second_release import (
    CHECKPOINT,
    RECORD,
    RUNS,
    TABLES,
    measured_snapshot,
    outcome,
    prepare,
)

RELEASED = json.loads(RECORD.read_text())


def assert_as_released(name, summary, directory):
    found, released = outcome(summary, directory), RELEASED[name]
    assert found["status"] == released["status"]
    assert found["configuration"].items() >= released["configuration"].items()
    for listed in ("files", "keys"):
        assert set(found[listed]) >= set(released[listed])
    for file, names in released["stored names"].items():
        assert set(found["stored names"][file]) >= set(names)
    limit = 2 * released["configuration"]["evolution.tolerance"]
    for field, numbers in released["fields"].items():
        np.testing.assert_allclose(found["fields"][field], numbers, 0, limit * numbers[0], field)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_what_it_gave(name, tmp_path):
    summary = pylpt_mpi.run(*prepare(RUNS[name], tmp_path))
    assert_as_released(name, summary, tmp_path / "out")


def test_the_checkpoint_of_a_mesh_goes_on_to_the_same_end(tmp_path):
    path, overrides = prepare(RUNS["mesh"], tmp_path)
    (tmp_path / "out").mkdir()
    shutil.copy(CHECKPOINT, tmp_path / "out/checkpoint.h5")
    with h5py.File(tmp_path / "out/checkpoint.h5", "r+") as file:
        # A run that started over, and did not read the file, would lack this.
        stored = json.loads(file["summary"][()]) | {"seconds": 1e6}
        del file["summary"]
        file["summary"] = np.bytes_(json.dumps(stored))
    summary = pylpt_mpi.run(path, overrides, restart=True)
    assert summary["seconds"] > 1e6
    assert_as_released("mesh", summary, tmp_path / "out")
    assert summary["snapshots"][-1]["trusted_k"].keys() == {"delta", "redshift_space"}


@pytest.fixture(scope="module")
def snapshot():
    return measured_snapshot()


@pytest.mark.parametrize("name", TABLES)
def test_a_table_holds_what_it_held(name, snapshot):
    table = TABLES[name](snapshot)
    for column, numbers in RELEASED[name].items():
        np.testing.assert_allclose(table[column], numbers, 0, 1e-3 * np.abs(numbers).max(), column)
