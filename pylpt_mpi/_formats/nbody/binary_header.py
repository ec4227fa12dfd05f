"""The headers of Gadget's binary files, which are told apart by their length."""

import math
from typing import Any

import numpy as np

from pylpt_mpi._formats.initial_conditions.gadget_binary import HEADER
from pylpt_mpi._formats.nbody.part import ROUNDING, SPARE_WORDS, WORD

# Gadget-4's header has room for just its NTYPES.
_TYPE_COUNTS = range(1, 17)


def _gadget4_header(types: int) -> np.dtype[Any]:
    """That of a build without GADGET2_HEADER. It has no cosmology."""
    return np.dtype([
        ("NumPart_ThisFile", "i8", (types,)), ("NumPart_Total", "i8", (types,)),
        ("MassTable", "f8", (types,)), ("Time", "f8"), ("Redshift", "f8"), ("BoxSize", "f8"),
        ("NumFilesPerSnapshot", "i4"), ("unused", "u1", 20),
    ])  # fmt: skip


_LAYOUTS = {x.itemsize: x for x in (HEADER, *map(_gadget4_header, _TYPE_COUNTS))}
HEADER_SIZES = frozenset(_LAYOUTS)
# AREPO with NTYPES=7 fits seven masses and eight of each count into Gadget-2's 256 bytes.
_SEVEN_TYPES = np.dtype([
    (name, HEADER[name].base, (7 if name == "MassTable" else 8,) * HEADER[name].ndim)
    for name in (HEADER.names or ())[:-1]
])  # fmt: skip


def parse_header(data: bytes, order: str) -> dict[str, Any]:
    """By the names of the HDF5 format's attributes. `order` is "<" or ">"."""
    stated = _fields(data, _LAYOUTS[len(data)], order)
    if len(data) != HEADER.itemsize:
        return stated
    seven = _fields(data, _SEVEN_TYPES, order)
    if _has_epoch(seven) and not _has_epoch(stated):
        stated = seven
    stated["NumPart_ThisFile"] = [count % WORD for count in stated["NumPart_ThisFile"]]
    stated[SPARE_WORDS] = stated.pop("NumPart_Total_HighWord")
    return stated


def possible_counts(stated: dict[str, Any]) -> list[list[int]]:
    """A file's counts of each type; and what they are if they have overflowed their 32 bits."""
    counts = stated["NumPart_ThisFile"]
    if SPARE_WORDS not in stated:
        return [counts]
    as_in_n_genic = [0, stated["NumPart_Total"][2]] + [0] * (len(counts) - 2)
    return [
        [count + word * WORD for count, word in zip(counts, high, strict=True)]
        for high in ([0] * len(counts), stated[SPARE_WORDS], as_in_n_genic)
    ]


def _fields(data: bytes, layout: np.dtype[Any], order: str) -> dict[str, Any]:
    header = np.frombuffer(data, layout.newbyteorder("<" if order == "<" else ">"), 1)[0]
    return {name: header[name].tolist() for name in layout.names or ()}


def _has_epoch(stated: dict[str, Any]) -> bool:
    return math.isclose(stated["Time"] * (1 + stated["Redshift"]), 1, rel_tol=ROUNDING)
