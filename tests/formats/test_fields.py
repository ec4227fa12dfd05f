import h5py
import numpy as np
import pytest

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._formats.fields import open_fields
from pylpt_mpi._formats.native.snapshot import write_snapshot
from pylpt_mpi._initial.starts import from_fields
from pylpt_mpi._state.state import State
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks

FIELDS = band_limited(8, 1, seed=1, components=(4,), rms=0.1)
DELTA, VELOCITY = FIELDS[0], FIELDS[1:]


@pytest.fixture
def hdf5(world, shared_path):
    """Writes a file, with any of its usual datasets and attributes changed, or None for absent."""

    def write(storage=(), attributes=(), **datasets):
        def on_root():
            with h5py.File(shared_path / "fields.h5", "w") as file:
                for name, value in {"a": 0.1, "box_size": 70.1, **dict(attributes)}.items():
                    if value is not None:
                        file.attrs[name] = value
                for name, data in {"delta": DELTA, "velocity": VELOCITY, **datasets}.items():
                    if data is not None:
                        file.create_dataset(name, data=data, **dict(storage))

        world.on_root(on_root)
        return shared_path / "fields.h5"

    return write


@pytest.fixture
def npy(world, shared_path):
    def write(array, name="fields.npy"):
        world.on_root(lambda: np.save(shared_path / name, array))
        return shared_path / name

    return write


def check(stored, world, tolerance=1e-14):
    """The file gives the fields, on its own grid and refined."""
    assert stored.a == 0.1
    for grid, decomposition in ((8, "pencil"), (10, "slab")):
        box = PeriodicBox(70.1, grid, world, decomposition)
        fluid = from_fields(box, Cosmology(0.3), stored.a, stored.delta, stored.velocity)
        expected = band_limited(grid, 1, seed=1, components=(4,), rms=0.1)[:, *box.block]
        found = box.inverse(np.array([fluid.delta, *fluid.velocity]))
        np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", ">f4"])
@pytest.mark.parametrize("storage", [{}, {"chunks": True, "compression": "gzip", "shuffle": True}])
def test_hdf5(world, hdf5, axis, dtype, storage):
    path = hdf5({"dtype": dtype, **storage}, velocity=np.moveaxis(VELOCITY, 0, axis))
    check(open_fields(path, 70.1, world), world, 10 * np.finfo(dtype).eps)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "C"), ("<f8", "F"), (">f4", "C")])
def test_npy(world, npy, axis, dtype, order):
    both, velocity = (np.moveaxis(f, 0, axis).astype(dtype, order) for f in (FIELDS, VELOCITY))
    tolerance = 10 * np.finfo(dtype).eps
    check(open_fields(npy(both), 70.1, world, a=0.1), world, tolerance)
    paths = {
        "path": npy(DELTA.astype(dtype, order), "d.npy"),
        "velocity_path": npy(velocity, "v.npy"),
    }
    check(open_fields(box_size=70.1, world=world, a=0.1, **paths), world, tolerance)


def test_a_linear_field_needs_no_velocity_and_no_time(world, hdf5, npy):
    block = (slice(1, 3), slice(2, 7), slice(0, 8))
    for path in (hdf5(attributes={"a": None, "box_size": None}, velocity=None), npy(DELTA)):
        stored = open_fields(str(path), 1.0, world, with_velocity=False)
        assert (stored.velocity, stored.a, stored.delta.grid) == (None, None, 8)
        np.testing.assert_array_equal(stored.delta.read(block), DELTA[None, *block])


@pytest.mark.parametrize("form", [np.float32, lambda x: [x], lambda x: [x] * 3, str, np.bytes_])
def test_attributes_as_other_programs_store_them(world, hdf5, form):
    a, size = (form(str(x) if form is np.bytes_ else x) for x in (0.1, 70.1))
    assert open_fields(hdf5(attributes={"a": a, "box_size": size}), 70.1, world, a=0.1).a == 0.1


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"attributes": {"box_size": 100}}, {}, "box_size = 100 Mpc/h, but box.size is 70.1"),
        ({"attributes": {"box_size": [70.1, 70.1, 9]}}, {}, "'box_size' .* positive number"),
        ({"attributes": {"format_version": 4}}, {}, "format_version 4"),
        ({"attributes": {"a": None}}, {}, "Set initial.a"),
        ({"attributes": {"a": "today"}}, {}, "'a' .* positive number"),
        ({"attributes": {"a": -1}}, {}, "'a' .* positive number"),
        ({}, {"a": 0.2}, "a = 0.1, but .* a = 0.2"),
        ({}, {"grid": 6}, "finer than box.grid"),
        ({}, {"with_velocity": False, "velocity_path": "v.npy"}, "has no velocity"),
        ({"velocity": None}, {}, "no dataset /velocity: it holds /delta"),
        ({"delta": None, "delta/x": DELTA}, {}, "no dataset /delta"),
        ({"delta": None, "velocity": None, "particles/velocity": VELOCITY}, {}, "only particles"),
        ({"delta": DELTA[:4]}, {}, "shape of /delta"),
        ({"delta": h5py.Empty("f8")}, {}, "shape of /delta"),
        ({"velocity": FIELDS}, {}, "shape of /velocity"),
        ({"delta": DELTA + 0j}, {}, "complex"),
        ({"delta": DELTA.astype("S8")}, {}, "not numeric"),
    ],
)
def test_hdf5_refusals(world, hdf5, content, options, message):
    with pytest.raises(InputError, match=message):
        open_fields(hdf5(**content), 70.1, world, **options)


@pytest.mark.parametrize(
    ("array", "a", "message"),
    [
        (FIELDS, None, "Set initial.a"),
        (DELTA, 0.1, "holds no velocity"),
        (VELOCITY, 0.1, r"must be \(4, N, N, N\) or \(N, N, N, 4\)"),
        (np.zeros((4, 4, 4, 4)), 0.1, "which axis"),
        (FIELDS + 0j, 0.1, "complex"),
        (FIELDS.astype(object), 0.1, "Python objects"),
    ],
)
def test_npy_refusals(world, npy, array, a, message):
    with pytest.raises(InputError, match=message):
        open_fields(npy(array), 70.1, world, a=a)


def test_missing_and_foreign_files(world, shared_path):
    world.on_root(lambda: (shared_path / "text.h5").write_text("0.1 0.2\n"))
    world.on_root((shared_path / "empty.npy").touch)
    messages = {
        "absent": "No such file",
        "text.h5": "neither",
        "empty.npy": "neither",
        ".": "directory",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            open_fields(shared_path / name, 70.1, world)


@pytest.mark.parametrize("kept", [20, 3000, -1])
def test_truncated_files(world, hdf5, npy, kept):
    for path in (hdf5(), npy(FIELDS)):
        world.on_root(lambda path=path: path.write_bytes(path.read_bytes()[:kept]))
        with pytest.raises(InputError, match="truncated"):
            open_fields(path, 70.1, world, a=0.1)


def test_a_damaged_chunk_is_found_by_reading_and_not_by_opening(world, hdf5):
    path = hdf5({"chunks": (1, 8, 8), "compression": "gzip"}, velocity=None)

    def damage():
        with h5py.File(path, "r+") as file:
            file["delta"].id.write_direct_chunk((7, 0, 0), b"not gzip")
            file["velocity"] = VELOCITY

    world.on_root(damage)
    stored = open_fields(path, 70.1, world)
    with pytest.raises(InputError, match="damaged"):
        check(stored, world)


@pytest.mark.parametrize("single", [False, True])
def test_a_snapshot_is_a_start(world, shared_path, single):
    box, path = PeriodicBox(70.1, 8, world), shared_path / "snapshot.h5"
    state = State(box, Cosmology(0.3), 0.1, DELTA[box.block], VELOCITY[:, *box.block])
    write_snapshot(path, state, configuration="", single_precision=single)
    check(open_fields(path, 70.1, world), world, 1e-7 if single else 1e-14)
