"""The size, place, shape and colour of each 8-connected piece, as scikit-image's `regionprops` defines them.

`regionprops` itself runs Python for every object, which takes many minutes for a million of them.
"""

from collections.abc import Sequence

import numpy as np

from segment.imaging.color import to_bytes
from segment.imaging.labels import LEFT_OUT
from segment.measuring.areas import Ruler
from segment.measuring.components import find_pieces
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, strict_kernel

# What is summed over each object. The last three count the steps of its perimeter.
_PIXELS, _AREA, _X, _Y, _XX, _YY, _XY, _RED, _GREEN, _BLUE, _ACROSS, _DOWN, _DIAGONAL = range(13)


def measure_objects(
    picture: Picture, labels: Array, names: Sequence[str] | None, ruler: Ruler
) -> dict[str, Array]:
    """Return a table as a dict of columns, with the objects in the order of their first pixels."""
    pieces = find_pieces(labels)
    count = len(pieces.labels)
    sums, boxes = np.zeros((count, _DIAGONAL + 1)), np.zeros((count, 4), np.int64)
    padded = np.pad(labels, 2, constant_values=LEFT_OUT)
    for rows in picture.strips():
        numbers = pieces.numbers(rows)
        areas = ruler.pixel_areas(numbers.shape, 0, rows.start)
        _add_strip(numbers, padded, rows.start, picture.colors(rows), areas, sums, boxes)

    pixels = sums[:, _PIXELS]
    x, y = sums[:, _X] / pixels, sums[:, _Y] / pixels
    left, top, right, bottom = boxes.T
    metric = ruler.metric(x, y)
    steps = np.sqrt([metric[0], metric[1], metric[0] + metric[1]])
    major, minor = _axes(sums, metric)
    colors = sums[:, _RED : _BLUE + 1] / pixels[:, None]
    return {
        "object": np.arange(1, count + 1),
        "label": pieces.labels.astype(np.int64),
        "name": np.array(names or [""] * LEFT_OUT, object)[pieces.labels],
        "pixels": pixels.astype(np.int64),
        "area": sums[:, _AREA].copy(),
        "x": x,
        "y": y,
        "left": left,
        "top": top,
        "width": right - left,
        "height": bottom - top,
        "perimeter": (sums[:, _ACROSS:].T * steps).sum(axis=0),
        "major_axis": major,
        "minor_axis": minor,
        "color": _hex_colors(colors),
        "red": colors[:, 0],
        "green": colors[:, 1],
        "blue": colors[:, 2],
        "unit": np.array([ruler.unit or "px"], object).repeat(count),
    }


def _hex_colors(colors: Array) -> Array:
    digits = np.frombuffer(to_bytes(colors).tobytes().hex().encode(), "S6")
    return np.strings.add("#", digits.astype("U6"))


def _axes(sums: Array, metric: Array) -> tuple[Array, Array]:
    """Return the lengths of the axes of the ellipse that has each object's second moments."""
    x, y, xx, yy, xy = sums[:, _X : _XY + 1].T / sums[:, _PIXELS]
    xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
    half_trace = (metric[0] * xx + metric[1] * yy) / 2 + metric[2] * xy
    determinant = (metric[0] * metric[1] - metric[2] ** 2) * (xx * yy - xy * xy)
    spread = np.sqrt((half_trace**2 - determinant).clip(0))
    return 4 * np.sqrt((half_trace + spread).clip(0)), 4 * np.sqrt((half_trace - spread).clip(0))


@helper
def _is_on_rim(labels: Array, y: int, x: int, label: int) -> bool:
    """Whether the pixel has this label, and shares an edge with one that has not."""
    alike = (labels[y - 1, x] == label) & (labels[y + 1, x] == label)
    return labels[y, x] == label and not (alike & (labels[y, x - 1] == label) & (labels[y, x + 1] == label))


@helper
def _add_steps(labels: Array, y: int, x: int, sums: Array) -> None:
    """Add a rim pixel's part of the perimeter, by the rim pixels around it (as `measure.perimeter` does)."""
    label = labels[y, x]
    across = down = diagonal = 0
    for side in (-1, 1):
        across += _is_on_rim(labels, y, x + side, label)
        down += _is_on_rim(labels, y + side, x, label)
        diagonal += _is_on_rim(labels, y - 1, x + side, label) + _is_on_rim(labels, y + 1, x + side, label)
    straight = across + down
    if 2 <= straight <= 3 and diagonal <= 2:
        sums[_ACROSS] += across / straight
        sums[_DOWN] += down / straight
    elif (straight == 0 and diagonal == 2) or (straight == 1 and diagonal == 3):
        sums[_DIAGONAL] += 1
    elif straight == 1 and 1 <= diagonal <= 2:
        sums[_ACROSS] += across / 2
        sums[_DOWN] += down / 2
        sums[_DIAGONAL] += 0.5


@strict_kernel
def _add_strip(
    numbers: Array, padded: Array, top: int, colors: Array, areas: Array, sums: Array, boxes: Array
) -> None:
    """Add some rows to their objects' sums and boxes. `padded` is all the labels, with a margin of 2."""
    for row in range(numbers.shape[0]):
        y = top + row
        for x in range(numbers.shape[1]):
            number = numbers[row, x]
            if number < 0:
                continue
            own, box = sums[number], boxes[number]
            if own[_PIXELS] == 0:
                box[0], box[1] = x, y
            box[0], box[2], box[3] = min(box[0], x), max(box[2], x + 1), y + 1
            own[_PIXELS] += 1
            own[_AREA] += areas[row, x]
            for place, moment in enumerate((x, y, x * x, y * y, x * y)):
                own[_X + place] += moment
            for channel in range(3):
                own[_RED + channel] += colors[row, x, channel]
            if _is_on_rim(padded, y + 2, x + 2, padded[y + 2, x + 2]):
                _add_steps(padded, y + 2, x + 2, own)
