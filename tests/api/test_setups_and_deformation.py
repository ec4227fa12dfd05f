"""The paper's set-ups in Python, and ∂x/∂q beside an exact flow and beside differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylpt_mpi as lpt
from pylpt_mpi import InputError
from support.runs import write_config

COSMOLOGY = lpt.Cosmology(0.3, h=0.7)


def test_a_setup_is_that_of_the_configuration(tmp_path):
    lpt.run(write_config(tmp_path), [f"output.directory={tmp_path}", "output.a=0.55"])
    start = lpt.from_setup(COSMOLOGY, lpt.Box(100.0, 16), "Generic_Field", a=0.5, cutoff=2)
    found = lpt.evolve(start, 0.55, order=4, steps=3, tolerance=1e-3, particles=True)
    assert_allclose(found.delta, lpt.load(tmp_path / "snapshot_000.h5").delta, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("spectrum", {"a": 1}, "kind must be"),
        ("top_hat", {}, "give a"),
        ("top_hat", {"a": 1, "radios": 1}, "no key 'radios'"),
        ("top_hat", {"a": 1, "radius": "wide"}, "radius"),
        ("plane_wave", {"a": "early"}, "a must"),
        ("plane_wave", {"a": 1, "mode": 1}, "mode"),
        ("generic_field", {"a": 1, "cutoff": 2, "seed": 0.5}, "seed"),
    ],
)
def test_a_bad_setup_is_refused(kind, keys, words):
    with pytest.raises(InputError, match=words):
        lpt.from_setup(COSMOLOGY, lpt.Box(100.0, 8), kind, **keys)


@pytest.mark.any_ranks
def test_the_deformation_of_a_plane_wave_is_zeldovichs(shared_path):
    box, along = lpt.Box(100.0, 8), np.array([1.0, 1.0, 0.0])
    x, y, z = box.coordinates()
    wave = 0.5 * np.cos(2 * np.pi * (x + y + 0 * z) / box.size)
    start = lpt.from_linear_field(lpt.Cosmology(1.0), box, wave)
    snapshot = lpt.evolve(start, 0.8, grid=False, deformation=True)
    expected = np.eye(3) - 0.8 * wave[..., None, None] * np.outer(along, along) / 2
    assert_allclose(snapshot.deformation, np.moveaxis(expected, (3, 4), (0, 1)), atol=1e-7)
    snapshot.save(shared_path / "saved.h5")
    assert_array_equal(lpt.load(shared_path / "saved.h5").deformation, snapshot.deformation)


@pytest.mark.any_ranks
def test_the_deformation_is_the_slope_of_followed_elements_across_re_expansions():
    box = lpt.Box(100.0, 16)
    start = lpt.from_setup(COSMOLOGY, box, "generic_field", a=0.5, cutoff=2)
    q = np.array(np.broadcast_arrays(*box.coordinates()))
    nudges = 0.01 * np.multiply.outer(np.eye(3), [1, -1])[..., None, None, None]
    places = q[:, None, None] + nudges
    for step in lpt.steps(start, 1.0, steps=2, tolerance=1e-4, grid=False, deformation=True):
        places = step.follow(step.a_end, places)[0]
    snapshot, slopes = step.snapshot(1.0), (places[:, :, 0] - places[:, :, 1]) / 0.02
    found, expected = (box.gather(x) for x in (snapshot.deformation, slopes))
    strain = expected - np.eye(3)[..., None, None, None]
    assert np.abs(strain - strain.swapaxes(0, 1)).max() > 0.01
    error = np.linalg.norm(found - expected) / np.linalg.norm(strain)
    assert error < min(1e-3, 3 * np.hypot(snapshot.error_estimate, snapshot.grid_error))


def test_the_deformation_is_for_one_stream_and_one_lattice():
    start = lpt.from_setup(COSMOLOGY, lpt.Box(100.0, 8), "plane_wave", a=0.5)
    for keys in {"at_caustic": "continue"}, {"load": lpt.ParticleLoad(load="bcc")}:
        with pytest.raises(InputError, match="single stream"):
            lpt.evolve(start, 1.0, deformation=True, **keys)
    with pytest.raises(InputError, match="deformation=True"):
        _ = lpt.evolve(start, 1.0, particles=True).deformation
