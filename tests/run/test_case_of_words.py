"""A word means the same in any case: in a configuration, on the command line, and in the API."""

from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

from pylpt_mpi._cli.arguments import parse
from pylpt_mpi._run.config import SECTIONS, load_config
from pylpt_mpi._run.values import typed
from support.runs import SMALL, write_config


def words_of(hint):
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [word for part in get_args(hint) for word in words_of(part)]


def test_every_word_of_every_key():
    hints = [get_type_hints(each)[key.name] for each in SECTIONS.values() for key in fields(each)]
    words = [(word, hint) for hint in hints for word in words_of(hint)]
    assert len(words) > 40
    for word, hint in words:
        for spelling in (word.upper(), word.title(), word.lower()):
            assert typed("key", spelling, hint) == typed("key", word, hint) in (word, (word,))


def test_a_file_and_its_overrides_but_not_a_path(tmp_path):
    expected = load_config(write_config(tmp_path), ["output.directory=Auto"])
    path = write_config(tmp_path, SMALL.replace("generic_field", "Generic_Field"))
    found = load_config(path, ["output.write=[Grid, PARTICLES]", "output.directory=Auto"])
    assert found == expected and found.output.directory == Path("Auto")


@pytest.mark.parametrize(
    "line",
    [
        "Reconstruct in.h5 --output out.h5 --method Exact",
        "scaling --only MESH --decomposition Slab",
        "init Top_Hat",
    ],
)
def test_commands_and_flags(line):
    assert parse(line.split()) == parse(line.lower().split())


def test_a_file_keeps_the_case_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("Void", "Plan"):
        Path(name).touch()
    assert (parse(["init", "Void"]).name, parse(["Plan"]).config) == ("Void", Path("Plan"))
