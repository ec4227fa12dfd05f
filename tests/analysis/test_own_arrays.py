"""A user's catalogues and fields, beside direct sums, along each line of sight."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylpt_mpi as lpt
from pylpt_mpi import Catalogue, Field, InputError, statistics
from support import estimators
from support.web import continued, web_start

pytestmark = pytest.mark.any_ranks

SIZE, GRID, A, COSMOLOGY = 100.0, 12, 0.6, lpt.Cosmology(0.3)
EPOCH = {"a": A, "cosmology": COSMOLOGY}
RNG = np.random.default_rng(0)
X = (RNG.uniform(-50, 50, (60, 1, 3)) + RNG.normal(0, 2, (60, 10, 3))).reshape(-1, 3)
V, W = RNG.normal(0, 300, X.shape), RNG.uniform(-0.2, 3, len(X))
DELTA = RNG.normal(0, 0.1, (GRID,) * 3)
DELTA -= DELTA.mean()
WAVES, EDGES = estimators.wavevectors(GRID), 2 * np.pi / SIZE * (np.arange(6) + 0.5)
SHELLS = estimators.in_shells(WAVES, EDGES, SIZE)


def own(world, *arrays):
    """The last of several ranks has no rows."""
    holders = max(world.size - 1, 1)
    return [x[world.rank :: holders] if world.rank < holders else None for x in arrays]


def galaxies(world, x=X, **keys):
    x, v, w = own(world, x, V, W)
    return Catalogue(x, SIZE, **{"velocities": v, "weights": w, **EPOCH} | keys)


def seen_along(axis):
    return X + np.eye(3)[axis] * V / (A * COSMOLOGY.hubble(A))


def power(source, **keys):
    return statistics.power_spectrum(statistics.spread(source, GRID), **keys)["P"]


@pytest.mark.parametrize("axis", range(3))
def test_multipoles_are_direct_sums_along_any_axis(world, axis):
    sight, mu = "xyz"[axis], WAVES[axis] / np.linalg.norm(WAVES, axis=0)
    direct = SIZE**3 * np.abs(estimators.fourier_sum(WAVES, seen_along(axis).T, W, SIZE)) ** 2
    moving, observed = galaxies(world), galaxies(world, seen_along(axis), in_redshift_space=True)
    for table in (
        statistics.multipoles(statistics.spread(moving, GRID, line_of_sight=sight)),
        statistics.multipoles(statistics.spread(observed, GRID), line_of_sight=sight.upper()),
    ):
        assert table.shot_noise == pytest.approx(SIZE**3 * np.sum(W**2) / W.sum() ** 2)
        assert f"seen along {sight}" in str(table) and "already," not in " ".join(table.warnings)
        for n in (0, 2, 4):
            weights = (2 * n + 1) * np.polynomial.Legendre.basis(n)(mu)
            expected = estimators.shell_means(weights * direct, SHELLS)
            assert_allclose(table[f"plain_P_{n}"], expected, atol=1e-5 * direct.mean())


def test_each_statistic_along_x_is_that_along_z_of_the_turned_source(world):
    turned = galaxies(world, X[:, ::-1], velocities=own(world, V[:, ::-1])[0])
    box, flow = lpt.Box(SIZE, GRID), 30 * np.array([np.roll(DELTA, n, n) for n in range(3)])
    pairs = [
        [statistics.spread(x, GRID) for x in (galaxies(world), turned)],
        [Field(x, SIZE, in_redshift_space=True, **EPOCH) for x in (DELTA, DELTA.T)],
        [lpt.from_linear_field(COSMOLOGY, box, x) for x in (DELTA, DELTA.T)],
        [
            lpt.from_fields(COSMOLOGY, box, *x, a=A, smoothing=12.0)
            for x in ((DELTA, flow), (DELTA.T, flow[::-1].transpose(0, 3, 2, 1)))
        ],
    ]
    for source, other in pairs:
        for function in statistics.multipoles, statistics.correlation_multipoles:
            found, expected = function(source, line_of_sight="x"), function(other)
            for name in expected:
                assert_allclose(found[name], expected[name], atol=1e-4 * abs(expected[name]).max())
    for source, other in pairs[:2]:
        keys = {"method": "iterative", "redshift_space": True, "bias": 1.5, "iterations": 2}
        found = lpt.reconstruct(source, line_of_sight="x", **keys)
        expected = box.gather(lpt.reconstruct(other, **keys).delta).T
        assert_allclose(box.gather(found.delta), expected, atol=2e-3 * expected.std())


def test_a_multistream_snapshot_is_seen_along_x_by_its_particles():
    keys = {"particles": 8, "steps": 2, "estimate_error": False}
    snapshot = continued(web_start(8), **keys)
    found = statistics.multipoles(snapshot, line_of_sight="x")["plain_P_2"]
    spread = statistics.spread(snapshot, line_of_sight="x")
    assert_allclose(found, statistics.multipoles(spread)["plain_P_2"])
    with pytest.raises(InputError, match="keeps it"):
        statistics.multipoles(spread, line_of_sight="y")
    bare = continued(web_start(8), options={"particles": False}, **keys)
    with pytest.raises(InputError, match="only along z"):
        statistics.multipoles(bare, line_of_sight="x")


def test_the_noise_of_a_bispectrum_is_that_of_objects_taken_twice(world):
    """Those terms are means over each shell, as the power is."""
    table = statistics.bispectrum(
        statistics.spread(galaxies(world), GRID),
        bins=EDGES[:3],
        triangles=[[0, 1, 1]],
        subtract_shot_noise=True,
    )
    sides = estimators.triangles(WAVES, SHELLS[0], SHELLS[1], SHELLS[1])
    a, b, c = W / W.sum() * np.exp(-2j * np.pi / SIZE * (WAVES.T @ X.T))[sides]
    raw = np.mean(a.sum(1) * b.sum(1) * c.sum(1)).real
    once, twice = (estimators.fourier_sum(WAVES, X.T, W**n, SIZE) * np.sum(W**n) for n in (1, 2))
    pairs = estimators.shell_means((twice * once.conj()).real, SHELLS)[[0, 1, 1]].sum()
    expected = SIZE**6 * (raw - (pairs - 2 * np.sum(W**3)) / W.sum() ** 3)
    assert table["B"][0] == pytest.approx(expected, rel=1e-5)


def test_shared_objects_add_the_noise_that_the_manual_gives(world):
    """Random points have no power but their noise."""
    x, w = np.random.default_rng(1).uniform(0, SIZE, (3000, 3)), np.linspace(1, 3, 3000)
    first, second = (
        Catalogue(p, SIZE, weights=q)
        for p, q in (own(world, x[:2000], w[:2000]), own(world, x[1000:], w[1000:]))
    )
    table = statistics.cross_spectrum(statistics.spread(first, 32), second)
    noise = SIZE**3 * np.sum(w[1000:2000] ** 2) / (w[:2000].sum() * w[1000:].sum())
    assert np.average(table["P_cross"], weights=table["modes"]) == pytest.approx(noise, rel=0.06)


def test_a_catalogue_takes_what_users_have(world, shared_path):
    table, units = (pytest.importorskip(f"astropy.{x}") for x in ("table", "units"))
    whole = np.rint(X[world.rank :: world.size] + 50) % SIZE
    expected, path = power(Catalogue(whole, SIZE)), shared_path / f"{world.rank}"
    np.save(path, whole)
    with h5py.File(path, "w") as file:
        for positions in (
            whole.tolist(),
            *(whole.astype(kind) for kind in ("i2", "u1", "f2", ">f4", np.longdouble)),
            np.asfortranarray(whole),
            np.load(path.with_suffix(".npy"), mmap_mode="r"),
            file.create_dataset("x", data=whole),
            table.Column(whole),
            table.Table(whole, names=[*"xyz"]),
            whole - SIZE * (whole > 50),
        ):
            before = np.array(positions)
            assert_allclose(power(Catalogue(positions, [SIZE] * 3)), expected, 1e-6)
            assert_array_equal(np.array(positions), before)
    catalogue = Catalogue(whole, SIZE, velocities=whole * units.km / units.s)
    whole[...] = 0
    assert_allclose(power(catalogue), expected, 1e-6)
    with pytest.raises(InputError, match="unit of positions is kpc"):
        Catalogue(table.Column(X, unit="kpc"), SIZE)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"positions": X.T}, "shape of positions .* Transpose"),
        ({"positions": X[0]}, "shape of positions"),
        ({"positions": X + 0j}, "complex"),
        ({"positions": [[1, 2, 3], [4]]}, "one shape"),
        ({"positions": np.where(X[7, 1] == X, np.nan, X)}, "positions has a NaN in row 7"),
        ({"positions": np.ma.masked_less(X, 0)}, "masked"),
        ({"positions": 1000 * X}, "same units"),
        ({"positions": X / SIZE}, "same units"),
        ({"positions": None}, "no objects"),
        ({"velocities": V[1:]}, "velocities has 599 rows"),
        ({"velocities": 1e5 * V}, "km/s"),
        ({"weights": W - W.mean()}, "weights sum to"),
        ({"weights": np.inf * W}, "weights has the value"),
        ({"weights": V}, "shape of weights"),
        ({"box_size": [1, 2, 3]}, "side of a cube"),
        ({"a": -1}, "a must be"),
    ],
)
def test_a_fault_on_one_rank_is_named_on_all(world, keys, words):
    is_last = world.rank == world.size - 1
    given = {"positions": X if is_last else None, "box_size": SIZE} | (keys if is_last else {})
    with pytest.raises(InputError, match=words):
        Catalogue(**given)


def test_doubtful_catalogues_warn(world):
    assert not galaxies(world).warnings
    for factor in 0.68, 1 / 0.68:
        assert "same units" in statistics.moments(galaxies(world, X % SIZE * factor)).warnings[0]
    assert len(Catalogue(X, SIZE).warnings) == (world.size > 1)


def test_what_a_source_lacks_is_named(world):
    bare, timeless = galaxies(world, velocities=None), galaxies(world, a=None)
    for work, words in [
        (lambda: statistics.multipoles(timeless), "needs the source's a,"),
        (lambda: lpt.reconstruct(Field(DELTA, SIZE)), "a and cosmology"),
        (lambda: lpt.find_haloes(timeless), "needs the source's a,"),
        (lambda: lpt.find_haloes(bare), "negative weights"),
        (lambda: statistics.power_spectrum(bare, field="theta"), "no velocities"),
        (lambda: statistics.delta_theta(Field(DELTA, SIZE)), "no velocities"),
        (lambda: statistics.multipoles(bare, line_of_sight=0), "line_of_sight must be"),
        (lambda: lpt.reconstruct(Field(DELTA, SIZE, **EPOCH)).shifted(X), "standard"),
        (lambda: Field(DELTA + 1, SIZE), "mean of 1"),
        (lambda: Field(DELTA[0], SIZE), "shape of delta"),
        (lambda: Field(DELTA[:, :5], SIZE), "shape of delta"),
        (lambda: Field(DELTA * np.nan, SIZE), "NaN"),
    ]:
        with pytest.raises(InputError, match=words):
            work()
    assert "no motion along y" in statistics.multipoles(bare, line_of_sight="y").warnings[0]


def test_a_field_is_a_cube_or_its_blocks(world, shared_path):
    modes = np.fft.fftn(DELTA, norm="forward")[*WAVES]
    expected = estimators.shell_means(SIZE**3 * np.abs(modes) ** 2, SHELLS)
    blocks = [DELTA[lpt.Box(SIZE, GRID, decomposition=x).block] for x in ("auto", "pencil")]
    with h5py.File(shared_path / f"{world.rank}.h5", "w") as file:
        for delta in (
            *(DELTA.tolist(), np.asfortranarray(DELTA, "f4"), file.create_dataset("x", data=DELTA)),
            *(*blocks, DELTA if world.rank == world.size - 1 else None),
        ):
            assert_allclose(statistics.power_spectrum(Field(delta, SIZE))["P"], expected, 1e-6)
    field = Field(DELTA, SIZE)
    assert_allclose(statistics.power_spectrum(statistics.spread(field, 8))["P"], expected[:3])
    assert statistics.moments(field)["variance"][0] == pytest.approx(DELTA.var())
    assert "velocity" not in statistics.profiles(field, [0, 0, 0])
    odd = np.cos(2 * np.pi * np.indices((9,) * 3)[1] / 9)
    assert statistics.moments(Field(odd, SIZE))["variance"][0] == pytest.approx(0.5)


def test_the_haloes_of_a_catalogue_are_its_clumps(world):
    tight = X[::10].repeat(10, axis=0) + 0.01 * (X - X[::10].repeat(10, axis=0))
    finder = lpt.HaloFinder(linking_length=0.02, min_members=5)
    haloes = lpt.find_haloes(galaxies(world, tight, weights=None), finder).gather()
    assert_array_equal(haloes["count"], [10] * 60)
    assert_allclose(haloes["velocity"], V.reshape(60, 10, 3).mean(axis=1), atol=1e-3)


@pytest.mark.parametrize("axis", [0, 2])
def test_shifted_points_are_a_direct_sum_in_both_conventions(world, axis):
    bias, radius, rate = 2.0, 15.0, COSMOLOGY.growth_rate(A)
    k, seen = 2 * np.pi / SIZE * WAVES, seen_along(axis)
    squared, delta = np.sum(k**2, axis=0), estimators.fourier_sum(WAVES, seen.T, W, SIZE)
    matter = delta * np.exp(-squared * radius**2 / 2) / (bias + rate * k[axis] ** 2 / squared)
    points = seen[world.rank :: 7] if world.rank != 1 else np.zeros((0, 3))
    psi = (np.exp(1j * points @ k) @ (1j * k * matter / squared).T).real
    whole = psi * (1 + rate * np.eye(3)[axis])

    source = galaxies(world, seen, in_redshift_space=True)
    keys = {"grid": GRID, "bias": bias, "smoothing": radius, "line_of_sight": "xyz"[axis]}
    found = lpt.reconstruct(source, "standard", **keys)
    for options, move in [
        ({}, whole),
        ({"randoms": True}, whole),
        ({"convention": "RecIso"}, whole),
        ({"convention": "RecIso", "randoms": True}, psi),
    ]:
        assert_allclose(found.shifted(points, **options), points - move, rtol=0, atol=1e-4)


def test_what_differs_between_the_ranks_is_refused(world):
    if world.size == 1:
        pytest.skip("It takes several ranks.")
    rng = np.random.default_rng(world.rank)
    points, cube = lpt.Catalogue(rng.uniform(0, 100, (50, 3)), 100), rng.normal(0, 0.1, (8, 8, 8))
    for call in (
        lambda: statistics.spread(points, 8 + 2 * world.rank),
        lambda: statistics.spread(points, 8, line_of_sight="xyz"[world.rank % 3]),
        lambda: lpt.reconstruct(points, "standard", bias=1.0 + world.rank),
        lambda: lpt.Field(cube - cube.mean(), 100),
        lambda: lpt.Field(cube - cube.mean() if world.rank < 2 else None, 100),
    ):
        with pytest.raises(lpt.InputError, match="differs between the ranks"):
            call()


def test_named_columns_must_be_in_order():
    swapped = np.rec.fromarrays(np.ones((3, 5)), names=["z", "y", "x"])
    with pytest.raises(lpt.InputError, match="in the order x, y, z"):
        lpt.Catalogue(swapped, 100)
