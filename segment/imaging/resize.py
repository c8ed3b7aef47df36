"""Shrinking by exact area averaging, in which hidden pixels have no say."""

import math
from collections.abc import Callable

import numpy as np

from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel
from segment.runtime.threads import thread_map

_STRIPES = 8


def shrink(picture: Picture, width: int, height: int) -> tuple[Picture, Array | None]:
    """The picture at no more than this size and, if any is hidden, how much of each cell is visible."""
    width, height = min(width, picture.width), min(height, picture.height)
    if (width, height) == (picture.width, picture.height):
        coverage = None if picture.visible is None else picture.visible.astype(float)
        return Picture(picture.colors(), picture.visible), coverage

    means = _average(picture, picture.colors, 3, width, height)
    if picture.visible is None:
        return Picture(means.astype(np.float32)), None
    visible = picture.visible[..., None]
    shown = _average(picture, lambda rows: visible[rows], 1, width, height)
    np.divide(means, shown, out=means, where=shown > 0)
    return Picture(means.astype(np.float32), shown[..., 0] > 0), shown[..., 0]


def shrink_planes(
    picture: Picture, planes: Callable[[slice], Array], count: int, width: int, height: int
) -> Array:
    """The mean in each cell of memberships, which are made strip by strip, over its visible pixels."""
    visible = picture.visible
    shown = planes if visible is None else lambda rows: planes(rows) * visible[rows, :, None]
    sums = _average(picture, shown, count, width, height) + 1e-30
    return (sums / sums.sum(axis=2, keepdims=True)).astype(np.float32)


def _average(
    picture: Picture, planes: Callable[[slice], Array], count: int, width: int, height: int
) -> Array:
    """The (height, width, count) means of values that `planes` gives for any rows of the picture."""
    means, strip_rows = np.zeros((height, width, count)), picture.strips()[0].stop

    def fill(cell_rows: Array) -> None:
        first, stop = int(cell_rows[0]), int(cell_rows[-1]) + 1
        bottom = -(-stop * picture.height // height)
        for top in range(first * picture.height // height, bottom, strip_rows):
            strip = np.ascontiguousarray(planes(slice(top, min(top + strip_rows, bottom))), np.float32)
            _add_strip(strip, top, picture.height, first, stop, means)

    thread_map(fill, np.array_split(np.arange(height), min(height, _STRIPES, len(picture.strips()))))
    return means


def size_with_area(picture: Picture, area: int) -> tuple[int, int]:
    """The width and height that have the picture's shape and about this many pixels."""
    scale = math.sqrt(area / (picture.width * picture.height))
    return max(1, round(picture.width * scale)), max(1, round(picture.height * scale))


def shrink_to_area(picture: Picture, area: int) -> Picture:
    """The picture with at most about this many pixels."""
    return shrink(picture, *size_with_area(picture, area))[0]


def nearest_resize(array: Array, width: int, height: int) -> Array:
    """An array at another size, each element taken from the nearest one."""
    rows = (2 * np.arange(height) + 1) * array.shape[0] // (2 * height)
    columns = (2 * np.arange(width) + 1) * array.shape[1] // (2 * width)
    return array if (height, width) == array.shape[:2] else array.take(rows, axis=0).take(columns, axis=1)


@kernel
def _add_strip(strip: Array, top: int, full_height: int, first: int, stop: int, cells: Array) -> None:
    """Add the strip's share to rows `first` to `stop` of the cells.

    Overlaps are whole numbers when a pixel is `len(cells)` long and a cell `full_height`.
    """
    rows, full_width, channels = strip.shape
    height, width = cells.shape[:2]
    lines, columns = strip.reshape(rows, -1), np.empty(full_width * channels)
    for row in range(max(first, top * height // full_height), stop):
        start, end = row * full_height, (row + 1) * full_height
        if start >= (top + rows) * height:
            break
        for i in range(len(columns)):
            columns[i] = 0
        for y in range(max(top, start // height), min(top + rows, -(-end // height))):
            share = (min(end, (y + 1) * height) - max(start, y * height)) / full_height
            line = lines[y - top]
            for i in range(len(columns)):
                columns[i] += share * line[i]
        x = 0
        for column in range(width):
            start, end = column * full_width, (column + 1) * full_width
            while x * width < end:
                share = (min(end, (x + 1) * width) - max(start, x * width)) / full_width
                for channel in range(channels):
                    cells[row, column, channel] += share * columns[x * channels + channel]
                x += 1
            if x * width > end:  # the last pixel reaches into the next cell
                x -= 1
