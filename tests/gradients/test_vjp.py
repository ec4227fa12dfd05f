"""Gradients beside central differences of ordinary runs."""

import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylpt_mpi as lpt
from pylpt_mpi import InputError, Multistream
from support.web import COSMOLOGY

PARTICLES, GRID = ("displacement", "particle_velocity"), ("delta", "redshift_space_delta")
OF_PARTICLES = {"steps": 1, "grid": False, "particles": True, "tolerance": 1e-10}
OF_ALL = {"particles": True, "redshift_space": True}


def on_mesh(**keys):
    mesh = Multistream(**{"hand_over": 0.08, "particles": 12, "steps": 4} | keys)
    return {"at_caustic": "continue", "multistream": mesh, "order": 3, "dealias": False, **OF_ALL}


def linear(box, seed, smoothing=0.0):
    return lpt.from_spectrum(COSMOLOGY, box, seed=seed, smoothing=smoothing).delta


def worst_miss(box, delta, direction, a, names, step, **options):
    """⟨c, J d⟩ against ⟨Jᵀc, d⟩, for c along J d and for a random c."""

    def start(by):
        return lpt.from_linear_field(COSMOLOGY, box, delta + by * direction)

    def total(x):
        return box._box.world.sum(x.sum())

    snapshot, pullback = lpt.vjp(start(0), a, **options)
    above, below, misses = *(lpt.evolve(start(x), a, **options) for x in (step, -step)), []
    for name in names:
        change = (getattr(above, name).astype(float) - getattr(below, name)) / (2 * step)
        noise = np.random.default_rng(box.rank).normal(size=getattr(snapshot, name).shape)
        for c, size in (change, total(change**2)), (noise, np.sqrt(total(change**2))):
            misses.append((total(pullback(**{name: c}) * direction) - total(c * change)) / size)
    return np.abs(misses).max()


@pytest.fixture(params=["slab", "pencil"])
def box(request, world):
    if request.param == "pencil" and world.size == 1:
        pytest.skip("One rank has only one decomposition.")
    return lpt.Box(150.0, 12, decomposition=request.param)


@pytest.mark.parametrize(("order", "dealias"), [(1, True), (2, True), (4, True), (7, False)])
def test_the_series_to_the_particles(box, order, dealias):
    fields, options = (linear(box, 1), linear(box, 2)), {"order": order, "dealias": dealias}
    assert worst_miss(box, *fields, 0.15, PARTICLES, 1e-4, **options, **OF_PARTICLES) < 1e-8


@pytest.mark.any_ranks
def test_a_change_has_the_orders_that_a_plane_wave_lacks(box):
    wave = 0.5 * np.cos(2 * np.pi / box.size * np.broadcast_arrays(*box.coordinates())[0])
    options = {"order": 4, "dealias": True, **OF_PARTICLES}
    assert worst_miss(box, wave, linear(box, 2, 25.0), 1.0, PARTICLES, 1e-4, **options) < 1e-7


@pytest.mark.parametrize(("smoothing", "a", "limit"), [(30.0, 1.0, 1e-5), (0.0, 0.15, 1e-2)])
@pytest.mark.any_ranks
def test_the_series_to_the_grid(box, smoothing, a, limit):
    """Without smoothing, the run's own interpolation sets the limit."""
    fields = linear(box, 1, smoothing), linear(box, 2, smoothing)
    options = {"order": 4, "steps": 1, "dealias": True, "tolerance": 1e-8, **OF_ALL}
    assert worst_miss(box, *fields, a, GRID, 1e-3, **options) < limit


def test_a_field_of_zeros_has_the_gradient_of_linear_theory():
    box = lpt.Box(150.0, 40)  # its series is on a coarser working grid
    c = linear(box, 1)
    start = lpt.from_linear_field(COSMOLOGY, box, 0 * c)
    gradient = lpt.vjp(start, 0.5, at_caustic="continue")[1](delta=c)
    assert_allclose(gradient, COSMOLOGY.growth_factor(0.5) * c, atol=1e-4 * np.abs(c).max())


@pytest.mark.parametrize("keys", [{"particles": 8, "steps": 14}, {"particles": 16, "mesh": 24}])
@pytest.mark.any_ranks
def test_the_mesh(box, keys):
    options = on_mesh(**keys, estimate_error=False)
    assert (
        worst_miss(box, linear(box, 1), linear(box, 2), 1.0, GRID + PARTICLES, 3e-3, **options)
        < 1e-3
    )


def test_single_precision_in_the_series(single_precision_on_any_grid):
    box = lpt.Box(150.0, 12)
    assert worst_miss(box, linear(box, 1), linear(box, 2), 1.0, GRID, 3e-3, **on_mesh()) < 1e-3


def test_a_pullback_is_linear_and_repeats_and_its_snapshot_is_evolves():
    box = lpt.Box(150.0, 12)
    start, options = lpt.from_spectrum(COSMOLOGY, box, seed=1), on_mesh(steps=14)
    snapshot, pullback = lpt.vjp(start, 1.0, **options)
    assert_array_equal(snapshot.delta, lpt.evolve(start, 1.0, **options).delta)
    c, u = snapshot.delta.copy(), snapshot.particle_velocity / 1e4
    first, second = pullback(delta=c), pullback(particle_velocity=u)
    both = pullback(delta=1e-60 * c, particle_velocity=1e-60 * u)
    assert_allclose(1e60 * both, first + second, atol=1e-4 * np.abs(first).max())
    assert_array_equal(pullback(delta=c), first)
    assert_array_equal(c, snapshot.delta)
    assert not pullback(delta=0 * c).any()


def test_a_run_is_freed_with_its_pullback():
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(150.0, 12), seed=1)
    gc.disable()
    try:
        snapshot, pullback = lpt.vjp(start, 1.0, **on_mesh())
        pullback(delta=snapshot.delta)
        held = [*map(weakref.ref, (snapshot.delta, pullback._mesh, pullback._series._adjoint))]
        del snapshot, pullback
        assert [each() for each in held] == [None] * 3
    finally:
        gc.enable()


def test_a_changed_snapshot_does_not_change_the_gradient():
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(150.0, 12), seed=1, smoothing=30.0)
    snapshot, pullback = lpt.vjp(start, 1.0, order=2, steps=1, redshift_space=True)
    before = pullback(redshift_space_delta=start.delta)
    snapshot.delta[...], snapshot.velocity[...] = 1, 0
    assert_array_equal(pullback(redshift_space_delta=start.delta), before)


def test_choices_that_spoil_a_gradient_are_warned_of():
    box = lpt.Box(150.0, 12)
    wave = 0.5 * np.cos(2 * np.pi * np.indices((12,) * 3)[0] / 12)
    for delta, options, words in (
        (wave, {}, "too low for its gradient"),
        (linear(box, 1, 30.0), {"steps": 1}, None),
        (2 * linear(box, 1), on_mesh(hand_over=0.9), "before multistream.hand_over"),
    ):
        said = " ".join(
            lpt.vjp(lpt.from_linear_field(COSMOLOGY, box, delta), 1.0, **options)[0].warnings
        )
        assert words in said if words else "gradient" not in said


def test_chaotic_orbits_are_warned_of():
    box = lpt.Box(150.0, 12)
    for factor in 1, 30:
        start = lpt.from_linear_field(COSMOLOGY, box, factor * linear(box, 1))
        snapshot, _ = lpt.vjp(start, 1.0, **on_mesh(hand_over="auto", estimate_error=False))
        assert any("chaotic" in warning for warning in snapshot.warnings) == (factor > 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"haloes": lpt.HaloFinder()}, "Haloes have no gradient"),
        ({"multistream": Multistream(trust="redshift_space")}, "force between pairs has no"),
        ({"lightcone": lpt.LightCone(z_edges=[0, 0.01])}, "light cone has no"),
        ({"load": lpt.ParticleLoad(load="bcc")}, "load has no"),
        ({"steps": 2}, "Several expansions"),
        ({"order": 2, "at_caustic": "stop"}, "Pass steps=1"),
        ({"a": [0.5, 1]}, "one scale factor"),
        ({"start": 0.1}, "General fields have no"),
        ({"multistream": Multistream(hand_over=1.0)}, "before the last output"),
    ],
)
def test_what_has_no_gradient_is_refused(options, words):
    options = {"a": 1.0, "start": None, "at_caustic": "continue"} | options
    keys = {"seed": 1, "smoothing": 30.0, "a": options.pop("start")}
    with pytest.raises(InputError, match=words):
        lpt.vjp(lpt.from_spectrum(COSMOLOGY, lpt.Box(150.0, 12), **keys), **options)


@pytest.mark.any_ranks
def test_a_bad_cotangent_is_refused():
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(150.0, 12), seed=1)
    snapshot, pullback = lpt.vjp(start, 0.02, order=1, steps=1)
    for given, words in (
        ({}, "Give the pullback a field"),
        ({"delta": np.ones(3)}, "shape of delta"),
        ({"delta": snapshot.delta * np.nan}, "NaN"),
        ({"displacement": snapshot.velocity}, "particles"),
    ):
        with pytest.raises(InputError, match=words):
            pullback(**given)
