"""Whatever the cache holds, and whichever Numba is installed, a kernel loads and is right."""

import math
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core import callconv
from numba.core.dispatcher import Dispatcher
from numba.core.errors import TypingError

from pylpt_mpi._compiled import cache, compiler, fallback, notices
from pylpt_mpi._compiled.jit import Dispatched
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import lane, load
from pylpt_mpi._compiled.linker import Linked
from pylpt_mpi._errors import Error
from pylpt_mpi._parallel import stopwatch
from pylpt_mpi._parallel.world import World
from support.program import run_python

SIGNATURE = "f8(f8[::1])"

SCRIPT = """
import sys
import numpy as np
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import lane, load
from pylpt_mpi._parallel.world import World

@inlined
def twice(x):
    return 2 * x

@kernel("f8(f8[::1])")
def last_doubled(x):
    return lane(twice(load(x, 0)), 7)

loaded = last_doubled.compiled(World())
print(loaded(np.arange(8.0)), type(loaded).__name__, "numba" in sys.modules)
import numba
print(numba.njit(twice) is twice)
"""


@inlined
def square_less_one(x):
    return x * x - 1.0


def last_lane(x):
    return lane(square_less_one(load(x, 0)), 7)


def misspelt(x):
    return x.lenght


def load_afresh(world):
    """As a new run would, with a check of the result."""
    loaded = kernel(SIGNATURE)(last_lane).compiled(world)
    assert loaded(np.arange(8.0)) == 48
    return loaded


def entry_name():
    return cache.file_name(last_lane, (SIGNATURE,))


def fail(*arguments):
    raise AttributeError("This Numba has other internals.")


@pytest.fixture(autouse=True)
def place(tmp_path, monkeypatch):
    """The cache's only place, which is empty. Each rank has its own."""
    monkeypatch.setattr(cache, "_places", lambda: [tmp_path / "cache"])
    monkeypatch.setattr(notices, "_starts", [])
    monkeypatch.setattr(notices, "_reasons", [])
    monkeypatch.delenv(notices.QUIET)
    return tmp_path / "cache"


@pytest.fixture
def unknown_numba(monkeypatch):
    monkeypatch.setattr(compiler, "_entry_point", fail)


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_the_key_has_the_versions(package, tmp_path, monkeypatch):
    installed = Path(find_spec(package).origin).with_name("_version.py").read_text()
    assert __import__(package).__version__ in installed
    (tmp_path / package).mkdir()
    (tmp_path / package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, package)
    monkeypatch.setattr(cache, "_shared_sources", cache._shared_sources.__wrapped__)
    names = set()
    for version in ("1.0", "1.1"):
        (tmp_path / package / "_version.py").write_text(f"version = {version!r}")
        names.add(entry_name())
    assert len(names) == 2


@pytest.mark.parametrize(
    ("setting", "matters"),
    [
        ("NUMBA_OPT", True),
        ("NUMBA_BOUNDSCHECK", True),
        ("NUMBA_OF_THE_FUTURE", True),
        ("NUMBA_CACHE_DIR", False),
        ("NUMBA_NUM_THREADS", False),
        ("NUMBA_DISABLE_JIT", False),
    ],
)
def test_the_key_has_the_settings_that_change_the_code(monkeypatch, setting, matters):
    before = entry_name()
    monkeypatch.setenv(setting, "2")
    assert (entry_name() != before) == matters


def test_the_key_has_numbas_file_of_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = entry_name()
    Path(".numba_config.yaml").write_text("opt: 1")
    assert entry_name() != before


IMPORTER = """
import other
from other import IMPORTED, TABLE, helper
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._parallel.world import World

DERIVED = (1, 2 * other.DERIVED)

@kernel("f8(i8)")
def total(i):
    return IMPORTED + other.NAMED + DERIVED[1] + TABLE[i] + helper(1.0)

print(total.compiled(World())(1000))
"""
# Its constants change while its file does not.
OTHER = """
import os
import numpy as np
from pylpt_mpi._compiled.kernel import inlined

TABLE = np.zeros(2000)
IMPORTED, NAMED, DERIVED, IN_HELPER, TABLE[1000] = map(float, os.environ["CONSTANTS"].split())

@inlined
def helper(x):
    return x * IN_HELPER + {}
"""


def test_the_key_has_all_that_a_kernel_takes_from_other_modules(tmp_path, monkeypatch, capsys):
    (script := tmp_path / "importer.py").write_text(IMPORTER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for changed in range(7):
        *constants, addend = (np.arange(6) < changed).astype(float)
        monkeypatch.setenv("CONSTANTS", " ".join(map(str, constants)))
        (tmp_path / "other.py").write_text(OTHER.format(addend))
        runpy.run_path(str(script))
        del sys.modules["other"]
    assert [*map(float, capsys.readouterr().out.split())] == [0, 1, 2, 4, 5, 6, 7]


def test_with_jit_disabled_only_kernels_are_compiled(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    env = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    for imports_numba in ("True", "False"):
        result = run_python(script, env=env)
        assert result.stdout.split() == ["14.0", "Linked", imports_numba, "True"], result.stderr


DAMAGE = {
    "empty": lambda header, code: b"",
    "not JSON": lambda header, code: b"[[\n" + code,
    "no variant": lambda header, code: b"[]\n" + code,
    "short variant": lambda header, code: b'[["name"]]\n' + code,
    "null address": lambda header, code: header.replace(b"_ZN", b"_XX") + b"\n" + code,
    "unknown type": lambda header, code: header.replace(b'"float64"', b'"real"') + b"\n" + code,
    "unknown format": lambda header, code: header.replace(b'"QQ"', b'"Q!"') + b"\n" + code,
    "no object file": lambda header, code: header + b"\nnonsense",
}


@pytest.mark.any_ranks
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_entry_with_a_good_checksum_is_replaced(world, damage):
    load_afresh(world)
    bad = DAMAGE[damage](*cache.read(entry_name()).split(b"\n", 1))
    if world.rank == world.size - 1:
        cache.write(entry_name(), bad)
    assert isinstance(load_afresh(world), Linked)
    assert cache.read(entry_name()) != bad


def doubled(x):
    return 2 * x[0]


@pytest.mark.any_ranks
@pytest.mark.parametrize("fails", [False, True])
def test_the_ranks_of_a_node_share_the_signatures(world, monkeypatch, fails):
    compile_kernel, done = compiler.compile_kernel, []

    def noted(function, signatures):
        done.extend(signatures)
        return (fail if fails and world.rank == 1 else compile_kernel)(function, signatures)

    monkeypatch.setattr(compiler, "compile_kernel", noted)
    shared = world.broadcast(cache._places())
    monkeypatch.setattr(cache, "_places", lambda: shared)
    loaded = kernel("f8({real}[::1])")(doubled).compiled(world)
    assert [loaded(np.array([0.1], real)) for real in "df"] == [0.2, np.float32(0.2)]
    assert isinstance(loaded, Linked)
    if not fails:
        assert world.allgather(len(done))[:2] == ([1, 1] if world.size > 1 else [2])


@pytest.mark.parametrize("name", ["generic", "x86-64-v9"])
def test_the_user_may_name_a_target_that_the_processor_has(tmp_path, name):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    result = run_python(script, env={"PYLPT_TARGET": name, "NUMBA_CACHE_DIR": str(tmp_path)})
    if name == "generic":
        assert result.stdout.split()[:2] == ["14.0", "Linked"], result.stderr
        assert list(tmp_path.glob("pylpt_mpi/generic-*/last_doubled*"))
    else:
        assert "PYLPT_TARGET is 'x86-64-v9', but this processor runs only" in result.stderr


def test_a_users_own_numba_still_works_after_a_kernel(world):
    load_afresh(world)
    assert numba.njit(lambda x: square_less_one(x) + np.arange(3).max())(3.0) == 10


def test_a_bad_entry_does_not_hide_a_good_one(world, place, tmp_path, monkeypatch):
    load_afresh(world)
    monkeypatch.setattr(cache, "_places", lambda: [tmp_path / "image", place])
    cache.write(entry_name(), b"nonsense")
    monkeypatch.setattr(compiler, "compile_kernel", fail)
    assert isinstance(load_afresh(world), Linked)


@pytest.mark.any_ranks
@pytest.mark.parametrize("which", [0, -1])
def test_one_rank_may_fall_back_alone(world, monkeypatch, which):
    if falls_back := world.rank == which % world.size:
        monkeypatch.setitem(sys.modules, compiler.__name__, None)  # its import fails
    assert isinstance(load_afresh(world), Dispatched if falls_back else Linked)


def test_an_entry_point_with_other_arguments_is_not_called(world, monkeypatch):
    assembly = Dispatcher.inspect_llvm

    def with_another_argument(*arguments):
        return assembly(*arguments).replace("%arg.frame)", "%arg.frame, i64 %new)")

    monkeypatch.setattr(Dispatcher, "inspect_llvm", with_another_argument)
    assert isinstance(load_afresh(world), Dispatched)


def test_an_entry_point_with_other_statuses_is_not_called(world, monkeypatch):
    monkeypatch.setattr(callconv, "RETCODE_NONE", ir.IntType(32)(2))
    assert isinstance(load_afresh(world), Dispatched)


def test_code_that_needs_numbas_library_is_left_to_numba(world, place):
    def gamma(x):
        return math.gamma(x)

    assert kernel("f8(f8)")(gamma).compiled(world)(4.0) == 6
    assert not list(place.rglob("*.kernel"))


@pytest.mark.usefixtures("unknown_numba")
def test_the_fallback_is_cached_and_releases_the_lock(world, place):
    users_folder = numba.config.CACHE_DIR
    assert load_afresh(world).dispatcher.targetoptions["nogil"]
    assert users_folder == numba.config.CACHE_DIR
    assert load_afresh(world).dispatcher.stats.cache_hits
    (index,) = place.rglob("*.nbi")
    index.write_bytes(b"nonsense")
    assert not load_afresh(world).dispatcher.stats.cache_hits
    assert not index.exists()


@pytest.mark.any_ranks
def test_a_fallback_is_told_of_once_and_the_next_run_tries_again(world, monkeypatch, capsys):
    with monkeypatch.context() as broken:
        if world.rank == world.size - 1:
            broken.setattr(compiler, "_entry_point", fail)
        for _ in range(2):
            load_afresh(world)
    said = capsys.readouterr().err
    assert said.count("plain Numba") == said.count("other internals") == world.is_root
    assert isinstance(load_afresh(world), Linked)


@pytest.mark.parametrize(
    ("package", "version"),
    [("numba", "0.60.1"), ("numba", "1.0.0rc1"), ("numba", "0+unknown"), ("llvmlite", "0.99.0")],
)
def test_the_linker_is_not_tried_with_an_untested_version(
    world, monkeypatch, capsys, package, version
):
    monkeypatch.setattr(f"{package}.__version__", version)
    monkeypatch.setattr(compiler, "compile_kernel", lambda *_: pytest.fail("It was tried."))
    assert isinstance(load_afresh(world), Dispatched)
    assert f"and this is {version}" in capsys.readouterr().err
    assert load_afresh(world).dispatcher.stats.cache_hits
    assert "compiling" not in capsys.readouterr().err


def test_the_manual_and_the_installer_name_the_tested_versions():
    root = Path(__file__).parents[2]
    for package, (first, last) in fallback.TESTED.items():
        assert (
            "{}.{} to {}.{}".format(*first, *last) in (root / "docs/tasks/clusters.md").read_text()
        )
        assert "{}>={}.{}\n".format(package, *first) in (root / "setup.cfg").read_text()


def test_plain_numba_can_be_asked_for_beside_a_full_cache(world, monkeypatch):
    load_afresh(world)
    monkeypatch.setenv(fallback.PLAIN_NUMBA, "1")
    assert isinstance(load_afresh(world), Dispatched)


@pytest.mark.any_ranks
def test_one_rank_tells_of_each_kernel_that_any_must_compile(world, place, capsys):
    load_afresh(world)
    if world.rank == world.size - 1:
        (place / entry_name()).unlink()
    load_afresh(world)
    load_afresh(world)
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert (out, len(lines)) == ("", 3 * world.is_root)
    if world.is_root:
        assert str(place) in lines[0] and lines[2].endswith("compiling kernel 2: last_lane")


def test_the_progress_can_be_silenced(world, monkeypatch, capsys):
    monkeypatch.setenv(notices.QUIET, "1")
    load_afresh(world)
    assert capsys.readouterr() == ("", "")


@pytest.mark.any_ranks
def test_a_cache_that_cannot_be_written(world, place, monkeypatch):
    place.touch()  # permissions would not stop root
    assert isinstance(load_afresh(world), Linked)
    monkeypatch.setattr(compiler, "_entry_point", fail)
    assert load_afresh(world).dispatcher.stats.cache_path is None


@pytest.mark.any_ranks
def test_an_error_in_the_source_is_raised(world, place):
    with pytest.raises(TypingError if world.is_root else Error, match="lenght"):
        kernel(SIGNATURE)(misspelt).compiled(world)
    assert not list(place.rglob("misspelt*"))


@pytest.mark.any_ranks
def test_compiling_and_waiting_for_it_count_as_compilation(monkeypatch):
    world, now = World(), [0.0]
    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    world.stopwatch = watch = stopwatch.Stopwatch()
    together = world.together

    def wait_a_second():
        with watch.timing("communication"):
            now[0] += 1
        return together()

    monkeypatch.setattr(world, "together", wait_a_second)
    load_afresh(world)
    cold = watch.seconds()
    assert cold["compilation"] == sum(cold.values()) > 0
    load_afresh(world)
    assert watch.seconds() == cold
