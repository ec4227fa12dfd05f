"""Every sh and python block of the README, the tutorial and some other pages runs as written.

A page's blocks run in order, in a folder that looks like a checkout, and its Python blocks share
their names. A block whose first line is `# NAME.py` or `# NAME.toml` is saved under that name, for
the page's commands to use. The tutorial runs in the folder that the README leaves, as it does for a
reader.
"""

import os
import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

import pytest

from support.program import launcher, run_python

ROOT = Path(__file__).parents[2]
# The pages of one reading share a folder.
READINGS = [
    ("README.md", "docs/learning/tutorial.md"),
    ("docs/reference/api.md",),
    ("docs/tasks/lightcones.md", "docs/tasks/gradients.md"),
    ("docs/tasks/own-data.md", "docs/tasks/ensembles.md"),
]
PAGES = [page for reading in READINGS for page in reading]
MANUAL = ["README.md", *sorted(str(x.relative_to(ROOT)) for x in ROOT.glob("docs/**/*.md"))]

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# (\w+\.(?:py|toml))\n")
# A command starts a line or follows &&, and ends at the next one or at a comment.
START, REST = r"(?:^|(?<=&& ))", r"([^&#\n]*)"
CLONE = re.compile(rf"{START}git clone {REST}", re.MULTILINE)
MAKE = re.compile(rf"{START}make {REST}", re.MULTILINE)
INSTALL = re.compile(rf"{START}(?:\S+ -m )?\S*pip install {REST}", re.MULTILINE)


def blocks(page):
    found = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [(language, textwrap.dedent(text)) for _, language, text in found]


def commands(page):
    return "".join(text for language, text in blocks(page) if language == "sh")


def runnable(text):
    """Without the commands that install or recurse. After a clone, a page enters the checkout."""
    text = INSTALL.sub(": ", MAKE.sub(": ", CLONE.sub("cd .. ", text)))
    if "mpirun" in text:
        text = f'mpirun() {{ command {shlex.join(launcher(2)[:-2])} "$@"; }}\n{text}'
    return text


def script(page):
    """A Python program that does what the page says."""
    lines = ["import pathlib, subprocess", "names = {'__name__': '__main__'}"]
    for number, (language, text) in enumerate(blocks(page), start=1):
        if saved := FILE_NAME.match(text):
            lines.append(f"pathlib.Path({saved[1]!r}).write_text({text!r}, 'utf-8')")
        if language == "sh":
            lines.append(f"subprocess.run(['bash', '-exc', {runnable(text)!r}], check=True)")
        elif language == "python" and not (saved and saved[1] in commands(page)):
            lines.append(f"exec(compile({text!r}, '{page}, block {number}', 'exec'), names)")
    return "\n".join(lines)


@pytest.fixture
def checkout(tmp_path):
    """The examples, and a .venv that leads to this interpreter."""
    folder = tmp_path / "pylpt_mpi"
    shutil.copytree(ROOT / "examples", folder / "examples")
    programs = folder / ".venv" / "bin"
    programs.mkdir(parents=True)
    (programs / "activate").touch()
    for name, words in (("python", []), ("python3", []), ("pylpt", ["-m", "pylpt_mpi"])):
        (programs / name).write_text(
            f'#!/bin/sh\nexec {shlex.join([sys.executable, *words])} "$@"\n'
        )
        (programs / name).chmod(0o755)
    return folder


@pytest.mark.parametrize("reading", READINGS, ids="+".join)
def test_examples_run(reading, checkout):
    environment = {"PATH": f"{checkout}/.venv/bin:{os.environ['PATH']}", "MPLBACKEND": "agg"}
    for page in reading:
        assert {"sh", "python"} & {language for language, _ in blocks(page)}, page
        result = run_python("-c", script(page), cwd=checkout, env=environment, timeout=400)
        assert result.returncode == 0, f"{page}\n{result.stdout}{result.stderr}"


@pytest.mark.parametrize("page", PAGES)
def test_no_example_escapes_under_another_language(page):
    assert not {"bash", "shell", "console", "py", "pycon"} & {name for name, _ in blocks(page)}


def test_make_targets_exist():
    calls = [call for page in MANUAL for call in MAKE.findall(commands(page))]
    named = {word for call in calls for word in shlex.split(call) if "=" not in word}
    defined = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {"demo", "test"} <= named
    assert named <= defined


@pytest.mark.parametrize("page", MANUAL)
def test_links_lead_to_files(page):
    text = BLOCK.sub("", (ROOT / page).read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!\w+:)([^)#]+)", text)
    assert [link for link in links if not ((ROOT / page).parent / link).exists()] == []
