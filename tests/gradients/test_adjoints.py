"""Each linear operator beside its adjoint: ⟨c, A d⟩ = ⟨Aᵀc, d⟩, on slabs and on pencils."""

import numpy as np
import pytest

from pylpt_mpi._analysis.redshift_space import pull_back_redshift_space, redshift_space_density
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import mean_product, remove_mean
from pylpt_mpi._fields.coarsen import on_box
from pylpt_mpi._fields.vectors import as_vector
from pylpt_mpi._lpt.gradients import add_pulled_gradient, gradient_components
from pylpt_mpi._lpt.helmholtz import assemble, pull_back_curl, pull_back_divergence
from pylpt_mpi._lpt.jacobian import jacobian, pull_back_jacobian
from pylpt_mpi._multistream.fields import MultistreamFields
from pylpt_mpi._multistream.run import forces_on
from pylpt_mpi._particles.migration import by_site
from pylpt_mpi._particles.sites import at_lattice

pytestmark = pytest.mark.any_ranks


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(12.0, 12, world, request.param)


@pytest.fixture
def noise(box):
    rng = np.random.default_rng(box.world.rank)

    def modes(*components, on=box):
        remove_mean(on, made := on.forward(rng.normal(size=(*components, *on.shape))))
        return made

    return modes


def dot(box, first, second):
    return float(np.sum(mean_product(box, first, second)))


def derivative(function, step):
    return (function(step).astype(complex) - function(-step)) / (2 * step)


def test_refining_and_coarsening(box, noise):
    coarse = box.with_grid(8)
    c, d = noise(on=coarse), noise()
    expected = dot(box, on_box(coarse, c, box), d)
    assert dot(coarse, c, on_box(box, d, coarse)) == pytest.approx(expected, rel=1e-12)


def test_a_vector_from_its_divergence_and_curl(box, noise):
    c, parts = noise(3), noise(4)
    back = np.concatenate([pull_back_divergence(box, c), pull_back_curl(box, c)])
    made = assemble(box, parts, 1, np.ones(2), "D")
    assert dot(box, c, made) == pytest.approx(dot(box, back, parts), rel=1e-12)


@pytest.mark.parametrize("components", [1, 3])
def test_a_gradient_on_a_finer_and_shifted_grid(box, noise, components):
    fine, d, shift = box.finer(12, 24), noise(components), 0.5
    made = np.empty((len(parts := gradient_components(box, d, "D", shift, fine)), *fine.shape))
    fine.to_points(parts, made)
    c, back = np.random.default_rng(box.world.rank).normal(size=made.shape), 0 * noise(3)
    planes, phase = [*map(fine.from_points, c)], np.exp(-1j * box.k[0] * shift)
    add_pulled_gradient(box, fine, planes, phase, back, is_symmetric=components == 1)
    expected = box.world.sum(np.sum(c * made)) / (12 * 24 * 24)
    assert dot(box, back, as_vector(box, d)) == pytest.approx(expected, rel=1e-11)


def test_the_jacobian(box, noise):
    moved, c, d = 0.1 * noise(3), noise(), noise(3)
    change = derivative(lambda h: jacobian(box, moved + h * d, with_modes=True).excess, 1e-6)
    assert dot(box, pull_back_jacobian(box, moved, c), d) == pytest.approx(
        dot(box, c, change), 1e-7
    )


def test_a_single_streams_redshift_space(box, noise):
    fields, c, d = 0.2 * noise(2), noise(), noise(2)
    change = derivative(lambda h: redshift_space_density(box, *(fields + h * d)), 1e-5)
    back = box.forward(
        np.array(pull_back_redshift_space(box, *box.inverse(fields), box.inverse(c)))
    )
    assert dot(box, back, d) == pytest.approx(dot(box, c, change), rel=1e-4)


def test_the_force_of_the_mesh(box, noise):
    (moved, c, d), forces = box.inverse(noise(3, 3)), forces_on(box, 24)

    def at(h, work):
        own = {"displacement": moved + h * d, "mass": np.ones(box.shape), "c": c}
        tiled = forces.arranged(at_lattice(box, **own))
        return by_site(box, tiled.particles.with_columns(g=work(tiled)), ["g"])

    change = derivative(lambda h: at(h, forces.acceleration), 3e-3).real
    back = at(0, lambda tiled: forces.terms[0].pull_back(tiled, tiled.particles["c"]))
    size = np.sqrt(box.world.sum(np.sum(change**2)))
    assert abs(box.world.sum(np.sum(back * d) - np.sum(c * change))) < 1e-3 * size


def test_the_density_of_particles(box, noise):
    (moved, d), c = box.inverse(noise(2, 3)), box.inverse(noise())

    def fields(h):
        particles = at_lattice(box, displacement=moved + h * d, mass=np.ones(box.shape))
        return MultistreamFields(box, box.grid, particles)

    change = box.inverse(derivative(lambda h: fields(h).delta, 3e-3))
    back = by_site(box, fields(0).pull_back(c, in_redshift_space=False), ["cotangent"])
    size = np.sqrt(box.world.sum(np.sum(change**2)))
    assert abs(box.world.sum(np.sum(back * d) - np.sum(c * change))) < 1e-3 * size
