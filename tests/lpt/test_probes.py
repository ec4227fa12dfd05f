"""What is measured of a series, against the same on whole fields."""

import numpy as np
import pytest
from evolution.problems import SIZE, Generic

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import gradient
from pylpt_mpi._fields.coarsen import coarsened
from pylpt_mpi._lpt.element import element
from pylpt_mpi._lpt.expansion import first_order, next_order
from pylpt_mpi._lpt.gradient_cache import GradientCache
from pylpt_mpi._lpt.sensitivity import sensitivity
from pylpt_mpi._lpt.sketch import sketches
from support.fields import band_limited

pytestmark = pytest.mark.any_ranks


def modes_of(box, waves, seed, shape=(3,), rms=1.0):
    return box.forward(band_limited(box.grid, waves, seed, shape, rms)[..., *box.block])


def strain_of(box, vector):
    """The whole of ∇F, as [x, y, z, i, j]."""
    rows = np.array([box.inverse(gradient(box, component)) for component in vector])
    return np.moveaxis(box.gather(rows), (0, 1), (3, 4))


@pytest.mark.parametrize("seed", range(4))
def test_a_sketch_has_the_rms_of_its_field_and_of_its_gradient(world, seed):
    box = PeriodicBox(SIZE, 24, world)
    vector = modes_of(box, 1 + 3 * seed, seed)
    exact = np.linalg.norm(strain_of(box, vector)) / 24**1.5, box.rms(box.inverse(vector))
    found = np.linalg.norm(sketches(box, [vector])[:, 0], axis=-1)
    np.testing.assert_allclose(found, exact, rtol=0.08)


def test_a_sketch_is_linear_and_the_same_for_a_potential_and_on_any_grid(world):
    box = PeriodicBox(SIZE, 24, world)
    potential, vector = modes_of(box, 5, 1, (1,)), modes_of(box, 5, 2)
    first, second, both = sketches(
        box, [potential, vector, gradient(box, potential[0]) + vector]
    ).swapaxes(0, 1)
    np.testing.assert_allclose(first + second, both, atol=1e-14)
    coarse = box.with_grid(12)
    (again,) = sketches(coarse, [coarsened(box, vector, coarse)]).swapaxes(0, 1)
    np.testing.assert_allclose(again, second, atol=1e-14)


def test_the_sensitivity_is_the_change_in_the_density(world):
    box = PeriodicBox(SIZE, 20, world)
    displacement, change = modes_of(box, 1, 1, rms=2.5), modes_of(box, 3, 2)
    matrix, step = np.eye(3) + strain_of(box, displacement), strain_of(box, change)
    volume = np.linalg.det(matrix)
    changed = (1 / np.linalg.det(matrix + 1e-7 * step) - 1 / volume) / 1e-7
    seen = sensitivity(box, displacement, change, box.forward((1 - volume)[box.block]), 20)
    assert volume.min() < 0.5
    assert seen.contrast**2 == pytest.approx(np.mean(volume * (1 / volume - 1) ** 2), rel=1e-4)
    assert seen.to_change**2 == pytest.approx(
        np.sum(volume * changed**2) / np.sum(step**2), rel=1e-4
    )
    assert seen.fourth == pytest.approx(np.mean(volume**-3), rel=1e-4)
    assert seen.at_points(4 * seen.fourth).to_volume == pytest.approx(2 * seen.to_volume)


def test_an_element_has_each_orders_gradient():
    series = first_order(Generic().start(12)._start, 0.9, 1e-8, dealias=False)
    series = next_order(series, 1e-8, series.factors(0.9, 0), "D", GradientCache())
    box, point = series.box, (3, 7, 10)
    found = element(series, box.spacing * np.array(point)).strains(0.8)
    for strain, weights in zip(found, ([1], [0, 1]), strict=True):
        exact = strain_of(box, series.modes(0.8, weights=weights))[point]
        np.testing.assert_allclose(strain, exact, atol=1e-14)
