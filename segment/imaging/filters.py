"""Filters for float32 planes. Unless one says otherwise, the outermost pixels repeat beyond the frame."""

import math
from collections.abc import Callable

import numpy as np

from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel, strict_helper, strict_kernel


def gaussian(plane: Array, sigma: float) -> Array:
    """Blur a plane. This is several times as quick as SciPy's filter, and the cues need twenty blurs."""
    return _blurred(_convolve_repeating, plane, sigma, None)


def zero_padded_gaussian(plane: Array, sigma: float, radius: int | None = None) -> Array:
    """Blur a plane with zeros beyond its frame, in IEEE arithmetic: a window gives the whole one's values."""
    return _blurred(_convolve_zeros, plane, sigma, radius)


def neighbours(plane: Array) -> tuple[Array, Array, Array, Array]:
    """Return the values above, below, to the left and to the right of each pixel."""
    padded = np.pad(plane, 1, mode="edge")
    return padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]


def gradient(plane: Array) -> tuple[Array, Array]:
    """Return the central differences downwards and to the right."""
    above, below, left, right = neighbours(plane)
    return (below - above) / 2, (right - left) / 2


def norm(*components: Array) -> Array:
    """Return the length of the vectors that have these components."""
    return np.sqrt(sum(component * component for component in components))


def _blurred(convolve: Callable[..., None], plane: Array, sigma: float, radius: int | None) -> Array:
    radius = radius or math.ceil(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    blurred, line = np.zeros(plane.shape, np.float32), np.zeros(plane.shape[1] + 2 * radius, np.float32)
    convolve(np.ascontiguousarray(plane), (taps / taps.sum()).astype(np.float32), line, blurred)
    return blurred


def _convolve(plane: Array, taps: Array, repeats: bool, line: Array, result: Array) -> None:
    """Filter each row down the columns into `line`, and from there along itself into `result`."""
    height, width = plane.shape
    radius = len(taps) // 2
    middle = line[radius:]
    for y in range(height):
        for x in range(width):
            middle[x] = 0
        for k in range(len(taps)):
            if repeats or 0 <= y + k - radius < height:
                source, tap = plane[min(max(y + k - radius, 0), height - 1)], taps[k]
                for x in range(width):
                    middle[x] += tap * source[x]
        for x in range(radius if repeats else 0):
            line[x], middle[width + x] = middle[0], middle[width - 1]
        row = result[y]
        for k in range(len(taps)):
            source, tap = line[k:], taps[k]
            for x in range(width):
                row[x] += tap * source[x]


_convolve_quickly, _convolve_strictly = helper(_convolve), strict_helper(_convolve)


@kernel
def _convolve_repeating(plane: Array, taps: Array, line: Array, result: Array) -> None:
    _convolve_quickly(plane, taps, True, line, result)


@strict_kernel
def _convolve_zeros(plane: Array, taps: Array, line: Array, result: Array) -> None:
    _convolve_strictly(plane, taps, False, line, result)
