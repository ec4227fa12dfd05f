"""Load a kernel's machine code, and call it without the interpreter's lock.

A call's arguments travel in a frame of 8-byte words: each number, and for each array its address
and then its shape.
"""

import ctypes
import json
import struct
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from llvmlite import binding

# Numba's own convention: a status comes back; the result and an exception's details go to pointers.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Words = ctypes.c_int64 * 8


@dataclass(frozen=True)
class Variant:
    """One signature's entry point, each array's type and dimensions, and two `struct` formats."""

    symbol: str
    arrays: list[tuple[str, int]]
    frame: str
    result: str


@dataclass(frozen=True)
class MachineCode:
    """An object file. It `stands_alone` if it needs nothing that only Numba's import provides."""

    object_file: bytes
    variants: tuple[Variant, ...]
    stands_alone: bool = True

    def as_bytes(self) -> bytes:
        return json.dumps([*map(asdict, self.variants)]).encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        header, object_file = stored.split(b"\n", 1)
        return cls(object_file, tuple(Variant(**variant) for variant in json.loads(header)))


class Linked:
    """Machine code in this process. It returns None, a number, or a tuple of numbers."""

    def __init__(self, code: MachineCode) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
        self._object_file = code.object_file  # LLVM reads it in place
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._variants = {
            tuple((np.dtype(dtype), dimensions) for dtype, dimensions in variant.arrays): (
                _ENTRY(self._engine.get_function_address(variant.symbol)),
                variant,
            )
            for variant in code.variants
        }

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        arrays: list[Any] = []
        _flatten(arguments, words, arrays)
        if (found := self._variants.get(tuple(arrays))) is None:
            raise TypeError(f"The kernel takes the arrays {[*self._variants]}, not {arrays}.")
        (entry, variant), result = found, _Words()
        if entry(result, _Words(), struct.pack(variant.frame, *words)) > 0:
            raise RuntimeError(f"The kernel {variant.symbol} raised an exception.")
        values = struct.unpack_from(variant.result, result)
        return values if len(values) > 1 else next(iter(values), None)


def _flatten(values: tuple[Any, ...], words: list[Any], arrays: list[Any]) -> None:
    """Add the values to a frame's words, and note the type and dimensions of each array."""
    for value in values:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("A kernel takes only C-contiguous arrays.")
            words += (value.ctypes.data, *value.shape)
            arrays.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            _flatten(value, words, arrays)
        else:
            words.append(value)


@cache
def processor() -> tuple[str, str]:
    """Its name and its features, in LLVM's words."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_host_cpu_name(), features


def target_machine() -> Any:
    """This processor, for code that is loaded straight into memory."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)
