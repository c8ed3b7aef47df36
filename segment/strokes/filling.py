"""Turns outlines into marks. A pixel is inside a shape if its centre is."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from segment.reading.errors import ImageError
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import counted
from segment.settings.options import ClassName
from segment.strokes.marks import UNMARKED, Key, Strokes, visible_strokes
from segment.strokes.outlines import Outline


def mark_outlines(outlines: list[Outline], picture: Picture, names: Sequence[ClassName]) -> Strokes:
    """Fill the shapes, the smaller over the larger. A class that is among the names takes that one's key."""
    classed = [(one, one.key) for one in outlines if one.key]
    if outlines and not classed:
        raise ImageError(
            "no outline has a class; classify them in QuPath, rename the ROIs in ImageJ, "
            'or give the layer a field "class" in QGIS'
        )
    given = {name.casefold(): key for name, key in names}
    keys: dict[Key, int] = {}
    marks, missed = np.full((picture.height, picture.width), UNMARKED, np.uint8), 0
    for outline, key in sorted(classed, key=lambda pair: -_area(pair[0])):
        index = keys.setdefault(given.get(key.name.casefold(), key), len(keys))
        if index == UNMARKED:
            raise ImageError("the outlines have too many classes, as if each object had a name; give fewer")
        window, inside = _covered(outline, marks.shape)
        marks[window][inside] = index
        missed += not inside.any()
    if missed and missed == len(classed):
        raise ImageError("no outline lies on the image; check that they were drawn on this one")
    left_out = {"without a class": len(outlines) - len(classed), "beside the image, or too thin": missed}
    notes = [f"left out {counted(count, 'outline')} {why}" for why, count in left_out.items() if count]
    return visible_strokes(marks, list(keys), picture)._replace(notes=tuple(notes))


def _area(outline: Outline) -> float:
    if outline.width:
        return 0
    return max(
        (abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in map(np.transpose, outline.paths)),
        default=0,
    )


def _covered(outline: Outline, shape: tuple[int, ...]) -> tuple[tuple[slice, slice], Array]:
    """A window that holds the shape, and which of its pixels that covers."""
    points = np.vstack([*outline.paths, np.zeros((0 if outline.paths else 1, 2))])
    ends = [np.floor(points.min(axis=0) - outline.width), np.ceil(points.max(axis=0) + outline.width)]
    (left, top), (right, bottom) = np.clip(ends, 0, shape[::-1]).astype(int).tolist()
    paths, size = [path - (left, top) for path in outline.paths], (right - left, bottom - top)
    inside = _traced(paths, outline.width, size) if outline.width else _enclosed(paths, size)
    return (slice(top, bottom), slice(left, right)), inside


def _enclosed(rings: list[Array], size: tuple[int, int]) -> Array:
    """By the even-odd rule, which makes holes. Pillow's polygons are half a pixel too large all round."""
    width, height = size
    crossings = np.zeros((height, width + 1), bool)
    for ring in rings:
        start, end = ring - 0.5, np.roll(ring, -1, axis=0) - 0.5
        first, last = np.ceil(np.sort([start[:, 1], end[:, 1]], axis=0)).clip(0, height).astype(int)
        side = np.repeat(np.arange(len(ring)), last - first)
        y = first[side] + np.arange(len(side)) - side.searchsorted(side)
        run, rise = (end - start)[side].T
        x = start[side, 0] + (y - start[side, 1]) * run / rise
        np.logical_xor.at(crossings, (y, np.ceil(x).clip(0, width).astype(int)), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _traced(paths: list[Array], width: float, size: tuple[int, int]) -> Array:
    sheet = Image.new("1", size)
    pen, half = ImageDraw.Draw(sheet), math.floor((width - 1) / 2)
    for path in paths:
        points = [(x, y) for x, y in np.floor(path).tolist()]
        if len(points) > 1:
            pen.line(points, 1, round(width))
        else:
            pen.rectangle([part + way for way in (-half, half) for part in points[0]], 1)
    return np.asarray(sheet).reshape(size[::-1])
