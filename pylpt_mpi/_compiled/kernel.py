"""Kernels: Python functions that Numba compiles once, and that many ranks can then share.

What is cached is plain machine code, so a run that finds it never imports Numba. That would be
most of its start-up. The price is that a kernel cannot allocate, except with `lanes.stack`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from pylpt_mpi._compiled import cache
from pylpt_mpi._compiled.linker import Linked, MachineCode
from pylpt_mpi._parallel.world import World

Function = TypeVar("Function", bound=Callable[..., Any])

#: The functions for kernels to call that the compiler has not yet been told of.
NEW_HELPERS: list[Callable[..., Any]] = []


def inlined(function: Function) -> Function:
    """Declare a function for kernels to call. It must be in the kernel's module or this package."""
    NEW_HELPERS.append(function)
    return function


class Kernel:
    """A function of numbers, C-contiguous arrays and tuples of them, with Numba's signatures."""

    def __init__(self, function: Callable[..., Any], signatures: tuple[str, ...]) -> None:
        self.function, self.signatures = function, signatures
        self._linked: Linked | None = None

    def load(self, world: World) -> Callable[..., Any]:
        """The compiled function. One rank fills the cache, and the others read it. Collective."""
        self._find()
        if world.min(int(self._linked is not None)) == 0:
            for my_turn in (world.is_root, world.node.is_root, True):
                with world.together():
                    self._find(compile_if_absent=my_turn)
        return cast(Linked, self._linked)

    def _find(self, *, compile_if_absent: bool = False) -> None:
        if self._linked is not None:
            return
        name = cache.file_name(self.function, self.signatures)
        if stored := cache.read(name):
            self._linked = Linked(MachineCode.from_bytes(stored))
        elif compile_if_absent:
            from pylpt_mpi._compiled.compiler import compile_kernel

            code = compile_kernel(self.function, self.signatures)
            if code.stands_alone:
                cache.write(name, code.as_bytes())
            self._linked = Linked(code)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel. `{real}` and `{complex}` in the signature ask for both precisions."""
    precisions = ({"real": "f8", "complex": "c16"}, {"real": "f4", "complex": "c8"})
    signatures = tuple(dict.fromkeys(signature.format(**types) for types in precisions))
    return lambda function: Kernel(function, signatures)
