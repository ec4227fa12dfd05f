"""Another code's settings, with a record of what became of each, so that none is lost unnamed."""

import math
import os
from collections.abc import Iterable
from pathlib import Path

from pylpt_mpi._errors import InputError

#: Unlike Path's, it is False in a folder that may not be read, as a colleague's often is.
is_file = os.path.isfile

_YES, _NO = ("yes", "true", "on", "1", "yay"), ("no", "false", "off", "0", "nay")


class ParameterFile:
    """The settings of a file for `code`, and the warnings and remarks about them.

    Each setting ends in one of four ways. It is read, and so carried over; or lost, with the
    consequence; or ignored, as it changes nothing; or else reported as not known. To read one that
    is missing, without a default, is an error.
    """

    def __init__(self, path: Path, code: str, settings: Iterable[tuple[str, str]]) -> None:
        self.path, self.code = path, code
        self._values: dict[str, str] = {}
        self._read: set[str] = set()
        self._inert: set[str] = set()
        self._warnings: list[str] = []
        self._remarks: list[str] = []
        for key, written in settings:
            value = written or "(no value)"
            if self._values.get(key, value) != value:
                self.warn(f"{_name(key)} is set more than once: {self._values[key]} is dropped.")
            self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def starting_with(self, prefix: str) -> list[str]:
        return [key for key in self._values if key.startswith(prefix)]

    def text(self, key: str, default: str | None = None) -> str:
        self._read.add(key)
        value = self._values.get(key, default)
        if value is None:
            raise InputError(f"{self.path} lacks {_place(key)}, which {self.code} needs too.")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        text = self.text(key, None if default is None else repr(default))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._wrong(key, "a number")
        return value

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            raise self._wrong(key, "above 0")
        return value

    def whole(self, key: str, default: int | None = None) -> int:
        if not (value := self.number(key, default)).is_integer():
            raise self._wrong(key, "a whole number")
        return int(value)

    def count(self, key: str, default: int | None = None) -> int:
        self.positive(key, default)
        return self.whole(key, default)

    def flag(self, key: str) -> bool:
        word = self.text(key, "no").lower()
        if word not in _YES + _NO:
            self.warn(f"{self.quote(key)} is neither yes nor no. {self.code} takes it as no.")
        return word in _YES

    def file(self, key: str) -> Path:
        """An absolute path, since the new configuration may be saved anywhere.

        The codes start from the folder in which they were run, which the file does not record.
        That is mostly its own, and for Quijote's ICs/2LPT.param the one above.
        """
        folder, written = self.path.absolute().parent, self.text(key)
        places = [(start / written).resolve() for start in (folder, folder / "..", Path.cwd())]
        found = list(dict.fromkeys(place for place in places if is_file(place)))
        if found[1:]:
            self.warn(f"{self.quote(key)} is taken to be {found[0]}, and not {found[1]}.")
        return (found or places)[0]

    def warn(self, text: str) -> None:
        """Say that the result differs from the other code's, or rests on a guess."""
        self._warnings.append(text)

    def remark(self, text: str) -> None:
        """Say what differs only in a file's names or IDs, or in the method's accuracy."""
        self._remarks.append(text)

    def lose(self, keys: Iterable[str], consequence: str, *, matters: bool = True) -> None:
        """Name those of the settings that the file has, as not carried over."""
        if given := [key for key in keys if key in self]:
            self._read.update(given)
            say = self.warn if matters else self.remark
            say(f"{self.quote(*given)}: not carried over. {consequence}")

    def ignore(self, *keys: str) -> None:
        """Settings that change nothing in the result, unless they are read after all."""
        self._inert.update(keys)

    def quote(self, *keys: str) -> str:
        """Those of the settings that the file has, as "key = value, ..."."""
        return ", ".join(f"{_name(key)} = {self._values[key]}" for key in keys if key in self)

    def all_warnings(self) -> list[str]:
        """With one for each setting that is not known, since it may change the result."""
        return self._warnings + [
            f"{_place(key)} = {value} is not known, and so not carried over. The result may differ."
            for key, value in self._values.items()
            if key not in self._read | self._inert
        ]

    def all_remarks(self) -> list[str]:
        inert = ", ".join(_name(key) for key in self._values if key in self._inert - self._read)
        return self._remarks + [f"Without effect on the result: {inert}."] * bool(inert)

    def _wrong(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.path}: {_place(key)} must be {wanted}, not {self._values[key]}.")


def rounded(value: float) -> float:
    """Without the noise that arithmetic leaves in the last digits."""
    return float(f"{value:.12g}")


def _name(key: str) -> str:
    return key.rpartition("/")[2]


def _place(key: str) -> str:
    """A key of the form "section/name" as its file spells it."""
    section, _, name = key.rpartition("/")
    return f"[{section}] {name}" if section else name
