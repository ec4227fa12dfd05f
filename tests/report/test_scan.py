"""What the report measures from a file's planes, against closed forms and the whole fields."""

import tracemalloc

import h5py
import numpy as np
import pytest

from pylpt_mpi._analysis.spectra import power_spectrum
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import curl, divergence
from pylpt_mpi._formats.initial_conditions.gadget import write_gadget
from pylpt_mpi._formats.initial_conditions.swift import write_swift
from pylpt_mpi._formats.native.snapshot import write_snapshot
from pylpt_mpi._formats.native.summary import OutputRecord, Summary
from pylpt_mpi._report import scan as survey_module
from pylpt_mpi._report.planes import OutputFile, Plane, open_source
from pylpt_mpi._report.scan import scan
from pylpt_mpi._state.state import State
from support.fields import band_limited
from support.states import moved

COSMOLOGY, A, VELOCITY_UNIT = Cosmology(1.0, h=0.7), 0.25, 200.0


def surveyed(path):
    summary = Summary("completed", configuration={"cosmology": {"omega_m": 1.0, "h": 0.7}})
    with open_source(path.parent, OutputRecord(A, [path.name]), summary) as source:
        return scan(source)


@pytest.mark.parametrize("coarse", [12, 128])
def test_a_snapshot_read_by_planes_matches_its_whole_fields(world, tmp_path, monkeypatch, coarse):
    monkeypatch.setattr(survey_module, "_COARSE_GRID", coarse)
    box = PeriodicBox(80.0, 22, world)
    delta = band_limited(22, 10, seed=1, rms=0.1)
    flow = band_limited(22, 10, seed=2, components=(3,))
    state = State(box, COSMOLOGY, A, delta, VELOCITY_UNIT * flow)
    slices, found = surveyed(write_snapshot(tmp_path / "s.h5", state, configuration="")[0])

    modes = box.forward(flow)
    np.testing.assert_array_equal(slices.delta, delta[..., 11])
    np.testing.assert_allclose(slices.theta, box.inverse(divergence(box, modes))[..., 11])
    vorticity = np.linalg.norm(box.inverse(curl(box, modes)), axis=0)
    np.testing.assert_allclose(slices.vorticity, vorticity[..., 11])
    k, power, _ = power_spectrum(box, box.forward(delta))
    shells = min(coarse, 22) // 2 - 1
    np.testing.assert_allclose([found.k, found.power], [k[:shells], power[:shells]])
    counts, _ = np.histogram(delta, found.distribution.edges)
    assert np.abs(found.distribution.count - counts).sum() <= 2  # the two at the ends


def sheared_wave(box):
    """Particles of unequal mass, compressed along x + z, that also move along y."""
    x, y, z = np.broadcast_arrays(*(box.fundamental * q for q in box.coordinates()))
    wave = np.array([1, 0, 1])[:, None, None, None] * np.sin(x + z) / box.fundamental
    flow = 0.1 * wave
    flow[1] = np.sin(x + z) / box.fundamental
    bulk = np.array([0.5, -1.3, 0.2])[:, None, None, None] * box.size
    species = moved(box, 0.2 * wave + bulk, VELOCITY_UNIT * flow, 1 + 0.1 * np.cos(2 * y))
    state = State(box, COSMOLOGY, A, species=species)
    return state, np.cos(x + z)


@pytest.mark.parametrize("kind", ["snapshot", "gadget", "swift"])
def test_particles_give_the_density_and_flow_of_their_elements(world, tmp_path, kind):
    box = PeriodicBox(80.0, 16, world)
    state, cosine = sheared_wave(box)
    write = {"snapshot": write_snapshot, "gadget": write_gadget, "swift": write_swift}[kind]
    path = tmp_path / ("s.h5" if kind == "snapshot" else f"{kind}.hdf5")
    write(path, state, configuration="")
    slices, found = surveyed(path)

    jacobian = 1 + 0.4 * cosine
    for shown, expected in [
        (slices.delta, state.on_lattice["mass"] / jacobian - 1),
        (slices.theta, 0.2 * cosine / jacobian),
        (slices.vorticity, np.sqrt(2) * np.abs(cosine) / jacobian),
    ]:
        np.testing.assert_allclose(shown, expected[..., 8], atol=1e-10)
    k, power, _ = power_spectrum(box, box.forward(state.on_lattice["mass"] - 1 - 0.4 * cosine))
    np.testing.assert_allclose([found.k, found.power], [k, power], atol=1e-8)
    edges, volumes = found.distribution.edges, found.distribution.count
    mean_density = np.average((edges[1:] + edges[:-1]) / 2, weights=volumes)
    assert mean_density == pytest.approx(0, abs=5e-3)


def test_shuffled_particles_and_nans_are_refused(world, tmp_path):
    state, _ = sheared_wave(PeriodicBox(80.0, 8, world))
    (path,) = write_gadget(tmp_path / "gadget.hdf5", state, configuration="")
    for name, value, message in [("Velocities", np.nan, "NaN"), ("ParticleIDs", 1, "order")]:
        with h5py.File(path, "r+") as file:
            file["PartType1"][name][100] = value
        with pytest.raises(InputError, match=message):
            surveyed(path)


def test_memory_is_a_small_part_of_a_large_output():
    grid = 320
    wave = np.cos(2 * np.pi * 5 * np.arange(grid) / grid)
    flow = np.zeros((3, grid, grid))
    source = OutputFile(
        "large", COSMOLOGY, A, 10.0, grid, False, lambda x: Plane(0.1 * wave[x] + flow[0], flow)
    )
    tracemalloc.start()
    _, found = scan(source)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.1 * (4 * 8 * grid**3)
    assert (found.coarse_grid, found.sheets, np.argmax(found.power)) == (128, 2, 4)
