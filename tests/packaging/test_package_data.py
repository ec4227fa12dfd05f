"""The tests run on the checkout, where a file that a wheel lacks would go unnoticed."""

from configparser import ConfigParser
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_every_file_of_the_package_goes_into_a_wheel():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    patterns = ["*.py", *setup["options.package_data"]["*"].split(", ")]
    packages = [path.parent for path in (ROOT / "pylpt_mpi").rglob("__init__.py")]
    shipped = {path for folder in packages for each in patterns for path in folder.glob(each)}
    files = {path for path in (ROOT / "pylpt_mpi").rglob("[!.]*") if path.is_file()}
    assert {path for path in files - shipped if "__pycache__" not in path.parts} == set()


def test_the_examples_in_the_package_are_links_to_those_of_the_repository():
    if not (ROOT / ".git").exists():
        pytest.skip("a source distribution may hold copies")
    links = list((ROOT / "pylpt_mpi/_cli/examples").iterdir())
    assert links
    for link in links:
        assert link.is_symlink() and link.samefile(ROOT / "examples" / link.name)
