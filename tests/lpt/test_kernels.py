"""Each compiled kernel against the same formula in plain NumPy."""

import numpy as np
import pytest
from lpt import plain

from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._lpt.dips import lowest_dips
from pylpt_mpi._lpt.helmholtz import assemble, mean_products
from pylpt_mpi._lpt.jacobian import jacobian
from pylpt_mpi._lpt.series import FIELD, GRADIENT
from pylpt_mpi._lpt.source_kernel import add_up_sources
from pylpt_mpi._lpt.superposition import superpose
from support.fields import band_limited, relative_error

GRID = 10


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    return PeriodicBox(plain.SIZE, GRID, world, request.param)


def sources(a, g, beta):
    """div and curl, from lists of each order's A and G: β (μ2 + μ3) - (C - 1) : G, and -ε G A."""
    order = len(a) + 1
    a, g = [None, *a], [None, *g]
    pairs, triples = plain.adding_up_to(order, 2), plain.adding_up_to(order, 3)
    div = sum(plain.mu2(a[p], beta * a[q] - 2 * g[q]) for p, q in pairs)
    div += sum(plain.mu3(a[p], a[q], beta * a[r] - 3 * g[r]) for p, q, r in triples)
    return div, -sum(plain.twist(g[p], a[q]) for p, q in pairs)


def stretches(gradients):
    return np.eye(3) + np.moveaxis(gradients, (0, 1), (-2, -1))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "terms", [(2,), (3, 2), (2, 1, 2), (2, 0, 3, 1), (1, 2, 1, 1, 2, 1, 1)], ids=str
)
def test_sources(world, terms, dtype):
    rng, nodes, rows, width = np.random.default_rng(len(terms)), 3, 2, 32
    count, first = sum(terms), np.cumsum([0, *terms])
    gradients, weights, beta, probe, div_mix, curl_mix = (
        rng.normal(size=shape).astype(dtype)
        for shape in (
            (count, rows, 9, width),
            (nodes, count, 2),
            nodes,
            count,
            (2, nodes),
            (1, nodes),
        )
    )
    probe *= 0.05
    addresses = np.add.outer(
        np.arange(count) * gradients.strides[0], np.arange(9) * gradients.strides[2]
    )
    addresses = np.pad(addresses, [(0, 0), (0, 1)])
    out = np.empty((rows, 5, width), dtype)
    *_, least = add_up_sources.compiled(world)(
        addresses, np.full(count, gradients.strides[1]), gradients.ctypes.data, 0, first,
        weights, beta, probe, div_mix, curl_mix, out,
    )  # fmt: skip

    matrices = gradients.astype(float).swapaxes(1, 2).reshape(count, 3, 3, rows, width)
    by_order = [slice(start, start + n) for start, n in zip(first, terms, strict=False)]
    at_nodes = [
        sources(
            *(
                [np.tensordot(w[part, row], matrices[part], 1) for part in by_order]
                for row in (0, 1)
            ),
            b,
        )
        for w, b in zip(weights, beta, strict=True)
    ]
    div, curl = (np.array(part) for part in zip(*at_nodes, strict=True))
    expected = np.concatenate([np.tensordot(div_mix, div, 1), np.tensordot(curl_mix, curl, 1)[0]])
    for found, channel in zip(out.swapaxes(0, 1), expected, strict=True):
        assert relative_error(found, channel) < 30 * np.finfo(dtype).eps
    volumes = np.linalg.det(stretches(np.tensordot(probe, matrices, 1)))
    assert least == pytest.approx(volumes.min(), abs=30 * float(np.finfo(dtype).eps))


@pytest.mark.any_ranks
def test_jacobian(box):
    psi = band_limited(GRID, 3, seed=1, components=(3,), rms=0.15)
    matrices = stretches(plain.gradient(psi))
    volumes = np.linalg.det(matrices)
    found = jacobian(box, box.forward(psi[:, *box.block]), with_modes=True)
    assert found.least == pytest.approx(volumes.min(), abs=1e-13)
    assert (
        relative_error(box.gather(box.inverse(found.excess)), plain.resampled(volumes - 1, GRID))
        < 1e-13
    )


@pytest.mark.any_ranks
def test_elements_that_turn_over_twice_have_crossed(box):
    psi = plain.gradient(band_limited(GRID, 2, seed=2, rms=0.5))
    matrices = stretches(plain.gradient(psi))
    crossed = np.mean(np.linalg.eigvalsh(matrices)[..., 0] < 0)
    assert crossed > np.mean(np.linalg.det(matrices) < 0)
    assert jacobian(box, box.forward(psi[:, *box.block])).crossed_fraction == pytest.approx(crossed)


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", [1, 4, 10])
def test_least_jacobian_between_points_is_that_of_a_much_finer_grid(box, seed):
    psi = plain.gradient(band_limited(GRID, 2, seed, rms=0.09))
    finest = np.linalg.det(stretches(plain.gradient(plain.resampled(psi, 40)))).min()
    modes = box.forward(psi[:, *box.block])
    least = lowest_dips(box, modes, jacobian(box, modes))[0].value
    assert finest - 0.02 < least < finest + 1e-4


@pytest.mark.any_ranks
@pytest.mark.parametrize(("given", "made"), ["DD", "DF", "FF"])
def test_helmholtz(box, given, made):
    divergences, nothing = band_limited(GRID, 4, 1, (2,)), np.zeros((3, GRID, GRID, GRID))
    curls = np.einsum(
        "ijk,ckj...->ci...", plain.EPSILON, plain.gradient(band_limited(GRID, 4, 2, (2, 3)))
    )
    fields = [plain.vector_with(div, nothing) for div in divergences]
    fields += [plain.vector_with(nothing[0], curl) for curl in curls]
    parts = box.forward(np.concatenate([divergences, *curls])[:, *box.block]).astype(given)
    bound = 30 * np.finfo(made).eps

    grams = mean_products(box, parts, 2)
    for norm, values in ((FIELD, np.array(fields)), (GRADIENT, plain.gradient(np.array(fields)))):
        flat = values.reshape(4, -1)
        assert relative_error(grams[norm], flat @ flat.T / GRID**3) < bound

    weights = np.array([0.5, -2.0, 0.3, 1.1])
    vector = box.gather(box.inverse(assemble(box, parts, 2, weights, made)))
    assert relative_error(vector, np.tensordot(weights, fields, 1)) < bound
    weights[2:] = 0
    (potential,) = box.gather(box.inverse(assemble(box, parts, 2, weights, made)))
    assert relative_error(plain.gradient(potential), np.tensordot(weights, fields, 1)) < bound


def test_superposition_of_vectors_and_potentials_in_both_precisions(box):
    rng = np.random.default_rng(box.world.rank)
    fields = [
        rng.normal(size=(components, *box.modes_shape, 2)).view(complex)[..., 0].astype(dtype)
        for components, dtype in ((1, "D"), (3, "F"), (1, "F"), (3, "D"))
    ]
    weights, ik = rng.normal(size=4), 1j * np.array(np.broadcast_arrays(*box.wavevectors()))
    expected = sum(w * (f if len(f) == 3 else ik * f) for w, f in zip(weights, fields, strict=True))
    np.testing.assert_allclose(superpose(box, fields, weights), expected, atol=1e-12)
    assert not superpose(box, [], np.zeros(0)).any()
    potential = superpose(box, fields[::2], weights[:2], "F")
    assert potential.dtype == np.complex64
    np.testing.assert_allclose(
        potential, weights[0] * fields[0] + weights[1] * fields[2], atol=2e-6
    )
