"""Imports point one way, and the documents name code that exists."""

import ast
import pkgutil
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "pylpt_mpi").glob("_*/**/*.py"))
LAYERS = [
    name
    for row in re.findall(r"^\| (`_.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    for name in re.findall(r"`(\w+)`", row)
]


def package_of(source):
    return source.relative_to(ROOT / "pylpt_mpi").parts[0]


def imports(source):
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def imported_names(source):
    """Whole, since `from a import b` may name a module."""
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
    yield from map(".".join, imports(source))


def test_every_package_is_in_the_table():
    assert sorted(LAYERS) == sorted({package_of(source) for source in SOURCES})


def test_a_package_imports_only_from_those_above_it():
    wrong = [
        f"{source.relative_to(ROOT)} imports {module[1]}"
        for source in SOURCES
        for module in imports(source)
        if module[0] == "pylpt_mpi"
        and module[1:2]
        and module[1] in LAYERS[LAYERS.index(package_of(source)) + 1 :]
    ]
    assert not wrong


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    modules = {
        ".".join(source.relative_to(ROOT).with_suffix("").parts): source for source in SOURCES
    }
    graph = {name: modules.keys() & imported_names(source) for name, source in modules.items()}
    assert "pylpt_mpi._compiled.cache" in graph["pylpt_mpi._compiled.kernel"]
    assert len([*TopologicalSorter(graph).static_order()]) == len(modules)  # or a CycleError


def test_only_the_api_drives_the_loop_over_steps():
    callers = [x for x in SOURCES if re.search(r"stepping\.steps\(|\.take_step\(", x.read_text())]
    assert [x.relative_to(ROOT / "pylpt_mpi").as_posix() for x in callers] == [
        "_api/evolution.py",
        "_evolution/stepping.py",
        "_multistream/series_phase.py",  # a stepper that wraps another
    ]


def test_each_stepper_and_step_answers_for_itself():
    asks = re.compile(r"isinstance\([^)]*(Step|Stepper|Phase)\b")
    assert [x.name for x in SOURCES if asks.search(x.read_text())] == []


def test_only_one_package_imports_mpi():
    importers = {package_of(s) for s in SOURCES for m in imports(s) if m[0].startswith("mpi4py")}
    assert importers == {"_parallel"}


@pytest.mark.parametrize(
    "page", ["how-it-works/method.md", "how-it-works/multistream.md", "architecture.md"]
)
def test_the_code_that_a_page_names_exists(page):
    names = re.findall(r"`(_\w+(?:\.\w+)+)`", (ROOT / "docs" / page).read_text())
    assert names
    for name in names:
        assert pkgutil.resolve_name(f"pylpt_mpi.{name}")


def test_every_tuned_number_of_the_error_model_has_a_name():
    """In a function, only halves, digits and the limits of a user's settings may stand bare."""
    bare = [
        f"{source.name}:{node.lineno}"
        for source in SOURCES
        if package_of(source) == "_control" and source.stem not in ("settings", "multistream")
        for function in ast.walk(ast.parse(source.read_text()))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float)
        if node.value not in (0.0, 0.5, 1.0, 2.0, 10.0)
    ]
    assert not bare
