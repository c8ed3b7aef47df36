"""Lanes to and from C-contiguous arrays. No index is checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import TypingError, types
from numba.core import cgutils
from numba.extending import intrinsic

from segment.runtime.arrays import Array
from segment.runtime.lanes.kind import INT32, INTEGERS, WIDTH, Kind, picked

LINE = 64  # the bytes that a cache takes at a time
_COLUMNS = 4


def _kind_in(array: Any) -> Kind:
    if array.layout != "C":
        raise TypingError("lanes need a C-contiguous array")
    return Kind(array.dtype)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Where the lanes lie, given an array and a tuple of indices."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, context.get_value_type(Kind(kinds[0].dtype)).as_pointer())


def _data(context: Any, builder: Any, kind: Any, array: Any, element: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, element.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_context: Any, array: Any, *index: Any) -> Any:
    """`load(array, k, i)` is `array[k, i : i + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, arguments), align=4)

    return _kind_in(array)(array, types.StarArgTuple.from_types(index)), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(_context: Any, lanes: Any, array: Any, *index: Any) -> Any:
    """`store(lanes, array, k, i)` is `array[k, i : i + WIDTH] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[0], _address(context, builder, signature.args[1:], arguments[1:]), align=4)

    return types.none(_kind_in(array), array, types.StarArgTuple.from_types(index)), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_context: Any, array: Any, *index: Any) -> Any:
    """Start to bring into the cache what `load` would read. Beyond the array's end it does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, INT32, INT32, INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        first = builder.bitcast(_address(context, builder, signature.args, arguments), pointer)
        for offset in range(0, WIDTH * array.dtype.bitwidth // 8, LINE):
            builder.call(function, [builder.gep(first, [INT32(offset)]), INT32(0), INT32(3), INT32(1)])

    return types.none(array, types.StarArgTuple.from_types(index)), generate


@intrinsic  # type: ignore[untyped-decorator]
def copy_rows(_context: Any, table: Any, rows: Any, i: Any, found: Any) -> Any:
    """Copy `table[rows[i : i + WIDTH]]` to the start of `found`, taking all three arrays' bits as int32.

    The table has four columns. A row at a time is quicker than the processors' gather instructions.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        row = ir.VectorType(INT32, _COLUMNS)
        source, target = (
            _data(context, builder, table, arguments[0], row),
            _data(context, builder, found, arguments[3], row),
        )
        numbers = builder.gep(_data(context, builder, rows, arguments[1], INT32), [arguments[2]])
        for lane in map(INT32, range(WIDTH)):
            number = builder.zext(builder.load(builder.gep(numbers, [lane])), ir.IntType(64))
            builder.store(
                builder.load(builder.gep(source, [number]), align=4), builder.gep(target, [lane]), align=4
            )

    return types.none(table, rows, types.intp, found), generate


@intrinsic  # type: ignore[untyped-decorator]
def columns_of(_context: Any, found: Any) -> Any:
    """The four columns that `copy_rows` left in `found`, as lanes."""
    result = types.UniTuple(INTEGERS, _COLUMNS)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = _data(context, builder, found, arguments[0], context.get_value_type(INTEGERS))
        parts = [builder.load(builder.gep(first, [INT32(part)]), align=4) for part in range(_COLUMNS)]
        for _ in range(2):  # taking the even lanes and then the odd ones, twice, sorts out four columns
            pairs = parts[:2], parts[2:]
            parts = [picked(builder, a, b, range(odd, 2 * WIDTH, 2)) for odd in (0, 1) for a, b in pairs]
        return context.make_tuple(builder, result, parts)

    return result(found), generate


def in_whole_lanes(array: Array) -> Array:
    """The array, with its last column repeated until the rows fill whole lanes."""
    missing = -array.shape[-1] % WIDTH
    return np.concatenate([array, array[..., -1:].repeat(missing, -1)], -1) if missing else array
