"""The sources, arguments and tables of `pylpt_mpi.statistics`, and `analyse` beside them."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pylpt_mpi
from pylpt_mpi import InputError, statistics
from pylpt_mpi._cli.analyse import analyse
from pylpt_mpi._cli.arguments import parse
from support.fields import band_limited
from support.states import random_state

TRUSTED = {"delta": 0.2, "redshift_space": 0.1}
OTHERS = "Table", "spread", "mass_function"
FUNCTIONS = [getattr(statistics, x) for x in statistics.__all__ if x not in OTHERS]


@pytest.fixture
def snapshot(world):
    return pylpt_mpi.Snapshot(replace(random_state(world), warnings=("δ is amiss.",)))


def changed(snapshot, **changes):
    return pylpt_mpi.Snapshot(replace(snapshot._state, **changes))


def called(function, source, **options):
    return function(source, *[[1, 2, 3]] * (function is statistics.profiles), **options)


def columns_in(path):
    names = [line for line in path.read_text("ascii").splitlines() if line[0] == "#"][-1]
    return dict(zip(names.split()[1:], np.loadtxt(path, ndmin=2).T, strict=True))


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_source_gives_a_table_that_is_saved_and_pickled(function, snapshot, shared_path):
    snapshot.save(shared_path / "s.h5")
    table = called(function, snapshot)
    table.save(shared_path / "table.txt")
    # A profile says that these fields are rough between the points; multipoles, that they are fits.
    own = {statistics.profiles: 1, statistics.multipoles: 1}
    assert len(table.warnings) == 1 + own.get(function, 0)
    assert table.warnings[:1] == snapshot.warnings and list(table.units) == list(table)
    assert all(name in function.__doc__ for name in table)
    for same in (
        called(function, str(shared_path / "s.h5")),
        columns_in(shared_path / "table.txt"),
        pickle.loads(pickle.dumps(table)),
    ):
        assert list(same) == list(table)
        assert_allclose([*same.values()], [*table.values()], 1e-9, 1e-12)
    with pytest.raises(InputError, match="overwrite=True"):
        table.save(shared_path / "table.txt")
    delta, velocity = band_limited(8, 3, 1, rms=0.1), band_limited(8, 3, 2, (3,))
    fluid = pylpt_mpi.from_fields(snapshot.cosmology, snapshot.box, delta, velocity, a=0.5)
    for source in (fluid, changed(snapshot, delta=None, velocity=None)):
        assert np.isfinite([*called(function, source).values()]).any(axis=1).all()


@pytest.mark.parametrize("name", ["s.h5", "particles.h5", "gadget.hdf5"])
def test_analyse_writes_what_the_functions_give(name, snapshot, shared_path):
    path, has_grid = shared_path / name, name == "s.h5"
    source = snapshot if has_grid else changed(snapshot, delta=None, velocity=None)
    source.save(path, "gadget" if name == "gadget.hdf5" else "snapshot")
    paths, remarks = analyse(parse(["analyse", str(path)]), None)
    assert any("shot noise" in remark for remark in remarks) != has_grid
    written = {x.stem.removeprefix(f"{path.stem}_"): columns_in(x) for x in paths}
    for table, column, expected in [
        ("power", "P_delta_delta", statistics.power_spectrum(source)["P"]),
        ("power", "P_omega_omega", statistics.power_spectrum(path, field="omega")["P"]),
        (
            "power",
            "P_theta_omega_y",
            statistics.cross_spectrum(path, path, fields=("theta", "omega_y"))["P_cross"],
        ),
        ("multipoles", "P_2", statistics.multipoles(path)["P_2"]),
        ("correlation", "xi", statistics.correlation_function(path)["xi"]),
        ("correlation", "xi_4", statistics.correlation_multipoles(path)["xi_4"]),
        ("pdf", "pdf", statistics.pdf(path)["pdf"]),
        ("moments", "S3", statistics.moments(path)["S3"]),
        ("delta_theta", "theta", statistics.delta_theta(path)["theta"]),
    ]:
        assert_allclose(written[table][column], expected[np.isfinite(expected)], 1e-6)


@pytest.mark.any_ranks
def test_a_grid_makes_analyse_take_the_particles(snapshot, shared_path):
    snapshot.save(path := shared_path / "s.h5")
    paths, _ = analyse(
        parse(["analyse", str(path), f"--output={shared_path}/tables", "--grid=16"]), None
    )
    expected = statistics.power_spectrum(statistics.spread(snapshot, 16))["P"]
    assert_allclose(columns_in(paths[0])["P_delta_delta"], expected, 1e-6)
    changed(snapshot, species=()).save(path, overwrite=True)
    with pytest.raises(InputError, match="--grid is for particles"):
        analyse(parse(["analyse", str(path), "--grid=16"]), None)


def test_a_multistream_source_brings_its_trusted_k(snapshot, shared_path):
    web = changed(snapshot, multistream=True, trusted_k=TRUSTED)
    alone = changed(web, delta=None, velocity=None)
    alone.save(shared_path / "s.h5")
    for source in (web, alone, shared_path / "s.h5"):
        assert statistics.cross_spectrum(snapshot, source).trusted_k == TRUSTED
    assert statistics.pdf(snapshot).trusted_k is None
    with pytest.raises(InputError, match="redshift_space=True"):
        statistics.multipoles(web)


def test_a_bispectrum_of_many_shells_does_not_take_a_field_for_each():
    box = pylpt_mpi.Box(2 * np.pi, 32)
    start = pylpt_mpi.from_linear_field(pylpt_mpi.Cosmology(1.0), box, band_limited(32, 15, seed=1))
    bins = np.linspace(0, 16, 41)
    tracemalloc.start()
    statistics.bispectrum(start, bins=bins, triangles="equilateral")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * 48**3 * 8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("power_spectrum", {"bins": [0.1, 0.4]}, "Nyquist frequency, .* 0.314159 h/Mpc"),
        ("power_spectrum", {"bins": [0.2, 0.1]}, "edges that increase"),
        ("power_spectrum", {"bins": 2.5}, "whole number"),
        ("power_spectrum", {"field": "vorticity"}, "'omega'"),
        ("power_spectrum", {"subtract_shot_noise": "no"}, "true or false"),
        ("cross_spectrum", {"fields": "theta"}, "a pair"),
        ("multipoles", {"bins": [0.1, np.nan]}, "finite numbers"),
        ("bispectrum", {"triangles": [[0, 1, 3]]}, "from 0 to 2"),
        ("bispectrum", {"triangles": "squeezed"}, "equilateral"),
        ("correlation_function", {"bins": [10, 60]}, "half the box, 50 Mpc/h"),
        ("correlation_multipoles", {"bins": [-1, 10]}, "between 0 and"),
        ("profiles", {"centres": np.zeros((5, 3))}, "Transpose"),
        ("pdf", {"bins": "auto"}, "finite numbers"),
        ("pdf", {"window": "tophat"}, "top_hat"),
        ("moments", {"smoothing": [8, -1]}, "a radius"),
        ("delta_theta", {"bins": 0}, "from 1"),
    ],
)
def test_bad_arguments(name, options, message, snapshot):
    with pytest.raises(InputError, match=message):
        getattr(statistics, name)(snapshot, **options)


@pytest.mark.any_ranks
def test_bad_sources(snapshot, shared_path):
    with pytest.raises(InputError, match="not of a ndarray"):
        statistics.pdf(snapshot.delta)
    with pytest.raises(InputError, match=r"absent\.h5"):
        statistics.pdf(shared_path / "absent.h5")
    other = pylpt_mpi.from_linear_field(
        snapshot.cosmology, pylpt_mpi.Box(50.0, 8), band_limited(8, 2, 1)
    )
    with pytest.raises(InputError, match="100 and 50 Mpc/h"):
        statistics.cross_spectrum(snapshot, other)


@pytest.mark.mpi(min_size=2)
def test_bins_from_a_ranks_own_block_are_refused(snapshot):
    with pytest.raises(InputError, match="the same on every rank"):
        statistics.pdf(snapshot, bins=np.linspace(snapshot.delta.min(), snapshot.delta.max()))


@pytest.mark.mpi(min_size=2)
def test_all_ranks_give_what_one_gives(world, shared_path):
    from mpi4py import MPI

    together = pylpt_mpi.Snapshot(random_state(world, decomposition="pencil"))
    together.save(shared_path / "s.h5")
    alone = pylpt_mpi.load(shared_path / "s.h5", comm=MPI.COMM_SELF)
    for function in FUNCTIONS:
        found, expected = (called(function, source).values() for source in (together, alone))
        assert_allclose([*found], [*expected], 1e-9, 1e-12)
    with pytest.raises(InputError, match="same comm"):
        statistics.cross_spectrum(together, alone)
