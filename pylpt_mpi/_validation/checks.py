"""A statement of the paper, held against a measurement; and the table of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from rich import box
from rich.table import Table
from rich.text import Text

_COLUMNS = ("the paper states", "what is measured", "criterion", "measured", "agrees")


@dataclass(frozen=True)
class Check:
    """The `claim` holds if all `values` of `quantity` are from `least` to `most`. NaN never is.

    With `corrects_paper`, theory contradicts the paper, and the bounds are the theory's.
    """

    claim: str
    quantity: str
    values: ArrayLike
    least: float = -math.inf
    most: float = math.inf
    corrects_paper: bool = False

    @property
    def agrees(self) -> bool:
        values = np.asarray(self.values, float)
        return bool(values.size and np.all((self.least <= values) & (values <= self.most)))

    @property
    def criterion(self) -> str:
        if self.least == -math.inf:
            return f"≤ {self.most:.3g}"
        if self.most == math.inf:
            return f"≥ {self.least:.3g}"
        return f"{self.least:.3g} to {self.most:.3g}"

    @property
    def measured(self) -> str:
        """A few values in full, and the range of many."""
        values = np.ravel(self.values).astype(float)
        joint, shown = (" to ", [values.min(), values.max()]) if values.size > 3 else (", ", values)
        return joint.join(dict.fromkeys(f"{value:.3g}" for value in shown)) or "nothing"


#: The checks of each test, by its title.
Findings = Sequence[tuple[str, Sequence[Check]]]


def as_markdown(findings: Findings) -> str:
    """The table for validation.md."""
    rows: list[Sequence[str]] = [_COLUMNS, ("---",) * len(_COLUMNS)]
    for title, checks in findings:
        rows += [(f"**{title}**", *[""] * (len(_COLUMNS) - 1)), *map(_row, checks)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_console_table(findings: Findings) -> Table:
    """The same table for a terminal."""
    table = Table(box=box.HORIZONTALS, pad_edge=False)
    for column in _COLUMNS:
        table.add_column(column, overflow="fold")
    for title, checks in findings:
        table.add_row(Text(title.upper(), "bold"))
        for check in checks:
            *cells, verdict = _row(check)
            table.add_row(*map(Text, cells), Text(verdict, "green" if check.agrees else "bold red"))
        table.add_section()
    return table


def _row(check: Check) -> tuple[str, ...]:
    verdict = ("as corrected" if check.corrects_paper else "yes") if check.agrees else "NO"
    return check.claim, check.quantity, check.criterion, check.measured, verdict
