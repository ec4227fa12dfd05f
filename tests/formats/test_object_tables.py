"""Tables of objects, as people save them, give the same catalogue."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pylpt_mpi as lpt
from pylpt_mpi import InputError, statistics
from pylpt_mpi._cli.arguments import parse
from pylpt_mpi._cli.commands import perform

pytestmark = pytest.mark.any_ranks

NAMES = "x", "y", "z", "vx", "vy", "vz", "weight"
# Enough rows for the quick way through a text.
ROWS = np.random.default_rng(0).uniform(1, 100, (1200, 7)).round(3)
RECORDS = np.rec.fromarrays(ROWS.T, names=NAMES)


def lines(rows=ROWS, apart=" "):
    return "".join(apart.join(map(str, row)) + "\n" for row in rows.tolist())


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)


def astropy(file, **options):
    pytest.importorskip("astropy.table").Table(RECORDS).write(file, **options)


WRITERS = {
    "plain.txt": lambda x: np.savetxt(x, ROWS, header="Galaxies of 2 runs\n" + " ".join(NAMES)),
    "units.dat": lambda x: x.write_text(
        "# 1:X [Mpc/h] 2:Y [Mpc/h] 3:Z [h^-1 Mpc] 4:v_x (km/s) 5:v_y 6:v_z 7:W\n" + lines()
    ),
    "indexed.csv": lambda x: x.write_text(
        "," + ",".join(NAMES) + "\n" + lines(np.c_[np.arange(len(ROWS)), ROWS], ",")
    ),
    "spreadsheet.csv": lambda x: x.write_text(
        ";".join(NAMES) + "\r\n" + lines(apart=";").replace(".", ","), "utf-16"
    ),
    "reordered.txt": lambda x: x.write_text(" ".join(NAMES[::-1]) + "\n" + lines(ROWS[:, ::-1])),
    **{
        f"pandas{n}.txt": lambda x, mark=mark: x.write_text(
            mark.join(["", *NAMES, "empty\n"])
            + "".join(
                f"{i}{mark}{row}{mark}\n" for i, row in enumerate(lines(apart=mark).splitlines())
            )
        )
        for n, mark in enumerate("\t, ")
    },
    "rockstar.list": lambda x: x.write_text(
        f"#{' '.join(NAMES)}\n#Units: Positions in Mpc / h\n#Units: Radii in kpc / h\n" + lines()
    ),
    "signs.list": lambda x: x.write_text(
        f"#T/|U| {' '.join(NAMES)}\n" + lines(np.c_[ROWS[:, 0], ROWS])
    ),
    "signs.csv": lambda x: x.write_text(
        f"g-r,{','.join(NAMES)},0\n" + lines(np.c_[ROWS[:, 1], ROWS, ROWS[:, 2]], ",")
    ),
    "astropy.ecsv": astropy,
    "astropy.hdf5": lambda x: astropy(x, path="galaxies"),
    "records.npy": lambda x: np.save(x, RECORDS),
    "array.npy": lambda x: np.save(x, np.asfortranarray(ROWS, ">f8")),
    "columns.h5": lambda x: hdf5(x, {f"galaxies/{name}": RECORDS[name] for name in NAMES}),
    "vectors.h5": lambda x: hdf5(
        x, {"Position": ROWS[:, :3], "Velocity": ROWS[:, 3:6], "Weight": ROWS[:, 6]}
    ),
}


def saved(world, path, write):
    world.on_root(lambda: write(path) and None)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_each_form_gives_the_rows(world, shared_path, name):
    found = lpt.load_catalogue(saved(world, shared_path / name, WRITERS[name]), 100)
    own = np.column_stack([found.positions, found.velocities, found.weights])
    assert len(own) == pytest.approx(len(ROWS) / world.size, abs=1)
    assert_allclose(np.concatenate(world.allgather(own)), ROWS)
    assert len(found.warnings) == (name == "array.npy")


def test_a_table_may_state_its_box_and_its_time(world, shared_path):
    header = "#Om = 0.31; Ol = 0.69; h = 0.68\n#Box size: 100.0 Mpc/h\n# redshift = 1\n# x y z\n"
    attributes = {"BoxSize": [100.0] * 3, "a": 0.5, "omega_m": 0.31, "h": 0.68}
    for name, write in {
        "stated.txt": lambda x: x.write_text(header + lines(ROWS[:, :3])),
        "stated.h5": lambda x: hdf5(x, {"pos": ROWS[:, :3]}, **attributes),
    }.items():
        found = lpt.load_catalogue(path := saved(world, shared_path / name, write))
        assert (found.box_size, found.a, found.cosmology) == (100, 0.5, lpt.Cosmology(0.31, h=0.68))
        assert statistics.spread(path, 8).count == len(ROWS)
        assert "says that a is 0.5" in lpt.load_catalogue(path, a=1.0).warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines(), "does not name its columns"),
        ("ra dec z\n" + lines(ROWS[:, :3]), "does not name its columns"),
        ("x y z\n" + lines(), "names 3 columns"),
        ("x y z vx\n" + lines(ROWS[:, :4]), "not all of vx"),
        ("x[kpc/h] y z\n" + lines(ROWS[:, :3]), "unit of x .* is kpc/h"),
        ("x y z\n" + lines(ROWS[:600, :3]) + "1 2\n" + lines(ROWS[:600, :3]), "line 602"),
        ("x y z\n" + lines(ROWS[:600, :3]) + "1 nan 2\n" + lines(ROWS[:600, :3]), "line 602"),
        ("x\ty\tz\tm\n1\t2\t3\t4\n1\t\t3\t4\n", "line 3"),
        ("# a = 0.5\n# redshift = 2\nx y z\n" + lines(ROWS[:, :3]), "Keep only one"),
        ("# in_redshift_space = perhaps\nx y z\n" + lines(ROWS[:, :3]), "true or false"),
        ("# a = 0.5\n# a = 0.7\nx y z\n" + lines(ROWS[:, :3]), "Keep only one"),
        ("# a = 1/2\nx y z\n" + lines(ROWS[:, :3]), "one plain number"),
        ("# redshift = 0,5\nx y z\n" + lines(ROWS[:, :3]), "one plain number"),
        ("# z = 0.4-0.6\nx y z\n" + lines(ROWS[:, :3]), "one plain number"),
        ("# x y z weight\n# Positions x, y, z\n" + lines(ROWS[:, :4]), "could name the columns"),
    ],
    ids=range(15),
)
def test_a_bad_table_is_named(world, shared_path, text, words):
    path = saved(world, shared_path / "bad.txt", lambda x: x.write_text(text))
    with pytest.raises(InputError, match=words):
        lpt.load_catalogue(path, 100)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("# box_size = 100 Mpc\nx y z a b c", "speaks of Mpc"),
        ("x y z vx vy vz\n# Mpc/h Mpc/h Mpc/h m/s m/s m/s", "speaks of m/s"),
        ("x y z u v w", "has u, v, w, which will not be used"),
        ("x y z WEIGHT_FKP b c", "WEIGHT_FKP"),
        ("# w0 = -0.7\nx y z a b c", "w0 is -0.7"),
        ("x y z w_fkp b c", "w_fkp"),
        ("# initial redshift = 49\nx y z a b c", "'initial redshift = 49', which is used"),
        ("# Galaxies at z = 1\nx y z a b c", "which is used"),
        ("# w = -0.7\nx y z a b c", "w0 is -0.7"),
    ],
    ids=range(9),
)
def test_what_a_table_says_is_not_passed_over(world, shared_path, header, words):
    text = f"{header}\n{lines(ROWS[:, :6])}"
    path = saved(world, shared_path / "odd.txt", lambda x: x.write_text(text))
    found = lpt.load_catalogue(path, 100, cosmology=lpt.Cosmology(0.3))
    assert found.weights is None
    assert [words in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize(
    ("header", "a"),
    [
        ("redshift = 1\n# initial redshift = 49", 0.5),
        ("starting a = 0.02\n# a = 0.5", 0.5),
        ("a = 0.5, initial z = 49", 0.5),
        ("z = 1\n# 2LPT ICs at z=127, sigma8(z=0) = 0.81", 0.5),
        ("photo-z = 0.03", None),
        ("observer at x=0 y=0 z=0", None),
        ("1+z = 2", None),
        ("fiducial omega_m = 0.25", None),
    ],
    ids=range(8),
)
def test_a_comment_does_not_replace_what_a_table_states(world, shared_path, header, a):
    text = f"# omega_m = 0.31\n# {header}\nx y z\n{lines(ROWS[:, :3])}"
    found = lpt.load_catalogue(saved(world, shared_path / "a", lambda x: x.write_text(text)), 100)
    assert (found.a, found.cosmology, found.warnings) == (a, lpt.Cosmology(0.31), ())


def test_a_table_may_be_curved_and_an_argument_may_deny_redshift_space(world, shared_path):
    header = "# Omega_m = 0.3, Omega_Lambda = 0.6, in_redshift_space = 1\nx y z\n"
    path = saved(world, shared_path / "a.txt", lambda x: x.write_text(header + lines(ROWS[:, :3])))
    found = lpt.load_catalogue(path, 100, in_redshift_space=False)
    assert (found.cosmology.omega_k, found.in_redshift_space) == (pytest.approx(0.1), False)
    assert "says that in_redshift_space is True" in found.warnings[0]


@pytest.mark.parametrize("serialize_meta", [False, True])
def test_astropys_meta_is_read(world, shared_path, serialize_meta):
    meta = {"box_size": 100.0, "redshift": 1.0, "in_redshift_space": True}
    table = pytest.importorskip("astropy.table").Table(RECORDS, meta=meta)
    path = shared_path / "a.h5"
    saved(world, path, lambda x: table.write(x, path="data", serialize_meta=serialize_meta))
    found = lpt.load_catalogue(path)
    assert (found.box_size, found.a, found.in_redshift_space, found.warnings) == (
        100,
        0.5,
        True,
        (),
    )


def test_a_header_takes_lists_and_words(world, shared_path):
    header = "# in_redshift_space = yes\n# omega_m = 0.3, h = 0.7, m_nu = [0.06, 0.01]\nx y z\n"
    path = saved(world, shared_path / "a.txt", lambda x: x.write_text(header + lines(ROWS[:, :3])))
    found = lpt.load_catalogue(path, 100)
    assert (found.in_redshift_space, found.cosmology.m_nu) == (True, (0.06, 0.01))
    assert not found.warnings


@pytest.mark.parametrize("name", ["a.ecsv", "a.h5"])
def test_astropys_units_are_read(world, shared_path, name):
    table = pytest.importorskip("astropy.table").Table(
        ROWS[:, :3], names=[*"xyz"], units=["Mpc"] * 3
    )
    options = {"path": "data", "serialize_meta": True} if name == "a.h5" else {}
    path = saved(world, shared_path / name, lambda x: table.write(x, **options))
    with pytest.raises(InputError, match=r"unit of x .* is Mpc"):
        lpt.load_catalogue(path, 100)


def test_the_commands_read_a_table(world, shared_path):
    path = saved(world, shared_path / "plain.txt", WRITERS["plain.txt"])

    def command(*words):
        perform(parse([*map(str, words)]), world.comm, None, None)

    setting = "--box-size=100", "--a=0.5", "--omega-m=0.3"
    source = lpt.load_catalogue(path, 100, a=0.5, cosmology=lpt.Cosmology(0.3))
    spread = statistics.spread(source, 8, line_of_sight="y")
    command("analyse", path, *setting, "--grid=8", "--line-of-sight=Y")
    written = np.loadtxt(shared_path / "plain_multipoles.txt")[:, 5]
    assert_allclose(written, statistics.multipoles(spread)["plain_P_2"])

    keys = "--method=standard", "--grid=8", "--line-of-sight=y", "--redshift-space"
    command("reconstruct", path, *setting, *keys, "--output", shared_path / "linear.h5")
    expected = lpt.reconstruct(spread, "standard", redshift_space=True)
    with h5py.File(shared_path / "linear.h5", locking=False) as file:
        assert_allclose(file["delta"][expected.box.block], expected.delta, atol=1e-6)

    command("haloes", path, *setting, "--min-members=2")
    expected = lpt.find_haloes(source, lpt.HaloFinder(min_members=2))
    assert lpt.load_haloes(shared_path / "plain_haloes.h5").total == expected.total > 0

    command("analyse", path, "--box-size=100", "--grid=8")
    written = np.loadtxt(shared_path / "plain_power.txt")[:, 1]
    assert_allclose(written, statistics.power_spectrum(spread)["P"])
    with pytest.raises(InputError, match="--box-size"):
        command("analyse", path)
