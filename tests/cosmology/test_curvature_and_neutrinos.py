"""Curved backgrounds with massive neutrinos, against quadrature, Astropy and exact flows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import pylpt_mpi as lpt
from pylpt_mpi._cosmology import neutrinos
from pylpt_mpi._cosmology.background import (
    clustering_matter,
    dark_energy_today,
    drag,
    gravity,
    neutrinos_today,
    require_expansion,
    while_expanding,
)
from pylpt_mpi._cosmology.growth import early_timeline, growth_history, linear_growth, solve_growing
from pylpt_mpi._cosmology.plausibility import about_setting
from pylpt_mpi._cosmology.timeline import VALUE
from pylpt_mpi._multistream.integrators import BullFrog
from support import eulerian
from support.crossing_sheets import SHEETS, Sheets
from support.web import continued

OPEN = lpt.Cosmology(0.3, w0=-0.9, wa=0.2, omega_r=6e-5, h=0.68, omega_k=0.3, m_nu=(0.1, 0.5))
CLOSED = lpt.Cosmology(0.3, h=0.68, omega_k=-0.3, m_nu=(0.2, 0.2, 0.2))
each_background = pytest.mark.parametrize("cosmology", [OPEN, CLOSED], ids=["open", "closed"])


@pytest.mark.parametrize("y", [0.0, 1e-3, 0.3, 3.0, 100.0, 1e5])
def test_the_fermi_dirac_integral(y):
    def integrand(q):
        return q**2 * np.hypot(q, y) / (np.exp(q) + 1)

    exact = quad(integrand, 0, 60, points=[1e-3, 1, 10], epsabs=0, epsrel=1e-13)[0]
    mass = 8.617333262e-5 * 2.7255 * 0.71611  # kT today
    massless, found = neutrinos.comoving_energy((mass,), np.array([0, y]))
    assert found / massless == pytest.approx(exact / (7 * np.pi**4 / 120), rel=1e-13)


def test_neutrinos_are_part_of_the_matter():
    assert neutrinos_today(CLOSED) * 0.68**2 == pytest.approx(0.6 / 93.14, rel=1e-4)
    assert gravity(CLOSED, 1.0) == pytest.approx(1.5 * (0.3 - neutrinos_today(CLOSED)))
    assert CLOSED.hubble(1.0) == pytest.approx(100, rel=1e-14)
    assert dark_energy_today(CLOSED) == pytest.approx(1.0)


@pytest.mark.parametrize("masses", [0.06, [0.06], np.array([0.06, 0, 0]), np.array(0.06)], ids=repr)
def test_masses_in_any_form(masses):
    assert {replace(CLOSED, m_nu=masses)} == {replace(CLOSED, m_nu=(0.06,))}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"m_nu": [-0.1]}, "none negative"),
        ({"m_nu": "0.06"}, "masses in eV"),
        ({"m_nu": 60.0}, "leaves no dark matter"),
        ({"h": None}, "needs cosmology.h"),
        ({"omega_k": 0.8}, "omega_k must be at most"),
        ({"A_s": 2.1}, "such as 2.1e-9"),
    ],
)
def test_bad_parameters(change, words):
    with pytest.raises(lpt.InputError, match=words):
        replace(CLOSED, **change)


def test_a_universe_must_expand():
    with pytest.raises(lpt.InputError, match="no big bang"):
        linear_growth(lpt.Cosmology(0.05, omega_k=-1.0), 0.5)
    turning = lpt.Cosmology(0.3, w0=-0.7, wa=-1.0, omega_k=-0.05)
    require_expansion(turning, 2.0)
    with pytest.raises(lpt.InputError, match=r"stops expanding at a = 6\.[01]"):
        require_expansion(turning, 10.0)
    assert 4 < while_expanding(turning, 10.0) < 5
    assert while_expanding(turning, 2.0) == while_expanding(CLOSED, 2.0) == 2.0


def test_the_tested_range():
    assert not [*about_setting(OPEN, 100.0), *about_setting(CLOSED, 100.0)]
    curvature, masses = about_setting(replace(CLOSED, omega_k=0.5, m_nu=1.0), 100.0)
    assert "omega_k" in curvature and "m_nu" in masses


@each_background
def test_drag_is_the_slope_of_the_hubble_rate(cosmology):
    a, step = np.geomspace(1e-6, 3, 40), 1e-5
    later, earlier = (cosmology.hubble(a * np.exp(x)) for x in (step, -step))
    np.testing.assert_allclose(
        drag(cosmology, a), 2 + np.log(later / earlier) / (2 * step), atol=1e-8
    )


@each_background
def test_growth_matches_another_integrator(cosmology):
    for a in (1e-4, 0.3):
        np.testing.assert_allclose(
            linear_growth(cosmology, a), eulerian.growth(cosmology, a), 1e-12
        )


@each_background
def test_the_panels_resolve_the_neutrinos(cosmology):
    def second_order(timeline):
        source = timeline.gravity * growth_history(timeline)[VALUE] ** 2
        history = solve_growing(timeline, source, 2, longitudinal=True)
        return timeline.at(history[VALUE], [1e-4, 1e-3, 0.02, 1.0])

    timeline = early_timeline(cosmology, 1.0)
    np.testing.assert_allclose(second_order(timeline), second_order(timeline.refined(2)), 1e-12)


def test_the_expansion_matches_astropy():
    """Astropy has a fit for the Fermi-Dirac integral, and gives each species N_eff / 3."""
    astropy = pytest.importorskip("astropy.cosmology")
    n_eff = 3 * 0.71611**4 / (4 / 11) ** (4 / 3)
    ours = replace(OPEN, m_nu=(0.1, 0.1, 0.1), omega_r=neutrinos.PHOTONS / 0.68**2)
    theirs = astropy.w0waCDM(
        68, clustering_matter(ours), dark_energy_today(ours), w0=ours.w0, wa=ours.wa,
        Tcmb0=2.7255, Neff=n_eff, m_nu=ours.m_nu,
    )  # fmt: skip
    a = np.geomspace(1e-6, 1, 100)
    np.testing.assert_allclose(ours.hubble(a), 100 * theirs.efunc(1 / a - 1), 2e-4)


@each_background
def test_the_series_matches_the_eulerian_solver(cosmology):
    """Crossed waves, so that every order is there."""
    box = lpt.Box(100.0, 16)
    x, y, z = (2 * np.pi / 100 * axis for axis in box.coordinates())
    delta = 0.04 * (np.cos(x) + np.sin(y) + np.cos(x + z))
    found = lpt.evolve(lpt.from_linear_field(cosmology, box, delta), 1.0, tolerance=1e-9)
    exact, _ = eulerian.growing_mode(cosmology, 100.0, delta, 1.0)
    assert np.std(found.delta - exact) < 1e-7 * np.std(exact)


@pytest.mark.parametrize(
    ("cosmology", "is_growing_mode"), [(OPEN, True), (CLOSED, False)], ids=["BullFrog", "leapfrog"]
)
def test_the_particle_mesh_matches_sheets(cosmology, is_growing_mode):
    box, a, k = lpt.Box(100.0, 16), 0.2, 2 * np.pi / 100
    q = (np.arange(SHEETS) + 0.5) * 100 / SHEETS
    wave = np.broadcast_to(np.cos(k * box.coordinates()[2]), (16, 16, 16))
    if is_growing_mode:
        factor, rate = eulerian.growth(cosmology, a)
        moved = -1.7 * factor * np.sin(k * q) / k
        start = lpt.from_linear_field(cosmology, box, 1.7 * wave)
        sheets = Sheets(cosmology, 100.0, a, q + moved, rate * moved, np.ones(SHEETS))
    else:
        unit = eulerian.background(cosmology, a)[0]
        start = lpt.from_fields(cosmology, box, 0 * wave, np.multiply.outer([0, 0, 2e3], wave), a=a)
        sheets = Sheets(cosmology, 100.0, a, q, 2e3 * np.cos(k * q) / unit, np.ones(SHEETS))
    snapshot, sheets = continued(start, particles=32, steps=12), sheets.until(1.0)
    assert snapshot.multistream and sheets.have_crossed
    found = np.fft.rfft(snapshot.delta.mean(axis=(0, 1)), norm="forward")[1:3]
    np.testing.assert_allclose(found, sheets.modes(2)[0], atol=2e-3)


@each_background
def test_a_step_of_bullfrog_is_exact_to_second_order(cosmology):
    """On a top-hat of radius y, whose gravity is (y - 1/y²) / 3, and y = 1 - εD/3 + ε²E/9."""
    timeline = early_timeline(cosmology, 1.0)
    first = growth_history(timeline)
    second = solve_growing(timeline, -timeline.gravity * first[VALUE] ** 2, 2, longitudinal=True)
    small = 1e-4

    def shell(a):
        return np.add([1, 0], timeline.at(-small / 3 * first[:2] + small**2 / 9 * second[:2], a))

    step = BullFrog(cosmology, 0.2, 1.0).coefficients(0.2, 1.0)
    y, rate = shell(0.2)
    y += step.first_drift * rate
    rate = step.memory * rate + step.kick * (y - 1 / y**2) / 3
    assert rate == pytest.approx(shell(1.0)[1], abs=small**3)
