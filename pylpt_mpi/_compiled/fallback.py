"""Decide when plain Numba must run a kernel in place of the linker, and say why.

That is when the user asks for it, when Numba or llvmlite has a version that is not tested, or when
the compiler fails. The results are the same. The cost is a slower start, since every run then
imports Numba.
"""

import os
import re
from importlib import import_module

#: The environment variable that asks for plain Numba.
PLAIN_NUMBA = "PYLPT_PLAIN_NUMBA"
#: The first and last versions that the linker is tested with, by tests/compiled/numba_range.sh.
#: It rests on their internals, and a change there might give wrong numbers instead of an error.
TESTED = {"numba": ((0, 61), (0, 68)), "llvmlite": ((0, 44), (0, 50))}


def is_asked_for() -> bool:
    """Whether the environment asks for plain Numba."""
    return os.environ.get(PLAIN_NUMBA, "") not in ("", "0")


def foregone_reason() -> str | None:
    """Why the linker is not even tried, if it is not. This imports Numba, which is slow."""
    if is_asked_for():
        return f"{PLAIN_NUMBA} is set"
    for package, (first, last) in TESTED.items():
        version = import_module(package).__version__
        if not first <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= last:
            tested = "{}.{} to {}.{}".format(*first, *last)
            return f"the linker is tested with {package} {tested}, and this is {version}"
    return None


def failure_reason(error: Exception) -> str:
    """The words for a failure of the compiler."""
    gist = str(error).strip().partition("\n")[0].rstrip(".")
    return f"the compiler failed ({type(error).__name__}: {gist}); the next run tries it again"
