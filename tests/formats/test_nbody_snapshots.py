"""Other codes' snapshots, in the usual form that each of them writes."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

from pylpt_mpi import InputError
from pylpt_mpi._api.particles import is_particle_file, spread
from pylpt_mpi._formats.nbody.counts import require_all_particles
from pylpt_mpi._formats.nbody.files import read_part
from pylpt_mpi._formats.nbody.part import StoredType, Subfile
from support.other_codes import (
    BACKGROUND,
    BOX,
    COUNTS,
    OMEGA_M,
    A,
    H,
    assert_particles,
    by_type,
    changed,
    cut,
    gadget_units,
    on_any_ranks,
    read_all,
    without,
    write_arepo,
    write_binary,
    write_gadget,
    write_gadget4,
    write_gadget4_binary,
    write_gadget4_with_integers,
    write_swift,
)

any_ranks = pytest.mark.any_ranks

# Each writer, and the unit of length that must be derived.
WRITERS = {
    "format 1": (write_binary, "kpc/h"),
    "big doubles": (lambda f: write_binary(f, ">", "f8", files=3, unit=1.0), "Mpc/h"),
    "format 2": (lambda f: write_binary(f, ">", labelled=True, files=2).with_suffix(".1"), "kpc/h"),
    "Gadget-2": (lambda f: write_gadget(f, 3, 1e-3).with_suffix(""), "kpc/h"),
    "Gadget-3": (
        lambda f: write_gadget(f, 3, 0.5, 1e-10, 1e-5, Units=gadget_units(0.5, 1e-10, 1e-5)),
        None,
    ),
    "Gadget-4": (write_gadget4, None),
    "without h": (
        lambda f: write_gadget4(f, units={"unit": H, "mass": H}, HubbleParam=1.0, Hubble=100 * H),
        None,
    ),
    "integers": (write_gadget4_with_integers, None),
    "Gadget-4's binary": (write_gadget4_binary, None),
    "AREPO": (write_arepo, None),
    "SWIFT": (write_swift, None),
    "SWIFT's virtual file": (lambda f: write_swift(f, 2), None),
    "SWIFT's parts": (lambda f: write_swift(f, 2).with_name("snap.1.hdf5"), None),
}


@pytest.mark.parametrize("code", on_any_ranks(WRITERS, "doubles|Gadget-2|AREPO|virtual"))
def test_each_code_gives_the_same_particles(world, shared_path, monkeypatch, code):
    monkeypatch.setattr("pylpt_mpi._particles.stream.ROWS_A_PIECE", 300)
    write, derived = WRITERS[code]
    path = world.on_root(lambda: write(shared_path))
    particles = spread(path)
    assert is_particle_file(path)
    assert_particles(world, particles)
    cosmology, box = particles.cosmology, particles.box
    assert (particles.count, box.grid, cosmology.omega_k) == (1142, 10, 0)
    assert (particles.a, box.size, cosmology.omega_m, cosmology.h) == pytest.approx(
        (A, BOX, OMEGA_M, H), 1e-6
    )
    assert [f"lengths are in {derived}" in x for x in particles.warnings] == [True] * bool(derived)


@any_ranks
def test_species_by_name_or_number(world, shared_path):
    path = world.on_root(lambda: write_binary(shared_path, files=3))
    assert_particles(world, spread(path, species="dark_matter"), [1])
    assert_particles(world, spread(path, species=("gas", 4)), [0, 4])
    assert_particles(world, spread(path, species="stars"), [4])  # fewer than the ranks


@pytest.mark.filterwarnings("ignore")
def test_pynbody_finds_the_same_units(world, tmp_path):
    pynbody = pytest.importorskip("pynbody")
    units = gadget_units(1e-3, speed=10)
    path = write_gadget(tmp_path, unit=1e-3, speed=10, header=BACKGROUND | units)
    (x, v, _), theirs = read_all(world, spread(path)), pynbody.load(path)
    order = np.argsort(theirs["x"])
    np.testing.assert_allclose(theirs["pos"].in_units("Mpc a h**-1")[order], x, 1e-5)
    np.testing.assert_allclose(theirs["vel"].in_units("km s**-1")[order], v, 1e-5)


def test_swifts_background(tmp_path):
    stated = {"Omega_r": 7e-5, "Omega_nu_0": 0.0033, "Omega_lambda": 0.68, "w_0": -0.9, "w_a": 0.1}
    path = write_swift(tmp_path, **stated, M_nu_eV=[0.05], deg_nu=[3.0])
    with h5py.File(path, "r+") as file:
        file.copy("PartType4", "PartType6")
        file["Header"].attrs["NumPart_Total"] = by_type(COUNTS | {6: 2}, 7)
    particles = spread(path)
    found = particles.cosmology
    assert (found.omega_m, found.omega_k) == pytest.approx((0.3033, 1 - 0.3033 - 0.68 - 7e-5))
    assert (found.omega_r, found.w0, found.wa, found.m_nu) == (7e-5, -0.9, 0.1, (0.05,) * 3)
    assert (particles.count, spread(path, species=6).count) == (1142, 2)
    assert ["neutrinos" in warning for warning in particles.warnings] == [True]


def rates(factor):
    return {
        "H0 [internal units]": 2.0,
        "H [internal units]": 2 * factor * (0.3 / A**3 + 0.7) ** 0.5,
    }


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda f: write_swift(f, **rates(1.0)), None),
        (lambda f: write_swift(f, **rates(1.25)), "0.8000 times the H"),
        (lambda f: write_gadget4(f, units={"mass": 2.0}), "hold 0.5 times the mass"),
        (lambda f: write_gadget4(f, OmegaLambda=0.6999), "If it is radiation"),
    ],
)
def test_a_doubt_is_a_warning(tmp_path, write, words):
    assert [words in x for x in spread(write(tmp_path)).warnings] == [True] * bool(words)


FAULTS = {
    "No such file": lambda f: f / "absent",
    "Is a directory": lambda f: f,
    "not a Gadget file": lambda f: Path(__file__),
    "has no /Header": lambda f: h5py.File(f / "other.h5", "w").close() or f / "other.h5",
    "snap.1 is truncated": lambda f: cut(write_binary(f, files=2), "snap.1", -5),
    "has only a header": lambda f: cut(write_binary(f), "snap", 264),
    "has no masses": lambda f: cut(write_binary(f), "snap", 264 + 8 + 12 * 1142),
    "snap.2.hdf5: the file is truncated": lambda f: cut(write_gadget(f, 3), "snap.2.hdf5", -9),
    "snap.hdf5: the file is truncated": lambda f: cut(write_gadget(f), "snap.hdf5", 4000),
    "snap.1.hdf5: the file is truncated": lambda f: cut(write_swift(f, 2), "snap.1.hdf5", -9),
    "one of 3 files, and .*snap.2 is missing": lambda f: without(
        write_binary(f, files=3), "snap.2"
    ),
    "points to other files, and .* is missing": lambda f: without(write_swift(f, 2), "snap.1.hdf5"),
    "not of the same snapshot": lambda f: changed(
        write_gadget(f, 2).with_name("snap.1.hdf5"), "Header", "Time", 0.5
    ),
    "counts 4,294,968,396 particles of type 1": lambda f: changed(
        write_gadget(f), "Header", "NumPart_Total_HighWord", by_type({1: 1})
    ),
    "that are NaN": lambda f: changed(write_gadget(f), "PartType1/Coordinates", -1, np.nan),
    "velocities that are NaN": lambda f: changed(
        write_gadget(f), "PartType0/Velocities", 0, np.inf
    ),
    "masses that are negative": lambda f: changed(write_gadget(f), "PartType4/Masses", 1, -1),
    "neither Mpc/h nor kpc/h": lambda f: write_gadget(f, unit=H, mass=H),
    "parameters-usedvalues": lambda f: write_binary(f, types=6),
    "does not state its cosmology": lambda f: write_swift(f, h=None),
    "cosmological run: its time": lambda f: write_gadget(f, header=BACKGROUND | {"Redshift": 0}),
    "not of a cosmological run": lambda f: write_swift(f, **{"Cosmological run": 0}),
    "run that is not periodic": lambda f: write_gadget4(f, config=["SELFGRAVITY"]),
    "not periodic": lambda f: write_swift(f, periodic=b"0"),
    "BoxSize is 0": lambda f: write_gadget(f, header=BACKGROUND | {"BoxSize": 0.0}),
    "is not a cube": lambda f: write_swift(f, sides=(1, 1, 2)),
    "not a cube": lambda f: write_gadget4(f, config=["PERIODIC", "LONG_Z_BITS"]),
}


@pytest.mark.parametrize("words", on_any_ranks(FAULTS, "snap.[12]|NaN|negative|neither"))
def test_a_fault_is_one_error_on_every_rank(world, shared_path, words):
    path = world.on_root(lambda: FAULTS[words](shared_path))
    with pytest.raises(InputError, match=words):
        _ = spread(path, 8).redshift_space


@pytest.mark.parametrize(
    "totals",
    [
        {"NumPart_Total": [0, 2**33 + 5, 0]},
        {"NumPart_Total": [0, 5, 0], "NumPart_Total_HighWord": [0, 2, 0]},
        {"NumPart_Total": [0, 5, 2]},  # N-GenIC's
    ],
)
def test_counts_beyond_32_bits(totals):
    parts = [
        Subfile(Path("snap"), totals, {1: StoredType(n, None, None, None)}) for n in (2**33, 5)
    ]
    require_all_particles(parts)
    with pytest.raises(InputError, match="truncated"):
        require_all_particles(parts[:1])


def test_a_record_of_over_4_gigabytes(tmp_path):
    """The file is a hole, but for its ends."""
    count, path = 400_000_000, tmp_path / "snap"
    marker = struct.pack("<I", 12 * count % 2**32)
    with path.open("wb") as file:
        file.write(struct.pack("<3i248xi", 256, 0, count, 256) + marker)
        file.seek(12 * (count - 1), 1)
        file.write(struct.pack("<3f", 1, 2, 3) + marker)
    last = read_part(path).types[1].positions(slice(count - 1, count))
    path.unlink()
    assert last.tolist() == [[1, 2, 3]]
