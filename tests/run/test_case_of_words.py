"""A word means the same in any case: in a configuration, on the command line, and in the API."""

from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import pylpt_mpi as lpt
from pylpt_mpi._cli.arguments import parse
from pylpt_mpi._run.config import SECTIONS, load_config
from pylpt_mpi._run.values import typed
from support.runs import SMALL, write_config

COSMOLOGY = lpt.Cosmology(0.31, h=0.68, omega_b=0.05, n_s=0.96, sigma8=0.8)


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


def test_the_options_of_a_run(world, shared_path):
    assert lpt.Multistream(k_max="Auto", mesh="AUTO") == lpt.Multistream()
    assert lpt.ParticleLoad(load="Glass", glass="A.hdf5").glass == Path("A.hdf5")
    box = lpt.Box(100.0, 8, decomposition="Slab")
    k = np.geomspace(1e-4, 30, 50)

    def start(spell):
        words = {"spectrum_units": "1/Mpc", "generator": "ngenic", "band_shape": "sphere"}
        spelt = {key: spell(word) for key, word in words.items()}
        return lpt.from_spectrum(COSMOLOGY, box, (k, k**-2), seed=1, band_limit=3, **spelt)

    options = {"order": 2, "steps": "Auto", "frame_shift": "Momentum", "at_caustic": "STOP"}
    found = lpt.evolve(start(str.upper), 0.1, particles=True, dealias="Auto", **options)
    np.testing.assert_array_equal(found.delta, lpt.evolve(start(str), 0.1, order=2).delta)
    assert found.particle_list("Dark_Matter").share == 1
    found.save(shared_path / "ics.hdf5", "Gadget")
    assert lpt.statistics.spread(found, species=["Dark_Matter"]) is not None
    assert lpt.reconstruct(found, "Standard").method == "standard"


@pytest.mark.parametrize(
    ("name", "key", "word"),
    [
        ("power_spectrum", "field", "Theta"),
        ("cross_spectrum", "fields", ("Delta", "THETA")),
        ("bispectrum", "triangles", "Equilateral"),
        *((name, "window", "Top_Hat") for name in ("pdf", "moments", "delta_theta")),
    ],
)
def test_the_words_of_statistics(name, key, word):
    start = lpt.from_spectrum(COSMOLOGY, lpt.Box(100.0, 16), seed=1, smoothing=20.0)
    lower = word.lower() if isinstance(word, str) else [each.lower() for each in word]
    found, expected = (getattr(lpt.statistics, name)(start, **{key: x}) for x in (word, lower))
    for column in expected:
        np.testing.assert_array_equal(found[column], expected[column])
