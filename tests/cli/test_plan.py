import h5py
import numpy as np
import pytest

from pylpt_mpi._cli.arguments import BUILT_IN
from pylpt_mpi._cli.plan import make_plan, plan
from pylpt_mpi._errors import InputError
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.runner import run
from pylpt_mpi._run.sizing import leanest_footprint
from support.program import run_program

SMOOTH = ("box.grid=48", "box.size=360", "output.a=[0.5]")


def assert_foresees_the_run(world, path, keys):
    config = load_config(path, keys)
    forecast = make_plan(config, 1, world).forecast
    (step,) = run(path, keys)["steps"]
    assert abs(forecast.order - step["order"]) <= 1
    assert forecast.terms == pytest.approx(step["fields"], rel=0.3)
    assert forecast.footprint.memory >= leanest_footprint(config).memory


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_order_for_a_spectrum(world, tmp_path, tolerance):
    keys = [*SMOOTH, f"evolution.tolerance={tolerance}", f"output.directory={tmp_path}"]
    assert_foresees_the_run(world, BUILT_IN, keys)


def test_the_order_for_a_file_with_vorticity(world, tmp_path):
    x, y, z = np.meshgrid(*[np.arange(36) * 2 * np.pi / 36] * 3, indexing="ij")
    with h5py.File(tmp_path / "start.h5", "w") as file:
        file["delta"] = 0.1 * np.cos(2 * x + y) + 0.1 * np.sin(2 * z)
        file["velocity"] = 80 * np.array([np.sin(2 * y) + np.cos(2 * x), np.cos(z), np.sin(x + z)])
        file.attrs["a"] = 0.5
    (tmp_path / "run.toml").write_text(
        "cosmology.omega_m = 0.3\nbox = {size = 100.0, grid = 36}\noutput.a = [0.6]\n"
        'initial = {kind = "file", path = "start.h5"}\nevolution.tolerance = 1e-4\n'
    )
    assert_foresees_the_run(world, tmp_path / "run.toml", [f"output.directory={tmp_path}/out"])


def test_ghosts_add_a_part_to_the_memory_and_not_a_copy_for_each_rank(world):
    config = load_config(BUILT_IN, ["box.grid=512", "box.size=4000", "output.a=[0.5]"])
    one, many = (make_plan(config, ranks, world).footprint.memory for ranks in (1, 16))
    assert one <= many < 1.6 * one


def test_a_run_for_a_larger_machine_is_planned_and_nothing_is_written(tmp_path):
    keys = "--set=box.grid=4096", "--set=evolution.order=2", "--set=evolution.steps=1"
    result = run_program("plan", BUILT_IN, *keys, "--ranks", 8192, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    for words in ("pencils", "memory", "TiB", "nodes", "disk", "about order 2"):
        assert words in result.stdout
    assert not list(tmp_path.iterdir())


def test_a_set_up_too_fine_to_rehearse_gets_the_least_need(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(
        "cosmology.omega_m = 0.3\nbox = {size = 100.0, grid = 128}\n"
        'initial = {kind = "generic_field", a = 0.5, cutoff = 40.0}\n'
    )
    assert plan(load_config(tmp_path / "run.toml"), 2) == 0
    assert "the least that any run needs" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("key", "ranks", "words"),
    [("box.grid=8", 33, "cannot use 33 ranks"), ("initial.path=absent.dat", 1, "absent.dat")],
)
def test_bad_input_is_refused(key, ranks, words):
    with pytest.raises(InputError, match=words):
        plan(load_config(BUILT_IN, [key]), ranks)


def test_a_large_grid_is_foreseen_with_its_single_precision(world):
    small, large = (
        make_plan(
            load_config(BUILT_IN, [f"box.grid={n}", f"box.size={7.5 * n}"]), 1, world
        ).forecast
        for n in (72, 96)
    )
    assert large.footprint.memory < 0.75 * small.footprint.memory
