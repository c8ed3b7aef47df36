"""Operators, conversions and totals of lanes."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from segment.runtime.lanes.kind import FLOATS, INT32, INTEGERS, TRUTHS, WIDTH, Kind, Lanes, picked

Build = Callable[..., Any]

# No number is NaN, and a product may fuse with a sum. Only `sum_of` may reorder, and nothing is estimated.
_FLAGS = ("nnan", "nsz", "contract")


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Kind) -> Any:
    """A plain number in every lane; lanes stay as they are."""
    if isinstance(given, Kind):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), INT32(0))
    return picked(builder, first, empty, [0] * WIDTH)


def _common_kind(one: Any, other: Any) -> Kind | None:
    kinds = [kind for kind in {one, other} if not isinstance(kind, types.Number)]
    return kinds[0] if len(kinds) == 1 and isinstance(kinds[0], Kind) else None


def _define(function: Any, build: Build, result: Kind | None = None) -> None:
    """Teach numba a function of lanes and lanes, or of lanes and a number."""

    def typer(one: Any, other: Any) -> Kind | None:
        kind = _common_kind(one, other)
        return None if kind is None else result or kind

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind: Any = _common_kind(*signature.args)
        given = zip(arguments, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, value, own, kind) for value, own in given))

    type_callable(function)(lambda _context: typer)
    for operands in ((Kind, Kind), (Kind, types.Number), (types.Number, Kind)):
        lower_builtin(function, *operands)(lower)


def _is_whole(lanes: Any) -> bool:
    return isinstance(lanes.type.element, ir.IntType)


def _arithmetic(name: str) -> Build:
    def build(builder: Any, one: Any, other: Any) -> Any:
        if _is_whole(one):
            return getattr(builder, name)(one, other)
        return getattr(builder, f"f{name}")(one, other, flags=_FLAGS)

    return build


def _comparison(sign: str) -> Build:
    def build(builder: Any, one: Any, other: Any) -> Any:
        if _is_whole(one):
            return builder.icmp_signed(sign, one, other)
        return builder.fcmp_ordered(sign, one, other, flags=_FLAGS)

    return build


def _choice(sign: str) -> Build:
    return lambda builder, one, other: builder.select(_comparison(sign)(builder, one, other), one, other)


_define(operator.add, _arithmetic("add"))
_define(operator.iadd, _arithmetic("add"))
_define(operator.sub, _arithmetic("sub"))
_define(operator.mul, _arithmetic("mul"))
_define(operator.truediv, _arithmetic("div"))
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.ashr)
_define(operator.lt, _comparison("<"), TRUTHS)
_define(operator.gt, _comparison(">"), TRUTHS)
_define(operator.eq, _comparison("=="), TRUTHS)
_define(min, _choice("<"))
_define(max, _choice(">"))


def _unary(result: Any, build: Build, takes: Kind | None = FLOATS) -> Callable[[Lanes], Any]:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return build(builder, arguments[0], context.get_value_type(result))

    return intrinsic(lambda _context, lanes: (result(takes or lanes), generate))


def _llvm(name: str, *first: Any, flags: tuple[str, ...] = _FLAGS) -> Build:
    """One of LLVM's own functions of float32 lanes."""

    def build(builder: Any, lanes: Any, result: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in (*first, lanes)])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [*first, lanes], fastmath=flags)

    return build


def _as_float32(builder: Any, lanes: Any, result: Any) -> Any:
    return builder.sitofp(lanes, result) if _is_whole(lanes) else builder.fptrunc(lanes, result)


to_float = _unary(FLOATS, _as_float32, takes=None)  # int32 or float64
to_integer = _unary(INTEGERS, ir.IRBuilder.fptosi)
bits_of = _unary(INTEGERS, ir.IRBuilder.bitcast)
float_from = _unary(FLOATS, ir.IRBuilder.bitcast, takes=INTEGERS)
sqrt = _unary(FLOATS, _llvm("sqrt"))
magnitude = _unary(FLOATS, _llvm("fabs"))
least_of = _unary(types.float32, _llvm("vector.reduce.fmin"))
greatest_of = _unary(types.float32, _llvm("vector.reduce.fmax"))
sum_of = _unary(types.float32, _llvm("vector.reduce.fadd", ir.FloatType()(0), flags=("fast",)))


@intrinsic  # type: ignore[untyped-decorator]
def filled(_context: Any, number: Any) -> Any:
    """Float32 lanes that all hold this number."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[0], number, FLOATS)

    return FLOATS(number), generate


@intrinsic  # type: ignore[untyped-decorator]
def where(_context: Any, condition: Any, one: Any, other: Any) -> Any:
    """Like NumPy's. Between two plain numbers, the result is float32."""
    kind = _common_kind(one, other) or FLOATS

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        given = zip(arguments[1:], (one, other), strict=True)
        return builder.select(
            arguments[0], *(_spread(context, builder, value, own, kind) for value, own in given)
        )

    return kind(condition, one, other), generate
