"""Load a kernel's machine code through llvmlite, and call it without the interpreter's lock.

A call's arguments travel in a frame: one array of 8-byte words, which has each number, and for each
array its address and then its shape. Tuples are flattened into it. The arrays' types and dimensions
choose among the kernel's signatures.
"""

import ctypes
import io
import json
from collections.abc import Sequence
from functools import cached_property
from struct import Struct
from typing import Any

import numpy as np
from llvmlite import binding

from pylpt_mpi._compiled.target import target_machine

# Numba's own convention: a status comes back; the result and an exception's details go to pointers.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Words = ctypes.c_int64 * 8

#: A signature's entry point; each array's type and dimensions; the frame's and result's formats.
Variant = tuple[str, list[tuple[str, int]], str, str]


def machine_code(variant: Variant, object_file: bytes) -> bytes:
    """What the cache keeps, and `Linked` loads: a line of JSON, and then the object files."""
    return json.dumps([[*variant, len(object_file)]]).encode() + b"\n" + object_file


def joined(codes: Sequence[bytes]) -> bytes:
    """The machine code of several signatures, as one."""
    headers, files = zip(*(code.split(b"\n", 1) for code in codes), strict=True)
    variants = [variant for header in headers for variant in json.loads(header)]
    return b"".join([json.dumps(variants).encode(), b"\n", *files])


class Constant(tuple[Any, ...]):
    """A tuple of arguments that many calls take, and so is put into a frame's words only once."""

    @cached_property
    def flattened(self) -> tuple[list[Any], list[Any]]:
        words: list[Any] = []
        arrays: list[Any] = []
        _flatten(self, words, arrays)
        return words, arrays


class Linked:
    """A kernel's machine code, loaded. A call returns None, a number, or a tuple of numbers."""

    def __init__(self, code: bytes, variant_count: int) -> None:
        header, files = code.split(b"\n", 1)
        variants, stream = json.loads(header), io.BytesIO(files)
        self._object_files = [stream.read(x[-1]) for x in variants]  # LLVM reads them in place
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
        for file in self._object_files:
            if not (parsed := binding.ObjectFileRef.from_data(file)):
                raise ValueError("The machine code is not an object file.")
            self._engine.add_object_file(parsed)
        self._engine.finalize_object()
        self._variants = {}
        for symbol, arrays, frame, result, _ in variants:
            if address := self._engine.get_function_address(symbol):
                key = tuple((np.dtype(dtype), dimensions) for dtype, dimensions in arrays)
                self._variants[key] = symbol, _ENTRY(address), Struct(frame), Struct(result)
        if len(self._variants) != variant_count:
            raise ValueError("The machine code lacks an entry point.")

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        arrays: list[Any] = []
        _flatten(arguments, words, arrays)
        if (found := self._variants.get(tuple(arrays))) is None:
            raise TypeError(f"The kernel takes the arrays {[*self._variants]}, not {arrays}.")
        (symbol, entry, frame, result), returned = found, _Words()
        if entry(returned, _Words(), frame.pack(*words)) > 0:
            raise RuntimeError(f"The kernel {symbol} raised an exception.")
        values = result.unpack_from(returned)
        return values if len(values) > 1 else next(iter(values), None)


def _flatten(values: tuple[Any, ...], words: list[Any], arrays: list[Any]) -> None:
    """Add the values to a frame's words, and note the type and dimensions of each array."""
    for value in values:
        if type(value) is int:
            words.append(value)
        elif isinstance(value, Constant):
            words += value.flattened[0]
            arrays += value.flattened[1]
        elif isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("A kernel takes only C-contiguous arrays.")
            words += (value.ctypes.data, *value.shape)
            arrays.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            _flatten(value, words, arrays)
        else:
            words.append(bool(value) if isinstance(value, np.bool_) else value)
