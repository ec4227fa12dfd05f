"""What `reconstruct` refuses, and the file that it writes."""

import h5py
import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import InputError, reconstruct
from support.densities import write_density
from support.fields import band_limited, relative_error

DELTA = band_limited(8, 1, seed=1, rms=0.01)
RUN = """\
cosmology = {omega_m = 0.31, w0 = -0.9}
box = {size = 400.0, grid = 8}
initial = {kind = "linear_field", path = "linear.h5"}
evolution = {tolerance = 0.01}
"""


@pytest.mark.any_ranks
def test_a_run_starts_from_the_file_without_a_warning(world, shared_path):
    source = write_density(shared_path / "in.h5", DELTA, world, a=0.5, w0=-0.9)
    result, path = reconstruct(source, tolerance=0.01), shared_path / "linear.h5"
    result.save(path)
    with pytest.raises(InputError, match="overwrite=True"):
        result.save(path)
    result.save(path, overwrite=True)
    with pytest.raises(InputError, match="linear field already"):
        reconstruct(path)
    output = f'output = {{directory = "{shared_path}/out", a = [0.5]}}'
    world.on_root(lambda: (shared_path / "run.toml").write_text(RUN + output))
    assert pylpt_mpi.run(shared_path / "run.toml")["warnings"] == []
    again = pylpt_mpi.load(shared_path / "out/snapshot_000.h5")
    assert relative_error(again.box.gather(again.delta), DELTA) < 0.01
    np.testing.assert_array_equal(result.start().delta, result.delta)

    def add_a_warning():
        with h5py.File(path, "r+") as file:
            file.attrs["warnings"] = "Beware."

    world.on_root(add_a_warning)
    assert pylpt_mpi.run(shared_path / "run.toml", overwrite=True)["warnings"] == ["Beware."]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "best"}, "method must be"),
        ({"bias": 0}, "bias must be"),
        ({"smoothing": -1.0}, "smoothing must be"),
        ({"iterations": 2.5}, "iterations must be"),
        ({"tolerance": 1}, "tolerance must be"),
        ({"redshift_space": "z"}, "true or false"),
        ({"grid": 16}, "has no particles"),
        ({"method": "exact", "redshift_space": True}, 'is for "iterative" and "standard"'),
        ({"method": "standard", "iterations": 2}, 'is for "exact" and "iterative"'),
        ({"bias": 2, "tolerance": 0.1}, 'is for "exact", not'),
    ],
)
def test_bad_options(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        reconstruct(write_density(tmp_path / "in.h5", DELTA), **options)


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("delta", "attributes", "words"),
    [
        (DELTA, {"a": None, "omega_m": None}, "no attribute 'a' or 'omega_m'"),
        (DELTA, {"box_size": -1}, "positive number"),
        (DELTA, {"omega_m": 31}, "omega_m must be"),
        (DELTA, {"w0": "phantom"}, "w0 must be a finite number"),
        (DELTA[:7, :7, :7], {}, "even"),
        (DELTA[0], {}, "shape"),
        (DELTA + 1, {}, "has a mean of 1"),
        (np.where(DELTA.max() == DELTA, np.nan, DELTA), {}, "NaN"),
    ],
)
def test_bad_files(world, shared_path, delta, attributes, words):
    with pytest.raises(InputError, match=words):
        reconstruct(write_density(shared_path / "in.h5", delta, world, **attributes))


def test_what_is_not_a_density(tmp_path):
    path = write_density(tmp_path / "in.h5", DELTA)
    path.write_bytes(path.read_bytes()[:3000])
    for source, words in (path, "truncated"), (tmp_path / "no.h5", "No such"), (DELTA, "Snapshot"):
        with pytest.raises(InputError, match=words):
            reconstruct(source)
