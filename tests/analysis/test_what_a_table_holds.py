"""A column that is not the usual measurement says so: a fit, a formula, or a second shift."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pylpt_mpi as lpt
from pylpt_mpi import statistics
from pylpt_mpi._cli.analyse import analyse
from pylpt_mpi._cli.arguments import parse
from support import estimators
from support.fields import band_limited

SIZE, GRID, A = 400.0, 16, 0.25
EINSTEIN_DE_SITTER = lpt.Cosmology(1.0)
EDGES = 2 * np.pi / SIZE * np.array([1.5, 3.5, 5.5])
IN_REDSHIFT_SPACE = [
    statistics.multipoles,
    statistics.correlation_multipoles,
    lambda x: statistics.power_spectrum(x, field="redshift_space"),
    lambda x: statistics.cross_spectrum(x, fields=("delta", "redshift_space")),
]
OF_THE_VELOCITY = [
    statistics.delta_theta,
    lambda x: statistics.profiles(x, [0, 0, 0]),
    lambda x: statistics.power_spectrum(x, field="theta"),
    lambda x: statistics.power_spectrum(x, field="omega"),
]


def start_of(seed, **options):
    delta = band_limited(GRID, 7, seed=seed, rms=0.2)
    return lpt.from_linear_field(EINSTEIN_DE_SITTER, lpt.Box(SIZE, GRID), delta, **options)


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def snapshot():
    return lpt.evolve(start_of(1), A, order=1, steps=1, grid=False, particles=True)


@pytest.fixture
def path(snapshot, shared_path):
    snapshot.save(shared_path / "particles.hdf5", "gadget")
    return shared_path / "particles.hdf5"


def move_to_redshift_space(path, velocities):
    """Gadget stores v / √a, and here aH is 100 / √a. Returns the new positions."""
    with h5py.File(path, "r+") as file:
        x, v = file["PartType1/Coordinates"], file["PartType1/Velocities"]
        x[:, 2] = (x[:, 2] + v[:, 2] * A / 100) % SIZE
        if velocities == "absent":
            del file["PartType1/Velocities"]
        elif velocities != "kept":
            v[...] = velocities
        return x[...].T


@pytest.mark.parametrize(
    "velocities", [0.0, 250.0, pytest.param("absent", marks=pytest.mark.any_ranks)]
)
def test_particles_at_rest_in_redshift_space_give_their_multipoles(world, path, velocities):
    before = statistics.multipoles(path, bins=EDGES)
    positions = world.on_root(lambda: move_to_redshift_space(path, velocities))
    waves = estimators.wavevectors(GRID)
    waves = waves[:, np.abs(waves).max(axis=0) <= 5]
    power = SIZE**3 * np.abs(estimators.fourier_sum(waves, positions, np.ones(GRID**3), SIZE)) ** 2
    shells, mu = estimators.in_shells(waves, EDGES, SIZE), waves[2] / np.linalg.norm(waves, axis=0)
    table = statistics.multipoles(path, bins=EDGES)
    for n in (0, 2, 4):
        weights = (2 * n + 1) * np.polynomial.Legendre.basis(n)(mu)
        expected = estimators.shell_means(weights * power, shells)
        for found in (table[f"P_{n}"], table[f"plain_P_{n}"], before[f"plain_P_{n}"]):
            assert_allclose(found, expected, atol=1e-3 * table["P_0"].min())
    assert "P_l repeats plain_P_l" in str(table) and not says(table, "are fitted")
    assert all(says(each(path), "no motion along z") for each in IN_REDSHIFT_SPACE)


@pytest.mark.any_ranks
def test_particles_that_would_be_moved_twice_draw_a_warning(world, path):
    functions = [*IN_REDSHIFT_SPACE, lambda x: lpt.reconstruct(x, "standard", redshift_space=True)]
    spread = statistics.spread(path)
    assert not any(says(each(spread), "redshift space already") for each in functions)
    world.on_root(lambda: move_to_redshift_space(path, "kept"))
    spread = statistics.spread(path)
    assert all(says(each(spread), "moved twice") for each in functions)
    assert not statistics.power_spectrum(spread).warnings[len(spread.warnings) :]
    files, remarks = analyse(parse(["analyse", str(path)]), None)
    assert sum("moved twice" in remark for remark in remarks) == 1
    warned = [x.stem for x in files if "moved twice" in x.read_text()]
    assert warned == ["particles_multipoles", "particles_correlation"]


def test_the_plain_quadrupole_scatters_as_usual_and_the_table_warns_of_the_fitted_one():
    """In a Gaussian field each independent mode adds (5 P_s L₂)² / N² to the variance."""
    waves = estimators.wavevectors(GRID)
    waves = waves[:, estimators.in_shells(waves, EDGES, SIZE)[0]]
    mu_squared = waves[2] ** 2 / np.sum(waves**2, axis=0)
    terms = 5 * (1 + mu_squared) ** 2 * (3 * mu_squared - 1) / 2
    expected = np.sqrt(2 * np.mean(terms**2) / len(terms))
    box, tables = lpt.Box(SIZE, 8), []
    for seed in range(60):
        start = lpt.from_spectrum(EINSTEIN_DE_SITTER, box, ([1e-4, 1e3], [1, 1]), seed=seed)
        tables.append(statistics.multipoles(start, bins=EDGES[:2]))
    plain, fitted = (np.std([x[name] for x in tables]) for name in ("plain_P_2", "P_2"))
    assert plain == pytest.approx(expected, rel=0.25) and fitted < plain / 2
    assert says(tables[0], "For a covariance") and says(tables[0], "plain_P_2")


def test_saved_multipoles_and_those_of_analyse_warn_of_the_fit(path):
    statistics.multipoles(path).save(path.with_name("saved.txt"))
    _, remarks = analyse(parse(["analyse", str(path)]), None)
    assert any("For a covariance" in remark for remark in remarks)
    for name in ("saved.txt", "particles_multipoles.txt"):
        assert "# Warning: P_0, P_2 and P_4 are fitted" in path.with_name(name).read_text()


@pytest.mark.parametrize("a", [None, A], ids=["growing mode", "Zel'dovich"])
def test_what_rests_on_a_starts_velocity_is_called_a_formula(a):
    start = start_of(2, a=a)
    for function in IN_REDSHIFT_SPACE + OF_THE_VELOCITY:
        assert says(function(start), "formula") and says(function(start), "Kaiser") == (a is None)
    for function in (statistics.power_spectrum, statistics.bispectrum, statistics.moments):
        assert not function(start).warnings


def test_a_measured_velocity_is_not_called_a_formula(snapshot):
    delta, velocity = band_limited(8, 3, 1, rms=0.1), band_limited(8, 3, 2, (3,), rms=100.0)
    fluid = lpt.from_fields(EINSTEIN_DE_SITTER, lpt.Box(SIZE, 8), delta, velocity, a=A)
    for source in (fluid, statistics.spread(snapshot)):
        assert not any(says(x(source), "formula") for x in IN_REDSHIFT_SPACE + OF_THE_VELOCITY)
