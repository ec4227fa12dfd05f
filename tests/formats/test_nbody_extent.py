"""Positions in another unit than their box, and particles that only seem to be."""

import h5py
import numpy as np
import pytest

from pylpt_mpi import InputError
from pylpt_mpi._api.particles import spread
from pylpt_mpi._formats.nbody.extent import fills, sample_positions, side_among
from pylpt_mpi._formats.nbody.part import StoredType, Subfile
from pylpt_mpi._parallel.layout import share
from support.other_codes import (
    BACKGROUND,
    BOX,
    COUNTS,
    A,
    H,
    assert_particles,
    gadget_units,
    on_any_ranks,
    write_gadget,
    write_swift,
)


def moved(path, factor, shift=0.0):
    with h5py.File(path, "r+") as file:
        for dataset in (file[f"PartType{n}/Coordinates"] for n in COUNTS):
            dataset[...] = factor * (dataset[...] + shift)
    return path


def with_box(folder, box, **units):
    return write_gadget(folder, header=BACKGROUND | units | {"BoxSize": box})


TWO_UNITS = {
    "positions in Mpc": lambda f: moved(write_gadget(f), 1 / H),
    "positions in kpc": lambda f: moved(write_gadget(f), 1e3 / H),
    "positions in Mpc/h, and the box in kpc/h": lambda f: moved(write_gadget(f, unit=1e-3), 1e-3),
    "positions up to 1": lambda f: moved(write_gadget(f), 1 / BOX),
    "positions in kpc/h, in SWIFT's file": lambda f: moved(write_swift(f), H),
    "the box in Mpc": lambda f: with_box(f, BOX / H),
    "the box in kpc/h, against the stated unit": lambda f: with_box(f, BOX * 1e3, **gadget_units()),
}


@pytest.mark.parametrize("case", on_any_ranks(TWO_UNITS, "in Mpc$"))
def test_a_usual_factor_is_undone_with_a_warning(world, shared_path, case):
    particles = spread(world.on_root(lambda: TWO_UNITS[case](shared_path)))
    assert_particles(world, particles)
    assert particles.box.size == pytest.approx(BOX)
    assert "are in another unit than its BoxSize" in particles.warnings[-1]


@pytest.mark.parametrize("factor", [A, 0.01, 0.9, 1.1, 1.9])
def test_any_other_factor_is_a_warning(tmp_path, factor):
    warning = spread(moved(write_gadget(tmp_path), factor)).warnings[-1]
    assert f"span {factor:g} times its BoxSize" in warning


@pytest.mark.any_ranks
def test_a_factor_that_cannot_be_wrapped_is_refused(world, shared_path):
    with pytest.raises(InputError, match="span 4 times its BoxSize"):
        spread(world.on_root(lambda: moved(write_gadget(shared_path), 1 / A)))


def test_a_box_that_fits_nothing_is_blamed_before_the_masses(tmp_path):
    with pytest.raises(InputError, match=r"span 0\.5 times its BoxSize.* neither Mpc/h nor kpc/h"):
        spread(with_box(tmp_path, 2 * BOX))


@pytest.mark.parametrize("shift", [-BOX / 2, 0.3 * BOX])
def test_the_box_may_begin_anywhere(tmp_path, shift):
    assert spread(moved(with_box(tmp_path, BOX, **gadget_units()), 1, shift)).warnings == ()


def lattice(side, offset=0.5):
    return (np.indices((side,) * 3).reshape(3, -1) + offset) / side


def honest_loads(random):
    """In a box of side 1."""
    start = lattice(16, random.choice([0, 0.5]))
    clumps = random.random((3, 64, 1)) + random.normal(0, 0.05, (3, 64, 64))
    return {
        "random": random.random((3, 4000)),
        "displaced": start + random.normal(0, 0.003, start.shape),
        "clumps": clumps.reshape(3, -1) % 1,
        "far from wrapped": start + random.normal(0, random.uniform(0.02, 0.15), start.shape),
        "crossed waves": start + random.uniform(0, 1) * np.sin(2 * np.pi * start) / (2 * np.pi),
        "coarse": lattice(random.integers(2, 9)),
        "few": random.random((3, random.integers(1, 30))),
        "zoom": np.hstack([lattice(4), 0.45 + 0.1 * start]),
    }


@pytest.mark.parametrize("seed", range(10))
def test_honest_loads_fill_their_box_and_scaled_ones_do_not(seed):
    random = np.random.default_rng(seed)
    loads = {name: np.sort(x) for name, x in honest_loads(random).items()}
    assert [name for name, x in loads.items() if not fills(x, 1.0)] == []
    h = random.uniform(0.6, 0.8)
    for name in ("random", "displaced", "clumps"):
        for factor in (h, 1 / h, 1e-3, 1e3):
            for sample in (factor * loads[name], factor * (loads[name] - 0.5)):
                assert not fills(sample, 1.0), (name, factor)
                assert side_among(sample, (1, h, 1 / h, 1e-3, 1e3)) == pytest.approx(factor), name


def test_a_lone_clump_is_never_stretched():
    clump = np.sort(np.random.default_rng(1).uniform(0.15, 0.85, (3, 4000)))
    assert not fills(clump, 1.0)
    assert side_among(clump, [0.7]) is None


@pytest.mark.any_ranks
def test_the_sample_is_the_same_on_any_ranks_and_keeps_no_step_with_a_lattice(world):
    positions = lattice(64).T
    part = Subfile(None, {}, {1: StoredType(len(positions), positions.__getitem__, None, None)})

    def sample(world):
        own = share(len(positions), world.size, world.rank)
        cuts = slice(own.start, own.start + 1000), slice(own.start + 1000, own.stop)
        return sample_positions(world, {1: [(part, rows) for rows in cuts]})

    found = sample(world)
    np.testing.assert_array_equal(found, sample(world.in_groups(1)))
    assert found.shape[1] < len(positions) / 10
    assert [len(np.unique(x)) for x in found] == [64] * 3
