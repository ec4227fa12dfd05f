"""`pylpt validate`: run the paper's tests, and write their table and figures."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from matplotlib.figure import Figure
from rich.console import Console

from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.world import World
from pylpt_mpi._report.figures import house_style
from pylpt_mpi._validation import (
    figures,
    generic,
    high_orders,
    model_one,
    plane_wave,
    top_hat,
    void,
    zeldovich,
)
from pylpt_mpi._validation.checks import Check, Findings, as_console_table, as_markdown

TABLE_FILE = "validation.md"
_FIGURE_FILE = "validation_{}.png"

# The grids are small. More ranks than this form several groups, which share out the tests.
_RANKS_A_TEST = 4
_DPI = 100
_WIDTH_OF_A_LOG = 140


class Measurement(Protocol):
    def checks(self) -> list[Check]: ...


Measured = TypeVar("Measured", bound=Measurement)


@dataclass(frozen=True)
class PaperTest(Generic[Measured]):
    """One of the paper's tests: how to measure it, and how to draw each figure, by name."""

    title: str
    measure: Callable[[World, bool], Measured]
    figures: Mapping[str, Callable[[Measured], Figure]]

    def run(self, world: World, quick: bool, output: Path) -> list[Check]:
        """Measure, draw the figures, and return the checks. Collective.

        A run that the program gives up is a failed check, and stops no other test.
        """
        try:
            found = self.measure(world, quick)
            world.on_root(lambda: self._draw(found, output))
        except Error as error:
            return [Check("The test runs to its end", str(error), [], most=0)]
        return found.checks()

    def _draw(self, found: Measured, output: Path) -> None:
        for name, draw in self.figures.items():
            path = output / _FIGURE_FILE.format(name)
            try:
                with house_style():
                    draw(found).savefig(path, dpi=_DPI, metadata={"Software": None})
            except OSError as error:
                raise Error(f"Cannot write {path}: {error.strerror}.") from error


STUDIES: Sequence[PaperTest[Any]] = (
    PaperTest("Void", void.measure, {"void": figures.void_series}),
    PaperTest("Plane wave", plane_wave.measure, {"plane_wave": figures.wave_errors}),
    PaperTest("Model I", model_one.measure, {"model_one": figures.model_one_terms}),
    PaperTest("Top-hat", top_hat.measure, {"top_hat": figures.top_hat_differences}),
    PaperTest(
        "Zel'dovich field",
        zeldovich.measure,
        {
            "zeldovich_velocities": figures.zeldovich_velocities,
            "zeldovich_differences": lambda found: figures.differences_by_order(found.runs),
        },
    ),
    PaperTest(
        "Generic field",
        generic.measure,
        {
            "generic_velocities": figures.generic_velocities,
            "generic_differences": lambda found: figures.differences_by_order(found.shifted),
            "frame_shifts": figures.frame_shifts,
        },
    ),
    PaperTest("Beyond the paper: ΛCDM", high_orders.measure, {"orders": figures.true_errors}),
)


def validate(output: Path, *, quick: bool, world: World) -> bool:
    """Run every test, print the table, and write it and the figures to `output`. Collective.

    It returns whether every check agrees. With `quick`, the grids are smaller.
    """
    world.on_root(lambda: _prepare(output))
    group, groups = world.in_groups(_RANKS_A_TEST), math.ceil(world.size / _RANKS_A_TEST)
    mine = {}
    for index in range(world.rank // _RANKS_A_TEST, len(STUDIES), groups):
        if world.is_root:
            print(f"Test {index + 1} of {len(STUDIES)}: {STUDIES[index].title}", flush=True)
        mine[index] = STUDIES[index].run(group, quick, output)
    everyones = world.allgather(mine if group.is_root else {})
    checks = {index: found for part in everyones for index, found in part.items()}
    findings = [(study.title, checks[index]) for index, study in enumerate(STUDIES)]
    return world.on_root(lambda: _report(findings, output))


def _prepare(output: Path) -> None:
    """Refuse a folder that cannot be written, and remove an earlier run's results from it."""
    pictures = [_FIGURE_FILE.format(name) for study in STUDIES for name in study.figures]
    try:
        output.mkdir(parents=True, exist_ok=True)
        (output / TABLE_FILE).touch()
        for name in (TABLE_FILE, *pictures):
            (output / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write in {output}: {error.strerror}. Choose another --output."
        ) from error


def _report(findings: Findings, output: Path) -> bool:
    checks = [check for _, of_study in findings for check in of_study]
    failed = sum(not check.agrees for check in checks)
    verdict = (
        f"{failed} of {len(checks)} checks fail." if failed else f"All {len(checks)} checks pass."
    )
    write_atomically(output / TABLE_FILE, f"{as_markdown(findings)}\n{verdict}\n")
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_LOG)
    console.print(as_console_table(findings))
    print(f"{verdict} The table and the figures are in {output}.", flush=True)
    return not failed
