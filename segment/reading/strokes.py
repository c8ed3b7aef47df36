"""Reads strokes as people make them: on a layer, on a copy of the image, on white or black, or as labels."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segment.reading.errors import ImageError
from segment.reading.files import open_image_file
from segment.reading.paint import MAX_PAINTS, Painted, assign_paints, find_paints, has_hue_of
from segment.reading.palettes import rgb_of
from segment.reading.picture import Picture
from segment.reading.raster import Raster, unscaled_picture
from segment.reading.sources import ImageSource, load_indices, load_raster
from segment.runtime.arrays import Array

UNMARKED = 255
Key = str | int  # a colour as #rrggbb, or a value in a label image

_LOSSY_FORMATS = ("JPEG", "WebP", "AVIF", "HEIC")
_MATCH, _LOSSY_MATCH = 8, 48  # how far a pixel without paint may be from what lies under it


class Strokes(NamedTuple):
    marks: Array  # (h, w) uint8: an index into `keys`, or UNMARKED
    keys: list[Key]


class _Options(NamedTuple):
    max_pixels: int
    min_alpha: int = 1
    bands: None = None
    level: int = 0


def load_drawing(source: ImageSource, max_pixels: int) -> tuple[Raster, bool]:
    """Read an image that was drawn by hand, such as a mask. Also say whether its format may be lossy."""
    raster = load_raster(source, _Options(max_pixels))
    if not isinstance(source, str | os.PathLike):
        return raster, getattr(source, "format", None) == "JPEG"
    with open_image_file(Path(source)) as (_, kind):
        return raster, kind in _LOSSY_FORMATS


def check_same_size(noun: str, shape: tuple[int, ...], height: int, width: int) -> None:
    if shape[:2] != (height, width):
        raise ImageError(
            f"the size of the {noun} is {shape[1]}×{shape[0]}, but that of the image is {width}×{height}; "
            f"save the {noun} at the image's size"
        )


def read_strokes(source: ImageSource, picture: Picture, expected: Sequence[Key], max_pixels: int) -> Strokes:
    """Read the strokes that were drawn on a picture. `expected` holds the keys that have names."""
    values = load_indices(source, max_pixels)
    if values is not None and any(isinstance(key, int) for key in expected):
        return _from_labels(values, picture)
    if values is not None and values.dtype.itemsize > 2:
        return _from_labels(values, picture)
    raster, is_lossy = load_drawing(source, max_pixels)
    if values is not None and not is_lossy and _holds_labels(values, raster, expected):
        return _from_labels(values, picture)
    check_same_size("strokes", raster.color.shape, picture.height, picture.width)
    colors = [np.array(rgb_of(key), np.float32) for key in expected if isinstance(key, str)]
    painted = _find_painted(unscaled_picture(raster, 1), picture, colors, is_lossy)
    paints = find_paints(painted, colors)
    marks = np.full(painted.shape, UNMARKED, np.uint8)
    marks.flat[painted.places] = assign_paints(painted, paints).astype(np.uint8)  # -1 wraps to UNMARKED
    keys: list[Key] = []
    for paint in paints:  # JPEG dulls a thin stroke, but leaves its hue
        alike = [color for color in colors if painted.is_lossy and has_hue_of(paint, color)]
        key = _hex(min(alike, key=lambda color: float(np.linalg.norm(color - paint)), default=paint))
        keys.append(_hex(paint) if key in keys else key)
    return _visible_strokes(marks, keys, picture)


def _hex(color: Array) -> str:
    return f"#{bytes(color.round().clip(0, 255).astype(np.uint8)).hex()}"


def _holds_labels(values: Array, raster: Raster, expected: Sequence[Key]) -> bool:
    """Say whether one band of integers holds class numbers, rather than grey paint or a palette's indices."""
    if raster.alpha is not None or (raster.color != raster.color[..., :1]).any():
        return False
    counts = np.bincount(values.ravel().clip(0))
    if len(counts) <= MAX_PAINTS + 1:
        return bool(raster.color.max() == values.max()) or raster.color.shape[2] == 1
    is_grey_named = any(isinstance(key, str) and len(set(rgb_of(key))) == 1 for key in expected)
    return bool(not is_grey_named and counts.argmax() == 0 and np.count_nonzero(counts) <= MAX_PAINTS)


def _from_labels(values: Array, picture: Picture) -> Strokes:
    check_same_size("strokes", values.shape, picture.height, picture.width)
    is_marked = values > 0
    keys, indices = np.unique(values[is_marked], return_inverse=True)
    if len(keys) >= UNMARKED:
        raise ImageError(f"the label image has {len(keys)} values; give each class one, not each object")
    marks = np.full(values.shape, UNMARKED, np.uint8)
    marks[is_marked] = indices
    return _visible_strokes(marks, keys.tolist(), picture)


def _visible_strokes(marks: Array, keys: list[Key], picture: Picture) -> Strokes:
    """Drop the marks on hidden pixels, and the keys that are then left without any."""
    if picture.visible is not None:
        marks[~picture.visible] = UNMARKED
    is_marked = marks != UNMARKED
    used, marks[is_marked] = np.unique(marks[is_marked], return_inverse=True)
    return Strokes(marks, [keys[index] for index in used])


def _find_painted(drawing: Picture, picture: Picture, expected: list[Array], is_lossy: bool) -> Painted:
    """Find the pixels that have paint, by working out what it was put on."""
    backdrop, noise = _find_backdrop(drawing, picture, expected)
    is_lossy = is_lossy or noise > 0.5
    shape = drawing.height, drawing.width
    has_paint = np.ones(shape, bool) if drawing.visible is None else drawing.visible.copy()
    if backdrop is not None:
        for rows in drawing.bands():
            change = drawing.colors(rows) - backdrop.colors(rows)
            has_paint[rows] &= (
                np.einsum("...i,...i", change, change) > (_LOSSY_MATCH if is_lossy else _MATCH) ** 2
            )
        if backdrop.visible is not None:
            has_paint &= backdrop.visible
    y, x = np.nonzero(has_paint)
    places = y, x
    pieces = ndimage.label(has_paint, np.ones((3, 3)))[0][places]
    if (
        backdrop is None and drawing.alpha is not None and len(pieces)
    ):  # a soft brush ends at half its strength
        alpha = drawing.alpha[places]
        peaks = np.zeros(pieces.max() + 1, alpha.dtype)
        np.maximum.at(peaks, pieces, alpha)
        is_strong = (alpha > peaks[pieces] / 2) & (alpha > peaks.max() / 8)
        places, pieces = (places[0][is_strong], places[1][is_strong]), pieces[is_strong]
    under = None if backdrop is None else backdrop.colors(places)
    return Painted(drawing.colors(places), under, places[0] * shape[1] + places[1], pieces, shape, is_lossy)


def _find_backdrop(drawing: Picture, picture: Picture, expected: list[Array]) -> tuple[Picture | None, float]:
    """Return what lies under the paint, and how far the drawing typically is from that.

    It is the picture, or one flat colour, or None for a layer and for a drawing that is all paint.
    """
    random = np.random.default_rng(0)
    places = random.integers(0, drawing.height, 20_000), random.integers(0, drawing.width, 20_000)
    if drawing.visible is not None:
        shown = drawing.visible[places]
        if shown.mean() < (1 if picture.visible is None else picture.visible[places].mean()) - 0.01:
            return None, 0
        places = places[0][shown], places[1][shown]
    colors = drawing.colors(places)
    if not len(colors):
        return None, 0
    values, counts = np.unique(colors, axis=0, return_counts=True)
    usual = values[counts.argmax()]
    backdrops = [picture, picture.for_display]
    is_plain = usual.max() < 16 or usual.min() > 239
    if is_plain and not any(np.linalg.norm(usual - color) < _MATCH for color in expected):
        backdrops.insert(0, Picture(np.broadcast_to(usual, (drawing.height, drawing.width, 3))))
    misses = [np.linalg.norm(colors - one.colors(places), axis=1) for one in backdrops]
    best = int(np.argmin([np.minimum(miss, _LOSSY_MATCH).mean() for miss in misses]))
    is_copy = backdrops[best] in (picture, picture.for_display)
    if is_copy and (misses[best] < _LOSSY_MATCH).mean() < 0.4:
        return None, 0
    return backdrops[best], float(np.quantile(misses[best], 0.4)) if is_copy else 0
