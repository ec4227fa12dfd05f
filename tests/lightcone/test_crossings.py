"""A cone's particles and maps, beside snapshots, healpy and exact answers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import pylpt_mpi as lpt
from pylpt_mpi import Cosmology, InputError, LightCone
from pylpt_mpi._lightcone.maps import UNSEEN
from support.web import COSMOLOGY, web_start

BOTH = "maps", "particles"
CONE = LightCone(
    z_edges=[0, 0.03, 0.05, 0.08],
    observer=[11, 170, -20],
    nside=4,
    z_sources=[0.04, 0.08],
    write=BOTH,
)
MESH = {"at_caustic": "continue", "multistream": lpt.Multistream(particles=20, steps=5)}


def smooth_start(cosmology=COSMOLOGY, size=200.0):
    return lpt.from_spectrum(cosmology, lpt.Box(size, 12), seed=1, smoothing=size / 6)


def in_order(rows):
    order = np.lexsort([rows["a"], rows["id"]])
    return {name: rows[name][order] for name in rows}


def radial(vectors):
    return np.linalg.norm(vectors, axis=-1)


def count_between(first, last, cone):
    """How often each particle must cross: its copies that begin inside the cone and end outside."""
    box, counts = first.particle_box, 0
    sites = np.indices((box.grid,) * 3) * box.size / box.grid
    ends = [(sites + box.gather(x.displacement)).reshape(3, -1).T for x in (first, last)]
    far, near = first.cosmology.comoving_distance([first.a, last.a])
    for copy in itertools.product(
        range(-3 - int(far / box.size), 4 + int(far / box.size)), repeat=3
    ):
        early, late = (radial(x + box.size * np.array(copy) - cone.observer) for x in ends)
        counts += (early < far) & (late >= near)
    return counts


@pytest.mark.parametrize("steps", [1, 3])
def test_the_series_crossings_lie_on_its_paths(steps):
    cosmology = replace(COSMOLOGY, omega_k=0.1, w0=-0.8, m_nu=(0.1,))
    start, times = smooth_start(cosmology, 1500.0), np.linspace(0.5, 1, 14)
    cone = LightCone(z_edges=[0, 0.4, 1], observer=[11, 170, -20], write="particles", fraction=0.2)
    made = lpt.evolve(start, times, particles=True, steps=steps, order=4, lightcone=cone)
    rows, box = made[-1].lightcone.particles, start.box
    ids, a, position = rows["id"] - 1, rows["a"], rows["position"]

    def on_path(name):
        spline = CubicSpline(times, [box.gather(getattr(x, name)).reshape(3, -1).T for x in made])
        piece = np.searchsorted(times, a).clip(1) - 1
        return sum(
            spline.c[n, piece, ids] * (a - times[piece])[:, None] ** (3 - n) for n in range(4)
        )

    sites = np.transpose(np.unravel_index(ids, (12,) * 3)) * box.size / 12
    copies = (position + cone.observer - sites - on_path("displacement")) / box.size
    assert_allclose(copies, copies.round(), atol=1e-8)
    assert_allclose(radial(position), cosmology.comoving_distance(a), atol=1e-5)
    assert_allclose(
        rows["velocity"], on_path("particle_velocity"), atol=1e-4 * rows["velocity"].std()
    )
    counts, due = np.bincount(ids, minlength=12**3), count_between(made[0], made[-1], cone)
    assert_array_equal(counts[counts > 0], due[counts > 0])
    assert np.mean(counts > 0) == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("has_pairs", [False, True])
@pytest.mark.any_ranks
def test_no_crossing_is_lost_or_doubled_across_the_hand_over(has_pairs):
    box = lpt.Box(1600.0, 8)
    delta = web_start(8, 100.0).delta
    start = lpt.from_fields(COSMOLOGY, box, 0.2 * delta, 3000 * np.array([delta] * 3), a=0.1)
    mesh = lpt.Multistream(particles=8, steps=4, short_range=has_pairs)
    cone = LightCone(z_edges=[0, 1, 7], observer=[11, 170, -20], write=BOTH, nside=1)
    options = {"at_caustic": "continue", "multistream": mesh, "particles": True, "tolerance": 1e-4}
    plain = lpt.evolve(start, [1 / 8, 1], **options)
    first, last = lpt.evolve(start, [1 / 8, 1], lightcone=cone, **options)
    assert (first.multistream, last.multistream) == (False, True)
    assert_array_equal(last.delta, plain[1].delta)
    assert_array_equal(first.particle_velocity, plain[0].particle_velocity)
    rows, volumes = last.lightcone.particles, np.diff(last.lightcone.maps["distance_edges"] ** 3)
    assert_array_equal(np.bincount(rows["id"] - 1), count_between(first, last, cone))
    mass = (1 + last.lightcone.maps["delta"].mean(1)) @ volumes * 4 * np.pi / 3
    assert mass == pytest.approx(rows["mass"].sum() * 200.0**3, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"order": 3, "steps": 2}, MESH])
def test_a_cone_does_not_change_the_run(options):
    start = web_start() if options is MESH else smooth_start()
    plain, other = (lpt.evolve(start, 1.0, **options, lightcone=x) for x in (None, CONE))
    assert_array_equal(other.delta, plain.delta)
    assert other.error_estimate == plain.error_estimate
    assert "repeats the box" in other.warnings[-1]


@pytest.mark.parametrize("omega_k", [0.0, 0.3, -0.2])
def test_the_maps_are_sums_over_the_particles(omega_k):
    healpy, cosmology = pytest.importorskip("healpy"), replace(COSMOLOGY, omega_k=omega_k)
    cone = replace(CONE, z_edges=(0.1, 0.3, 1.0), z_sources=(0.5, 1.0), observer=(5, 7, 11))
    made = lpt.evolve(smooth_start(cosmology, 2000.0), 1.0, lightcone=cone).lightcone
    rows, maps, volume = made.particles, made.maps, (2000 / 12) ** 3 * 192 / (4 * np.pi)
    pixels, chi = healpy.vec2pix(4, *rows["position"].T), radial(rows["position"])
    for n, (near, far) in enumerate(itertools.pairwise(maps["distance_edges"])):
        counts = np.bincount(pixels[(near <= chi) & (chi < far)], minlength=192)
        assert_allclose(made.shell(n), 3 * counts * volume / (far**3 - near**3) - 1, atol=1e-9)

    def across(x):
        root = np.emath.sqrt(-omega_k) / 2997.92458
        return (np.sin(root * x) / root).real if omega_k else x

    for n, source in enumerate(maps["distance_sources"]):

        def weight(x, a, source=source):
            return 1.5 * 0.31 / 2997.92458**2 * across(x) * across(source - x) / across(source) / a

        def smooth(a):
            return (
                weight(cosmology.comoving_distance(a), a) * 299792.458 / a**2 / cosmology.hubble(a)
            )

        lenses = np.bincount(pixels, weight(chi, rows["a"]) / chi**2 * (chi < source)) * volume
        mean = quad(smooth, 1 / (1 + cone.z_sources[n]), 1 / 1.1)[0]
        assert_allclose(made.convergence(n), lenses - mean, atol=1e-6 * mean)
    assert any("is flat" in x for x in made.warnings) == bool(omega_k)
    assert any("lacks the lenses below z = 0.1" in x for x in made.warnings)


@pytest.fixture(scope="module")
def whole_sky():
    return lpt.evolve(smooth_start(), 1.0, order=2, steps=1, lightcone=CONE).lightcone


@settings(max_examples=6)
@given(st.integers(16, 170), st.tuples(*[st.integers(-2, 2)] * 3).filter(any))
@pytest.mark.any_ranks
def test_a_cap_is_a_part_of_the_whole_sky(whole_sky, radius, direction):
    healpy, axis = pytest.importorskip("healpy"), direction / radial(np.array(direction))
    cone = replace(CONE, cap_radius=radius + 0.1, cap_direction=direction)
    cap = lpt.evolve(smooth_start(), 1.0, order=2, steps=1, lightcone=cone).lightcone
    least, rows = np.cos(np.radians(cone.cap_radius)), in_order(whole_sky.particles)
    is_in = rows["position"] @ axis >= least * radial(rows["position"])
    assert_array_equal(in_order(cap.particles)["position"], rows["position"][is_in])
    is_seen = axis @ healpy.pix2vec(4, np.arange(192)) >= least
    for name in "delta", "kappa":
        assert_allclose(cap.maps[name], np.where(is_seen, whole_sky.maps[name], UNSEEN), atol=1e-12)


@pytest.mark.any_ranks
def test_a_caustic_leaves_the_cone_so_far():
    cone = LightCone(z_edges=[0, 3, 9, 12], nside=1, z_sources=[12])
    with pytest.raises(lpt.CausticError) as caught:
        lpt.evolve(
            web_start(8, 400.0, replace(COSMOLOGY, sigma8=8.0)), 1, tolerance=0.1, lightcone=cone
        )
    made = caught.value.snapshots[-1].lightcone
    assert made.shell(0)[0] == made.convergence()[0] == UNSEEN and abs(made.shell(2)).max() < 0.1
    assert "ended at a caustic" in made.warnings[-1]


def test_a_lattices_own_pattern_is_not_trusted():
    """With no field at all, a map is that pattern alone."""
    healpy, cone = pytest.importorskip("healpy"), LightCone(z_edges=[0, 0.1, 0.17], nside=16)
    real, empty = (
        lpt.evolve(
            lpt.from_spectrum(
                replace(COSMOLOGY, sigma8=x), lpt.Box(1000.0, 32), seed=1, smoothing=40
            ),
            1.0,
            order=3,
            steps=1,
            lightcone=cone,
        ).lightcone
        for x in (0.8, 1e-6)
    )
    for n, last in enumerate(real.maps["delta_trusted_ell"].astype(int)):
        signal, pattern = (healpy.anafast(x.shell(n))[2 : last + 1].sum() for x in (real, empty))
        assert pattern <= 0.05 * signal


@pytest.mark.any_ranks
def test_every_rank_must_ask_for_the_same_cone(world):
    if world.size > 1:
        with pytest.raises(InputError, match="lightcone differs between the ranks"):
            lpt.evolve(smooth_start(), 1.0, lightcone=replace(CONE, nside=2**world.rank))


@pytest.mark.any_ranks
def test_a_cone_is_saved_and_goes_into_fits(world, whole_sky, shared_path):
    whole_sky.save(shared_path / "cone")
    again = lpt.load_lightcone(shared_path / "cone")
    assert_array_equal(again.particles["id"], whole_sky.particles["id"])
    again.save_fits(shared_path)
    read = pytest.importorskip("healpy").read_map(shared_path / "kappa_001.fits")
    assert_array_equal(read, whole_sky.convergence(1))
    header = pytest.importorskip("astropy.io.fits").getheader(shared_path / "kappa_001.fits", 1)
    assert_array_equal(header.get("TRUST_L", np.nan), whole_sky.maps["kappa_trusted_ell"][1])
    assert "repeats the box" in "".join(header["COMMENT"])
    for save, folder in (again.save, "cone"), (again.save_fits, ""):
        with pytest.raises(InputError, match="overwrite=True"):
            save(shared_path / folder)
    with pytest.raises(InputError, match=r'Add "haloes"'):
        _ = again.haloes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"z_edges": [0, 0.2, 0.1]}, "rising order"),
        ({"z_edges": [0.1]}, "two or more"),
        ({"z_edges": [0, 20]}, "before the start"),
        ({"z_edges": [0, 0.01], "a": 0.9}, "after the last output"),
        ({"nside": 12}, "power of two"),
        ({"z_sources": [0.3]}, "at most the last"),
        ({"observer": [1, 2]}, "x, y and z"),
        ({"fraction": 0.5}, "has no use"),
        ({"cap_radius": 0.01}, "no pixel"),
        ({"z_edges": [0, 8], "write": "particles"}, "over 100 times"),
        ({"write": "haloes"}, "after the first caustic"),
    ],
)
def test_a_bad_cone_is_refused_before_the_work(keys, words):
    keys = {"z_edges": [0, 0.2], "a": 1.0} | keys
    start = lpt.from_setup(Cosmology(0.3), lpt.Box(50.0, 8), "plane_wave", a=0.1)
    with pytest.raises(InputError, match=words):
        lpt.steps(start, keys.pop("a"), lightcone=LightCone(**keys))
