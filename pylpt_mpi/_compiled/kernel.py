"""Kernels: Python functions that Numba compiles once, and that many ranks can then share.

    @kernel("void(f8, {real}[::1])")
    def scale(factor, values):
        for i in range(len(values)):
            values[i] *= factor

    scale.compiled(world)(2.0, values)

What is cached is plain machine code, so a run that finds it never imports Numba, which would be
most of its start-up. In return, a kernel takes only numbers, C-contiguous arrays and tuples of
them, allocates only with `lanes.stack`, and calls only helpers that are marked `@inlined`. It
releases the interpreter's lock, so threads can run it side by side.

Where such code cannot be made or loaded, plain Numba runs the kernel, the same to round-off.
"""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, cast
from weakref import WeakSet

from pylpt_mpi._compiled import cache, fallback, notices
from pylpt_mpi._compiled.helpers import inlined as inlined
from pylpt_mpi._compiled.linker import Constant as Constant
from pylpt_mpi._compiled.linker import Linked, joined
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.world import Group, World


class Kernel:
    """A function and its Numba signatures. Nothing is compiled or loaded until `compiled`."""

    def __init__(self, function: Callable[..., Any], signatures: tuple[str, ...]) -> None:
        self.function, self.signatures = function, signatures
        #: Why plain Numba runs it in this process, if it does.
        self.fallback_reason: str | None = None
        self._loaded: Callable[..., Any] | None = None
        # Those whose ranks all know that all have it, and need not ask again.
        self._worlds: WeakSet[World] = WeakSet()

    def compiled(self, world: World) -> Callable[..., Any]:
        """The compiled function. One rank fills the cache, and the others read it. Collective."""
        if world in self._worlds:
            return cast(Callable[..., Any], self._loaded)
        with suppress(InputError):  # of a node that lacks the target: all will raise it below
            self._find()
        if world.min(int(self._loaded is not None)) == 0:
            with world.stopwatch.timing("compilation"):
                self._compile_in_turn(world)
        self._worlds.add(world)
        return cast(Callable[..., Any], self._loaded)

    def _compile_in_turn(self, world: World) -> None:
        """Compile on as few ranks as possible, while the others wait and then read the cache.

        The first node goes first; then one rank on each node that cannot see its work; then any
        others.
        """
        with world.together():
            self._find()
            if world.is_root and not (self._is_in_numbas_cache() and fallback.foregone_reason()):
                notices.compiling(self.function.__name__.lstrip("_"))
        if min(world.node.size, len(self.signatures)) > 1 and world.node.broadcast(world.is_root):
            self._share_the_signatures(world.node)
        for my_turn in (world.is_root, world.node.is_root, True):
            with world.together():
                self._find()
                if my_turn and self._loaded is None:
                    with nullcontext() if fallback.foregone_reason() else cache.turn_to_compile():
                        self._find()
                        self._loaded = self._loaded or self._compile()
        reason = next(filter(None, world.allgather(self.fallback_reason)), None)
        if reason and world.is_root:
            notices.falling_back(reason)

    def _share_the_signatures(self, node: Group) -> None:
        """Fill the cache, with a signature from each rank. A failure is left to `_compile`."""
        with cache.turn_to_compile() if node.is_root else nullcontext():
            self._find()
            if node.broadcast(self._loaded is not None or fallback.is_asked_for()):
                return
            code: bytes | None = b""
            if own := self.signatures[node.rank :: node.size]:
                code = None
                with suppress(Exception):
                    code = None if fallback.foregone_reason() else self._machine_code(own)
            if None not in (codes := node.allgather(code)) and node.is_root:
                cache.write(self._file_name, joined([x for x in codes if x]))

    def _machine_code(self, signatures: tuple[str, ...]) -> bytes:
        from pylpt_mpi._compiled.compiler import compile_kernel

        return compile_kernel(self.function, signatures)

    @cached_property
    def _file_name(self) -> Path:
        return cache.file_name(self.function, self.signatures)

    def _find(self) -> None:
        if self._loaded is None and not fallback.is_asked_for():
            self._loaded = cache.read(self._file_name, self._link)

    def _link(self, code: bytes) -> Linked:
        return Linked(code, len(self.signatures))

    def _compile(self) -> Callable[..., Any]:
        """Machine code if it can be made, and otherwise plain Numba's function.

        A failure of the compiler is not remembered, so the next run tries it again.
        """
        if not (reason := fallback.foregone_reason()):
            try:
                linked = self._link(code := self._machine_code(self.signatures))
                cache.write(self._file_name, code)
                return linked
            # Numba's internals may fail in any way. An error in the source comes again below.
            except Exception as error:
                reason = fallback.failure_reason(error)
        from pylpt_mpi._compiled.jit import Dispatched

        dispatched = Dispatched(self.function, self.signatures, self._numbas_cache())
        self.fallback_reason = reason
        return dispatched

    def _numbas_cache(self) -> Path | None:
        place = cache.writable_place()
        return place and place / self._file_name.with_suffix(".numba")

    def _is_in_numbas_cache(self) -> bool:
        return (folder := self._numbas_cache()) is not None and folder.exists()


def kernel(signature: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel. `{real}` and `{complex}` in the signature ask for both precisions."""
    precisions = ({"real": "f8", "complex": "c16"}, {"real": "f4", "complex": "c8"})
    signatures = tuple(dict.fromkeys(signature.format(**types) for types in precisions))
    return lambda function: Kernel(function, signatures)
