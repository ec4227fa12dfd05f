"""From a kernel's Python to its machine code. Only a miss in the cache imports this, and Numba."""

import ctypes
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic, register_jitable

from pylpt_mpi._compiled.instructions import array_at
from pylpt_mpi._compiled.kernel import NEW_HELPERS
from pylpt_mpi._compiled.linker import MachineCode, Variant, target_machine

# Without Numba's run-time library, nothing counts references and nothing can allocate.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_FRAME = types.CPointer(types.int64)
_FORMATS = {types.float64: "d", types.int64: "q", types.boolean: "q"}


def compile_kernel(function: Callable[..., Any], signatures: tuple[str, ...]) -> MachineCode:
    while NEW_HELPERS:
        register_jitable(forceinline=True, **_OPTIONS)(NEW_HELPERS.pop())
    module, variants = binding.parse_assembly(""), []
    for signature in signatures:
        arguments, result = normalize_signature(signature)
        entry = _entry_point(function, signature)
        module.link_in(binding.parse_assembly(entry.inspect_llvm((_FRAME,))))
        arrays = [leaf for leaf in _leaves(arguments) if isinstance(leaf, types.Array)]
        variants.append(
            Variant(
                entry.overloads[(_FRAME,)].fndesc.mangled_name,
                [(str(array.dtype), array.ndim) for array in arrays],
                _format(arguments),
                _format(() if result == types.void else (result,)),
            )
        )
    return MachineCode(target_machine().emit_object(module), tuple(variants), _stands_alone(module))


def _entry_point(function: Callable[..., Any], signature: str) -> Any:
    """A function of one frame, which calls `function` with the arguments in it."""
    arguments, result = normalize_signature(signature)
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(signature, **options)(function)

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
    return "".join(
        "Q" * (1 + leaf.ndim) if isinstance(leaf, types.Array) else _FORMATS[leaf]
        for leaf in _leaves(kinds)
    )


def _stands_alone(module: Any) -> bool:
    """Whether it calls only LLVM's own instructions and the C library."""
    outside = [x.name for x in (*module.functions, *module.global_variables) if x.is_declaration]
    return all(name.startswith("llvm.") or hasattr(ctypes.CDLL(None), name) for name in outside)
