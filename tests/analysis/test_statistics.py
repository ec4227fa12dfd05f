"""Statistics of fields that are made by hand, against closed forms and plain NumPy."""

import dataclasses
from unittest import mock

import numpy as np
import pytest
from scipy.signal import resample
from scipy.special import jv

from pylpt_mpi import statistics
from pylpt_mpi._analysis.fields import GridFields
from pylpt_mpi._analysis.redshift_space import redshift_space_density
from pylpt_mpi._cli.analyse import write_tables
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient, inverse_laplacian
from pylpt_mpi._state.state import State
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks

EINSTEIN_DE_SITTER = Cosmology(1.0)
A, VELOCITY_UNIT = 0.25, 200.0


def state_of(box, delta, flow):
    return State(box, EINSTEIN_DE_SITTER, A, delta, VELOCITY_UNIT * flow)


def tables_of(state, folder):
    """Those of `pylpt analyse`, by the last word of their files' names."""
    written = write_tables(GridFields(state), folder, "run.1")
    return {path.stem.removeprefix("run.1_"): table for path, table in written.items()}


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


def test_a_shear_wave_has_vorticity_alone_and_correlates_with_a_density_wave(world, shared_path):
    box = PeriodicBox(2 * np.pi, 16, world)
    x = np.broadcast_to(box.coordinates()[0], box.shape)
    state = state_of(box, 0.1 * np.cos(3 * x), np.array([0 * x, np.sin(3 * x), 0 * x]))
    found = tables_of(state, shared_path)["power"]
    means = {"P_delta_delta": 0.005, "P_omega_omega": 4.5, "P_delta_omega_z": 0.15}
    _, *spectra, _ = found
    assert len(spectra) == 10
    for name in spectra:
        expected = means.get(name, 0) * (np.arange(1, 8) == 3)
        np.testing.assert_allclose(found[name] * found["modes"] / box.size**3, expected, atol=1e-13)


def test_plain_multipoles_match_a_sum_over_modes_and_the_fit_removes_their_mixing(world):
    box, f = PeriodicBox(100.0, 16, world), 0.6
    whole = band_limited(16, 7, seed=3, rms=1e-5)
    delta = whole[box.block]
    flow = -f * box.inverse(gradient(box, inverse_laplacian(box, box.forward(delta))))
    fields = GridFields(state_of(box, delta, flow))
    found, real = statistics.multipoles(fields), statistics.power_spectrum(fields)["P"]
    fitted, plain = (np.array([found[f"{x}_{n}"] for n in (0, 2, 4)]) for x in ("P", "plain_P"))

    waves = np.ix_(*[box.frequencies] * 3)
    radius = np.sqrt(sum(n**2 for n in waves))
    mu = waves[2] / np.maximum(radius, 1)
    power = 100**3 * np.abs((1 + f * mu**2) * np.fft.fftn(whole, norm="forward")) ** 2
    for order, pole in zip((0, 2, 4), plain, strict=True):
        weighted = (2 * order + 1) * power * np.polynomial.Legendre.basis(order)(mu)
        expected = [weighted[np.rint(radius) == n].mean() for n in range(1, 8)]
        np.testing.assert_allclose(pole / real, expected / real, atol=1e-4)
    kaiser = np.array([[1 + 2 * f / 3 + f**2 / 5], [4 * f / 3 + 4 * f**2 / 7], [8 * f**2 / 35]])
    assert np.abs(fitted / real - kaiser).max() < 1e-4
    assert np.abs(plain / real - kaiser).max() > 0.1


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_one_point_statistics_match_numpy(world, shared_path, decomposition):
    box = PeriodicBox(2 * np.pi, 20, world, decomposition)
    state = random_state(box)
    found = tables_of(state, shared_path)
    delta, flow = box.gather(state.delta), box.gather(state.velocity) / VELOCITY_UNIT
    waves = np.ix_(*[box.frequencies] * 3)
    theta = np.fft.ifftn(sum(1j * n * np.fft.fftn(u) for n, u in zip(waves, flow, strict=True)))

    assert found["moments"]["variance"][0] == pytest.approx(delta.var())
    third = np.mean((delta - delta.mean()) ** 3)
    assert found["moments"]["S3"][0] == pytest.approx(third / delta.var() ** 2)
    edges = np.append(found["pdf"]["delta_from"], found["pdf"]["delta_to"][-1])
    pdf, _ = np.histogram(delta.clip(edges[0], edges[-1]), edges, density=True)
    np.testing.assert_allclose(edges[[0, -1]], [delta.min(), delta.max()])
    np.testing.assert_allclose(found["pdf"]["pdf"], pdf)

    inside = (delta >= edges[30]) & (delta < edges[31])
    x, y = delta[inside], theta.real[inside]
    row = np.count_nonzero(pdf[:30])
    expected = x.mean(), y.mean(), np.std(y - np.polyval(np.polyfit(x, y, 1), x)), inside.sum()
    np.testing.assert_allclose([column[row] for column in found["delta_theta"].values()], expected)


def test_tables_load_with_their_released_columns(world, shared_path):
    folder = shared_path / "new folder"
    tables = tables_of(random_state(PeriodicBox(100.0, 16, world)), folder)
    with_omega = " ".join(f"P_{x}_omega_{axis}" for x in ("delta", "theta") for axis in "xyz")
    released = {
        "power": f"k P_delta_delta P_theta_theta P_delta_theta P_omega_omega {with_omega} modes",
        "multipoles": "k P_0 P_2 P_4 plain_P_0 plain_P_2 plain_P_4 modes",
        "correlation": "r xi xi_0 xi_2 xi_4 r_from r_to",
        "pdf": "delta pdf delta_from delta_to points",
        "moments": "variance third_moment S3",
        "delta_theta": "delta theta scatter points",
    }
    assert {x.name for x in folder.iterdir()} == {f"run.1_{name}.txt" for name in released}
    for name, columns in released.items():
        path = folder / f"run.1_{name}.txt"
        comments = [line for line in path.read_text("ascii").splitlines() if line[0] == "#"]
        assert comments[-1].split()[1:] == columns.split()
        np.testing.assert_allclose(np.loadtxt(path, ndmin=2).T, [*tables[name].values()], 1e-9)


def test_the_tables_transform_each_field_once(world, shared_path):
    box = PeriodicBox(100.0, 8, world)
    with (
        mock.patch.object(box, "forward", wraps=box.forward) as forward,
        mock.patch.object(box, "inverse", wraps=box.inverse) as inverse,
        mock.patch.object(box, "finer", wraps=box.finer) as finer,
    ):
        tables_of(random_state(box), shared_path)
    # δ and v go forward, θ comes back, and redshift space needs a finer grid.
    assert (forward.call_count, inverse.call_count, finer.call_count) == (2, 1, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("amplitude", [0.0, 1.0, 1.5])
def test_uniform_and_emptied_fields_give_finite_tables(world, shared_path, amplitude):
    box = PeriodicBox(2 * np.pi, 8, world)
    delta = np.broadcast_to(amplitude * np.cos(box.coordinates()[2]), box.shape)
    state = state_of(box, delta, np.zeros((3, *box.shape)))
    for table in tables_of(state, shared_path).values():
        assert np.isfinite([*table.values()]).all()


def test_refusals_reach_every_rank_and_leave_no_file(world, shared_path):
    state = random_state(PeriodicBox(100.0, 8, world))
    with pytest.raises(InputError, match=r'"grid" in output\.write'):
        tables_of(dataclasses.replace(state, delta=None), shared_path)
    world.on_root((shared_path / "file").touch)
    with pytest.raises(Error, match="file"):
        tables_of(state, shared_path / "file")
    if world.rank == world.size - 1:
        state.velocity[2, 0, 0, 0] = np.nan
    with pytest.raises(InputError, match="velocity has a NaN"):
        tables_of(state, shared_path)
    assert [path.name for path in shared_path.iterdir()] == ["file"]
