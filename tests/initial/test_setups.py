"""With Ωm = 1 and a = 1, velocities over 100 km/s are in the paper's units."""

import numpy as np
import pytest
from scipy.special import erf

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import divergence, gradient, inverse_laplacian, mean_value
from pylpt_mpi._initial.setups import (
    buchert_model_1,
    generic_field,
    plane_wave,
    top_hat,
    zeldovich_field,
)

pytestmark = pytest.mark.any_ranks

EDS = Cosmology(1.0)


def table_row(fluid):
    """The rms of δ, of the acceleration, and of the longitudinal and the transverse velocity."""
    box, velocity = fluid.box, fluid.velocity / 100
    force, longitudinal = (
        gradient(box, inverse_laplacian(box, source))
        for source in (fluid.delta, divergence(box, velocity))
    )
    parts = (fluid.delta, force, longitudinal, velocity - longitudinal)
    return [box.rms(box.inverse(modes)) for modes in parts]


@pytest.mark.parametrize(
    ("setup", "size", "row"),
    [
        (plane_wave, 100, (0.007, 0.112, 0.007, 0)),
        (zeldovich_field, 100, (0.077, 0.687, 0.687, 0)),
        (generic_field, 100, (0.077, 0.687, 0.270, 0.523)),
    ],
)
def test_defaults_give_the_papers_table(world, setup, size, row):
    fluid = setup(PeriodicBox(size, 16, world), EDS, a=1.0)
    assert table_row(fluid) == pytest.approx(row, rel=0.011)
    assert not mean_value(fluid.box, fluid.velocity).any()
    assert fluid.lost == 0


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("mode", [(1, 0, 0), (2, -1, 0), (0, 0, -3), (-1, 2, 4)])
def test_an_oblique_wave(world, decomposition, mode):
    box = PeriodicBox(40.0, 10, world, decomposition)
    wave = {"delta_amplitude": 0.3, "velocity_amplitude": -0.02}
    fluid = plane_wave(box, EDS, a=0.25, mode=mode, delta_phase=0.4, velocity_phase=2.0, **wave)
    phase = sum(2 * np.pi * m * x / 40 for m, x in zip(mode, box.coordinates(), strict=True))
    velocity = np.multiply.outer(mode / np.linalg.norm(mode), -0.02 * 200 * 40 * np.cos(phase + 2))
    np.testing.assert_allclose(box.inverse(fluid.delta), 0.3 * np.cos(phase + 0.4), atol=1e-14)
    np.testing.assert_allclose(box.inverse(fluid.velocity), velocity, atol=1e-11)


def test_model_1(world):
    box = PeriodicBox(1.0, 8, world)
    delta, force, longitudinal, transverse = table_row(buchert_model_1(box, EDS, a=1.0))
    per_component = np.array([force, longitudinal, transverse]) / np.sqrt(3)
    assert [delta, *per_component] == pytest.approx([1.22, 0.11, 0.11, 0], abs=0.005)
    fluid = buchert_model_1(box, EDS, a=1.0, amplitudes=(0.1, 0.2, -0.3))
    x, y, z = (2 * np.pi * q for q in box.coordinates())
    expected = np.broadcast_arrays(0.1 * np.sin(x), 0.2 * np.sin(y), -0.3 * np.sin(z))
    np.testing.assert_allclose(box.inverse(fluid.velocity) * -np.pi / 50, expected, atol=1e-10)


@pytest.mark.parametrize(("contrast", "shell"), [(10, -1), (-0.9, 0.09)])
def test_the_top_hat_matches_smoothing_in_real_space(world, contrast, shell):
    box, sigma = PeriodicBox(2.0, 56, world), 1 / 12
    centre = 1 - np.array([1 / 10, -1 / 11, 1 / (2 * np.pi)])
    r = np.sqrt(
        sum(((x - c + 1) % 2 - 1) ** 2 for x, c in zip(box.coordinates(), centre, strict=True))
    )

    def ball(radius):
        near, far = (radius - r) / (sigma * np.sqrt(2)), (radius + r) / (sigma * np.sqrt(2))
        edge = sigma / (r * np.sqrt(2 * np.pi)) * (np.exp(-(near**2)) - np.exp(-(far**2)))
        return (erf(near) + erf(far)) / 2 - edge

    fluid = top_hat(box, EDS, a=1.0, contrast=contrast)
    expected = (contrast - shell) * ball(1 / 4) + shell * ball(11 ** (1 / 3) / 4)
    np.testing.assert_allclose(box.inverse(fluid.delta), expected, atol=1e-7)
    assert table_row(fluid)[2:] == pytest.approx([0.03, 0.042])


def test_a_coarse_top_hat_says_what_it_lost(world):
    coarse, fine = (top_hat(PeriodicBox(2.0, grid, world), EDS, a=1.0) for grid in (16, 48))
    share = np.sqrt(1 - (table_row(coarse)[0] / table_row(fine)[0]) ** 2)
    assert coarse.lost == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize("setup", [zeldovich_field, generic_field])
def test_a_random_field_is_the_same_in_any_box_and_grid(world, setup):
    fields = []
    for size, grid in ((1.0, 8), (300.0, 24)):
        box = PeriodicBox(size, grid, world)
        fluid = setup(box, EDS, a=0.3, seed=5)
        modes = np.concatenate([fluid.delta[None], fluid.velocity / size])
        fields.append(box.gather(box.inverse(modes)))
    np.testing.assert_allclose(fields[1][:, ::3, ::3, ::3], fields[0], atol=1e-13)
    assert not modes[:, sum(waves**2 for waves in np.ix_(*box.waves)) >= 16].any()


@pytest.mark.parametrize(
    ("setup", "options", "message"),
    [
        (plane_wave, {"a": -1.0}, "a must be positive"),
        (plane_wave, {"mode": (0, 0, 0)}, "not all zero"),
        (plane_wave, {"mode": (0, -4, 0)}, "box.grid / 2"),
        (plane_wave, {"mode": (1.5, 0, 0)}, "whole numbers"),
        (plane_wave, {"mode": 1}, "three numbers"),
        (plane_wave, {"delta_amplitude": -1.5}, "δ < -1"),
        (plane_wave, {"velocity_phase": np.nan}, "velocity_phase must be a finite"),
        (buchert_model_1, {"amplitudes": (1, "1", 1)}, "amplitudes must be a finite"),
        (top_hat, {"contrast": 11}, "from -1 to 10,"),
        (top_hat, {"contrast": -1.1}, "from -1 to 10,"),
        (top_hat, {"radius": 0.3}, "radius < initial.outer_radius"),
        (top_hat, {"edge_width": 0}, "edge_width must be positive"),
        (top_hat, {}, "raise box.grid"),
        (zeldovich_field, {"cutoff": 1}, "cutoff"),
        (zeldovich_field, {"cutoff": 4.5}, "cutoff"),
        (zeldovich_field, {"slope": 1e3}, "slope"),
        (zeldovich_field, {"delta_rms": 2}, "δ < -1"),
        (generic_field, {"transverse_rms": -1}, "transverse_rms must be 0 or more"),
    ],
)
def test_refusals(world, setup, options, message):
    with pytest.raises(InputError, match=message):
        setup(PeriodicBox(1.0, 8, world), EDS, **{"a": 1.0, **options})
