"""Compile a kernel to machine code that runs without Numba.

Numba compiles the function, and for each signature an entry point that reads the arguments from one
array of 8-byte words, the frame (see `linker`). LLVM then optimises it, once, into an object file.
This rests on Numba's internals, so the result is checked before it is trusted. Only a miss in the
cache imports this module, and with it Numba.
"""

import ctypes
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import callconv
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic

from pylpt_mpi._compiled.instructions import array_at
from pylpt_mpi._compiled.jit import NO_WRAPPERS, OPTIONS, compiling
from pylpt_mpi._compiled.linker import joined, machine_code
from pylpt_mpi._compiled.target import target_machine

_FRAME = types.CPointer(types.int64)
_FORMATS = {types.float64: "d", types.int64: "q", types.boolean: "q"}


def compile_kernel(function: Callable[..., Any], signatures: tuple[str, ...]) -> bytes:
    """The bytes that the cache keeps for these signatures of a kernel.

    It raises rather than give code that the linker would call wrongly, or could not complete.
    """
    return joined([_compile_variant(function, signature) for signature in signatures])


def _compile_variant(function: Callable[..., Any], signature: str) -> bytes:
    arguments, result = normalize_signature(signature)
    with compiling(), _only_translating():
        entry = _entry_point(function, arguments, result)
    symbol, assembly = entry.overloads[(_FRAME,)].fndesc.mangled_name, entry.inspect_llvm((_FRAME,))
    if not _has_known_convention(symbol, assembly):
        raise NotImplementedError("The linker does not know this Numba's calling convention.")
    module, machine = binding.parse_assembly(assembly), target_machine()
    # Numba's names are unique only within a process, and other signatures may come from others.
    module.get_function(symbol).name = symbol = f"{symbol}_{zlib.crc32(signature.encode())}"
    _optimise(module, machine, symbol)
    if not _stands_alone(module):
        raise NotImplementedError("The kernel needs something that only Numba's import provides.")
    arrays = [(str(x.dtype), x.ndim) for x in _leaves(arguments) if isinstance(x, types.Array)]
    frame, returned = _format(arguments), _format(() if result == types.void else (result,))
    return machine_code((symbol, arrays, frame, returned), machine.emit_object(module))


class _Translation(JITCodeLibrary):  # type: ignore[misc]
    """A function in LLVM's instructions, which Numba neither optimises nor makes ready to call."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@contextmanager
def _only_translating() -> Iterator[None]:
    """Numba would make machine code of each helper, and again of each function that calls it."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()  # this builds Numba's own library, which must run
        generator = vars(cpu_target.target_context.codegen())
        generator.update(_library_class=_Translation, set_env=lambda *_: None)
        try:
            yield
        finally:
            del generator["_library_class"], generator["set_env"]


def _optimise(module: Any, machine: Any, entry_point: str) -> None:
    """For this machine. Once the helpers are inlined, nothing is left of them."""
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry_point:
            value.linkage = "internal"
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)


def _entry_point(function: Callable[..., Any], arguments: Any, result: Any) -> Any:
    """A function of one frame, which calls `function` with the arguments in it."""
    options = OPTIONS | NO_WRAPPERS
    compiled = numba.njit(result(*arguments), **options)(function)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = (builder.gep(values[0], [context.get_constant(types.int64, i)]) for i in count())
        return _read(context, builder, signature.return_type, words)

    unpack = intrinsic(lambda context, frame: (types.Tuple(arguments)(frame), emit))
    return numba.njit(result(_FRAME), **options)(lambda frame: compiled(*unpack(frame)))


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The next value of a frame, from the pointers to its words."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, k, words) for k in kind])
    word = builder.load(next(words))
    if isinstance(kind, types.Array):
        shape = [builder.load(next(words)) for _ in range(kind.ndim)]
        data = builder.inttoptr(word, context.get_data_type(kind.dtype).as_pointer())
        return array_at(context, builder, kind, data, shape)
    if kind == types.float64:
        return builder.bitcast(word, context.get_value_type(kind))
    return context.cast(builder, word, types.int64, kind)


def _leaves(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        yield from _leaves(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _format(kinds: Any) -> str:
    """The `struct` format of a frame that holds values of these Numba types."""
    return "".join(
        "Q" * (1 + leaf.ndim) if isinstance(leaf, types.Array) else _FORMATS[leaf]
        for leaf in _leaves(kinds)
    )


def _has_known_convention(symbol: str, assembly: str) -> bool:
    """Whether it takes the linker's three pointers, and only an exception's status is positive."""
    pointers = (rf"(ptr|[^%]*\*) [^%]*%{name}" for name in ("retptr", "excinfo", "arg.frame"))
    found = re.search(rf"define .*\bi32 @{re.escape(symbol)}\({', '.join(pointers)}\)", assembly)
    success = max(callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant)
    return bool(found and success <= 0 < callconv.RETCODE_USEREXC.constant)


def _stands_alone(module: Any) -> bool:
    """Whether it calls only LLVM's own instructions and the C library."""
    outside = [x.name for x in (*module.functions, *module.global_variables) if x.is_declaration]
    return all(name.startswith("llvm.") or hasattr(ctypes.CDLL(None), name) for name in outside)
