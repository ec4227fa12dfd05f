"""What ranks share by node, on the two nodes of two_nodes.sh. Not in the default run; as root:

python -m pytest tests/cli/check_two_nodes.py
"""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi._compiled import cache
from pylpt_mpi._particles import motion
from pylpt_mpi.statistics import power_spectrum, spread
from support.program import run_program, run_python
from support.runs import SMALL, assert_one_message, assert_same_run, write_config
from support.web import WEB

NAMES = ("east", "west")
PAIRS = """
cosmology = {omega_m = 0.31, h = 0.68, omega_b = 0.049, n_s = 0.965, sigma8 = 0.8}
box = {size = 100.0, grid = 32}
evolution.at_caustic = "continue"
multistream = {particles = 40, steps = 12}
haloes.min_members = 10
lightcone = {z_edges = [0, 0.03, 0.06], nside = 4, z_sources = [0.06]}
output.write = ["particles", "haloes"]
"""
# Each rank's view of its node, and whether it compiles a kernel of the particle mesh.
PROBE = """
import json, os, socket, sys
from pylpt_mpi._parallel import launcher, resources
launcher.skip_the_network_on_one_node()
from pylpt_mpi._particles.motion import _drift
from pylpt_mpi._parallel.world import World
world = World()
_drift.compiled(world)
first = world.first(2)
views = world.allgather({
    "host": socket.gethostname(), "neighbours": world.node.size, "threads": world.thread_pool.size,
    "memory": resources.memory_limit(), "skips_network": "OMPI_MCA_btl" in os.environ,
    "compiled": "numba" in sys.modules, "among_first_two": first is not None,
})
if world.is_root:
    print(json.dumps({key: [view[key] for view in views] for key in views[0]}))
"""


@pytest.fixture(scope="module")
def full_cache():
    """This version's kernels, in the user's own cache."""
    assert run_program("doctor", timeout=900).returncode == 0
    return cache.writable_place()


@pytest.fixture(autouse=True)
def nodes(tmp_path_factory, monkeypatch, full_cache):
    """The nodes' own folder. Its path is short, since Open MPI makes sockets in it."""
    folder = tmp_path_factory.mktemp("n")
    for name in NAMES:
        shutil.copytree(full_cache, folder / name / full_cache.name)
    script = Path(__file__).with_name("two_nodes.sh")
    monkeypatch.setenv("MPIEXEC", shlex.join(["sh", str(script)]))
    monkeypatch.setenv("NODES", str(folder))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    return folder


def probe(ranks=3):
    result = run_python("-c", PROBE, ranks=ranks)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def run(config, folder, *words, ranks):
    return run_program(config, f"--set=output.directory={folder}", *words, ranks=ranks, timeout=300)


def finish(config, folder, *words, ranks):
    result = run(config, folder, *words, ranks=ranks)
    assert result.returncode == 0, result.stderr


def cached(nodes, name, kernel):
    return nodes / name / "pylpt_mpi" / cache.file_name(kernel.function, kernel.signatures)


def test_each_node_has_its_own_ranks_cores_and_memory(nodes):
    (nodes / "west.sh").write_text("export SLURM_MEM_PER_NODE=1024")
    found, cores = probe(), len(os.sched_getaffinity(0))
    assert found["host"] == ["east", "west", "east"]
    assert found["neighbours"] == [2, 1, 2]
    assert found["threads"] == [max(cores // 2, 1), cores, max(cores // 2, 1)]
    assert [limit == 2**30 for limit in found["memory"]] == [False, True, False]
    assert found["among_first_two"] == [True, False, True]
    assert not any(found["skips_network"] + found["compiled"])


@pytest.mark.parametrize("lacking", [("east",), ("west",), NAMES], ids="+".join)
def test_one_rank_compiles_on_each_node_that_lacks_a_kernel(nodes, lacking):
    for name in lacking:
        cached(nodes, name, motion._drift).unlink()
    assert probe(4)["compiled"] == ["east" in lacking, "west" in lacking, False, False]
    assert all(cached(nodes, name, motion._drift).exists() for name in NAMES)


def test_the_doctor_sees_two_nodes(tmp_path):
    result = run_program("doctor", ranks=4, cwd=tmp_path)
    assert result.returncode == 0 and "on 2 nodes" in result.stdout, result.stdout + result.stderr


@pytest.mark.parametrize(("ranks", "decomposition"), [(3, "slab"), (4, "pencil")])
@pytest.mark.parametrize(("text", "limit"), [(SMALL, 1e-9), (WEB, 1e-4)], ids=["series", "mesh"])
def test_a_run_equals_that_of_one_process(tmp_path, nodes, text, limit, ranks, decomposition):
    cached(nodes, "west", motion._drift).unlink()
    config = write_config(tmp_path, text)
    finish(config, tmp_path / "one", ranks=1)
    finish(config, tmp_path / "two", f"--set=parallel.decomposition={decomposition}", ranks=ranks)
    assert_same_run(tmp_path / "two", tmp_path / "one", limit)


@pytest.mark.parametrize(("text", "limit"), [(SMALL, 1e-9), (WEB, 1e-4)], ids=["series", "mesh"])
def test_a_run_restarts_on_other_ranks(tmp_path, text, limit):
    config, words = write_config(tmp_path, text), ("--restart", "--set=checkpoint.time_limit=0")
    finish(config, tmp_path / "one", ranks=1)
    for ranks in (3, 2):
        assert run(config, tmp_path / "two", *words, ranks=ranks).returncode == 75
    finish(config, tmp_path / "two", "--restart", ranks=4)
    assert_same_run(tmp_path / "two", tmp_path / "one", limit)


def test_haloes_and_a_cone_are_those_of_one_process(tmp_path):
    """A run with the force between pairs, which stops twice on the way."""
    config, words = write_config(tmp_path, PAIRS), ("--restart", "--set=checkpoint.time_limit=0")
    finish(config, tmp_path / "one", ranks=1)
    for ranks in (3, 2):
        assert run(config, tmp_path / "two", *words, ranks=ranks).returncode == 75
    finish(config, tmp_path / "two", "--restart", ranks=4)
    # Orbits are chaotic, so only statistics agree.
    one, two = (spread(*tmp_path.glob(f"{name}/snapshot*.h5"), 16) for name in ("one", "two"))
    np.testing.assert_allclose(power_spectrum(two)["P"], power_spectrum(one)["P"], rtol=1e-3)
    one, two = (pylpt_mpi.load_lightcone(tmp_path / name) for name in ("one", "two"))
    for name, values in one.maps.items():
        assert np.linalg.norm(two.maps[name] - values) <= 0.05 * np.linalg.norm(values)
    one, two = (pylpt_mpi.load_haloes(*tmp_path.glob(f"{x}/haloes*.h5")) for x in ("one", "two"))
    assert two["mass"][:10].sum() == pytest.approx(one["mass"][:10].sum(), rel=0.03)


def test_the_finder_gives_the_rows_of_one_process(tmp_path):
    finish(write_config(tmp_path, PAIRS), tmp_path / "run", ranks=1)
    (snapshot,) = tmp_path.glob("run/snapshot*.h5")
    for ranks in 1, 3:
        result = run_program("haloes", snapshot, f"--output={tmp_path}/{ranks}.h5", ranks=ranks)
        assert result.returncode == 0, result.stderr
    one, two = (pylpt_mpi.load_haloes(tmp_path / f"{ranks}.h5") for ranks in (1, 3))
    assert len(one["count"]) > 10
    for column in "count", "position", "m200c":
        np.testing.assert_array_equal(two[column], one[column])


def test_gadget_files_are_those_of_one_process(tmp_path):
    keys = ("output.write=[gadget]", "output.a=[0.6]", "output.files=2")
    config, words = write_config(tmp_path), [f"--set={key}" for key in keys]
    for ranks in (1, 3):
        finish(config, tmp_path / str(ranks), *words, ranks=ranks)
    names = [path.name for path in (tmp_path / "1").glob("*.hdf5")]
    assert len(names) == 2
    for name in names:
        with h5py.File(tmp_path / "1" / name) as one, h5py.File(tmp_path / "3" / name) as two:
            for column, values in one["PartType1"].items():
                np.testing.assert_allclose(two["PartType1"][column], values, rtol=1e-6, atol=1e-6)


def test_a_node_with_too_little_memory_refuses_for_all(tmp_path, nodes):
    (nodes / "west.sh").write_text("export SLURM_MEM_PER_NODE=200")
    result = run(write_config(tmp_path), tmp_path / "out", "--set=box.grid=128", ranks=3)
    assert_one_message(result, 2, "needs at least", "200 MiB")


def test_a_folder_that_one_node_does_not_see(tmp_path, nodes):
    (local := tmp_path / "local").mkdir()
    (nodes / "west.sh").write_text(f"mount -t tmpfs tmpfs {local}")
    result = run(write_config(tmp_path), local / "out", ranks=3)
    assert_one_message(result, 1, "every node must see it")
    assert not list(local.glob("out/*.h5")) + list(local.glob("out/.*.partial"))


def test_a_rank_that_fails_alone_ends_both_nodes():
    code = "import pylpt_mpi as p; b = p.Box(1.0, 8); 1 / (b.rank - 1); b._box.world.sum(0)"
    result = run_python("-c", code, ranks=3, timeout=60)
    assert (result.returncode, result.stderr.count("ZeroDivisionError")) == (1, 1), result.stderr


def test_scaling_fills_one_node_and_then_both(tmp_path):
    result = run_program("scaling", "--block=16", "--repeats=1", ranks=5, cwd=tmp_path, timeout=300)
    assert result.returncode == 0, result.stderr
    table = (tmp_path / "pylpt_scaling/scaling.md").read_text()
    weak = table.split("The series: weak scaling")[1].split("##")[0]
    rows = re.findall(r"^\| (\d+) +\| (\d+)", weak, re.MULTILINE)
    assert rows == [("1", "1"), ("2", "1"), ("3", "1"), ("5", "2")]
    assert "5 ranks × " in table and "The network is as measured" in table
