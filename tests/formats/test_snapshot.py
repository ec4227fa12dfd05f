import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.format import Contents
from pylpt_mpi._formats.native.snapshot import FORMAT, read_header, read_snapshot, write_snapshot
from pylpt_mpi._run.outputs import read_provenance
from support.states import (
    BOX,
    COSMOLOGY,
    A,
    blocks_of,
    random_state,
    whole_fields,
    with_equal_masses,
)

VERSION_1 = Path(__file__).parents[1] / "data" / "snapshot_v1.h5"
PATHS = {
    "delta": "delta",
    "velocity": "velocity",
    "displacement": "particles/displacement",
    "particle_velocity": "particles/velocity",
    "mass": "particles/mass",
}


@pytest.mark.any_ranks
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("writer", "reader"), [("slab", "pencil"), ("pencil", "slab")])
def test_h5py_and_another_decomposition_read_it(world, shared_path, writer, reader, single):
    path, state = shared_path / "snapshot_000.h5", random_state(world, 10, writer)
    files = write_snapshot(path, state, configuration="# σ8", single_precision=single)
    assert files == [path, shared_path / "snapshot_000.xdmf"] == sorted(shared_path.iterdir())
    back = read_snapshot(path, world, reader)
    with h5py.File(path) as file:
        for name, whole in whole_fields(10).items():
            expected = whole.astype(np.float32 if single else np.float64)
            np.testing.assert_array_equal(file[PATHS[name]][...], expected, strict=True)
            block = expected[..., *back.box.block].astype(float)
            np.testing.assert_array_equal(blocks_of(back)[name], block, strict=True)
        expected = {"a": A, "box_size": BOX, "omega_m": 0.31, "w0": -0.9, "wa": 0.1, "h": 0.68}
        assert {**expected, "format_version": 1}.items() <= dict(file.attrs).items()
        assert "extrapolated" not in file.attrs
        assert file.attrs["configuration"] == "# σ8"
    assert (back.cosmology, back.a, back.box.size) == (COSMOLOGY, A, BOX)
    assert (back.error_estimate, back.grid_error, back.crossed_fraction) == (1e-7, 2e-6, None)
    assert world.stopwatch.seconds()["output"] > 0


def test_particles_alone_with_the_mark_of_extrapolation(world, tmp_path):
    state = with_equal_masses(random_state(world))
    state = replace(state, delta=None, velocity=None, crossed_fraction=0.0)
    path, _ = write_snapshot(tmp_path / "s.h5", state, configuration="")
    assert read_header(path).fields == ("displacement", "particle_velocity")
    assert read_snapshot(path, world).crossed_fraction == 0.0
    with h5py.File(path) as file:
        assert file.attrs["extrapolated"] == 1


def test_only_what_is_asked_for_is_read(world):
    state = read_snapshot(VERSION_1, world, particles=False)
    assert not state.species and state.delta is not None


@pytest.mark.any_ranks
def test_a_file_of_version_1_opens_whole(world):
    state = read_snapshot(VERSION_1, world)
    index = np.arange(8**3).reshape(8, 8, 8)[state.box.block]
    vector = np.array([index, index + 1000, index + 2000])
    np.testing.assert_array_equal(state.delta, index / 1024)
    np.testing.assert_array_equal(state.velocity, vector)
    np.testing.assert_array_equal(state.on_lattice["displacement"], vector / 256)
    np.testing.assert_array_equal(state.on_lattice["velocity"], -vector)
    np.testing.assert_array_equal(state.on_lattice["mass"], 1 + (index - 255.5) / 1024)
    assert state.cosmology == Cosmology(0.3, -0.9, 0.1, 1e-4, 0.7, 0.05, 0.96, 0.8)
    assert (state.a, state.box.size, state.box.grid) == (0.5, 80.0, 8)
    assert (state.error_estimate, state.grid_error, state.crossed_fraction) == (1e-6, 1e-5, 0.125)
    stated = read_provenance(VERSION_1)
    assert (stated["version"], stated["configuration"]) == (
        "1.0.0",
        "[box]\nsize = 80.0\ngrid = 8\n",
    )


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


def replaced(name, values):
    return edited(lambda file: (file.pop(name), file.create_dataset(name, data=values)))


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_text("k P(k)"), "not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: h5py.File(path, "w").close(), "not a pylpt_mpi snapshot"),
        (edited(lambda file: file.attrs.update(format_version=4)), "version 4, newer"),
        (edited(lambda file: file.attrs.update(format_version="one")), "format_version is one"),
        (edited(lambda file: file.attrs.update(a=np.nan)), "a must be positive"),
        (edited(lambda file: file.attrs.update(a="today")), "damaged"),
        (edited(lambda file: file.attrs.update(omega_m=3.0)), r"s\.h5, cosmology\.omega_m"),
        (replaced("velocity", np.zeros((8, 8, 8, 3))), "/velocity must be real numbers"),
        (replaced("delta", np.zeros((8, 8, 8), complex)), "/delta must be real numbers"),
    ],
)
def test_a_bad_file_is_refused_on_every_rank(world, shared_path, damage, message):
    path = shared_path / "s.h5"
    world.on_root(lambda: shutil.copyfile(VERSION_1, path))
    if world.is_root:
        damage(path)
    with pytest.raises(InputError, match=message):
        read_snapshot(path, world)


@pytest.mark.parametrize(("grid", "single"), [(8, False), (64, True)])
def test_the_size_is_foretold(world, tmp_path, grid, single):
    state = random_state(world, grid)
    path, _ = write_snapshot(tmp_path / "s.h5", state, configuration="", single_precision=single)
    bound = FORMAT.size(Contents(grid, ("grid", "particles"), True, single))
    assert 0 <= bound - path.stat().st_size < 150_000


@pytest.mark.filterwarnings("error::UserWarning")
def test_xarray_selects_by_coordinate(world, tmp_path):
    import xarray

    path, _ = write_snapshot(tmp_path / "s.h5", random_state(world), configuration="")
    whole, point = whole_fields(10), {"x": 10.0, "y": 30.0, "z": 70.0}
    with xarray.open_dataset(path) as data:
        assert data.velocity.dims == ("component", "x", "y", "z")
        assert (data.x.units, data.velocity.units, data.attrs["a"]) == ("Mpc/h", "km/s", A)
        assert data.delta.sel(point) == whole["delta"][1, 3, 7]
        assert data.velocity.sel(component="z", **point) == whole["velocity"][2, 1, 3, 7]
    with xarray.open_dataset(path, group="particles") as data:
        assert data.displacement.units == "Mpc/h"
        assert data.displacement.sel(component="y", **point) == whole["displacement"][1, 1, 3, 7]
    with xarray.open_datatree(path) as tree:
        assert tree["particles/mass"].sel(point) == whole["mass"][1, 3, 7]


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    "name", ["run/s.h5", "12:30 ü & <b>/s.h5", "run/ a & <ü>.h5", "run/a:b.h5"]
)
def test_vtk_finds_each_value_at_its_point(world, tmp_path, name, single):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    path = tmp_path / name
    path.parent.mkdir()
    _, xdmf = write_snapshot(path, random_state(world), configuration="", single_precision=single)
    reader = vtkXdmfReader()
    reader.SetFileName(str(xdmf))
    reader.Update()
    box = reader.GetOutputDataObject(0)
    points = vtk_to_numpy(box.GetPoints().GetData())
    assert len(np.unique(points, axis=0)) == 10**3
    i, j, k = np.rint(points.T / (BOX / 10)).astype(int)
    for field, whole in whole_fields(10).items():
        values = vtk_to_numpy(box.GetPointData().GetArray(field))
        np.testing.assert_allclose(values.T, whole[..., i, j, k], rtol=1e-7 if single else 0)
