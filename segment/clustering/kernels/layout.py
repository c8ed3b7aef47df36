"""The sizes and places that the kernels share."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from segment.runtime.arrays import Array
from segment.runtime.jit import helper
from segment.runtime.lanes import WIDTH
from segment.runtime.lanes.memory import LINE

Range = tuple[float, float]

BLOCK = 256
CHUNK = 64  # blocks

TINY, LOWEST = 1e-30, -1e38

# The columns of `sums[chunk, cluster]`. All but the first are in units of 2 ** sums[..., SCALE].
SCALE, MASS, OBJECTIVE, PULL = range(4)

# The planes of `scratch`, in which the steps on a block hand on their results. Each has a row for each
# cluster, except that the rows of the last are named below. FOUND begins two rows, and POLYNOMIAL eight.
DISTANCES, RATIOS, OTHERS, LOG_SUMS, POINT = range(5)
SHARE, NEAREST, PULLING, TARGET, SLICE, TOP, FOUND = range(7)
POLYNOMIAL = FOUND + 2

_own = threading.local()


def aligned(
    shape: tuple[int, ...], dtype: DTypeLike = np.float32, make: Callable[..., Array] = np.zeros
) -> Array:
    """An array that begins on a cache line. Otherwise each wide load or store would touch two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def scratch_for(clusters: int) -> Array:
    """This thread's own, which it keeps for the next call. Allocating in a kernel takes long to compile."""
    # Rows are longer than a block: a power of two apart, they would compete for the same places in the cache.
    shape = (POINT + 1, max(clusters, POLYNOMIAL + 8), BLOCK + WIDTH)
    if not hasattr(_own, "scratch") or _own.scratch.shape != shape:
        _own.scratch = aligned(shape)
    return _own.scratch


@helper
def blocks_of(start: int, stop: int, points: Array) -> range:
    """The blocks of some chunks."""
    end = stop * CHUNK
    return range(start * CHUNK, end if end < len(points) else len(points))


@helper
def strips() -> range:
    """Where each set of lanes begins in a block."""
    return range(0, BLOCK, WIDTH)
