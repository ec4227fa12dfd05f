"""The columns and rows of a table that hold k and the spectrum.

The user's choice of a column comes first, then the columns' names, and last the shape of a curve.
If several columns could be the spectrum, the user must choose.
"""

import re

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.shapes import Quantity, looks_like
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra import names
from pylpt_mpi._formats.text_table import TextTable

# In h/Mpc. From here on, a non-linear P(k) falls much as T(k) does.
_TURNOVER = 0.01


class SpectrumTable:
    """A table in which the linear spectrum of the total matter, or a `chosen` column, is found.

    Attributes:
        names: Each column's name, or "".
        prose: The header's other lines.
        k, column: The columns of k and of the spectrum, counted from 0.
        quantity: What the spectrum's column holds.
        rows: The rows to use: all, or those at `redshift` if there is a column of times.
        redshift: Their redshift, if a column or a name gives it.
    """

    def __init__(self, text: TextTable, chosen: str | int | None, redshift: float | None) -> None:
        self.text, self.file = text, text.name
        self.names, self.prose = names.column_names(text)
        wavenumbers = (i for i, name in enumerate(self.names) if names.is_wavenumber(name))
        self.k = next(wavenumbers, int(names.has_row_numbers(text)))
        if chosen is not None:
            self.column = self._chosen_column(chosen)
        else:
            self.column = self._best_column(redshift) if any(self.names) else self._only_column()
        self.name = self.names[self.column]
        by_shape = None if chosen is None else self._shape(self.column)
        self.quantity: Quantity = names.quantity_in(self.name) or by_shape or "P(k)"
        self.rows, self.redshift = self._rows_of_one_time(redshift)

    @property
    def is_of_class(self) -> bool:
        return any("number of wavenumbers" in line.lower() for line in self.prose)

    def __str__(self) -> str:
        """What was read, in words for the user."""
        is_of_camb = self.names[self.k] == "k/h" or names.CAMB_OTHER in self.names
        words = ("CLASS's " if self.is_of_class else "CAMB's " * is_of_camb) + self.quantity
        if len(self.names) > 2:
            place = f"column {self.column + 1} of {len(self.names)}"
            words += f" ({place}, {self.name})" if self.name else f" ({place})"
        return words + " in logarithms" * any(self._logarithms(self.column))

    def curve(self, column: int, *, is_signed: bool) -> tuple[Array, Array]:
        """Ascending k above 0, and a column's values there, both without logarithms."""
        k, values = (self.text.column(i)[self.rows] for i in (self.k, column))
        bases = self._logarithms(column)
        if "log" in bases or (not bases[0] and np.count_nonzero(k < 0) > 1):
            raise InputError(
                f"{self.file} seems to hold logarithms, but does not say which. If its amplitude "
                "is arbitrary, set cosmology.sigma8. Name the columns on a line above the rows: "
                "'# ln(k) ln(P)', '# log10(k) log10(P)', or for N-GenIC's form "
                "'# log10(k) log10(Delta^2)'."
            )
        with np.errstate(over="ignore"):
            k, values = (
                np.exp(x) if base == "ln" else 10**x if base else x
                for x, base in zip((k, values), bases, strict=True)
            )
        for i in np.flatnonzero((k < 0) | ((values < 0) & (not is_signed)))[:1]:
            fault = f"negative k, {k[i]:g}" if k[i] < 0 else f"negative power, {values[i]:g}"
            remedy = "Name the columns if these are logarithms, as in '# k log10(P)', or else mend"
            raise self.text.rows[self.rows[i]].error(fault, remedy)
        return self._in_order(k[k > 0], values[k > 0], self.rows[k > 0])

    def _logarithms(self, column: int) -> list[str | None]:
        return [names.logarithm_in(self.names[i]) for i in (self.k, column)]

    def _in_order(self, k: Array, values: Array, places: Array) -> tuple[Array, Array]:
        """Ascending k without repeats. Any other disorder may mean that two tables were joined."""
        rows = [self.text.rows[place] for place in places]
        remedy = "Keep one table, for one redshift, with k first and sorted; or mend"
        ascending, first, which = np.unique(k, return_index=True, return_inverse=True)
        for i in np.flatnonzero(~np.isclose(values, values[first][which], rtol=1e-4, atol=0))[:1]:
            other = rows[first[which[i]]].line
            raise rows[i].error(f"k = {k[i]:g} has another value on line {other}", remedy)
        if ascending.size < 2:
            raise InputError(f"{self.file} needs at least two k above 0. Check initial.path.")
        as_written = np.sort(first)
        rising = np.diff(k[as_written]) > 0
        for i in as_written[1:][rising != (rising.mean() > 0.5)][:1]:
            raise rows[i].error(f"k = {k[i]:g} is out of order", remedy)
        return ascending, values[first]

    def _rows_of_one_time(self, wanted: float | None) -> tuple[Array, float | None]:
        times = [i for i, name in enumerate(self.names) if name in ("z", "redshift", "a")]
        if not times:
            return np.arange(len(self.text.rows)), names.redshift_in(self.name)
        z = self.text.column(times[0])
        if self.names[times[0]] == "a":
            z = 1 / np.maximum(z, 1e-300) - 1
        distinct = np.unique(z)
        rows = np.flatnonzero(
            np.isclose(z, z[0] if distinct.size == 1 else wanted or 0, 1e-4, 1e-4)
        )
        if not rows.size:
            listed = ", ".join(f"{x:g}" for x in distinct[:12]) + ", ..." * (distinct.size > 12)
            raise InputError(
                f"{self.file} has rows for z = {listed}. Choose one with initial.spectrum_redshift."
            )
        return rows, float(z[rows[0]])

    def _chosen_column(self, chosen: str | int) -> int:
        columns, wanted = range(len(self.names)), str(chosen).strip().lower()
        if isinstance(chosen, str):
            with_units = re.compile(rf"{re.escape(wanted)}[\s(\[]")
            found = [i for i in columns if any(self.names) and self.names[i] == wanted]
            found = found or [i for i in columns if with_units.match(self.names[i])]
        else:
            found = [i for i in columns if i + 1 == chosen]
        if len(found) != 1 or found[0] == self.k:
            named = f"named {', '.join(self.names)}" if any(self.names) else "without names"
            raise InputError(
                f"{self.file} has {len(columns)} columns, {named}, and k is column {self.k + 1}. "
                f"{chosen!r} is not one of the others. Give a name, or a number from 1, as "
                "initial.spectrum_column."
            )
        return found[0]

    def _best_column(self, redshift: float | None) -> int:
        """Of a table with names."""
        known = [i for i, name in enumerate(self.names) if names.quantity_in(name)]
        known = known or self._columns_by_shape().get("P(k)", [])
        if not known:
            raise self._refusal(f"names no column that is known ({', '.join(self.names)})")
        merits = {i: _merit(self.names[i], redshift) for i in known}
        best = [i for i in known if merits[i] == max(merits.values())]
        if best[1:] and not np.all(self.text.values[:, best] == self.text.values[:, best[:1]]):
            raise InputError(
                f"{self.file} has several columns that could be the spectrum: "
                f"{' and '.join(self.names[i] for i in best)}. Choose one, as in "
                f"initial.spectrum_column = {best[0] + 1}."
            )
        return best[0]

    def _only_column(self) -> int:
        """Of a table without names, which must hold just k and P."""
        columns = self.text.values.T
        others = [i for i, x in enumerate(columns) if i > self.k and np.isfinite(x).any()]
        if len(others) != 1:
            raise self._refusal(f"has {len(columns)} column(s), and no name for each")
        if columns[self.k].min() < _TURNOVER and self._shape(others[0]) not in (None, "P(k)"):
            raise self._refusal("does not name its columns, and the second is not like P(k)")
        return others[0]

    def _shape(self, column: int) -> Quantity | None:
        rows = self.text.values[self.text.values[:, self.k].argsort()]
        return looks_like(rows[:, self.k], np.abs(rows[:, column]))

    def _columns_by_shape(self) -> dict[Quantity, list[int]]:
        found: dict[Quantity, list[int]] = {}
        for column in range(len(self.names)):
            if column != self.k and (shape := self._shape(column)):
                found.setdefault(shape, []).append(column)
        return found

    def _refusal(self, fault: str) -> InputError:
        """The error, with all the keys that must be set if a column has a known shape."""
        for shape, (first, *others) in self._columns_by_shape().items():
            keys = "cosmology.n_s, cosmology.sigma8, " * (shape in ("T(k)", "δ(k)"))
            also = f", as have {', '.join(str(i + 1) for i in others)}" * bool(others)
            choice = f"initial.spectrum_column = {first + 1}"
            if others:
                choice = "the number of the total matter's as initial.spectrum_column"
            return InputError(
                f"{self.file} {fault}. Column {first + 1} has the shape of {shape}{also}. To read "
                f'it so, set {keys}initial.spectrum_units = "1/Mpc" if k has no h, and {choice}.'
            )
        return InputError(
            f"{self.file} {fault}. Name them on a line above the rows, such as '# k P', or give "
            "the number of P(k)'s as initial.spectrum_column."
        )


def _merit(name: str, redshift: float | None) -> tuple[bool, ...]:
    """How well a name suits the linear spectrum of the total matter. Earlier tests count more."""
    return (
        not re.search(names.NONLINEAR, name),
        not re.search(names.NOT_TOTAL, name),
        names.quantity_in(name) in ("P(k)", "Δ²(k)"),
        bool(re.search(names.LINEAR, name)),
        bool(re.search(names.TOTAL, name)),
        bool(re.match(r"(d|delta)_m\b", name)),  # CLASS's d_tot counts radiation too
        redshift is not None and names.redshift_in(name) == redshift,
        names.quantity_in(name) == "P(k)",
    )
