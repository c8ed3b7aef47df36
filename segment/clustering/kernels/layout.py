"""The sizes and constants that the kernels share."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from segment.runtime.arrays import Array
from segment.runtime.jit import helper

BLOCK = 256
CHUNK = 64  # blocks
_LINE = 64  # bytes

# The columns of `sums[chunk, cluster]`. All but the first are in units of 2 ** sums[..., SCALE].
SCALE, MASS, OBJECTIVE, PULL = range(4)

f32: Any = np.float32
ZERO, ONE, TWO = f32(0), f32(1), f32(2)
TINY = f32(1e-30)
LOG_OF_ZERO = f32(-1e9)
LOWEST = f32(-1e38)


def aligned(shape: tuple[int, ...], dtype: DTypeLike = f32, make: Callable[..., Array] = np.zeros) -> Array:
    """An array that begins on a cache line. Otherwise each wide load or store would touch two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + _LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class Scratch(NamedTuple):
    """Working rows for one thread. Allocating them in a kernel would take long to compile."""

    rows: Array  # (groups, clusters + 3, BLOCK) float32
    whole: Array  # (2, BLOCK) int32
    pairs: Array  # (BLOCK,) int64
    halves: Array  # the same memory as (2 * BLOCK,) int32
    nodes: Array  # (35, BLOCK) float32, for the interpolation
    flat_nodes: Array  # the same memory in one row


_own = threading.local()


def scratch_for(clusters: int) -> Scratch:
    """This thread's own, which it keeps for the next call."""
    scratch = getattr(_own, "scratch", None)
    if scratch is None or scratch.rows.shape[1] != clusters + 3:
        pairs, nodes = aligned((BLOCK,), np.int64), aligned((35, BLOCK))
        rows, whole = aligned((6, clusters + 3, BLOCK)), aligned((2, BLOCK), np.int32)
        scratch = _own.scratch = Scratch(rows, whole, pairs, pairs.view(np.int32), nodes, nodes.ravel())
    return scratch


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), number(0), number(2), number(1)])

    return types.void(address), generate


@helper
def fetch_ahead(row: Array, skip: int) -> None:
    """Start loading what lies `skip` rows after a row of a block. Beyond an array's end it does nothing."""
    size = BLOCK * row.itemsize
    for offset in range(0, size, _LINE):
        _prefetch(np.int64(row.ctypes.data) + skip * size + offset)
