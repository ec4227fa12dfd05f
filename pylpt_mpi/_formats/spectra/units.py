"""The units of a table's k and P, from the names of its columns and from its header.

A unit is a length to a power: -1 for k, and 3 for P. Each that a header mentions is one of three
kinds:

- plainly a column's, as in "k in 1/Mpc". It is believed;
- that of another thing, as in "H0 = 67.7 km/s/Mpc". It is ignored;
- in doubt, as in "kmax = 10/Mpc". Unless it is Mpc/h, the user must say.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._cosmology.spectrum import require_parameters
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.spectra.columns import SpectrumTable

Units = Literal["h/Mpc", "1/Mpc"]

_MPC_PER = {"kpc": 1e-3, "Mpc": 1.0, "Gpc": 1e3}
_NAMES = {name.lower(): name for name in _MPC_PER}
# The powers of a length that k and P have.
_K, _P = -1, 3

# These bring every spelling of a unit to one form, such as (h-1 mpc)3.
_SYMBOLS = str.maketrans("[]¹³⁻−", "()13--", "{}^*$")
_WORDS = {
    r"\\(?:rm|mathrm|text|,)": " ",
    r"(kilo|mega|giga)parsecs?": lambda word: f"{word[1][0]}pc",
    r"\binv(?:erse)?[\s_]*(\(.*?\)|\S*pc(?:/h)?)": r"(\1)-1",
    r"\bcubic[\s_]*(\S*pc(?:/h)?)|(\S*pc(?:/h)?)[\s_]+cubed": r"(\1\2)3",
    r"[\s_](?:per|over)[\s_]": "/",
    r"km[\s/]*\(?s(?:ec)?(?:-1)?[\s/]*mpc(?:-1)?\)?": " ",  # H0's
}
# A stretch of text that could be a unit.
_UNIT = re.compile(r"(?:(?:[kmg]pc|(?<![a-bd-z])h(?![a-fh-jln-z])|\))(?:-?\d)?|[(/\s])+")
_A_COLUMN = (
    r"(?:(?<![a-z_])(?:kh?|pk?)\b|wave ?(?:number|vector)s?|power|spectrum|units?|lengths?"
    r"|col(?:umn)?s?)"
)
# What may stand before a unit that is plainly a column's, from the start of its clause.
_ABOUT_A_COLUMN = re.compile(
    rf"(?:.*{_A_COLUMN})?(?:\b(?:is|are|given|measured|values?|in|units?|of|has|with|comoving)\b"
    r"|[\W\d_])*"
)
_ABOUT_ANOTHER_THING = re.compile(
    r"pivot|hubble|box|horizon|radius|smooth|volume|shot|number density|soften|sigma"
    r"|\b(?:k_?(?:p|piv|0|star|eq|s|d|nl|fs|silk)|h_?0|r_?(?:s|d|drag)|a_?s)\b"
)
_NOT_AS_WRITTEN = re.compile(
    r"conver|original|\bwas\b|\bwere\b|\bnot\b|internal|instead|divided|\binput"
)
_NUMBER = r"\d*\.?\d+\.?(?:e[+-]?\d+)?"
# The 1 of 1/Mpc is no value.
_ENDS_IN_A_VALUE = re.compile(rf"(?<![\w.])(?!1\s*$){_NUMBER}(?:\W+1)?\W*$")
_VALUE = re.compile(r"\s*[=:]\s*[\d.]")
_RANGE_OF_K = re.compile(rf"(?:\bk\b.*\d\s*(?:to|-|\.\.+)|<\s*k\s*<)\s*{_NUMBER}(?:\W+1)?\W*$")
_WITHOUT_H = re.compile(r"\b(?:no|without|not in)(?: factors? of| little)? h\b|\bh-(?:free|less)")


@dataclass(frozen=True)
class Length:
    """A unit of length: kpc, Mpc or Gpc, perhaps over h."""

    name: str = "Mpc"
    over_h: bool = True

    def in_mpc_over_h(self, cosmology: Cosmology, file: str) -> float:
        """This length in Mpc/h. `file` is named if that needs an h which the cosmology lacks."""
        if self.over_h:
            return _MPC_PER[self.name]
        (h,) = require_parameters(cosmology, f"{file}, whose units have no h,", "h")
        return _MPC_PER[self.name] * h

    def of_k(self) -> str:
        return f"{'h' if self.over_h else 1}/{self.name}"

    def of_power(self) -> str:
        return f"({self.name}/h)³" if self.over_h else f"{self.name}³"


def find_units(table: SpectrumTable, given: Units | None) -> tuple[Length, Length] | None:
    """The lengths in the units of k and of P, or None if nothing says. One alone holds for both.

    The columns' names count first, then the header's plain statements, and then the user's key.
    """
    k_name, file = table.names[table.k], table.file
    named = {_K: Length()} if re.match(r"k[/_]?h\b", k_name) else {}
    for power, name in ((_K, k_name), (_P, table.name)):
        # In "k/Mpc^-1" the stroke divides by the unit, and in "k/Mpc" it belongs to it.
        for _, found, unit, _ in _mentions(name):
            if abs(found) == abs(power):
                named.setdefault(power, unit)
    plain, doubts = _statements(table.prose)
    stated = {power: next(iter(units)) for power, units in plain.items() if len(units) == 1} | named
    conflicts = [line for power in plain if power not in stated for line in plain[power].values()]
    if given is not None:
        unit = Length(over_h=given == "h/Mpc")
        if stated.setdefault(_K, unit) != unit:
            raise InputError(
                f"The header of {file} has k in {stated[_K].of_k()}, and not in {given}. Mend the "
                "header, or remove initial.spectrum_units."
            )
    elif unsettled := [] if _K in stated else conflicts or doubts * (not stated):
        raise InputError(
            f"The header of {file} says {unsettled[0][:80]!r}, which leaves its columns' units "
            'in doubt. Say what k is in: initial.spectrum_units = "h/Mpc" or "1/Mpc".'
        )
    k_unit = stated.get(_K) or stated.get(_P)
    return (k_unit, stated.get(_P, k_unit)) if k_unit else None


def _statements(prose: tuple[str, ...]) -> tuple[dict[int, dict[Length, str]], list[str]]:
    """The units that lines plainly give to k and to P, with those lines; and the doubtful lines."""
    plain: dict[int, dict[Length, str]] = {}
    doubts = [line for line in prose if _WITHOUT_H.search(line.lower())]
    for line in reversed(prose):
        for before, power, unit, after in _mentions(line):
            # A clause may have gone on to a column, as in "h = 0.7 and k in 1/Mpc".
            latest = re.split(rf"\b(?:and|with)\b|=\s*{_NUMBER}\s", before)[-1]
            if _ABOUT_ANOTHER_THING.search(latest if re.search(_A_COLUMN, latest) else before):
                continue
            is_range = _RANGE_OF_K.search(before)
            is_value = not is_range and (_ENDS_IN_A_VALUE.search(before) or _VALUE.match(after))
            is_plain = not is_value and not _NOT_AS_WRITTEN.search(before)
            is_plain &= bool(is_range or _ABOUT_A_COLUMN.fullmatch(before))
            if is_plain and power == 1 and re.search("unit|length", before + after):
                power = _K
            if is_plain and power in (_K, _P):
                plain.setdefault(power, {}).setdefault(unit, line)
            elif unit != Length() and (not is_value or re.search(r"k_?m(?:ax|in)", before)):
                doubts.append(line)
    return plain, doubts


def _mentions(text: str) -> Iterator[tuple[str, int, Length, str]]:
    """Each unit with a length: its clause before it, that length's power, it, and the rest."""
    text = text.lower().translate(_SYMBOLS)
    for pattern, replacement in _WORDS.items():
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    for clause in re.split(r"[,;]|\.\s", text):
        start = 0
        for match in _UNIT.finditer(clause):
            # Two lengths side by side are two columns' units.
            for unit in re.sub(r"(pc\S*)\s(?=.*pc)", r"\1|", match[0]).split("|"):
                if name := re.search("[kmg]pc", unit):
                    power, h = _exponents(unit)
                    before, start = clause[start : match.start()], match.end()
                    yield before, power, Length(_NAMES[name[0]], h != 0), clause[start:]


def _exponents(unit: str) -> tuple[int, int]:
    """The powers of the length and of h in a unit."""
    powers, sign, outer = np.zeros(2, int), 1, []
    for symbol, exponent in re.findall(r"([()/h]|pc)(-?\d)?", unit):
        if symbol == "/":
            sign = -1
        elif symbol == "(":
            outer.append((powers, sign))
            powers, sign = np.zeros(2, int), 1
        elif symbol != ")" or outer:
            factor = powers if symbol == ")" else np.array([symbol == "pc", symbol == "h"])
            if symbol == ")":
                powers, sign = outer.pop()
            powers, sign = powers + sign * int(exponent or 1) * factor, 1
    return int(powers[0]), int(powers[1])
