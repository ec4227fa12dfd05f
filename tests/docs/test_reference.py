"""The API's reference is drawn from the docstrings, so they must leave nothing out."""

import ast
import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import pylpt_mpi
from pylpt_mpi._api.evolution import EvolveOptions
from pylpt_mpi._control.settings import Options

PAGE = Path(__file__).parents[2] / "docs/reference/api.md"
DRAWN = re.findall(r"^::: (\S+)$", PAGE.read_text("utf-8"), re.MULTILINE)
PUBLIC = {f"pylpt_mpi.{name}" for name in pylpt_mpi.__all__ if name != "__version__"}
STATISTICS = {f"pylpt_mpi.statistics.{name}" for name in pylpt_mpi.statistics.__all__}


def public(names):
    return {name for name in names if not name.startswith("_")} - {"self"}


def explained(thing):
    """The names that have an entry under `Args:`, `Attributes:` or the like."""
    return set(re.findall(r"^    \**(\w+)(?: \(.*?\))?: \S", inspect.getdoc(thing), re.MULTILINE))


def arguments(function):
    return public(inspect.signature(function).parameters)


def attributes(cls):
    """A dataclass's fields, or those that `__init__` sets."""
    if dataclasses.is_dataclass(cls):
        return public(field.name for field in dataclasses.fields(cls))
    if "__init__" not in vars(cls):
        return set()
    assigned = re.findall(r"self\.(\w+)(?::.*)? = ", inspect.getsource(cls.__init__))
    return public(assigned) | arguments(cls.__init__)


def test_every_public_name_is_drawn_into_the_reference():
    assert PUBLIC - set(DRAWN) == set()
    assert all(map(pkgutil.resolve_name, DRAWN))


@pytest.mark.parametrize("name", sorted(PUBLIC | STATISTICS))
def test_every_public_name_member_and_argument_is_explained(name):
    thing = pkgutil.resolve_name(name)
    assert thing.__doc__
    if inspect.isfunction(thing):
        assert arguments(thing) - explained(thing) == set()
    if inspect.isclass(thing):
        assert attributes(thing) - explained(thing) == set()
        for member in public(vars(thing)) - attributes(thing):
            value = getattr(thing, member)
            assert value.__doc__, member
            if inspect.isfunction(value):
                assert arguments(value) - explained(value) == set(), member


def test_every_option_of_evolve_is_typed_and_explained():
    typed = EvolveOptions.__annotations__
    assert Options.__annotations__.items() <= typed.items()
    assert typed.keys() <= explained(pylpt_mpi.evolve)


def test_tools_that_only_read_the_source_find_each_lazy_name():
    """Type checkers and mkdocstrings follow the imports, which must agree with `__getattr__`."""
    found = {
        alias.name: pkgutil.resolve_name(f"{node.module}.{alias.name}")
        for node in ast.walk(ast.parse(inspect.getsource(pylpt_mpi)))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if not alias.asname
    }
    assert found == {name: getattr(pylpt_mpi, name) for name in pylpt_mpi.__all__}
