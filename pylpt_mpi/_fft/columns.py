"""Complex transforms along x or y, of fields that are stored as rows along kz.

A column is the set of rows that one transform combines, and the lanes hold neighbouring kz. The
kernel has a source and a target, each a `Side`. A side's table says where each row of a column lies
in memory, and which slot of the transform it has. So padding with zeros, dropping modes, changing
precision and packing messages cost no pass over memory.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, fill, load_some, prefetch, store_some
from pylpt_mpi._compiled.slots import get, put
from pylpt_mpi._fft.butterflies import PASSES, Passes, times, transform_slots
from pylpt_mpi._fft.plan import slots_of

#: For each row of a column: which of a field's two stores has it, or -1 if it is zero; its index
#: there in column 0; how far that moves from one column to the next; and its slot.
STORE, ROW, STEP, SLOT = range(4)
#: The fields [field, two addresses and the bytes of a real number], the table of rows, and any
#: factors [field, row, real or imaginary part].
Side = tuple[Array, Array, Array]
_SIDE = "Tuple((i8[:, ::1], i8[:, ::1], {real}[:, :, ::1]))"

# So many lanes of each row are fetched together: a run long enough for the memory, that still
# leaves the work in the second cache.
STRIPS = 8
_ROWS_AHEAD = 4


def stores(fields: Sequence[Array], others: Array | None = None) -> Array:
    """Where some C-contiguous complex arrays are: the first part of a `Side`.

    `others` is a second store, for the rows that go to other ranks or come from them.
    """
    assert all(field.flags.c_contiguous for field in fields)
    second = 0 if others is None else others.ctypes.data
    found = [(field.ctypes.data, second, field.itemsize // 2) for field in fields]
    return np.array(found, np.int64).reshape(-1, 3)


@cache
def rows_of_modes(grid: int, length: int, columns: int, *, as_input: bool) -> Array:
    """The table of a side that holds modes [k, column], for a transform of this `length`.

    The modes are a `grid`'s. If the transform is longer, its other inputs are zero, and its other
    outputs are dropped.
    """
    index = np.arange(grid)
    table = np.stack([0 * index, index * columns, 0 * index + 1, index], axis=-1)
    waves = (index + grid // 2) % grid - grid // 2
    if not as_input:
        # The slot past the last is always zero, as a Nyquist mode must be.
        table[:, SLOT] = np.where(index == grid // 2, length, -waves % length)
        return table
    table[:, SLOT], table[grid // 2, STORE] = slots_of(length)[waves], -1
    padding = np.full((length - grid, 4), -1)
    padding[:, SLOT] = slots_of(length)[grid // 2 : length - grid // 2]
    return np.concatenate([table, padding])


def rows_of_points(store: Array, row: Array, step: Array, *, as_input: bool) -> Array:
    """The table of a side that holds points, from each point's store, row and step."""
    slots = slots_of(len(row)) if as_input else np.arange(len(row))
    return np.stack(np.broadcast_arrays(store, row, step, slots), axis=-1).astype(np.int64)


@kernel(f"void({PASSES}, {_SIDE}, {_SIDE}, UniTuple(i8, 4), b1, {{real}}[::1])")
def transform_columns(
    passes: Passes, source: Side, target: Side, span: tuple[int, ...], add: bool, work: Array
) -> None:
    """Transform some columns of each field of the source, into the target; or `add` them to it.

    The `span` has each side's first column, how many columns, and the real numbers in a row.
    """
    first_source, first_target, columns, numbers = span
    count, slots = LANE_BYTES // work.itemsize, len(passes[1]) + 1
    for strip in range(STRIPS):
        put(work, strip * slots + slots - 1, fill(work, 0.0))
    for field in range(len(source[0])):
        for column in range(columns):
            for start in range(0, numbers, STRIPS * count):
                run = start, min(numbers - start, STRIPS * count), numbers
                _fetch(source, (field, first_source + column, *run), slots, work)
                for strip in range((run[1] + count - 1) // count):
                    transform_slots(work, strip * slots, passes)
                _deliver(target, (field, first_target + column, *run), slots, add, work)


@inlined
def _address(side: Side, row: int, part: tuple[int, ...]) -> int:
    fields, table, _ = side
    field, column, start, _, numbers = part
    index = table[row, ROW] + column * table[row, STEP]
    return int(fields[field, table[row, STORE] & 1] + (index * numbers + start) * fields[field, 2])


@inlined
def _fetch(side: Side, part: tuple[int, ...], slots: int, work: Array) -> None:
    """Load part of a column's rows into their slots, times any factors."""
    fields, table, factors = side
    count, width, taken = LANE_BYTES // work.itemsize, fields[part[0], 2], part[3]
    strips = (taken + count - 1) // count
    for row in range(len(table)):
        slot = table[row, SLOT]
        if table[row, STORE] < 0:
            for strip in range(strips):
                put(work, strip * slots + slot, fill(work, 0.0))
            continue
        address = _address(side, row, part)
        coming = _address(side, min(row + _ROWS_AHEAD, len(table) - 1), part)
        for line in range(0, taken * width, LANE_BYTES):
            prefetch(coming + line)
        for strip in range(strips):
            lanes = load_some(work, address + strip * count * width, width, taken - strip * count)
            if len(factors):
                lanes = times(work, lanes, factors[part[0], row, 0], factors[part[0], row, 1])
            put(work, strip * slots + slot, lanes)


@inlined
def _deliver(side: Side, part: tuple[int, ...], slots: int, add: bool, work: Array) -> None:
    """Store the slots as part of a column's rows, times any factors."""
    fields, table, factors = side
    count, width, taken = LANE_BYTES // work.itemsize, fields[part[0], 2], part[3]
    for row in range(len(table)):
        address, slot = _address(side, row, part), table[row, SLOT]
        coming = _address(side, min(row + _ROWS_AHEAD, len(table) - 1), part)
        for line in range(0, taken * width, LANE_BYTES):
            prefetch(coming + line)
        for strip in range((taken + count - 1) // count):
            lanes, at = get(work, strip * slots + slot), address + strip * count * width
            if len(factors):
                lanes = times(work, lanes, factors[part[0], row, 0], factors[part[0], row, 1])
            if add:
                lanes = lanes + load_some(work, at, width, taken - strip * count)
            store_some(at, width, taken - strip * count, lanes)
