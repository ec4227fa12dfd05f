"""Text files, as editors and spreadsheets on any system save them.

A byte-order mark decides the encoding. Without one it is UTF-16 if every other byte is zero, and
else UTF-8, Windows-1252 or Latin-1, whichever first fits.
"""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from pylpt_mpi._errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | Path, what: str, max_bytes: int) -> str:
    """A file's text, with "\\n" for every line end and no byte-order mark.

    `what` names the file in messages, as in "spectrum" or "configuration".
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist. Check its path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The {what} {path} cannot be read: {reason}.") from None
    if len(data) > max_bytes:
        raise InputError(
            f"The {what} {path} is larger than the limit of {max_bytes / 2**20:g} MiB. "
            "Check that it is the right file."
        )
    text = _decode(data)
    if text is None or _CONTROL.search(text := text.rstrip("\x1a")):  # DOS's end of file
        raise InputError(
            f"The {what} {path} is not text: it is binary, compressed or damaged. "
            "Save it as plain text in UTF-8."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    """The text in the first encoding that fits, if any does."""
    for encoding in _encodings(data):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return None


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    # In UTF-16, every other byte of mostly Latin text is zero.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]
