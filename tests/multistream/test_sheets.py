"""Plane flows past their crossing, against sheets."""

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import Box, Cosmology
from pylpt_mpi._control.mesh.linear_bands import linear_bands
from pylpt_mpi._validation.eulerian import background
from support.crossing_sheets import SHEETS, Sheets
from support.web import continued

SIZE, GRID, MODES = 100.0, 16, 3
K = 2 * np.pi / SIZE
Q = (np.arange(SHEETS) + 0.5) * SIZE / SHEETS


def along_z(box, profile):
    return np.broadcast_to(profile(box.coordinates()[2]), box._box.shape)


def growing_mode(box):
    """In Einstein-de Sitter, where D = a. It crosses at a = 0.55."""
    cosmology, a = Cosmology(1.0), 0.3
    delta = along_z(box, lambda z: 1.5 * np.cos(K * z) + 0.4 * np.sin(2 * K * z))
    moved = -a * (1.5 * np.sin(K * Q) / K - 0.4 * np.cos(2 * K * Q) / (2 * K))
    sheets = Sheets(cosmology, SIZE, a, Q + moved, moved, np.ones(SHEETS))
    return pylpt_mpi.from_linear_field(cosmology, box, delta), sheets


def general(box, cosmology=None):
    """Unequal masses, a velocity out of step with them, and a mean flow in all directions."""
    cosmology, a = cosmology or Cosmology(0.3, w0=-0.9, wa=0.2, omega_r=1e-3), 0.2

    def contrast(z):
        return 0.45 * np.cos(K * z + 1)

    def speed(z):
        return 2500 - 1000 * np.sin(K * z)

    flow = np.array([along_z(box, lambda z, v=v: v + 0 * z) for v in (900.0, -3000.0, 0.0)])
    flow[2] = along_z(box, speed)
    sheets = Sheets(cosmology, SIZE, a, Q, speed(Q) / background(cosmology, a)[0], 1 + contrast(Q))
    return pylpt_mpi.from_fields(cosmology, box, along_z(box, contrast), flow, a=a), sheets


def without_a_matter_era(box):
    return general(box, Cosmology(0.95, w0=-0.3, wa=0.35))


def modes_of(snapshot):
    fields = snapshot.delta, snapshot.momentum[2], snapshot.redshift_space_delta
    lines = (snapshot.box.gather(field).mean(axis=(0, 1)) for field in fields)
    return [np.fft.rfft(line, norm="forward")[1 : GRID // 2] for line in lines]


@pytest.mark.parametrize("flow", [growing_mode, general, without_a_matter_era])
def test_the_fields_past_the_crossing(flow):
    start, sheets = flow(Box(SIZE, GRID))
    for snapshot in continued(start, [1.1, 1.2], particles=48, steps=14):
        sheets = sheets.until(snapshot.a)
        assert snapshot.multistream and sheets.have_crossed
        found, exact = modes_of(snapshot), sheets.modes(GRID // 2 - 1)
        # The density, the momentum and redshift space, which feels the inner sheets' speeds most.
        for ours, theirs, limit in zip(found, exact, (0.002, 0.005, 0.03), strict=True):
            assert np.abs(ours - theirs)[:MODES].max() < limit * np.abs(theirs).max()
        for name, field in (("delta", 0), ("redshift_space", 2)):
            trusted = K * np.arange(1, GRID // 2) <= snapshot.trusted_k[name]
            errors = np.abs(np.abs(found[field] / exact[field]) ** 2 - 1)
            assert np.all(errors[trusted] < 0.01)
        assert snapshot.trusted_k["delta"] >= K


@pytest.mark.any_ranks
def test_the_particles_are_the_elements_that_began_the_run():
    """The series re-expands on its way, so they are followed through a regrid."""
    start, sheets = general(Box(SIZE, GRID))
    snapshot = continued(start, options={"steps": 3, "order": 5}, particles=32, steps=12)
    box, exact = snapshot.particle_box, sheets.until(1.0)
    q = np.arange(box.grid) * SIZE / box.grid
    mass, moved = box.gather(snapshot.particle_mass), box.gather(snapshot.displacement)
    np.testing.assert_allclose(mass[3, 5], np.interp(q, Q, sheets.mass, period=SIZE), atol=1e-3)
    expected = np.interp(q, Q, exact.x - Q, period=SIZE)
    assert np.std(moved[2, 3, 5] - expected) < 0.03 * np.std(expected)
    # Across the wave there is no force, so the mean flow coasts.
    coasting = Sheets(sheets.cosmology, 1.0, 0.2, np.zeros(1), np.ones(1), np.ones(1)).until(1.0)
    np.testing.assert_allclose(
        moved[1], -3000 / background(sheets.cosmology, 0.2)[0] * coasting.x[0], rtol=1e-4
    )


@pytest.mark.parametrize("particles", [24, 40])
def test_trusted_k_for_sheets_that_lie_along_the_line_of_sight(particles):
    upright, sheets = general(Box(SIZE, GRID))
    delta, flow = upright.delta, upright.box._box.inverse(upright._start.velocity)
    start = pylpt_mpi.from_fields(
        upright.cosmology, upright.box, delta.T, flow[::-1].transpose(0, 3, 2, 1), a=upright.a
    )
    snapshot = continued(start, 1.2, particles=particles, steps=20)
    found = np.fft.rfft(snapshot.delta.mean(axis=(1, 2)), norm="forward")[1 : GRID // 2]
    errors = np.abs(np.abs(found / sheets.until(1.2).modes(GRID // 2 - 1)[0]) ** 2 - 1)
    trusted = K * np.arange(1, GRID // 2) <= snapshot.trusted_k["delta"]
    assert trusted[1] and np.all(errors[trusted] < 0.01)


def test_the_caustic_is_given_where_the_series_found_it():
    start, _ = growing_mode(Box(SIZE, GRID))
    z = np.linspace(0, SIZE, 10001)
    a_caustic = 1 / np.max(1.5 * np.cos(K * z) + 0.4 * np.sin(2 * K * z))
    times = [0.9 * a_caustic, 1.02 * a_caustic, 1.0]
    taken = [*pylpt_mpi.steps(start, times, at_caustic="continue", tolerance=1e-3)]
    assert taken[0]._step.caustic.a == pytest.approx(a_caustic, rel=1e-3)
    outputs = [(a, step.multistream) for step in taken for a in step._step.outputs.values()]
    assert outputs == [(times[0], False), (times[1], True), (1.0, True)]


@pytest.mark.any_ranks
def test_a_plane_wave_is_not_sized_as_if_it_made_haloes():
    box = Box(SIZE, GRID)
    x, y, z = box.coordinates()
    waves = np.cos(K * (x - y + 2 * z)), np.cos(K * x) + np.cos(K * y) + np.cos(K * z)
    starts = (pylpt_mpi.from_linear_field(Cosmology(1.0), box, wave) for wave in waves)
    assert [linear_bands(x._start, 1.0).roundness for x in starts] == pytest.approx([0.5, 1.0])
