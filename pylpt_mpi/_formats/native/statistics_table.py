"""A statistic as named columns, and as commented text that numpy.loadtxt reads."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._analysis.fields import Origin
from pylpt_mpi._analysis.redshift_space import ORDERS
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.provenance import PROGRAM
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._parallel.stopwatch import Stopwatch
from pylpt_mpi._parallel.world import Group
from pylpt_mpi._version import __version__

#: Each column's values and units, by its name.
Columns = dict[str, tuple[ArrayLike, str]]

# The text is ASCII, so that it loads in any locale.
NONE, LENGTH, WAVENUMBER, POWER, SPEED = "1", "Mpc/h", "h/Mpc", "(Mpc/h)^3", "km/s"
MASS, DENSITY = "Msun/h", "(h/Mpc)^3"
_WIDTH = 17
# The columns that count what is in a bin.
_COUNTS = ("modes", "triangles", "points")


class Table(Mapping[str, Array]):
    """A measured statistic: NumPy arrays of one length, by the names of its columns.

    The functions of `pylpt_mpi.statistics` return one. Do not make your own. Use it as a
    dictionary that cannot be changed, as in `table["k"]`. It prints as text, and is the same on
    every rank.

    It has NaN in only two places. The means of an empty bin are NaN, and its count is 0. A ratio
    is NaN where what divides it is not positive, and then there is a warning.

    Attributes:
        units: Each column's units, by its name: k in h/Mpc, P in (Mpc/h)³, B in (Mpc/h)⁶, r in
            Mpc/h, velocities in km/s, masses in M☉/h, and "1" for none.
        shot_noise: The source's Poisson power in (Mpc/h)³, whether or not it was subtracted. A
            cross spectrum has a pair.
        trusted_k: For a multi-stream source, how far in k its power is right, in h/Mpc. For two
            sources it is the lesser. Otherwise it is None. Bins beyond it are still measured.
        warnings: The source's warnings, and the statistic's own. They are printed with the table.
    """

    def __init__(
        self,
        _about: Sequence[str],
        _columns: Columns,
        *_sources: Origin,
        _warnings: Sequence[str] = (),
        _ratios: Mapping[str, str] | None = None,
    ) -> None:
        # `_ratios` names the columns that are NaN where their denominator is not positive.
        self._columns = {name: np.array(x, ndmin=1) for name, (x, _) in _columns.items()}
        self._about = _about
        self._comments = [*_about, *dict.fromkeys(x for each in _sources for x in _origin(each))]
        is_empty = np.any([self._columns[x] == 0 for x in _COUNTS if x in _columns], axis=0)
        if is_empty.any():
            self._comments.append("An empty bin has a count of 0, and its means are NaN.")
        _warnings = [*_about_nan(self._columns, ~is_empty, _ratios or {}), *_warnings]
        self._group: Group = _sources[0].box.world
        self.units: dict[str, str] = {name: units for name, (_, units) in _columns.items()}
        noise = tuple(each.shot_noise for each in _sources)
        self.shot_noise: float | tuple[float, ...] = noise if noise[1:] else noise[0]
        trusted = [each.trusted_k for each in _sources if each.trusted_k]
        self.trusted_k: dict[str, float] | None = {
            name: min(each[name] for each in trusted)
            for name in (trusted[0] if trusted else ())
            if all(name in each for each in trusted)
        } or None
        self.warnings: tuple[str, ...] = tuple(
            dict.fromkeys([*(x for each in _sources for x in each.warnings), *_warnings])
        )

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as text that `numpy.loadtxt` reads. Collective.

        The last line of comment names the columns. The file is written whole or not at all.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that is there.

        Raises:
            InputError: If the file exists and `overwrite` is False.
        """
        if not isinstance(path, str | PathLike):
            raise InputError(f"path must be the name of a file, not {path!r}.")

        def write() -> None:
            if not overwrite and Path(path).exists():
                raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
            text = f"{self}\n".encode("ascii", "backslashreplace").decode()
            write_atomically(Path(path), text)

        self._group.on_root(write)

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise KeyError(f"There is no column {name!r}, only {', '.join(self)}.")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        """A mapping's own would ask for the truth of an array."""
        return self is other

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is pickled belongs to one process."""
        return vars(self) | {"_group": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _group=Group(None, Stopwatch()))

    def __repr__(self) -> str:
        units = ", ".join(f"{name} [{x}]" for name, x in self.units.items() if x != NONE)
        names = " ".join(f"{name:>{_WIDTH}}" for name in self)
        notes = [*self._comments, *(f"Warning: {warning}" for warning in self.warnings)]
        notes += [f"Units: {units or 'none'}", names.removeprefix("  ")]
        rows = (" ".join(map(_cell, row)) for row in zip(*self.values(), strict=True))
        return "\n".join([*(f"# {line}" for line in "\n".join(notes).splitlines()), *rows])


def edge_columns(name: str, edges: Array, units: str) -> Columns:
    """The columns NAME_from and NAME_to, of each bin's edges."""
    return {f"{name}_from": (edges[:-1], units), f"{name}_to": (edges[1:], units)}


def order_columns(name: str, values: Array, units: str) -> Columns:
    """The columns NAME_0, NAME_2 and NAME_4, of the multipoles [order, bin]."""
    return {f"{name}_{n}": (each, units) for n, each in zip(ORDERS, values, strict=True)}


def _about_nan(
    columns: Mapping[str, Array], is_filled: Array, ratios: Mapping[str, str]
) -> Iterator[str]:
    """A warning for each ratio that some bin lacks. Any other NaN or infinity is an error."""
    for name, values in columns.items():
        if count := np.count_nonzero(is_filled & ~np.isfinite(values)):
            if name not in ratios or np.isinf(values).any():
                raise InputError(
                    f"The column {name} overflows in {count} of its rows. Check the size and the "
                    "units of the source's values, of its box, of the bins and of any smoothing."
                )
            yield f"{name} is NaN in {count} of the rows, where {ratios[name]} is not positive."


def _origin(fields: Origin) -> Iterator[str]:
    box, cosmology = fields.box, fields.cosmology
    setting = [f"a = {fields.a:.9g}"] if fields.a else []
    setting += f"box_size = {box.size:.9g} Mpc/h", f"grid = {box.grid}"
    if cosmology:
        setting += (f"{key} = {getattr(cosmology, key):g}" for key in ("omega_m", "w0", "wa"))
    yield f"{PROGRAM} {__version__}: {', '.join(setting)}"
    yield from fields.remarks
    if fields.trusted_k:
        trusted = ", ".join(f"{name} {k:.3g}" for name, k in fields.trusted_k.items())
        yield f"trusted_k [{WAVENUMBER}]: {trusted}"
    if fields.shot_noise:
        yield f"shot_noise [{POWER}]: {fields.shot_noise:.9g}"


def _cell(value: np.number) -> str:
    return format(value, f"{_WIDTH}d" if isinstance(value, np.integer) else f"{_WIDTH}.10e")
