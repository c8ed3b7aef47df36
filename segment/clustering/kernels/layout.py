"""The sizes and places that the kernels share."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from segment.runtime.arrays import Array
from segment.runtime.jit import helper
from segment.runtime.lanes import LINE, WIDTH

Range = tuple[float, float]

BLOCK = 256
CHUNK = 64  # blocks

TINY, LOWEST = 1e-30, -1e38

# The columns of `sums[chunk, cluster]`. All but the first are in units of 2 ** sums[..., SCALE].
SCALE, MASS, OBJECTIVE, PULL = range(4)

# The planes of `scratch`, in which the steps on a block hand on their results. These have a row a cluster:
DISTANCES = 0  # d; in FCM with m = 2, d⁻²
RATIOS = 1  # log2(d²_nearest / d²); for a finished fit, then U
OTHERS = 2  # a point's ratios without the nearest centre's
LOG_SUMS = 3  # log2 of the sum in equation 4
POINT = 4  # and this one has the following rows:
SHARE = 0  # 1 / the sum of a point's DISTANCES
NEAREST = 1  # the least of them
LABEL = 2  # a cluster's number, as a float
PULLING = 3  # w U^M, for one cluster at a time
TARGET = 4  # Q*, likewise
SLICE = 5  # its row in the table of terms, as the bits of an int32
FOUND = 6  # two rows that take turns to hold what was looked up there
TOP = 8  # the power at the top node of the interpolation
POLYNOMIAL = 9  # eight rows: its coefficients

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
def lane_sets() -> range:
    """Where each set of lanes begins in a block."""
    return range(0, BLOCK, WIDTH)
