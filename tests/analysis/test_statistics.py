"""Statistics of fields that are made by hand, against closed forms and plain NumPy."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import resample
from scipy.special import jv

from pylpt_mpi._analysis.redshift_space import redshift_space_density
from pylpt_mpi._analysis.statistics import measure
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient, inverse_laplacian
from pylpt_mpi._formats.native.statistics import write_statistics
from pylpt_mpi._state.state import State
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks

EINSTEIN_DE_SITTER = Cosmology(1.0)
A, VELOCITY_UNIT = 0.25, 200.0


def state_of(box, delta, flow):
    return State(box, EINSTEIN_DE_SITTER, A, delta, VELOCITY_UNIT * flow)


def random_state(box):
    delta = np.expm1(band_limited(box.grid, 3, seed=1, rms=0.4))
    flow = band_limited(box.grid, 3, seed=2, components=(3,), rms=2.0)
    return state_of(box, delta[box.block], flow[:, *box.block])


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("grid", [8, 14, 20])
def test_redshift_space_matches_the_direct_sum(world, grid, decomposition):
    box, width = PeriodicBox(50.0, grid, world, decomposition), 3 * grid // 2
    fields = band_limited(grid, grid // 2 - 1, seed=grid, components=(2,))
    fields[1] = 20 * fields[1] - 130  # across the box several times
    found = redshift_space_density(box, *box.forward(fields[:, *box.block]))

    for axis in (1, 2, 3):
        fields = resample(fields, width, axis=axis)
    place = fields[1] + np.arange(width) * 50 / width
    phases = np.exp(-1j * place[..., None] * np.arange(grid // 2) * box.fundamental)
    rows = np.mean((1 + fields[0, ..., None]) * phases, axis=2)
    waves = box.frequencies
    expected = np.fft.fft2(rows, axes=(0, 1), norm="forward")[np.ix_(waves, waves)]
    expected[0, 0, 0] = expected[grid // 2] = expected[:, grid // 2] = 0
    np.testing.assert_allclose(found, expected[box.modes_block], atol=1e-8, rtol=0)


def test_a_wave_of_velocity_gives_bessel_functions_even_where_it_folds(world):
    box = PeriodicBox(2 * np.pi, 48, world)
    shift = np.broadcast_to(1.2 * np.sin(box.coordinates()[2]), box.shape)
    modes = redshift_space_density(box, np.zeros(box.modes_shape, complex), box.forward(shift))
    x, y, n = np.ix_(*box.waves)
    expected = jv(n, -1.2 * n) * ((x == 0) & (y == 0) & (n > 0))
    np.testing.assert_allclose(modes, expected, atol=1e-7, rtol=0)


def test_a_shear_wave_has_vorticity_alone_and_correlates_with_a_density_wave(world):
    box = PeriodicBox(2 * np.pi, 16, world)
    x = np.broadcast_to(box.coordinates()[0], box.shape)
    found = measure(state_of(box, 0.1 * np.cos(3 * x), np.array([0 * x, np.sin(3 * x), 0 * x])))
    means = {"delta_delta": 0.005, "omega_omega": 4.5, "delta_omega_z": 0.15}
    for name, power in found.spectra.items():
        expected = means.get(name, 0) * (np.arange(1, 8) == 3)
        np.testing.assert_allclose(power * found.count / box.size**3, expected, atol=1e-13)


def test_plain_multipoles_match_a_sum_over_modes_and_the_fit_removes_their_mixing(world):
    box, f = PeriodicBox(100.0, 16, world), 0.6
    whole = band_limited(16, 7, seed=3, rms=1e-5)
    delta = whole[box.block]
    flow = -f * box.inverse(gradient(box, inverse_laplacian(box, box.forward(delta))))
    found = measure(state_of(box, delta, flow))

    waves = np.ix_(*[box.frequencies] * 3)
    radius = np.sqrt(sum(n**2 for n in waves))
    mu = waves[2] / np.maximum(radius, 1)
    power = 100**3 * np.abs((1 + f * mu**2) * np.fft.fftn(whole, norm="forward")) ** 2
    real = found.spectra["delta_delta"]
    for order, plain in zip((0, 2, 4), found.multipoles.plain, strict=True):
        weighted = (2 * order + 1) * power * np.polynomial.Legendre.basis(order)(mu)
        expected = [weighted[np.rint(radius) == n].mean() for n in range(1, 8)]
        np.testing.assert_allclose(plain / real, expected / real, atol=1e-4)
    kaiser = np.array([[1 + 2 * f / 3 + f**2 / 5], [4 * f / 3 + 4 * f**2 / 7], [8 * f**2 / 35]])
    assert np.abs(found.multipoles.fitted / real - kaiser).max() < 1e-4
    assert np.abs(found.multipoles.plain / real - kaiser).max() > 0.1


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_one_point_statistics_match_numpy(world, decomposition):
    box = PeriodicBox(2 * np.pi, 20, world, decomposition)
    state = random_state(box)
    found = measure(state)
    delta, flow = box.gather(state.delta), box.gather(state.velocity) / VELOCITY_UNIT
    waves = np.ix_(*[box.frequencies] * 3)
    theta = np.fft.ifftn(sum(1j * n * np.fft.fftn(u) for n, u in zip(waves, flow, strict=True)))

    assert found.moments.variance == pytest.approx(delta.var())
    third = np.mean((delta - delta.mean()) ** 3)
    assert found.moments.skewness == pytest.approx(third / delta.var() ** 2)
    edges = found.distribution.edges
    pdf, _ = np.histogram(delta.clip(edges[0], edges[-1]), edges, density=True)
    np.testing.assert_allclose(edges[[0, -1]], [delta.min(), delta.max()])
    np.testing.assert_allclose(found.distribution.pdf, pdf)

    inside = (delta >= edges[30]) & (delta < edges[31])
    x, y = delta[inside], theta.real[inside]
    row = np.count_nonzero(pdf[:30])
    expected = x.mean(), y.mean(), np.std(y - np.polyval(np.polyfit(x, y, 1), x)), inside.sum()
    np.testing.assert_allclose(np.array(dataclasses.astuple(found.relation))[:, row], expected)


def test_tables_load_with_named_columns(world, shared_path):
    state = random_state(PeriodicBox(100.0, 16, world))
    paths = write_statistics(state, shared_path / "new folder", "run.1")
    assert sorted(paths) == sorted((shared_path / "new folder").iterdir())
    tables = {}
    for path in paths:
        comments = [line for line in path.read_text("ascii").splitlines() if line[0] == "#"]
        columns = np.loadtxt(path, ndmin=2).T
        tables[path.name] = dict(zip(comments[-1].split()[1:], columns, strict=True))
    found = measure(state)
    for table, column, expected in [
        ("power", "k", found.k),
        ("power", "P_delta_theta", found.spectra["delta_theta"]),
        ("multipoles", "P_2", found.multipoles.fitted[1]),
        ("multipoles", "plain_P_4", found.multipoles.plain[2]),
        ("pdf", "pdf", found.distribution.pdf),
        ("moments", "S3", found.moments.skewness),
        ("delta_theta", "scatter", found.relation.scatter),
    ]:
        np.testing.assert_allclose(tables[f"run.1_{table}.txt"][column], expected, rtol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("amplitude", [0.0, 1.0, 1.5])
def test_uniform_and_emptied_fields_give_finite_tables(world, shared_path, amplitude):
    box = PeriodicBox(2 * np.pi, 8, world)
    delta = np.broadcast_to(amplitude * np.cos(box.coordinates()[2]), box.shape)
    state = state_of(box, delta, np.zeros((3, *box.shape)))
    for path in write_statistics(state, shared_path, "s"):
        assert np.isfinite(np.loadtxt(path)).all()


def test_refusals_reach_every_rank_and_leave_no_file(world, shared_path):
    state = random_state(PeriodicBox(100.0, 8, world))
    with pytest.raises(InputError, match=r'"grid" in output\.write'):
        write_statistics(dataclasses.replace(state, delta=None), shared_path, "s")
    world.on_root((shared_path / "file").touch)
    with pytest.raises(Error, match="file"):
        write_statistics(state, shared_path / "file", "s")
    if world.rank == world.size - 1:
        state.velocity[2, 0, 0, 0] = np.nan
    with pytest.raises(InputError, match="velocity has a NaN"):
        write_statistics(state, shared_path, "s")
    assert [path.name for path in shared_path.iterdir()] == ["file"]
