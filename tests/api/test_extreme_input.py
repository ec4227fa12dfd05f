"""Finite input, however extreme, gives finite results or an error that says what is wrong."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest

import pylpt_mpi as lpt
from pylpt_mpi import statistics
from support.fields import band_limited

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PLANCK = {"omega_m": 0.31, "h": 0.68, "omega_b": 0.0, "n_s": 0.96, "sigma8": 0.8}
COSMOLOGY = lpt.Cosmology(**PLANCK)
DELTA, VELOCITY = band_limited(8, 3, 1, rms=0.05), band_limited(8, 3, 2, (3,), rms=5.0)
STATISTICS = [getattr(statistics, x) for x in statistics.__all__ if x not in ("Table", "spread")]


def box(size=100.0):
    return lpt.Box(size, 8)


def with_spike(value, dtype=float):
    delta = DELTA.astype(dtype)
    delta[5, 2, 3] = value
    return delta


def fluid(delta=DELTA, velocity=VELOCITY, a=0.5):
    return lpt.from_fields(COSMOLOGY, box(), delta, velocity, a=a)


def drawn(spectrum=None, size=500.0, options=(), **changes):
    cosmology = lpt.Cosmology(**PLANCK | changes)
    return lpt.from_spectrum(cosmology, box(size), spectrum, seed=1, **dict(options))


STARTS = {
    "linear field": lambda x: lpt.from_linear_field(COSMOLOGY, box(), x * DELTA),
    "one value": lambda x: fluid(with_spike(x)),
    "velocity": lambda x: fluid(velocity=x * VELOCITY),
    "uniform flow": lambda x: fluid(0 * DELTA, x + 0 * VELOCITY),
    "time": lambda x: fluid(a=x),
    "box": lambda x: drawn(size=x),
    "function": lambda x: drawn(lambda k: x / (1 + k**2), sigma8=None),
    **{name: lambda x, name=name: drawn(options={name: x}) for name in ("smoothing", "f_nl", "a")},
    **{name: lambda x, name=name: drawn(**{name: x}) for name in ("omega_m", "h", "n_s", "sigma8")},
}


def extremes(seed):
    """Some fixed, and some about the ends of the range that is accepted."""
    exponents = np.random.default_rng([*seed.encode()]).uniform([-24, 10], [-10, 24])
    return [0.0, 1e-200, 1e200, *(10**exponents).tolist()]


def checked(function, *arguments, **options):
    """The result, in which any NaN is accounted for; or None, if it is refused in sound words."""
    try:
        result = function(*arguments, **options)
    except lpt.Error as error:
        assert not re.search(r"\bnan\b", str(error))
        return None
    warnings = " ".join(getattr(result, "warnings", ()))
    assert not re.search(r"\bnan\b", warnings)
    if isinstance(result, statistics.Table):
        counts = [result[x] for x in ("modes", "triangles", "points") if x in result]
        rows = counts[0] > 0 if counts else slice(None)
        arrays = [x[rows] for name, x in result.items() if f"{name} is NaN" not in warnings]
    elif isinstance(result, lpt.Snapshot):
        arrays = [result.displacement, result.particle_velocity, result.error_estimate]
    else:
        arrays = [getattr(result, "delta", result), getattr(result, "residual", None) or 0]
    assert all(np.isfinite(x).all() for x in arrays)
    return result


def measure(source):
    for function in STATISTICS:
        checked(function, source, *[[1, 2, 3]] * (function is statistics.profiles))


@pytest.fixture(scope="module")
def step():
    return next(lpt.steps(STARTS["linear field"](1), 0.5, order=2, steps=1, particles=True))


@pytest.mark.parametrize("name", STARTS)
def test_a_start_its_statistics_and_its_run(name):
    for value in extremes(name):
        if (start := checked(STARTS[name], value)) is not None:
            measure(start)
            options = {"grid": False, "particles": True, "at_caustic": "extrapolate"}
            if (moved := checked(lpt.evolve, start, 0.6, order=2, **options)) is not None:
                checked(statistics.multipoles, moved)
                checked(lpt.reconstruct, moved, "iterative", iterations=1, redshift_space=True)


def test_the_options_of_statistics_reconstructions_and_steps(step):
    snapshot = step.snapshot(0.5)
    for x in extremes("options"):
        for method in ("standard", "iterative"):
            checked(lpt.reconstruct, snapshot, method, bias=x)
        checked(lpt.reconstruct, snapshot, "standard", smoothing=x)
        checked(statistics.moments, snapshot, smoothing=x, window="top_hat")
        checked(statistics.profiles, snapshot, [x, x, x], smoothing=x)
        for function in (statistics.bispectrum, statistics.correlation_function, statistics.pdf):
            checked(function, snapshot, bins=[0, x])
        for function in (step.follow, step.sample):
            checked(lambda x=x, f=function: f(0.5, [x, x, x])[1])
            checked(lambda x=x, f=function: f(x, [1, 2, 3])[1])


def test_the_background_and_the_linear_power():
    for x in extremes("background"):
        for function in (COSMOLOGY.hubble, COSMOLOGY.growth_rate, drawn().linear_power):
            checked(function, x)
            checked(function, -x)
        for changes in ({"omega_k": -x}, {"omega_r": x}, {"m_nu": x}):
            with suppress(lpt.InputError):
                checked(replace(COSMOLOGY, **changes).hubble, [0.01, 100])


@pytest.mark.any_ranks
@pytest.mark.parametrize(("value", "dtype"), [(1e200, "f8"), (-1e200, "f8"), (1e30, "f4")])
def test_a_huge_value_in_a_file_is_named(world, shared_path, step, value, dtype):
    def write():
        with h5py.File(shared_path / "any.h5", "w") as file:
            file["delta"] = with_spike(value, dtype)
            file.attrs.update(a=1.0, box_size=100.0, omega_m=0.3)
        with h5py.File(shared_path / "own.h5", "r+") as file:
            file["delta"][5, 2, 3] = value
        with h5py.File(shared_path / "gadget.hdf5", "r+") as file:
            file["PartType1/Velocities"][500, 2] = value * np.sqrt(2)  # it holds v / √a

    step.snapshot(0.5).save(shared_path / "own.h5")
    step.snapshot(0.5).save(shared_path / "gadget.hdf5", "gadget")
    world.on_root(write)
    for name in ("any.h5", "own.h5", "gadget.hdf5"):
        reconstruct = partial(lpt.reconstruct, redshift_space=name == "gadget.hdf5")
        functions = [reconstruct, statistics.multipoles][: 1 if name == "any.h5" else 2]
        for function in functions:
            with pytest.raises(lpt.InputError, match=re.escape(f"{abs(value):g}")):
                function(shared_path / name)


def test_a_table_explains_each_nan():
    uniform = lpt.from_linear_field(COSMOLOGY, box(), 0 * DELTA)
    assert statistics.cross_spectrum(uniform).warnings[0].startswith("r is NaN in 3 of the rows")
    assert statistics.bispectrum(uniform).warnings[0].startswith("Q is NaN")
    table = statistics.power_spectrum(uniform, bins=[0, 0.01, 0.1])
    assert np.isnan(table["P"][0]) and "An empty bin" in str(table) and not table.warnings


def test_a_step_refuses_a_time_before_its_series_holds(step):
    """Until dark energy counts, the first order grows as a."""
    early, later = (step.displacement(a, 1) / a for a in (1e-6, 1e-3))
    np.testing.assert_allclose(early, later, atol=1e-6)
    with pytest.raises(lpt.InputError, match="holds from a = 5e-07"):
        step.snapshot(1e-7)


@pytest.mark.any_ranks
def test_a_linear_field_that_collapses_at_once_is_measured_but_not_evolved():
    start = STARTS["linear field"](1e12)
    assert statistics.moments(start)["variance"] == pytest.approx(1e24 * DELTA.var())
    with pytest.raises(lpt.InputError, match=r"rms of 5e\+10"):
        lpt.evolve(start, 1.0)
