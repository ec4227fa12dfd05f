"""What each function of `lanes` does, in LLVM's instructions.

Importing this module teaches Numba the type `Lanes`, its operators and those functions. To add one,
declare it in `lanes`, and write its emitter here: a function that is given Numba's context, LLVM's
builder, the call's signature and the arguments' values, and that returns the result's value.
"""

import inspect
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pylpt_mpi._compiled import lanes
from pylpt_mpi._compiled.lanes import LANE_BYTES, TILE_BYTES

Emitter = Callable[[Any, Any, Any, Any], Any]

_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * LANE_BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


register_model(_LanesType)(_LanesModel)


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-contiguous array on memory that it does not own."""
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [context.get_constant(types.intp, size)]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _defines(function: Any, result: Callable[..., Any]) -> Callable[[Emitter], Emitter]:
    """Register a function's emitter. `result` gives its result's type from its arguments'."""

    def define(emit: Emitter) -> Emitter:
        type_callable(function)(lambda context: result)
        lower_builtin(function, *[types.Any] * len(inspect.signature(result).parameters))(emit)
        return emit

    return define


def _widen(context: Any, builder: Any, value: Any, given: Any, lanes: _LanesType) -> Any:
    """Lanes as they are, or a number copied into every lane."""
    if isinstance(given, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    number = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, lanes.count)(None))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    element = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    vector = context.get_value_type(_LanesType(array_type.dtype))
    return builder.bitcast(element, vector.as_pointer())


@_defines(lanes.fill, lambda like, x: _LanesType(like.dtype))
def _emit_fill(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _widen(context, builder, values[1], signature.args[1], signature.return_type)


@_defines(lanes.load, lambda array, index: _LanesType(array.dtype))
def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args[0], *values), align=4)


@_defines(lanes.store, lambda array, index, lanes: types.void)
def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _pointer(context, builder, signature.args[0], *values[:2]), align=4)
    return context.get_dummy_value()


def _pick(builder: Any, first: Any, second: Any, indices: Sequence[int]) -> Any:
    """These lanes of two vectors that stand end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(indices))([*indices]))


def _shuffle(builder: Any, first: Any, second: Any, start: int, count: int) -> Any:
    """A run of `count` lanes of two vectors that stand end to end."""
    return _pick(builder, first, second, range(start, start + count))


def _joined(builder: Any, parts: list[Any]) -> Any:
    """One vector of several, end to end. Their number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    first, second = (
        _joined(builder, x) for x in (parts[: len(parts) // 2], parts[len(parts) // 2 :])
    )
    return _shuffle(builder, first, second, 0, 2 * first.type.count)


def _define_runs(load: Any, store: Any, runs: int) -> None:
    """A load and a store of lanes that lie in memory as so many runs, a stride apart."""

    def pointers(context: Any, builder: Any, array_type: Any, values: Any) -> list[Any]:
        array, index, stride = values[:3]
        whole = context.get_value_type(_LanesType(array_type.dtype))
        run = ir.VectorType(whole.element, whole.count // runs).as_pointer()
        starts = (builder.add(index, builder.mul(stride, stride.type(n))) for n in range(runs))
        places = (_pointer(context, builder, array_type, array, start) for start in starts)
        return [builder.bitcast(place, run) for place in places]

    @_defines(load, lambda array, index, stride: _LanesType(array.dtype))
    def emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = pointers(context, builder, signature.args[0], values)
        return _joined(builder, [builder.load(pointer, align=4) for pointer in places])

    @_defines(store, lambda array, index, stride, lanes: types.void)
    def emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, count = values[3], values[3].type.count // runs
        for n, pointer in enumerate(pointers(context, builder, signature.args[0], values)):
            builder.store(_shuffle(builder, whole, whole, n * count, count), pointer, align=4)
        return context.get_dummy_value()


_define_runs(lanes.load_patch, lanes.store_patch, 4)
_define_runs(lanes.load_halves, lanes.store_halves, 2)


@_defines(lanes.total, lambda lanes: lanes.dtype)
def _emit_total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    sums = values[0]
    while half := sums.type.count // 2:
        sums = builder.fadd(*(_shuffle(builder, sums, sums, start, half) for start in (0, half)))
    return builder.extract_element(sums, _INDEX(0))


@_defines(lanes.load_address, lambda like, address: _LanesType(like.dtype))
def _emit_load_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    return builder.load(builder.inttoptr(values[1], vector.as_pointer()), align=4)


@_defines(lanes.load_shorts, lambda like, address: _LanesType(like.dtype))
def _emit_load_shorts(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    pointer = builder.inttoptr(values[1], ir.VectorType(ir.IntType(16), vector.count).as_pointer())
    return builder.sitofp(builder.load(pointer, align=2), vector)


@_defines(lanes.load_offsets, lambda array, index, origin: _LanesType(types.float32))
def _emit_load_offsets(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    origin = _widen(context, builder, values[2], signature.args[2], _LanesType(types.uint32))
    found = builder.load(_pointer(context, builder, signature.args[0], *values[:2]), align=4)
    return builder.sitofp(builder.sub(found, origin), context.get_value_type(signature.return_type))


@_defines(lanes.root, lambda lanes: lanes)
def _emit_root(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, vector = signature.return_type, values[0].type
    name = f"llvm.sqrt.v{kind.count}f{kind.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector]), name
    )
    return builder.call(function, values)


@_defines(lanes.fill_pairs, lambda like, first, second: _LanesType(like.dtype))
def _emit_fill_pairs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    first, second = (_widen(context, builder, values[n], signature.args[n], kind) for n in (1, 2))
    return _pick(builder, first, second, [n % 2 * kind.count for n in range(kind.count)])


@_defines(lanes.swap, lambda lanes: lanes)
def _emit_swap(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _pick(builder, values[0], values[0], [n ^ 1 for n in range(values[0].type.count)])


@_defines(lanes.transpose_tile, lambda like, source, source_row, target, target_row: types.void)
def _emit_transpose_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def place(side: Sequence[Any], row: int, offset: int, doubles: int) -> Any:
        start, stride = side
        address = builder.add(start, builder.mul(stride, stride.type(row)))
        vector = ir.VectorType(ir.DoubleType(), doubles)
        return builder.inttoptr(builder.add(address, start.type(offset)), vector.as_pointer())

    def halves(rows: Sequence[int], offset: int) -> Any:
        return _joined(
            builder, [builder.load(place(values[1:3], n, offset, 2), align=4) for n in rows]
        )

    # Loads put the halves of a register together, so that no shuffle has to cross between them.
    columns = []
    for offset in (0, TILE_BYTES // 2):
        if signature.args[0].dtype == types.float64:
            columns.append(halves((0, 1), offset))
        else:
            even, odd = halves((0, 2), offset), halves((1, 3), offset)
            columns += [_pick(builder, even, odd, [n, n + 4, n + 2, n + 6]) for n in (0, 1)]
    for row, column in enumerate(columns):
        builder.store(column, place(values[3:], row, 0, 4), align=4)
    return context.get_dummy_value()


def _each_way_to_some(builder: Any, place: Sequence[Any], lanes: int) -> Iterator[Any]:
    """Branch on the width, and on whether all lanes are touched: the pointer and mask of each."""
    address, width, count = place
    with builder.if_else(builder.icmp_signed("==", width, width.type(4))) as widths:
        for branch, element in zip(widths, (ir.FloatType(), ir.DoubleType()), strict=True):
            with branch:
                pointer = builder.inttoptr(address, ir.VectorType(element, lanes).as_pointer())
                is_whole = builder.icmp_signed(">=", count, count.type(lanes))
                with builder.if_else(is_whole, likely=True) as (whole, part):
                    with whole:
                        yield pointer, None
                    with part:
                        indices = ir.VectorType(_INDEX, lanes)
                        limit = builder.insert_element(
                            indices(None), builder.trunc(count, _INDEX), _INDEX(0)
                        )
                        limits = _pick(builder, limit, limit, [0] * lanes)
                        yield pointer, builder.icmp_signed("<", indices([*range(lanes)]), limits)


def _masked(builder: Any, action: str, vector: Any, result: Any, *arguments: Any) -> Any:
    bits = 32 if vector.element == ir.FloatType() else 64
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{action}.v{vector.count}f{bits}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _converted(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    return (builder.fptrunc if vector.element == ir.FloatType() else builder.fpext)(value, vector)


@_defines(lanes.load_some, lambda like, address, width, count: _LanesType(like.dtype))
def _emit_load_some(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    result = cgutils.alloca_once(builder, vector)
    for pointer, mask in _each_way_to_some(builder, values[1:], vector.count):
        stored = pointer.type.pointee
        if mask is None:
            found = builder.load(pointer, align=4)
        else:
            found = _masked(builder, "load", stored, stored, pointer, _INDEX(4), mask, stored(None))
        builder.store(_converted(builder, found, vector), result)
    return builder.load(result)


@_defines(lanes.store_some, lambda address, width, count, lanes: types.void)
def _emit_store_some(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    for pointer, mask in _each_way_to_some(builder, values[:3], values[3].type.count):
        stored = _converted(builder, values[3], pointer.type.pointee)
        if mask is None:
            builder.store(stored, pointer, align=4)
        else:
            _masked(builder, "store", stored.type, ir.VoidType(), stored, pointer, _INDEX(4), mask)
    return context.get_dummy_value()


@_defines(lanes.row_at, lambda dtype, address, length: types.Array(dtype.dtype, 1, "C"))
def _emit_row_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    data = builder.inttoptr(values[1], context.get_data_type(kind.dtype).as_pointer())
    return array_at(context, builder, kind, data, [values[2]])


@_defines(lanes.prefetch, lambda address: types.void)
def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    read, second_level, data = _INDEX(0), _INDEX(2), _INDEX(1)
    address = builder.inttoptr(values[0], cgutils.voidptr_t)
    builder.call(function, [address, read, second_level, data])
    return context.get_dummy_value()


@_defines(lanes.lane, lambda lanes, index: lanes.dtype)
def _emit_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@_defines(lanes.stack, lambda dtype, shape: types.Array(dtype.dtype, len(shape), "C"))
def _emit_stack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, shape = signature.return_type, cgutils.unpack_tuple(builder, values[1])
    data = builder.alloca(context.get_data_type(kind.dtype), reduce(builder.mul, shape))
    data.align = LANE_BYTES
    return array_at(context, builder, kind, data, shape)


def _define_for_pairs(function: Any, compute: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two numbers its meaning for lanes; a number stands for every lane."""

    def result(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _LanesType)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b = (_widen(context, builder, *pair, signature.return_type) for pair in pairs)
        return compute(builder, a, b)

    type_callable(function)(lambda context: result)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(emit)


_FUSED = ("contract",)
_define_for_pairs(operator.add, lambda emit, a, b: emit.fadd(a, b, flags=_FUSED))
_define_for_pairs(operator.sub, lambda emit, a, b: emit.fsub(a, b, flags=_FUSED))
_define_for_pairs(operator.mul, lambda emit, a, b: emit.fmul(a, b, flags=_FUSED))
_define_for_pairs(operator.truediv, lambda emit, a, b: emit.fdiv(a, b))
_define_for_pairs(lanes.lesser, lambda emit, a, b: emit.select(emit.fcmp_ordered("<", a, b), a, b))
_define_for_pairs(lanes.greater, lambda emit, a, b: emit.select(emit.fcmp_ordered(">", a, b), a, b))
