import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pylpt_mpi import InputError
from pylpt_mpi._run.config import (
    KEYS,
    config_from_tables,
    load_config,
)
from support.runs import SMALL, write_config

ROOT = Path(__file__).parents[2]
LEAST = "[cosmology]\nomega_m = 1\n[box]\nsize = 100\ngrid = 64.0\n"


def test_defaults_and_loose_numbers(tmp_path):
    config = load_config(write_config(tmp_path, LEAST + '[output]\nz = 1\nwrite = "swift"'))
    assert repr((config.cosmology.omega_m, config.box.size, config.box.grid)) == "(1.0, 100.0, 64)"
    assert (config.output.scale_factors, config.output.write) == ([0.5], ("swift",))
    assert (config.initial.kind, config.initial.smoothing) == ("spectrum", 0.0)
    assert (config.evolution.tolerance, config.output.directory) == (1e-6, Path("pylpt_output"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_editor_s_file(tmp_path, encoding, newline):
    path = tmp_path / "saved.toml"
    path.write_bytes(f"# café\n{SMALL}".replace("\n", newline).encode(encoding))
    assert load_config(path) == load_config(write_config(tmp_path))


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("evolution.order=7", 7),
        ("evolution.order = auto", "auto"),
        ('evolution.frame_shift="off"', "off"),
        ("evolution.dealias=True", True),
        ("evolution.tolerance=1.e-4", 1e-4),
        ("output.a=.5", [0.5]),
        ("output.z=[1, 0]", [1.0, 0.0]),
        ("output.write=[grid, gadget]", ["grid", "gadget"]),
        ("output.directory=007", "007"),
        ("output.directory=2024-01-01", "2024-01-01"),
        ("output.directory=a=b #1", "a=b #1"),
    ],
)
def test_overrides(tmp_path, override, expected):
    section, key = override.split("=")[0].strip().split(".")
    assert load_config(write_config(tmp_path), [override]).as_tables()[section][key] == expected


def test_where_paths_start(tmp_path, monkeypatch):
    (tmp_path / "folder").mkdir()
    write_config(tmp_path / "folder", LEAST + '[initial]\npath = "pk.dat"')
    monkeypatch.chdir(tmp_path)
    assert load_config("folder/run.toml").initial.path == tmp_path / "folder/pk.dat"
    assert load_config("folder/run.toml", ["initial.path=x"]).initial.path == tmp_path / "x"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST + "[evolution]\ntolerence = 1", "Did you mean evolution.tolerance"),
        (LEAST + "smoothing = 1", "Did you mean initial.smoothing"),
        (LEAST.replace("omega_m", "Omega_M"), "Did you mean cosmology.omega_m"),
        (LEAST + "[outputs]", r"Did you mean \[output\]"),
        ("grid = 8\n" + LEAST, "no section. Did you mean box.grid"),
        (LEAST + "[[output]]", "must be a section"),
        ("[box]\nsize = 1\ngrid = 8", "needs cosmology.omega_m"),
        (LEAST.replace("64.0", "64.5"), "box.grid must be a whole number, not 64.5"),
        (LEAST.replace("100", "true"), "box.size must be a finite number, not true"),
        (LEAST.replace("100", "nan"), "box.size must be a finite number"),
        (LEAST.replace("100", "1,5"), "not valid TOML.*line 4"),
        (LEAST + '[evolution]\norder = "high"', 'a whole number or "auto"'),
        (LEAST + "[evolution]\ndealias = 1", "true or false"),
        (LEAST + '[output]\nwrite = ["gadget2"]', '"grafic" or "haloes"'),
        (LEAST + "[output]\na = []", "one or more"),
        (LEAST + "[output]\na = 1\nz = 0", "not both"),
        (LEAST + "[output]\nz = -1", "above -1"),
        (LEAST + '[initial]\nkind = "file"', "needs initial.path"),
        (LEAST + '[initial]\nkind = "top_hat"', "needs initial.a"),
        (LEAST + "[initial]\ncontrast = 1", "does not use initial.contrast"),
        (LEAST + "[initial]\nspectrum_redshift = 1", "set initial.path"),
        (LEAST + "[parallel]\nthreads = 0", "parallel.threads"),
        (LEAST + "[checkpoint]\ninterval = -1", "checkpoint.interval"),
        pytest.param(LEAST + "#" * 2**20, "limit of 1 MiB", id="too large"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_config(write_config(tmp_path, text))


@given(st.sampled_from(KEYS), st.text() | st.floats().map(str) | st.integers().map(str))
def test_any_override_is_read_or_refused_by_name(key, text):
    try:
        config = load_config(ROOT / "examples/planck.toml", [f"{key}={text}"])
    except InputError as error:
        assert key.split(".")[0] in str(error)
    else:
        assert config_from_tables(tomllib.loads(config.as_toml())) == config


@pytest.mark.parametrize("key", KEYS)
def test_every_key_is_in_the_manual(key):
    section, name = key.split(".")
    page = (ROOT / "docs/reference/configuration.md").read_text("utf-8")
    assert f"`{name}`" in page.split(f"## [{section}]")[1].split("\n## ")[0]
