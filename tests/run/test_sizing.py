import re
import shutil
import tracemalloc
from types import SimpleNamespace

import pytest

from pylpt_mpi._cli.arguments import BUILT_IN
from pylpt_mpi._control.series.memory import RANK_BYTES
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import HEADER_BYTES
from pylpt_mpi._run import sizing
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.runner import run
from support.program import run_program

GIB = 2**30


def configured(*overrides):
    return load_config(BUILT_IN, overrides)


def larger(grid, *overrides):
    """At the same resolution, so that the series needs the whole grid."""
    return configured(f"box.grid={grid}", f"box.size={15 * grid}", *overrides)


def node_has(monkeypatch, *, memory=2**50, disk=2**60):
    monkeypatch.setattr(sizing, "memory_limit", lambda: memory)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=disk))


def alike(ranks, ranks_a_node, world):
    """The first of so many ranks."""
    node = SimpleNamespace(size=ranks_a_node)
    return SimpleNamespace(size=ranks, node=node, together=world.together, on_root=world.on_root)


@pytest.mark.any_ranks
def test_one_small_node_is_refused_on_every_rank(monkeypatch, world):
    config = larger(512)
    node_has(monkeypatch)
    sizing.require_resources(config, world)
    node_has(monkeypatch, memory=4 * GIB if world.rank == world.size - 1 else 2**50)
    with pytest.raises(InputError, match=r"at least [\d.]+ GiB of memory.* 4 GiB.* \d+ such nodes"):
        sizing.require_resources(config, world)


@pytest.mark.parametrize("grid", [256, 1000, 4096])
def test_the_nodes_that_are_advised_are_the_fewest_that_pass(monkeypatch, world, grid):
    node_has(monkeypatch, memory=3 * GIB)
    config = larger(grid)
    with pytest.raises(InputError, match="memory") as refusal:
        sizing.require_resources(config, alike(4, 4, world))
    nodes = int(re.search(r"(\d+) such nodes", str(refusal.value))[1])
    monkeypatch.setattr(sizing, "rank_grid", lambda *_: None)
    sizing.require_resources(config, alike(4 * nodes, 4, world))
    with pytest.raises(InputError, match="memory"):
        sizing.require_resources(config, alike(4 * nodes - 4, 4, world))


def test_ranks_that_alone_fill_the_node(monkeypatch, world):
    node_has(monkeypatch, memory=10 * RANK_BYTES)
    with pytest.raises(InputError, match="fewer ranks on each node"):
        sizing.require_resources(configured(), alike(16, 16, world))


def test_the_users_own_limit(monkeypatch, world):
    node_has(monkeypatch)
    with pytest.raises(InputError, match=r"parallel\.memory allows 1 GiB"):
        sizing.require_resources(larger(256, "parallel.memory=1"), world)


@pytest.mark.parametrize(
    ("keys", "disk", "words"),
    [
        (
            ["box.grid=8", "particles.grid=65536"],
            2**80,
            r"^A load of 281,474.* memory.* particles\.grid",
        ),
        (
            ["box.grid=8", "particles.grid=64"],
            2**20,
            r"^A load of 262,144 .* disk.* particles\.grid",
        ),
        (
            ["box.grid=256", "particles.load=fcc"],
            2**80,
            r"^A load of 67,108,864 .* memory.* particles\.load",
        ),
        (["box.grid=256", "evolution.order=40"], 2**80, r"^Order 40 .* lower evolution\.order"),
        (["box.grid=2048", "particles.grid=8"], 2**80, r"^A grid of 2048³ .* lower box\.grid"),
    ],
)
def test_a_refusal_names_the_key_that_is_the_cause(monkeypatch, tmp_path, keys, disk, words):
    node_has(monkeypatch, memory=2 * GIB, disk=disk)
    with pytest.raises(InputError, match=words):
        run(BUILT_IN, [*keys, "output.write=particles", f"output.directory={tmp_path}"])


def test_a_fine_output_of_a_smooth_field_needs_little_but_itself():
    fine, named_order = (
        sizing.leanest_footprint(configured("box.grid=512", *keys)).memory
        for keys in ([], ["evolution.order=2"])
    )
    assert 8 + 32 < fine < 8 + 32 + 1 < named_order / 4


def test_more_ranks_than_the_grid_can_use(monkeypatch, world):
    node_has(monkeypatch)
    with pytest.raises(InputError, match="cannot use 33 ranks"):
        sizing.require_resources(configured("box.grid=8"), alike(33, 1, world))


@pytest.mark.any_ranks
def test_the_disk_must_hold_a_checkpoint_too(monkeypatch, world, shared_path):
    config = configured(f"output.directory={shared_path}/not/yet/made")
    node_has(monkeypatch, disk=sizing.output_bytes(config) + 1)
    with pytest.raises(InputError, match=r"disk.*checkpoint"):
        sizing.require_resources(config, world)


def test_the_files_of_an_earlier_run_count_as_room(monkeypatch, tmp_path):
    node_has(monkeypatch, disk=5)
    (tmp_path / "snapshot_000.h5").write_bytes(bytes(100))
    (tmp_path / "notes.txt").write_bytes(bytes(1000))
    assert sizing.free_disk(tmp_path) == 105


@pytest.mark.parametrize(
    "keys",
    [
        ["output.write=[grid]"],
        ["output.write=[grid,particles,gadget,swift]", "initial.a=0.4"],
        ["output.write=[particles,gadget]", "output.precision=single"],
    ],
)
def test_a_real_run_fills_the_disk_foreseen_and_more_than_the_least_memory(tmp_path, keys):
    keys = ["box.grid=32", "evolution.order=2", "evolution.steps=1", *keys]
    keys.append(f"output.directory={tmp_path}")
    tracemalloc.start()
    run(BUILT_IN, keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = [path.stat().st_size for path in tmp_path.glob("*_00?.h*5")]
    spare = sizing.output_bytes(configured(*keys)) - sum(sizes)
    assert 0 <= spare <= len(sizes) * HEADER_BYTES
    assert sizing.leanest_footprint(configured(*keys)).memory * 32**3 < peak


def test_the_program_refuses_a_vast_grid_once(tmp_path):
    result = run_program("--set", "box.grid=16384", ranks=2, cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.count("pylpt: error") == 1 and "of memory" in result.stderr
    assert not list(tmp_path.iterdir())


def test_sizes_for_people():
    sizes = map(sizing.in_units, [0, 999, 1023, 1536, 3 * GIB])
    assert list(sizes) == ["0 bytes", "999 bytes", "0.999 KiB", "1.5 KiB", "3 GiB"]
