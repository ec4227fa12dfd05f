"""A folder of another code's inputs, and the check of a conversion."""

import shutil
import tomllib
from pathlib import Path

import pytest

from pylpt_mpi._converters.convert import convert
from pylpt_mpi._run.config import load_config
from pylpt_mpi._run.inputs import check_inputs
from support.parameter_files import LATTICE, write_glass
from support.spectra import EXAMPLES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The inputs are in ICs/, and the working directory is elsewhere."""
    for name in ("run/ICs", "elsewhere"):
        (tmp_path / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "elsewhere")
    for name in ("camb_matterpower.dat", "camb_transfer_out.dat"):
        shutil.copy(EXAMPLES / name, tmp_path / "run/ICs")
    write_glass("lattice.dat", LATTICE)
    return tmp_path / "run/ICs"


@pytest.fixture
def converted(world):
    """The tables and the remarks. Unless told otherwise, the result must pass a run's checks."""

    def check(path, runs=True):
        conversion = convert(path)
        Path("new.toml").write_text(conversion.toml, "utf-8")
        if runs:
            config = load_config("new.toml")
            if config.initial.boltzmann is None:  # CAMB takes seconds
                check_inputs(config, world)
        return tomllib.loads(conversion.toml), "\n".join(conversion.warnings + conversion.remarks)

    return check
