"""Learn the status of a SystemExit that nothing caught. Python has no hook for it.

It tells neither `sys.excepthook` nor `atexit`. But to find the status, the interpreter reads the
exception's `code`, and it alone does so from no frame. So that attribute becomes a property. A
script can see no difference: the exception's type, its value and what catches it are the same.
"""

import ctypes
import gc
import sys
from collections.abc import Callable
from functools import wraps
from types import ModuleType


def watch(on_failure: Callable[[int], None]) -> None:
    """Have the interpreter call this when it begins to exit with a status other than 0."""
    (attributes,) = gc.get_referents(vars(SystemExit))  # a built-in type refuses `setattr`
    stored = attributes["code"]

    def read(exception: SystemExit) -> object:
        code = stored.__get__(exception)
        if sys._getframe().f_back is None and (status := _status_of(code)):
            on_failure(status)
        return code

    attributes["code"] = property(read, stored.__set__, stored.__delete__)
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(SystemExit))
    if sys.version_info < (3, 12):
        _make_exit_build_its_exception()


def _status_of(code: object) -> int:
    """An exit's status as the launcher will see it. Anything but a number is a failure."""
    return 0 if code is None else code % 256 if isinstance(code, int) else 1


def _make_exit_build_its_exception() -> None:
    """Python 3.11 passes on the bare status of `sys.exit`, until a handler asks for more."""
    plain_exit = sys.exit

    @wraps(plain_exit)  # pickle finds a function by its name
    def exit(status: str | int | None = None, /) -> None:
        try:
            plain_exit(status)
        except SystemExit:
            raise

    for module in [*sys.modules.values()]:  # `sys` itself, and those that took it from there
        names = vars(module) if type(module) is ModuleType else {}
        names.update({name: exit for name, value in [*names.items()] if value is plain_exit})
