"""The habits of real files of Gadget's family: each is read rightly, or its cause is named."""

import gzip
import shutil
import struct
import subprocess
import sys
from importlib.util import find_spec

import h5py
import numpy as np
import pytest

from pylpt_mpi import InputError
from pylpt_mpi._api.particles import spread
from pylpt_mpi._formats.nbody.files import read_part, read_parts
from pylpt_mpi._formats.nbody.reader import open_nbody
from pylpt_mpi._parallel.world import World
from support.other_codes import (
    BACKGROUND,
    BOX,
    COUNTS,
    MPC,
    OMEGA_M,
    SUNS,
    A,
    H,
    M,
    V,
    X,
    assert_particles,
    by_type,
    changed,
    fitted,
    gadget_units,
    on_any_ranks,
    write_binary,
    write_gadget,
    write_gadget4_binary,
    write_parameters,
    write_records,
    write_swift,
)

any_ranks = pytest.mark.any_ranks
COUNT = sum(COUNTS.values())
# Where some fields of Gadget-2's header begin, in bytes.
TIME, FILES, BOX_SIZE, OMEGA0, SPARE, HIGH_WORDS = 72, 124, 128, 136, 160, 168


def with_bytes(*patches):
    """An `edit` that puts bytes into the header, each at its offset."""

    def edit(blocks):
        header = bytearray(blocks["HEAD"])
        for offset, data in patches:
            header[offset : offset + len(data)] = data
        return blocks | {"HEAD": header}

    return edit


def as_gizmo(blocks, integer="u4"):
    """Between the IDs and the masses are each particle's number as a child, and its generation."""
    children, names = np.zeros(COUNT, integer), [*blocks]
    children[:20] = 2 ** np.arange(20) * 1000
    more = {"IDch": children, "IDgn": np.zeros(COUNT, "i4")}
    return {name: (blocks | more)[name] for name in (*names[:4], *more, *names[4:])}


def with_seven_types(blocks):
    counts, table = fitted(by_type(COUNTS), 8), fitted(by_type({1: M[1][0]}), 7)
    values = *counts, *table, A, 1 / A - 1, *counts, 1, BOX * 1e3, *BACKGROUND.values()
    return blocks | {"HEAD": struct.pack("<8i9d8x8I4xi4d72x", *values)}


def with_an_empty_part(folder):
    write_binary(folder, files=2, edit=with_bytes((FILES, struct.pack("<i", 3))))
    header = bytes(24) + (folder / "snap.0").read_bytes()[4 + 24 : 4 + 256]
    return write_records(folder / "snap.2", {"HEAD": header})


def without_a_box(folder, name=None, blank=(BOX_SIZE, bytes(32)), **parameters):
    """Gadget-2's example has neither the box nor the background in its header."""
    (folder / "ICs").mkdir()
    if name:
        write_parameters(folder / name, 1e-3, **parameters)
    return write_binary(folder / "ICs", edit=with_bytes(blank))


def gizmo_header(divisor=H):
    names = "UnitLength_In_CGS", "UnitMass_In_CGS", "UnitVelocity_In_CGS"
    units = dict(zip(names, (MPC / 10 / divisor, SUNS / divisor, 1e6), strict=True))
    return units | {"Omega_Matter": OMEGA_M, "Omega_Lambda": 1 - OMEGA_M, "HubbleParam": H}


def write_eagle(folder):
    header = BACKGROUND | {"Time": 2.2, "ExpansionFactor": A}
    with h5py.File(path := write_gadget(folder, unit=0.1, header=header), "r+") as file:
        for group in (file[f"PartType{n}"] for n in COUNTS):
            group["Coordinates"].attrs["CGSConversionFactor"] = MPC / 10
            group["Velocity"] = group.pop("Velocities")[...] * A**0.5 / 10
            group["Velocity"].attrs.update({"CGSConversionFactor": 1e6, "aexp-scale-exponent": 0})
    return path


def stored_again(path, **storage):
    with h5py.File(path, "r+") as file:
        for group in (file[f"PartType{n}"] for n in COUNTS):
            for name in [*group]:
                group.create_dataset(name, data=group.pop(name)[...], **storage)
    return path


READABLE = {
    "labels backwards": lambda f: write_binary(
        f, labelled=True, files=2, edit=lambda x: dict(reversed(x.items()))
    ),
    "labels in small letters, padded with zeros": lambda f: write_binary(
        f, labelled=True, edit=lambda x: {k.lower().replace(" ", "\0"): v for k, v in x.items()}
    ),
    "GIZMO's format 1": lambda f: write_binary(f, edit=as_gizmo),
    "GIZMO's long IDs": lambda f: write_binary(f, ">", "f8", edit=lambda x: as_gizmo(x, ">u8")),
    "long markers": lambda f: write_binary(f, marker="Q"),
    "long markers and labels": lambda f: write_binary(f, ">", labelled=True, marker="Q"),
    "a high word of 1": lambda f: write_binary(f, edit=with_bytes((HIGH_WORDS + 4, b"\1"))),
    "a joined file": lambda f: write_binary(f, edit=with_bytes((FILES, b"\x08"))),
    "only a redshift": lambda f: write_binary(f, edit=with_bytes((TIME, bytes(8)))),
    "an empty part": with_an_empty_part,
    "AREPO's seven types": lambda f: write_binary(f, edit=with_seven_types),
    "Gadget-4's five types": lambda f: write_gadget4_binary(f, 5),
    "Gadget-4's nine types": lambda f: write_gadget4_binary(f, 9),
    "the box beside it": lambda f: without_a_box(f, "ICs/snap.param"),
    "the box in the run that starts from it": lambda f: without_a_box(
        f, "lcdm.param", InitCondFile="/elsewhere/ICs/snap"
    ),
    "the time in the parameters too": lambda f: without_a_box(
        f, "ICs/param.txt", (TIME, bytes(256 - TIME)), InitCondFile="./snap", TimeBegin=A
    ),
    "the background in the parameters": lambda f: without_a_box(
        f, "ICs/parameters-usedvalues", (OMEGA0, bytes(24))
    ),
    "GIZMO's names": lambda f: write_gadget(f, 2, 0.1, speed=10, header=gizmo_header()),
    "GIZMO's names, with h": lambda f: write_gadget(f, 1, 0.1, speed=10, header=gizmo_header(1)),
    "other names": lambda f: write_gadget(
        f, header={"H": 250.0}, Cosmology={"omega_M": OMEGA_M, "Omega_L": 1 - OMEGA_M, "h": H}
    ),
    "EAGLE's names": write_eagle,
    "h5py's filters": lambda f: stored_again(
        write_gadget(f), compression="lzf", shuffle=True, fletcher32=True
    ),
}


@pytest.mark.parametrize("habit", on_any_ranks(READABLE, "backwards|empty|starts|GIZMO's names$"))
def test_a_habit_gives_the_plain_file_s_particles(world, shared_path, habit):
    particles = spread(world.on_root(lambda: READABLE[habit](shared_path)))
    assert_particles(world, particles)
    cosmology = particles.cosmology
    found = particles.a, particles.box.size, cosmology.omega_m, cosmology.omega_k, cosmology.h
    assert found == pytest.approx((A, BOX, OMEGA_M, 0, H), 1e-6)
    assert all("does not state its units" in x for x in particles.warnings)


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_labels_and_any_spare_bytes(world, tmp_path, seed):
    random = np.random.default_rng(seed)

    def edit(blocks):
        blocks = with_bytes((SPARE, random.bytes(256 - SPARE)))(blocks)
        blocks |= {"ACCE": random.bytes(12 * COUNT), "TWO ": bytes(8), "INFO": random.bytes(256)}
        return {name: blocks[name] for name in random.permutation([*blocks])}

    assert_particles(world, spread(write_binary(tmp_path, labelled=True, edit=edit)))


@pytest.mark.parametrize("types", [1, 2])
def test_gadget4_with_few_types(world, tmp_path, types):
    counts, mass = [0] * (types - 1) + [COUNTS[1]], M[1][0] * OMEGA_M / 0.25
    values = *counts, *counts, *[mass] * types, A, 1 / A - 1, BOX, 1
    header = struct.pack(f"<{2 * types}q{types + 3}di20x", *values)
    write_parameters(tmp_path / "parameters-usedvalues")
    blocks = {"HEAD": header, "POS": X[1], "VEL": V[1] / A**0.5}
    particles = spread(write_records(tmp_path / "snap", blocks))
    assert_particles(world, particles, [1])
    assert particles.warnings == ()


def test_gizmo_s_radiation_and_dark_energy(tmp_path):
    header = gizmo_header() | {"Omega_Radiation": 1e-4, "Omega_Lambda": 0.6999}
    header |= {"DarkEnergyConstantW": -0.8}
    found = spread(write_gadget(tmp_path, unit=0.1, header=header)).cosmology
    assert (found.omega_r, found.omega_k, found.w0) == (1e-4, 0, -0.8)


def switched_off(path, n, files):
    """SWIFT then writes no group for the type, but still counts it in the total."""
    for name in ["snap.hdf5", *(f"snap.{part}.hdf5" for part in range(files) if files > 1)]:
        with h5py.File(path.with_name(name), "r+") as file:
            del file[f"PartType{n}"]
    return path


@any_ranks
@pytest.mark.parametrize("files", [1, 2])
def test_a_type_that_swift_switched_off_is_named(world, shared_path, files):
    path = world.on_root(lambda: switched_off(write_swift(shared_path, files), 0, files))
    particles = spread(path.with_name("snap.1.hdf5") if files > 1 else path)
    assert_particles(world, particles, [1, 4])
    assert "40 particles of type 0: that type was switched off" in particles.warnings[0]


def test_swift_s_sample_is_named(tmp_path):
    path = changed(write_swift(tmp_path), "Header", "SubSampleFractions", [0.8, 1, 1, 1, 1, 1, 1])
    assert ["0.8 of its run's particles of type 0" in x for x in spread(path).warnings] == [True]


def with_an_unknown_filter(path):
    """HDF5 keeps the numbers from 256 to 511 for tests."""
    with h5py.File(path, "r+") as file:
        data = file["PartType1"].pop("Coordinates")[...]
        storage = {"chunks": data.shape, "compression": 300, "allow_unknown_filter": True}
        dataset = file["PartType1"].create_dataset("Coordinates", data.shape, data.dtype, **storage)
        dataset.id.write_direct_chunk((0, 0), data.tobytes())
    return path


def with_a_broken_link(path):
    with h5py.File(path, "r+") as file:
        del file["PartType1"]
        file["PartType1"] = h5py.ExternalLink("gone.hdf5", "PartType1")
    return path


def with_two_runs(folder):
    write_parameters(folder / "other.param", 1e-3, InitCondFile="snap", BoxSize=1e5)
    return without_a_box(folder, "lcdm.param", InitCondFile="snap")


def rewritten(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


def as_integers(blocks):
    return blocks | {"POS ": (blocks["POS "].astype(float) / (1e3 * BOX) * 2**32).astype("u4")}


REFUSED = {
    "no block POS.* but only VEL, ID": lambda f: write_binary(
        f, labelled=True, edit=lambda x: {k: v for k, v in x.items() if k != "POS "}
    ),
    "other blocks than Gadget's: MASS has 12 bytes": lambda f: write_binary(
        f, edit=lambda x: x | {"MASS": np.ones(3, "f4")}
    ),
    "Gadget-4's integers": lambda f: write_binary(f, edit=as_integers),
    "counts 4,294,968,396 particles of type 1": lambda f: write_binary(
        f, unit=1e-4, edit=with_bytes((HIGH_WORDS + 4, b"\1"))
    ),
    "only in its parameters. Copy .*snap.param": without_a_box,
    "BoxSize is 0. Its run": lambda f: without_a_box(f, "lcdm.param", InitCondFile="other"),
    "does not state its box": with_two_runs,
    "BoxSize is 1e.200": lambda f: write_gadget(f, header=BACKGROUND | {"BoxSize": 1e200}),
    "BoxSize is 1e-200": lambda f: write_gadget(f, header=BACKGROUND | {"BoxSize": 1e-200}),
    "unit of length must be .* not 8e.201": lambda f: write_gadget(
        f, header=BACKGROUND | gadget_units(1e200)
    ),
    "unit of length must be .* not 8e-199": lambda f: write_gadget(
        f, header=BACKGROUND | gadget_units(1e-200)
    ),
    "BoxSize of .* times its unit of length": lambda f: changed(
        write_swift(f), "Units", "Unit length in cgs (U_L)", [1e200]
    ),
    "run that is not periodic": lambda f: without_a_box(
        f, "ICs/snap.param", PeriodicBoundariesOn=0
    ),
    "leaves the background to its parameters": lambda f: without_a_box(
        f, blank=(OMEGA0, bytes(24))
    ),
    "as in a glass": lambda f: without_a_box(f, blank=(TIME, bytes(16))),
    "Omega0. Of Omegas it has only OmegaLambda, OmegaTotal": lambda f: write_gadget(
        f, header={"OmegaTotal": 0.3, "OmegaLambda": 0.7} | gadget_units()
    ),
    "filter 300, which is not installed": lambda f: with_an_unknown_filter(write_gadget(f)),
    "snap.hdf5 is compressed with HDF5's filter 300": lambda f: with_an_unknown_filter(
        write_swift(f, 2).with_name("snap.1.hdf5")
    ).with_name("snap.hdf5"),
    "in gone.hdf5, which is missing": lambda f: with_a_broken_link(write_gadget(f)),
    "compressed with gzip": lambda f: rewritten(write_binary(f), gzip.compress),
    "Git LFS": lambda f: rewritten(write_binary(f), lambda _: b"version https://git-lfs.\n"),
}


@pytest.mark.parametrize("words", on_any_ranks(REFUSED, "filter|counts|Copy"))
def test_a_refusal_names_the_true_cause(world, shared_path, words):
    path = world.on_root(lambda: REFUSED[words](shared_path))
    with pytest.raises(InputError, match=words):
        spread(path)


def test_a_whole_parameter_file_of_ours_is_the_last_resort(tmp_path):
    path = without_a_box(tmp_path, "ICs/snap.run.param", InitCondFile="snap")
    assert open_nbody(path, World()).size == pytest.approx(BOX)
    with pytest.raises(InputError, match="does not state its box"):
        open_nbody(shutil.copy(path, path.with_name("snap.run")), World())
    path.with_name("snap.run.param").rename(tmp_path / "lcdm.param")
    write_parameters(path.with_name("snap.run.param"), 1e-3, InitCondFile="snap", BoxSize=1e5)
    assert open_nbody(path, World()).size == pytest.approx(BOX)


def test_a_missing_hdf5plugin_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match="pip install hdf5plugin"):
        spread(with_an_unknown_filter(write_gadget(tmp_path)))


COMPRESS = """
import sys, h5py, hdf5plugin
filters = hdf5plugin.Blosc(), hdf5plugin.Zstd(), hdf5plugin.Bitshuffle()
with h5py.File(sys.argv[1], "r+") as file:
    for name, storage in zip(("Coordinates", "Velocities", "ParticleIDs"), filters):
        file["PartType1"].create_dataset(name, data=file["PartType1"].pop(name)[...], **storage)
"""


@any_ranks
@pytest.mark.skipif(not find_spec("hdf5plugin"), reason="needs hdf5plugin")
def test_each_rank_loads_hdf5plugin_itself(world, shared_path):
    def write():
        """In another process, since importing the package here would load its filters."""
        subprocess.run(
            [sys.executable, "-c", COMPRESS, path := write_gadget(shared_path)], check=True
        )
        return path

    assert_particles(world, spread(world.on_root(write)))


def write_hole(path, count, total, files, high):
    """A file of positions and IDs that is a hole, but for its markers and its last particle."""
    here, low = by_type({1: count % 2**32}), by_type({1: total % 2**32})
    header = bytearray(struct.pack("<6I72x6I4xi128x", *here, *low, files))
    for offset, value in high.items():
        struct.pack_into("<I", header, offset, value)
    with write_records(path, {"HEAD": header}).open("r+b") as file:
        file.seek(0, 2)
        for size in (12 * count, 12 * count, 4 * count):
            file.write(marker := struct.pack("<I", size % 2**32))
            file.seek(size - 12, 1)
            file.write(struct.pack("<3f", 1, 2, 3) + marker)


@pytest.mark.parametrize(
    ("counts", "high"),
    [
        ([2**30] * 4, {HIGH_WORDS + 4: 1}),  # every marker is 0, and so are the low words
        ([2**31 + 1, 2**31 + 4], {HIGH_WORDS + 4: 1}),
        ([2**31 + 1, 2**31 + 4], {}),  # Gadget-4 leaves the high words at zero
        ([2**31 + 1, 2**31 + 4], {104: 1, HIGH_WORDS: 256}),  # L-Gadget's, with its table's size
        ([2**32 + 5], {HIGH_WORDS + 4: 1}),
        ([2**32], {104: 1}),  # N-GenIC's: in the total of type 2
    ],
)
def test_binary_files_of_2_to_the_32_particles(tmp_path, counts, high):
    paths = [tmp_path / f"snap.{n}" for n in range(len(counts))]
    try:
        for path, count in zip(paths, counts, strict=True):
            write_hole(path, count, sum(counts), len(counts), high)
        assert [x.types[1].count for x in read_parts(paths[0], World())] == counts
        last = read_part(paths[-1]).types[1].velocities(slice(counts[-1] - 1, counts[-1]))
        assert last.tolist() == [[1, 2, 3]]
    finally:
        for path in paths:
            path.unlink(missing_ok=True)
