"""Reads strokes as people make them: on a layer, on a copy of the image, on white or black, or as labels."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from segment.reading.color_names import hex_color, rgb_of
from segment.reading.drawings import check_same_size, load_drawing, load_indices, load_layers
from segment.reading.errors import ImageError, named
from segment.reading.formats import holds_outlines
from segment.reading.load import ImageSource
from segment.reading.outlines import read_outlines
from segment.reading.picture import Picture
from segment.reading.raster import Raster, unscaled_picture
from segment.runtime.arrays import Array
from segment.settings import Settings
from segment.strokes.marks import UNMARKED, Key, Strokes, visible_strokes
from segment.strokes.outlined import mark_outlines
from segment.strokes.paint import MAX_PAINTS, assign_paints, find_painted, find_paints, has_hue_of
from segment.strokes.turning import read_either_way

_UNPAINTED = 24  # how far another program's decoding of a photo may be from ours


def open_strokes(source: ImageSource, picture: Picture, settings: Settings) -> Strokes:
    """Read a picture's strokes or outlines, expecting the colours that have names. Errors name their file."""
    names = settings.names or ()

    def read(picture: Picture) -> Strokes:
        if holds_outlines(source):
            return mark_outlines(read_outlines(Path(str(source)), picture), picture, names)
        return read_strokes(source, picture, [key for _, key in names], settings.max_pixels)

    with named(source):
        return read_either_way(read, picture)


def read_strokes(source: ImageSource, picture: Picture, expected: Sequence[Key], max_pixels: int) -> Strokes:
    """Read the strokes that were drawn on a picture. `expected` holds the keys that have names."""
    if layers := load_layers(source, max_pixels):
        source = _painted_layers(*layers, picture)
    values = load_indices(source, max_pixels)
    if values is not None and values.dtype.itemsize > 2 and not isinstance(source, str | os.PathLike):
        return _from_labels(values, picture)  # too deep for a picture; a file may have no-data besides
    raster, is_lossy = load_drawing(source, max_pixels)
    if values is not None and raster.has_data is not None:
        return _from_labels(np.where(raster.has_data, values, 0), picture)
    if values is not None and (any(isinstance(key, int) for key in expected) or values.dtype.itemsize > 2):
        return _from_labels(values, picture)
    if values is not None and not is_lossy and _holds_labels(values, raster, expected):
        return _from_labels(values, picture, MAX_PAINTS + 1)
    is_opaque = raster.alpha is None or (raster.alpha == raster.white).all()
    if values is None and is_opaque and _are_small_numbers(raster.color):
        return _from_labels(raster.color[..., 0].astype(int), picture)
    check_same_size("strokes", raster.color.shape, picture.height, picture.width)
    colors = [np.array(rgb_of(key), np.float32) for key in expected if isinstance(key, str)]
    painted = find_painted(unscaled_picture(raster, 1), picture, colors, is_lossy)
    paints = find_paints(painted, colors)
    marks = np.full(painted.shape, UNMARKED, np.uint8)
    marks.flat[painted.places] = assign_paints(painted, paints).astype(np.uint8)  # -1 wraps to UNMARKED
    keys: list[Key] = []
    for paint in paints:  # JPEG dulls a thin stroke, but leaves its hue
        free = [
            color for color in colors if not any(color is other for other in paints if other is not paint)
        ]
        alike = [color for color in free if painted.is_lossy and has_hue_of(paint, color)]
        key = _hex(min(alike, key=lambda color: float(np.linalg.norm(color - paint)), default=paint))
        keys.append(_hex(paint) if key in keys else key)
    return visible_strokes(marks, keys, picture)


def _painted_layers(bottom: Image.Image, upper: Image.Image, picture: Picture) -> Array:
    """The upper layers alone if the bottom one is the photo itself, or else all as they show together."""
    check_same_size("strokes", bottom.size[::-1], picture.height, picture.width)
    pixels = np.asarray(bottom)[..., :3]
    for photo in (picture, picture.for_display):
        if all(np.abs(photo.colors(rows) - pixels[rows]).max() < _UNPAINTED for rows in photo.strips()):
            return np.asarray(upper)
    return np.asarray(Image.alpha_composite(bottom, upper))


def _hex(color: Array) -> str:
    return hex_color(color.round().clip(0, 255))


def _holds_labels(values: Array, raster: Raster, expected: Sequence[Key]) -> bool:
    """Say whether one band of integers holds class numbers, rather than grey paint or a palette's indices."""
    if raster.alpha is not None or (raster.color != raster.color[..., :1]).any():
        return False
    counts = np.bincount(values.ravel().clip(0))
    if len(counts) <= MAX_PAINTS + 1:
        return bool(raster.color.max() == values.max()) or raster.color.shape[2] == 1
    is_grey_named = any(isinstance(key, str) and len(set(rgb_of(key))) == 1 for key in expected)
    # A grey photo has hundreds of values too, but not in flat patches.
    is_patchy = np.count_nonzero(counts) <= MAX_PAINTS or _is_patchy(values)
    return bool(
        not is_grey_named and is_patchy and (counts.argmax() == 0 or np.count_nonzero(counts) > MAX_PAINTS)
    )


def _is_patchy(values: Array) -> bool:
    """Say whether most pixels that are not 0 equal their neighbour, and steps between patches are no ramp."""
    marked, steps = values[:, 1:] > 0, np.abs(np.diff(values.astype(np.int32)))
    return bool((steps[marked] == 0).mean() > 0.6 and (steps[steps > 0] > 8).mean() > 0.5)


def _are_small_numbers(samples: Array) -> bool:
    """Say whether class numbers were saved as floats, or as RGB. As paint, they would be black or white."""
    is_grey = samples.max() <= MAX_PAINTS and (samples == samples[..., :1]).all()
    return bool(is_grey and samples.max() > 1 and (samples == samples.round()).all())


def _from_labels(values: Array, picture: Picture, most: int = UNMARKED - 1) -> Strokes:
    check_same_size("strokes", values.shape, picture.height, picture.width)
    is_marked = values > 0
    keys, indices = np.unique(values[is_marked], return_inverse=True)
    if len(keys) > most:
        raise ImageError(
            f"the label image has {len(keys):,} values, as if each object had a number; "
            "give each class one, or give full masks with --labels"
        )
    marks = np.full(values.shape, UNMARKED, np.uint8)
    marks[is_marked] = indices
    return visible_strokes(marks, keys.tolist(), picture)
