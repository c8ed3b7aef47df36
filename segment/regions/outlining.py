"""Moving borders onto the full picture's edges, without ever cutting a region in two."""

import numpy as np

from segment.imaging.enlarging import Enlarger
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.resizing import nearest_resize
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

_MAX_SWEEPS = 12
_RING = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))  # sides at even places


def outline(enlarger: Enlarger, coarse: Array) -> Array:
    """The enlarged cells are connected. Their pixels then go over, one by one, to the label they elect."""
    picture = enlarger.picture
    elected = enlarger.labels(coarse)
    labels = nearest_resize(coarse, picture.width, picture.height).copy()
    if picture.visible is not None:
        labels[~picture.visible] = LEFT_OUT
    for sweep in range(_MAX_SWEEPS):
        if not _sweep(labels, elected, sweep % 2 == 1):
            break
    return labels


@helper
def _ring_has(labels: Array, y: int, x: int, place: int, label: int) -> bool:
    row, column = y + _RING[place % 8][0], x + _RING[place % 8][1]
    return 0 <= row < labels.shape[0] and 0 <= column < labels.shape[1] and labels[row, column] == label


@helper
def _may_change(labels: Array, y: int, x: int, new: int) -> bool:
    """Whether the pixel touches the new label, and its own label's pixels around it form one arc."""
    old, touches, arcs = labels[y, x], False, 0
    for side in range(0, 8, 2):
        touches |= _ring_has(labels, y, x, side, new)
        goes_on = _ring_has(labels, y, x, side + 1, old) and _ring_has(labels, y, x, side + 2, old)
        arcs += _ring_has(labels, y, x, side, old) and not goes_on
    return touches and arcs == 1


@kernel
def _sweep(labels: Array, elected: Array, backwards: bool) -> int:
    height, width = labels.shape
    changes = np.int64(0)
    for i in range(height):
        y = height - 1 - i if backwards else i
        for j in range(width):
            x = width - 1 - j if backwards else j
            if labels[y, x] != elected[y, x] and _may_change(labels, y, x, elected[y, x]):
                labels[y, x] = elected[y, x]
                changes += 1
    return int(changes)
