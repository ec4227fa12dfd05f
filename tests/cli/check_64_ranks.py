"""Far more ranks than cores. They take about 10 GB, so this is not in the default run:

python -m pytest tests/cli/check_64_ranks.py
"""

import json

import h5py
import numpy as np
import pytest

from support.program import run_program
from support.runs import assert_same_run, write_config
from support.web import WEB


def finished(folder, *keys, ranks):
    result = run_program(*keys, f"--set=output.directory={folder}", ranks=ranks, timeout=1500)
    assert result.returncode == 0, result.stderr
    return json.loads((folder / "summary.json").read_text())


def test_the_built_in_example(tmp_path):
    summary = finished(tmp_path, ranks=64)
    assert (summary["status"], summary["ranks"], summary["warnings"]) == ("completed", 64, [])


@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
def test_64_ranks_agree_with_one(tmp_path, tolerance):
    keys = [
        "box.grid=32",
        f"evolution.tolerance={tolerance}",
        "evolution.order=4",
        "evolution.steps=2",
        "output.write=[grid,particles]",
    ]
    for ranks in (1, 64):
        finished(tmp_path / str(ranks), *(f"--set={key}" for key in keys), ranks=ranks)
    paths = [tmp_path / name / "snapshot_001.h5" for name in ("1", "64")]
    with h5py.File(paths[0]) as one, h5py.File(paths[1]) as many:
        for name in ("delta", "velocity", "particles/displacement", "particles/velocity"):
            np.testing.assert_allclose(many[name], one[name], rtol=0, atol=1e-9 * np.std(one[name]))


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_64_ranks_agree_with_one_past_the_caustic(tmp_path, decomposition):
    """The box is so small that a few ranks end with most of the particles."""
    keys = ["box.grid=64", "box.size=100", "multistream.particles=64", "multistream.steps=16"]
    keys += ["output.a=[0.6, 1.0]", f"parallel.decomposition={decomposition}"]
    words = write_config(tmp_path, WEB), *(f"--set={key}" for key in keys)
    for ranks in (1, 64):
        finished(tmp_path / str(ranks), *words, ranks=ranks)
    assert_same_run(tmp_path / "64", tmp_path / "1", 1e-4)
