from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import resample

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import mean_value
from pylpt_mpi._fields.sampled import array_field
from pylpt_mpi._initial.starts import from_fields, from_linear_field
from support.fields import band_limited

EDS = Cosmology(1.0)
DELTA = band_limited(12, 2, seed=1, rms=0.1)
VELOCITY = band_limited(12, 2, seed=2, components=(3,), rms=50) + 20
any_ranks = pytest.mark.any_ranks


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(100.0, 12, world, request.param)


def start(box, delta=DELTA, velocity=VELOCITY, **options):
    fields = array_field(box, "delta", delta), array_field(box, "velocity", velocity, vector=True)
    return from_fields(box, EDS, 0.5, *fields, **options)


def noise(grid, *components):
    field = np.random.default_rng(grid).normal(size=(*components, grid, grid, grid)) / 10
    return field - field.mean()


def with_value(field, value):
    """One bad point, which only the last rank holds."""
    field = field.copy()
    field[..., 11, 10, 3] = value
    return field


@any_ranks
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("axis", [0, -1])
def test_blocks_and_cubes_with_components_first_or_last(box, local, axis):
    block = box.block if local else ()
    fluid = start(box, DELTA[block], np.moveaxis(VELOCITY[:, *block], 0, axis))
    np.testing.assert_allclose(box.inverse(fluid.delta), DELTA[box.block], atol=1e-14)
    np.testing.assert_allclose(box.inverse(fluid.velocity), VELOCITY[:, *box.block], atol=1e-11)
    assert fluid.lost < 1e-14
    assert not fluid.smoothed
    for modes in (fluid.delta, fluid.velocity):
        assert modes.dtype == complex
        assert modes.flags.c_contiguous


@any_ranks
@pytest.mark.parametrize("grid", [4, 5, 6, 7, 10, 11])
def test_a_coarser_grid_is_refined_as_scipy_does(box, grid):
    fields = np.concatenate([noise(grid)[None], noise(grid, 3)])
    fluid = start(box, fields[0], fields[1:])
    for axis in (1, 2, 3):
        fields = resample(fields, box.grid, axis=axis)
    expected = np.fft.rfftn(fields, axes=(1, 2, 3), norm="forward")[:, *box.modes_block]
    np.testing.assert_allclose([fluid.delta, *fluid.velocity], expected, atol=1e-15)
    assert fluid.lost == 0


@any_ranks
@pytest.mark.parametrize("grid", [7, 12])
def test_each_point_is_read_once(box, grid):
    field, sizes = array_field(box, "delta", noise(grid)), []

    def read(block):
        sizes.append(field.read(block).size)
        return field.read(block)

    from_linear_field(box, EDS, replace(field, read=read))
    assert box.world.sum(sum(sizes)) == grid**3


@any_ranks
@pytest.mark.parametrize("smoothing", [0.0, 8.0])
def test_lost_is_the_share_of_the_nyquist_modes(box, smoothing):
    k = np.ix_(*[2 * np.pi * np.fft.fftfreq(12, box.spacing)] * 3)
    modes = np.fft.fftn(noise(12), norm="forward") * np.exp(
        -sum(q**2 for q in k) * smoothing**2 / 2
    )
    nyquist = (np.indices(modes.shape) == 6).any(axis=0)
    mode = from_linear_field(box, EDS, array_field(box, "delta", noise(12)), smoothing=smoothing)
    assert mode.lost == pytest.approx(np.linalg.norm(modes[nyquist]) / np.linalg.norm(modes))
    np.testing.assert_allclose(mode.delta, (modes * ~nyquist)[box.modes_block], atol=1e-16)
    assert mode.smoothed == (smoothing > 0)


@any_ranks
def test_a_rough_velocity_counts_as_lost(box):
    assert start(box, 0 * DELTA, np.indices((12,) * 3) % 2).lost == pytest.approx(0.5**0.5)


@any_ranks
@pytest.mark.parametrize("rms", [1e-4, 1.0])
def test_a_density_formed_in_single_precision_is_accepted(box, rms):
    density = (7 + 7 * rms * DELTA).astype("f4")
    assert mean_value(box, start(box, density / density.mean() - 1).delta) == 0


@example(grid=10, waves=2, strength=0.999, offset=0.5, axes=3)
@example(grid=16, waves=4, strength=0.5, offset=0.5, axes=1)
@example(grid=16, waves=1, strength=0.97, offset=0, axes=3)
@given(
    grid=st.sampled_from([8, 12, 16, 30]),
    waves=st.integers(1, 3),
    strength=st.floats(0.05, 0.99),
    offset=st.sampled_from([0, 0.125, 0.25, 0.5, 0.7]),
    axes=st.integers(1, 3),
)
def test_samples_of_a_flow_near_its_caustic_are_accepted(
    world, grid, waves, strength, offset, axes
):
    """Zel'dovich waves along up to three axes, whose crest is `offset` cells from a point."""
    q = np.linspace(-np.pi, np.pi, 20001)
    phase = 2 * np.pi * waves * (np.arange(grid) - offset) / grid
    line = np.interp(
        phase, q - strength * np.sin(q), 1 / (1 - strength * np.cos(q)), period=2 * np.pi
    )
    x, y, z = np.ix_(*[line if axis < axes else np.ones(grid) for axis in range(3)])
    box = PeriodicBox(1.0, grid, world)
    assert mean_value(box, start(box, x * y * z - 1, np.zeros((3, 4, 4, 4))).delta) == 0


@any_ranks
def test_only_a_linear_field_may_be_below_minus_one(box):
    field = array_field(box, "delta", 20 * DELTA)
    modes = from_linear_field(box, EDS, field).delta
    np.testing.assert_allclose(box.inverse(modes), 20 * DELTA[box.block], atol=1e-13)
    np.testing.assert_allclose(from_linear_field(box, EDS, field, a=0.01).delta, modes / 100)
    with pytest.raises(InputError, match="δ < -1"):
        from_linear_field(box, EDS, field, a=1.0)


@any_ranks
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"delta": DELTA[:, :, :6]}, r"shape of delta is \(12, 12, 6\)"),
        ({"delta": DELTA.ravel()}, "shape of delta"),
        ({"delta": 0.0}, "shape of delta"),
        ({"delta": np.zeros((3, 3, 3))}, "N from 4"),
        ({"delta": VELOCITY}, "shape of delta"),
        ({"velocity": DELTA}, "shape of velocity"),
        ({"velocity": VELOCITY[:2]}, "shape of velocity"),
        ({"delta": [[1, 2], [3]]}, "not an array of one shape"),
        ({"delta": noise(13)}, "finer than box.grid = 12.*Set box.grid to 14"),
        ({"delta": with_value(DELTA, np.nan)}, r"delta has a NaN at the point \[11, 10, 3\]"),
        ({"delta": np.full((5, 5, 5), np.nan)}, "NaN"),
        ({"velocity": with_value(VELOCITY, -np.inf)}, "velocity has an infinite"),
        ({"delta": with_value(DELTA, -1.01)}, "δ < -1"),
        ({"delta": DELTA + 1}, "mean of 1,"),
        ({"delta": DELTA - 1e-4}, "mean of -0.0001"),
        ({"delta": noise(12) + 0.05}, "mean of 0.05"),
        ({"delta": band_limited(6, 1, seed=1, rms=0.1) + 1e-3}, "mean of 0.001"),
        ({"delta": DELTA + 0j}, "complex"),
        ({"delta": DELTA.astype(str)}, "not numeric"),
        ({"delta": DELTA > 0}, "not numeric"),
        ({"velocity": None}, "not numeric"),
        ({"delta": np.ma.masked_less(DELTA, 0)}, "masked"),
    ],
)
def test_refusals(box, fields, message):
    with pytest.raises(InputError, match=message):
        start(box, **fields)


@any_ranks
def test_swapped_fields_are_refused(box):
    velocity = array_field(box, "velocity", VELOCITY, vector=True)
    with pytest.raises(InputError, match="shape of velocity"):
        from_linear_field(box, EDS, velocity)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("last", [noise(6), DELTA[0]])
def test_an_array_that_is_wrong_on_one_rank_stops_all(box, last):
    with pytest.raises(InputError, match="shape of delta"):
        start(box, last if box.world.rank == box.world.size - 1 else DELTA)
