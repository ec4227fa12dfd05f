"""The classic traps of a cluster are each caught, or harmless."""

import fcntl
import json
import os
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pylpt_mpi._cli.arguments import BUILT_IN
from pylpt_mpi._compiled import cache
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.launcher import launched_as
from pylpt_mpi._parallel.layout import length, rank_grid, share
from pylpt_mpi._run.runner import run
from support.program import launcher, run_program, run_python

SMALL = ("box.grid=8", "box.size=200", "evolution.order=3", "evolution.steps=1", "output.a=[0.5]")
SET_SMALL = [f"--set={key}" for key in SMALL]

# Prints how many ranks compiled a kernel, and did not find it in the cache.
LOAD_A_KERNEL = """
import sys
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._parallel.world import World

@kernel("f8(f8)")
def twice(x):
    return 2 * x

world = World()
compiled = twice.compiled(world)
assert compiled(21.0) == 42.0
compilers = world.sum(int("numba" in sys.modules))
if world.is_root:
    print(compilers)
"""


@pytest.fixture
def compilers(tmp_path):
    script = tmp_path / "load_a_kernel.py"
    script.write_text(LOAD_A_KERNEL)

    def count(ranks, **env):
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | env
        result = run_python(script, ranks=ranks, env=env)
        assert result.returncode == 0, result.stderr
        return int(result.stdout)

    return count


@pytest.fixture
def scratch_cache(tmp_path, monkeypatch):
    """All of the cache's places are in a scratch folder."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def assert_refused_once(result, words, folder):
    assert result.returncode == 2, result.stderr
    assert result.stderr.count("pylpt: error") == 1 and "Traceback" not in result.stderr
    assert words in result.stderr
    assert not (folder / "pylpt_output").exists()


def test_no_mpi4py_under_a_launcher(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError(\"No module named 'mpi4py'\")")
    result = run_program(*SET_SMALL, ranks=3, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert_refused_once(result, "mpi4py does not load", tmp_path)


def test_a_launcher_of_another_library(tmp_path):
    """Each process then has a world of its own."""
    code = (
        "from mpi4py import MPI; MPI.COMM_WORLD = MPI.COMM_SELF;"
        "from pylpt_mpi._cli.main import main; exit(main())"
    )
    result = run_python("-c", code, *SET_SMALL, ranks=3, cwd=tmp_path)
    assert_refused_once(result, "does not match the MPI library", tmp_path)


def test_srun_without_mpi(tmp_path):
    launcher(3)
    task = {"SLURM_STEP_NUM_TASKS": "3", "SLURM_PROCID": "0"}
    assert_refused_once(run_program(*SET_SMALL, cwd=tmp_path, env=task), "--mpi=pmix", tmp_path)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, (0, 1)),  # a batch script, without srun
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}, (5, 8)),
        (
            {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1", "PMI_SIZE": "8", "PMI_RANK": "6"},
            (6, 8),
        ),
    ],
)
def test_what_a_scheduler_has_launched(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_as() == expected


def test_one_rank_fills_the_cache_and_again_after_damage_or_an_edit(tmp_path, compilers):
    assert compilers(1) == 1
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-40])
    assert compilers(3) == 1
    assert compilers(1) == 0
    script = tmp_path / "load_a_kernel.py"
    script.write_text(LOAD_A_KERNEL.replace("2 * x", "3 * x").replace("42.0", "63.0"))
    assert compilers(2) == 1


def test_with_nowhere_to_cache_each_rank_compiles(tmp_path, compilers):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "folder")
    with tempfile.TemporaryDirectory() as short:  # MPI's sockets need a short path
        Path(short, f"pylpt_mpi-{os.getuid()}").mkdir()
        Path(short, f"pylpt_mpi-{os.getuid()}").chmod(0o777)  # another user could plant code
        assert compilers(2, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, TMPDIR=short) == 2
    assert not list(tmp_path.rglob("*.kernel"))


@pytest.mark.usefixtures("scratch_cache")
def test_a_read_only_cache_is_read_and_the_next_is_written(monkeypatch):
    ready, old, new = cache.writable_place(), Path("kind", "old"), Path("kind", "new")
    cache.write(old, b"from the image")

    def refuse_the_first(dir):  # permissions would not stop root
        if dir == ready:
            raise PermissionError
        return Path(os.devnull).open()

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse_the_first)
    cache.write(new, b"from this run")
    assert not (ready / new).exists()
    assert (cache.read(old), cache.read(new)) == (b"from the image", b"from this run")


def test_each_kind_of_processor_has_its_own_cache(monkeypatch):
    folders = set()
    for processor in (("one", "+sse2"), ("one", "+sse2,+avx"), ("another", "+sse2")):
        monkeypatch.setattr(cache, "processor", lambda processor=processor: processor)
        folders.add(cache.file_name(rank_grid, ()).parent)
    assert len(folders) == 3


def test_a_run_that_finds_its_kernels_imports_no_compiler(tmp_path):
    code = (
        "import sys; from pylpt_mpi._cli.main import main; assert main() == 0;"
        "print('numba' in sys.modules)"
    )
    run(BUILT_IN, [*SMALL, f"output.directory={tmp_path}/first"])  # which fills the cache
    result = run_python("-c", code, *SET_SMALL, cwd=tmp_path)
    assert result.stdout.split()[-1] == "False", result.stderr


def test_hdf5_asks_for_no_lock(tmp_path):
    """A file that is locked refuses HDF5 just as a file system without locks does."""
    run(BUILT_IN, [*SMALL, f"output.directory={tmp_path}"])
    (tmp_path / "on.toml").write_text(
        "cosmology.omega_m = 0.3096\nbox = {size = 200.0, grid = 8}\nevolution.order = 2\n"
        'initial = {kind = "file", path = "snapshot_000.h5"}\noutput.a = [0.51]\n'
    )
    with (tmp_path / "snapshot_000.h5").open("r+b") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(held.name, locking=True)
        result = run_program("on.toml", ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr


def test_blocks_of_one_plane(tmp_path):
    """The thinnest that there are: two of these ranks have a single kz."""
    run(BUILT_IN, [*SMALL, f"output.directory={tmp_path}/one"])
    result = run_program(*SET_SMALL, "--set=parallel.decomposition=pencil", ranks=3, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "pylpt_output/summary.json").read_text())["ranks"] == 3
    one, three = (tmp_path / name / "snapshot_000.h5" for name in ("one", "pylpt_output"))
    with h5py.File(one) as expected, h5py.File(three) as found:
        np.testing.assert_allclose(found["delta"], expected["delta"], rtol=0, atol=1e-10)


@given(st.integers(4, 24), st.integers(1, 1200), st.sampled_from(["auto", "slab", "pencil"]))
@example(4, 9, "slab")
@example(4, 32, "auto")
def test_no_rank_is_left_without_a_point_or_a_mode(half, ranks, decomposition):
    try:
        px, py = rank_grid(2 * half, ranks, decomposition)
    except InputError as error:
        assert "some would own no point" in str(error)
    else:
        assert px * py == ranks
        assert length(share(2 * half, px, px - 1)) > 0 < length(share(half, py, py - 1))
